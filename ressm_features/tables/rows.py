"""From a table's rows to one for each subject: subsets, and tables with a row for each visit."""

import operator
import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.messages import remark
from .._utils.words import listing, repeated
from .cells import (
    as_cell,
    as_list,
    as_number,
    refuse_strays,
    regrouped,
    same_value,
    usual_spellings,
)
from .ids import columns_like, find_column, folded, refuse_alike_ids, without_zero_decimals

#: The key in a table's ``attrs`` of the subjects that a subset left out.
LEFT_OUT = "left_out"

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    """A column, a sign such as ``=`` or ``<``, and the values to compare with."""

    column: Any
    sign: str
    values: list[str]

    def holds(self, column: pd.Series, source: str) -> np.ndarray:
        """Mark the rows that meet the condition. A row without a value meets none."""
        cells = [as_cell(value) for value in column]
        known = np.array([bool(cell) for cell in cells])
        if not known.all():
            remark(
                "%s: the subset leaves out subject %s, without a value in column %s.",
                source, listing(dict.fromkeys(column.index[~known])), column.name,
            )  # fmt: skip
        refuse_strays(column[[not self._names(cell, self.values) for cell in cells]])
        if self.sign in _ORDERS:
            bound = as_number(self.values[0], ".") if len(self.values) == 1 else None
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float)
            if bound is None or np.isnan(numbers[known]).any():
                raise ValueError(
                    f"`subset`: {self.column}{self.sign}{','.join(self.values)} needs a "
                    "column of numbers and one number, as in age>=18.5."
                )
            return _ORDERS[self.sign](numbers, bound)
        present = list(dict.fromkeys(filter(None, cells)))
        whole = [",".join(self.values), ", ".join(self.values)]  # a label may hold a comma
        wanted = [label for label in whole if self._names(label, present)]
        wanted = wanted or regrouped(self.values, present)
        if absent := [value for value in wanted if not self._names(value, present)]:
            raise ValueError(
                f"`subset`: column {column.name} of {source} has no value "
                f"{listing(map(repr, absent))}. It has {listing(present, 20)}."
            )
        return known & (np.array([self._names(c, wanted) for c in cells]) == (self.sign == "="))

    @staticmethod
    def _names(cell: str, values: Sequence[str]) -> bool:
        return any(same_value(cell, value) for value in values)


def conditions(subset: Mapping[str, Any] | str | Sequence[str] | None) -> list[Condition]:
    """Parse the `subset` of `read_table`."""
    if isinstance(subset, Mapping):
        return [Condition(k, "=", list(map(as_cell, as_list(v)))) for k, v in subset.items()]
    parsed = []
    for text in [] if subset is None else as_list(subset):
        parts = re.split(r"([<>!=]=|[<>=])", text, maxsplit=1) if isinstance(text, str) else []
        if len(parts) != 3 or not parts[0].strip() or not parts[2].strip():
            raise ValueError(
                f"`subset` takes conditions such as 'diagnosis=AD,FTD', 'site!=3' or "
                f"'age>=18', not {text!r}."
            )
        values = [as_cell(value.strip(" '\"")) for value in parts[2].split(",")]
        parsed.append(Condition(parts[0].strip(), parts[1].replace("==", "="), values))
    return parsed


def meeting(
    table: pd.DataFrame, wanted: Sequence[Condition], id_name: Any, source: str
) -> np.ndarray:
    """Mark the rows that meet every condition. The ids count as a column."""
    keep = np.ones(len(table), dtype=bool)
    for condition in wanted:
        on_ids = columns_like([id_name, "subject"], condition.column)
        if on_ids and not columns_like(list(table), condition.column):
            column = table.index.to_series()
        else:
            column = table[find_column(table, condition.column, source)]
        keep &= condition.holds(column, source)
    if not keep.any():
        raise ValueError(f"No row of {source} meets every condition of `subset`.")
    return keep


#: REDCap ends an event's name, or its label, with the arm.
_ARM = re.compile(r"_arm_(\d+)[a-z]?$| \(Arm (\d+): .*\)$")
_UNSCHEDULED = re.compile(r"unsched|unplanned", re.I)
_BASELINE = re.compile(r"(?<![a-z])(baseline|bl|pre|screening)(?![a-z])")
_NUMBER = re.compile(r"(?:(?<![^_ ])-)?\d+(?:\.\d+)?")
_UNIT = r"(days?|d|weeks?|wks?|w|months?|mo|m|years?|yrs?)"
_TIME = re.compile(rf"(?<![a-z]){_UNIT}[_ .]?\d|\d[_ ]?{_UNIT}(?![a-z])")
_DAYS = {"d": 1, "w": 7, "m": 30.4, "y": 365}


