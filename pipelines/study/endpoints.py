"""The ways to declare an outcome that is more than one column of numbers or of two labels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.words import listing, repeated
from ressm_features.saving.values import RECORDS
from ressm_features.tables.cells import as_cell, label_key, without_empty_forms
from ressm_features.tables.ids import refuse_alike_ids
from ressm_features.tables.rows import refuse_disorder, widen

from ..design.columns import as_named
from ..design.targets import tidy_labels

_EVENTS = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "y": 1}
_EVENTS |= {"0": 0, "0.0": 0, "false": 0, "no": 0, "n": 0}
_NO_EVENT = re.compile(r"(right.)?censored|alive$|not? (?!censored|known|data|answer|a[pv]|done)")
#: Names of columns in which 1 means no event. `cens` is not one: it usually has 1 for an event.
_CENSORING_FLAG = re.compile(r"cnsr|(?<!un)(?<!not.)censor|alive|survived|(event|relapse).?free")


@dataclass(frozen=True)
class RepeatedMeasures:
    """An outcome that is measured at several visits, of which the last is the endpoint.

    Subjects who dropped out stay in the analysis through their earlier visits. This assumes that
    values are missing at random, given the arm, the covariates and the visits that were observed.

    Parameters
    ----------
    columns : sequence of str
        The column of each visit, in order of time. The last one names the outcome.
    baseline : str, optional
        The column of the value before treatment. The endpoint is then the change from baseline:
        the last visit minus this column. It may be a covariate too.
    value, visit : str, optional
        For a long table, which has a row for each subject and visit: the column of the measurements
        and the column that says which visit a row is. `columns` and `baseline` are then labels of
        visits, and the outcome is named as in ``hamd_week8``. The subject is given by the table's
        index, or by the ``person`` of the analysis.

    Examples
    --------
    >>> RepeatedMeasures(["hamd_w1", "hamd_w4", "hamd_w8"], baseline="hamd_w0").name
    'hamd_w8'
    >>> RepeatedMeasures([1, 4, 8], baseline=0, value="hamd", visit="week").name
    'hamd_8'
    """

    columns: Sequence[Any]
    baseline: Any = None
    value: str | None = None
    visit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _as_tuple(self.columns, "The visits"))
        if (self.value is None) != (self.visit is None):
            raise ValueError(
                "For a long table, RepeatedMeasures needs both value, the column of the "
                "measurements, and visit, the column that says which visit a row is."
            )
        if not self.columns or len(self.sources) < 2:
            raise ValueError(
                "RepeatedMeasures needs at least two visits, or one visit and a baseline, but got "
                f"{list(self.columns)}. Give a single column as the outcome by its name."
            )
        if twice := repeated(self.sources):
            raise ValueError(
                f"RepeatedMeasures names {listing(twice)} twice. List each visit once, and leave "
                "the baseline out of the visits."
            )

    @property
    def visits(self) -> list[Any]:
        """The visits as they were given, starting with any baseline."""
        return [*([] if self.baseline is None else [self.baseline]), *self.columns]

    @property
    def sources(self) -> list[str]:
        """The columns of the wide table, in order of time, starting with any baseline."""
        return self.visits if self.value is None else [f"{self.value}_{v}" for v in self.visits]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.sources[-1]


@dataclass(frozen=True)
class TimeToEvent:
    """A time to an event, which is censored for subjects whose follow-up ended before the event.

    Effects are differences in restricted mean survival time: the mean time without the event, up
    to the horizon. This assumes that, within each arm, censoring is independent of the time to the
    event. If the event is desirable, as remission is, pass ``higher_is_better=False``.

    Parameters
    ----------
    time : str
        The column of the times to the event or to the end of follow-up. It names the outcome.
    event : str
        The column that is 1, True or "yes" for an event, and 0, False or "no" for a censored time.
        It may also hold "censored" and one other label.
    horizon : float
        The end of the period of interest, in the unit of the times. Choose it before seeing the
        results. Every arm must have been followed for this long.

    Examples
    --------
    >>> TimeToEvent("days", "relapsed", horizon=730).name
    'days'
    """

    time: str
    event: str
    horizon: float

    def __post_init__(self) -> None:
        horizon: Any = self.horizon
        is_number = isinstance(horizon, Real) and not isinstance(horizon, bool)
        if not (is_number and 0 < self.horizon < np.inf):
            raise ValueError(
                f"The horizon of {self.time!r} must be a positive number, in the unit of the "
                f"times, not {horizon!r}."
            )
        if self.time == self.event:
            raise ValueError(
                f"TimeToEvent needs one column for the time and another for the event, but both "
                f"are {self.time!r}."
            )

    @property
    def sources(self) -> list[str]:
        """The columns of the time and of the event."""
        return [self.time, self.event]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.time


@dataclass(frozen=True)
class OrderedCategories:
    """An outcome whose labels have an order, such as "worse", "unchanged" and "better".

    The levels are scored 1, 2, 3 and so on, and effects are differences in the mean score. Levels
    that are increasing numbers are their own scores.

    Parameters
    ----------
    column : str
        The column of the labels. It names the outcome.
    levels : sequence
        The labels from the lowest to the highest. The last is the best, unless the analysis is
        given ``higher_is_better=False``.

    Examples
    --------
    >>> OrderedCategories("state", ["worse", "unchanged", "better"]).name
    'state'
    """

    column: str
    levels: Sequence[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", _as_tuple(self.levels, "The levels"))
        if len(self.levels) < 2 or repeated(self.levels):
            raise ValueError(
                f"The levels of {self.column!r} must be two or more different labels, from the "
                f"lowest to the highest, not {list(self.levels)}."
            )

    @property
    def sources(self) -> list[str]:
        """The column of the labels."""
        return [self.column]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.column


Endpoint = RepeatedMeasures | TimeToEvent | OrderedCategories
#: An outcome as the user gives it.
Spec = str | Endpoint

RECORDS.update({kind.__name__: kind for kind in (RepeatedMeasures, TimeToEvent, OrderedCategories)})


def outcome_name(spec: Spec) -> str:
    """Return the name that the outcome has in the results."""
    return spec.name if isinstance(spec, Endpoint) else spec


def outcome_columns(spec: Spec) -> list[str]:
    """List the columns that the outcome is read from. A baseline may also be a covariate."""
    return spec.sources if isinstance(spec, Endpoint) else [spec]


def has_outcome(spec: Spec, table: pd.DataFrame) -> np.ndarray:
    """Mark the rows that can be analysed. For repeated measures, any one value is enough."""
    present = table[outcome_columns(spec)].notna()
    if isinstance(spec, RepeatedMeasures):
        return present.any(axis=1).to_numpy()
    return present.all(axis=1).to_numpy()


def read_events(column: pd.Series) -> np.ndarray:
    """Return 1 for an event and 0 for a censored time, or refuse a coding with two meanings."""
    labels = pd.Series([label_key(as_cell(value)) for value in column])
    found = set(labels) - {""}
    without = {label for label in found if _NO_EVENT.match(label)}
    if len(without) == 1 and len(found) <= 2 and not found & set(_EVENTS):
        return labels.map({label: label not in without for label in found}).to_numpy(float)
    if _CENSORING_FLAG.search(str(column.name).lower()):
        raise ValueError(
            f"The name of the event {column.name!r} says that 1 marks a censored time, but 1 must "
            "mark an event. Give a column named for the event, with 1 for an event and 0 otherwise."
        )
    if (faulty := labels.isin(found - set(_EVENTS)).to_numpy()).any():
        raise ValueError(
            f"The event {column.name!r} must be 1 or True for an event, and 0 or False for a "
            f"censored time, but is {listing(map(repr, dict.fromkeys(column[faulty].tolist())))} "
            f"in rows {listing(column.index[faulty])}. Recode it. If these are a file's value "
            f"labels for 1 and 0, read the codes instead, by turning off `value_labels`."
        )
    return labels.map(_EVENTS).to_numpy(float)


def _refuse_blank_censoring(time: pd.Series, events: pd.Series) -> None:
    """Refuse blanks that stand for censoring, since only those with an event would be analysed."""
    event, timed = read_events(events), time.notna().to_numpy()
    if (blank := timed & np.isnan(event)).any() and not (event == 0).any():
        raise ValueError(
            f"The event {events.name!r} is blank in rows {listing(time.index[blank])}, and no "
            "time is marked as censored. Write 0 where a blank means no event, and empty the time "
            "too where the outcome is unknown."
        )
    if (blank := ~timed & (event == 0)).sum() > (timed & (event == 0)).sum():
        raise ValueError(
            f"The time {time.name!r} is blank for most subjects without an event (rows "
            f"{listing(time.index[blank])}). Give each the time at which follow-up ended."
        )


def widened(cohort: pd.DataFrame, specs: Sequence[Spec], person: str | None) -> pd.DataFrame:
    """Give each subject one row, and refuse ids, visits and blanks that have two meanings."""
    for spec in specs:
        if isinstance(spec, RepeatedMeasures):
            refuse_disorder(spec.visits)
    if person in list(cohort):
        refuse_alike_ids(tidy_labels(cohort[person]).dropna().tolist(), f"Column {person!r}")
    cohort = _one_row_each(without_empty_forms(cohort, "The cohort"), specs, person)
    for spec in specs:
        if isinstance(spec, TimeToEvent):
            table = as_named(cohort, spec.sources)
            if all(list(table).count(name) == 1 for name in spec.sources):
                _refuse_blank_censoring(table[spec.time], table[spec.event])
    return cohort


def _one_row_each(cohort: pd.DataFrame, specs: Sequence[Spec], person: str | None) -> pd.DataFrame:
    """Give each subject one row, if some outcome says that the table has a row for each visit.

    Columns are treated as by ``read_table(visit_column=...)``: one that varies within a subject
    becomes a column for each visit. A table that is already wide is returned as it is.
    """
    long = [spec for spec in specs if isinstance(spec, RepeatedMeasures) and spec.visit is not None]
    if all(name in cohort for spec in long for name in spec.sources):
        return cohort
    if len(visits := {spec.visit for spec in long}) > 1:
        raise ValueError(f"The outcomes must share one column of visits, not {listing(visits)}.")
    visit = visits.pop()
    if visit in cohort.index.names and cohort.index.nlevels > 1:
        cohort = cohort.reset_index(visit)
    needed = [visit, *(spec.value for spec in long)]
    if person is not None and person not in cohort.index.names:
        needed.append(person)
    cohort = as_named(cohort, needed)
    if absent := [name for name in needed if name not in cohort]:
        raise ValueError(
            f"The cohort has no column {listing(map(repr, absent))}. "
            f"Choose among {listing(cohort.columns, 30)}."
        )
    if cohort.index.is_unique and person in cohort:
        cohort = cohort.set_index(person)
    if cohort.index.is_unique or cohort.index.nlevels > 1 or cohort.index.hasnans:
        raise ValueError(
            f"The cohort has a row for each visit ({visit!r}), so every row must say whose it is. "
            "Make the subject's id the index, or name its column with person=."
        )
    named = [str(each) for spec in long for each in spec.visits]
    wide = widen(cohort, visit, [], {}, "The cohort", named)
    if absent := [name for spec in long for name in spec.sources if name not in wide]:
        raise ValueError(
            f"The cohort has no measurements for {listing(absent)}. The visits in {visit!r} are "
            f"{listing(cohort[visit].unique(), 30)}."
        )
    # Under its own name, a value that only the later visits hold would pass for a baseline one.
    later = [str(each) for spec in long if spec.baseline is not None for each in spec.columns]
    before = cohort[~cohort[visit].astype(object).map(as_cell).isin(later).to_numpy()]
    outcomes = [name for spec in specs for name in outcome_columns(spec)]
    late = before.columns[before.isna().all() & cohort.notna().any()].difference(outcomes)
    return wide.rename(columns={name: f"{name}_after_baseline" for name in late})


def _as_tuple(items: Any, what: str) -> tuple[Any, ...]:
    if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
        raise TypeError(f"{what} must be given as a list, in their order, not as {items!r}.")
    return tuple(item.item() if isinstance(item, np.generic) else item for item in items)