def redcap_column(table: pd.DataFrame, name: str) -> Any:
    """Find one of REDCap's own columns, by its raw name or its label."""
    found = columns_like(list(table), f"redcap_{name}") or columns_like(list(table), name)
    return found[0] if found else None


def visit_name(visit: Any) -> str:
    """Spell a visit as the names of its columns do, so that 4, 4.0 and "4.0" are one visit."""
    return without_zero_decimals(as_cell(visit))


def refuse_disorder(visits: Sequence[Any]) -> None:
    """Refuse visits whose names show that they are not listed in order of time."""
    for first, second in combinations(visits, 2):
        if _is_later(folded(first), folded(second)):
            raise ValueError(
                f"Visit {first!r} is listed before {second!r}, but its name says that it is later. "
                "List the visits in order of time, from the baseline to the endpoint. If that is "
                "their order, rename them."
            )


def _is_later(*names: str) -> bool:
    """Say whether the first name has a larger number than the second, or follows a baseline."""
    pairs = zip(*(map(float, _NUMBER.findall(name)) for name in names), strict=False)
    differences = [a - b for a, b in pairs if a != b]
    if len({_NUMBER.sub("#", name) for name in names}) == 1:
        return len(differences) == 1 and differences[0] > 0  # two would be a date's
    times = [_TIME.search(name) for name in names]
    days = [
        float(_NUMBER.findall(time.string, time.start())[0]) * _DAYS[(time[1] or time[2])[0]]
        for time in times
        if time
    ]
    if len(days) == 2:
        return days[0] > days[1]
    return bool(_BASELINE.search(names[1]) and not (times[1] or _BASELINE.search(names[0])))


def widen(
    table: pd.DataFrame,
    visit_column: Any,
    conditions: Sequence[Condition],
    change: Mapping[str, Sequence[Any]],
    source: str,
    needed: Sequence[str] = (),
) -> pd.DataFrame:
    """Give each subject one row, from the rows that meet the conditions.

    A column that varies within a subject becomes one for each visit. Any other keeps its name,
    whichever row holds its value, even that of a visit that a condition on the visits leaves out.
    A visit with several values for a subject is refused, unless it is unscheduled or is not among
    the `needed` ones. It then gets no column.
    """
    refuse_alike_ids(table.index.tolist(), source)
    events = table[visit_column].astype(object).map(visit_name).astype(object)
    table = table.drop(columns=visit_column)
    arms = events.map(lambda event: "".join(m.groups("")) if (m := _ARM.search(event)) else None)
    if arms.nunique() > 1 and "redcap_arm" not in table:
        table["redcap_arm"] = pd.to_numeric(arms)
    visits = events.map(_without_arm)
    visits = visits.map(usual_spellings(visits, f"{source}, column {visit_column}"))
    instance = redcap_column(table, "repeat_instance")
    for name, column in table.items():
        if name != instance and (exceptions := _few_changes(column)):
            remark(
                "%s: column %s is the same at every visit, except for subject %s. If that is a "
                "mistake, correct it.",
                source, name, exceptions,
            )  # fmt: skip
    on_visits = [each for each in conditions if columns_like([visit_column], each.column)]
    passes = _passing(table, visits, [c for c in conditions if c not in on_visits], source)
    everything, table, visits = table, table[passes], visits[passes]
    if (visits == "").any():
        raise ValueError(
            f"{source} has a row without a visit in column {visit_column}, for subject "
            f"{listing(table.index[visits == ''].unique())}. Fill it in."
        )
    keep = visits.notna()
    for condition in on_visits if len(table) else []:
        plain = condition._replace(values=list(map(_without_arm, condition.values)))
        keep &= plain.holds(visits, source)
    if not keep.any():
        raise ValueError(f"No visit of {source} meets every condition of `subset`.")
    single = visits[keep].nunique() == 1
    if instance is not None:
        numbers = table.pop(instance).astype(object).map(as_cell)
        visits = visits.where(numbers.isin(["", "1"]), visits + "_" + numbers.astype(object))
        if (instrument := redcap_column(table, "repeat_instrument")) is not None:
            del table[instrument]
    subjects = table.index[keep].unique()

    def at(name: Any, visit: str) -> pd.Series:
        values = table[name][(visits == visit).to_numpy()].dropna()
        if (clash := values.groupby(level=0).nunique() > 1).any():
            raise ValueError(
                f"{source} has several values of {name} at visit {visit}, for subject "
                f"{listing(clash.index[clash])}. Keep one row for each subject and visit."
            )
        return values[~values.index.duplicated()].reindex(subjects)

    columns, varying = [], []
    for name in table:
        values = table[name].dropna()
        # Where the subset leaves each subject one value, only the other rows show that it varies.
        if not _varies(values if values.index.has_duplicates else everything[name]):
            columns.append((name, values[~values.index.duplicated()].reindex(subjects)))
            continue
        measured = set(visits[keep & table[name].notna()])
        own = [visit for visit in visits.unique() if visit in measured]
        for visit in [v for v in own if (v not in needed if needed else _UNSCHEDULED.search(v))]:
            if _varies(table[name][(visits == visit).to_numpy()]):
                remark("%s: left out %s at visit %s, which was repeated.", source, name, visit)
                own.remove(visit)
        if single and len(own) <= 1:
            columns.append((name, at(name, own[0] if len(own) else visits[keep].iloc[0])))
        else:
            varying.append(name)
            columns += [(f"{name}_{visit}", at(name, visit)) for visit in own]
    for wanted, pair in change.items():
        name = find_column(table, wanted, source)
        first, last = (at(name, visit) for visit in _two_visits(pair, visits[table[name].notna()]))
        columns.append((f"{name}_change", _numbers(last) - _numbers(first)))
    if twice := repeated(str(name) for name, _ in columns):
        raise ValueError(f"{source} already has a column {listing(twice)}. Rename it.")
    if varying:
        remark(
            "%s: each visit (%s) was given its own column of %s.",
            source, listing(visits[keep].unique()), listing(varying),
        )  # fmt: skip
    return pd.DataFrame(dict(columns), index=subjects)


def refuse_inconsistent(table: pd.DataFrame, name: Any) -> None:
    """Explain a column that is absent because a few subjects' values differ between visits."""
    if columns_like(list(table), name):
        return
    prefix = folded(f"{name}_".replace(" ", "_"))
    own = table.loc[:, [folded(str(each).replace(" ", "_")).startswith(prefix) for each in table]]
    cells = [set(enumerate(map(as_cell, column))) for _, column in own.items()]
    # A column such as arm_code shares no value with those of the visits.
    alike = [
        any(x for other in cells if other is not each for _, x in each & other) for each in cells
    ]
    own = own.loc[:, alike]
    if exceptions := _few_changes(pd.Series(own.to_numpy().ravel(), own.index.repeat(sum(alike)))):
        raise ValueError(
            f"Column {name} must have one value for each subject, but it differs between the "
            f"visits of subject {exceptions}. Correct the value, or name the column of one visit: "
            f"{listing(own)}."
        )


def _few_changes(column: pd.Series) -> str:
    """List the subjects whose value changes between rows, if they are at most a quarter."""
    subjects = column.dropna().groupby(level=0, sort=False)
    counts = subjects.nunique()
    if 4 * len(changed := counts.index[counts > 1]) > (subjects.size() > 1).sum():
        return ""
    return listing(
        f"{who} ({listing(repr(as_cell(x)) for x in subjects.get_group(who).unique())})"
        for who in changed
    )


def _passing(
    table: pd.DataFrame, visits: pd.Series, conditions: Sequence[Condition], source: str
) -> np.ndarray:
    """Mark the rows that meet every condition.

    A value that is recorded once for each subject, such as a diagnosis at screening, holds for all
    of that subject's rows. One that is recorded once for a visit holds for all of its rows.
    """
    passes = np.ones(len(table), dtype=bool)
    for condition in conditions:
        column = table[find_column(table, condition.column, source)]
        is_once = not (_varies(visits[column.notna()]) or _varies(column))
        groups = column.groupby([column.index] if is_once else [column.index, visits.to_numpy()])
        if is_once and column.isna().any():
            remark(
                "%s: no subject has a value in column %s at more than one visit, so the subset "
                "keeps or leaves out whole subjects.",
                source, column.name,
            )  # fmt: skip
        shared = column.isna() & (groups.transform("nunique") == 1)
        filled = column.astype(object).mask(shared, groups.transform("first").astype(object))
        if not is_once:
            filled.index = filled.index + " at visit " + visits.to_numpy()
        passes &= condition.holds(filled, source)
    return passes


def _varies(column: pd.Series) -> bool:
    return bool((column.groupby(level=0).nunique() > 1).any())


def _without_arm(event: str) -> str:
    return _ARM.sub("", event)


def _two_visits(pair: Any, visits: pd.Series) -> list[str]:
    known, wanted = list(visits.unique()), [_without_arm(as_cell(each)) for each in as_list(pair)]
    found = [visit for each in wanted for visit in known if same_value(visit, each)]
    if len(wanted) != 2 or len(found) != 2 or found[0] == found[1]:
        raise ValueError(
            f"`change` needs two visits at which the column has values, the earlier first, "
            f"not {listing(wanted)}. Choose among {listing(known, 20)}."
        )
    refuse_disorder(found)
    return found


def _numbers(column: pd.Series) -> pd.Series:
    refuse_strays(column)
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    if (words := numbers.isna() & column.notna()).any():
        raise ValueError(
            f"`change` needs numbers, but column {column.name} has "
            f"{column[words].iloc[0]!r} for subject {column.index[words][0]}."
        )
    return numbers
