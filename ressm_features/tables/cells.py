"""From a table's cells to numbers, truth values, labels and missing values."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from .._utils.messages import remark
from .._utils.words import listing
from .ids import find_column, folded

_MISSING = {
    "", "na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "nan", "nat", "null", "missing",
    "<na>", "#n/a", "#na", "#nv", "#null!", ".", "..", "...", "-", "--", "---", "–", "—", "?",
}  # fmt: skip
_FORMULA_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|UNCALCULATED!)|#{3,}")
_INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_NEARLY_A_NUMBER = re.compile(r"[(<>≤≥~] ?[-+]?[\d.,]+\)?|[\d.,]+[-*?]")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
_MARKS = {".": "point", ",": "comma"}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class Stored(str):
    """A number that a workbook or DataFrame holds as one, so that its value is unambiguous."""

    value: float

    def __new__(cls, value: float, digits: int = 0) -> Self:
        """Spell `value`, padding a whole number with zeros to `digits`."""
        whole = math.isfinite(value) and value == int(value)
        cell = super().__new__(cls, f"{int(value):0{digits}d}" if whole else str(value))
        cell.value = float(value)
        return cell


class Stray(str):
    """A word in a column of numbers, which is an error once the column is used."""


_STRAY_REMEDY = (
    "Correct the cell, or name the word in `na_values` if it means missing. If the numbers "
    "are labels, name the column in `text_columns`. A censored time, such as 8+, needs "
    "one column for the time and one for the event: see `TimeToEvent`."
)


class Cells(NamedTuple):
    """A table's cells by column, with what a message needs to point at one."""

    columns: Mapping[Any, Sequence[str]]
    source: str
    rows: Sequence[str]

    def cite(self, name: Any, positions: Iterable[int]) -> str:
        """Quote some cells of a column."""
        return listing((f"{self.columns[name][at]!r} in {self.rows[at]}" for at in positions), 5)


def trimmed(text: str) -> str:
    """Remove stray spaces and invisible characters, and join accents to their letters."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def as_cell(value: Any) -> str:
    """Spell a value of a DataFrame, or of an argument, as a cell."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(value)  # type: ignore[arg-type]
    return value if isinstance(value, Stray) else trimmed(str(value))


def same_value(cell: str, wanted: str) -> bool:
    """Say whether a cell is the label or number that the user typed."""
    if label_key(cell) == label_key(wanted):
        return True
    number = as_number(wanted, ".")
    # 9,999 is left alone: it may be nearly ten.
    plain = cell if isinstance(cell, Stored) else re.sub(r",(?=\d{1,2}$)", ".", cell)
    return number is not None and "," not in plain and as_number(plain, ".") == number


def refuse_strays(column: pd.Series) -> None:
    """Stop where a column that is about to be used holds words among its numbers."""
    if column.dtype == object:
        words = [f"{x!r} for subject {who}" for who, x in column.items() if isinstance(x, Stray)]
        if words:
            raise ValueError(
                f"Column {column.name} holds numbers but also {listing(words, 5)}. {_STRAY_REMEDY}"
            )


def as_number(cell: str, decimal: str) -> float | None:
    """Read a finite number with this decimal mark, or return None."""
    if isinstance(cell, Stored):
        value = cell.value
    else:
        text = cell.replace("−", "-").replace("–", "-")
        if not text.isascii() and not any(unicodedata.category(sign) == "No" for sign in text):
            text = unicodedata.normalize("NFKC", text)  # full-width digits, but 10² is not 102
        if not _NUMBER[decimal].fullmatch(text):
            return None
        value = float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(as_number(cell, mark) is not None for mark in _MARKS)


def stray_words(cells: Sequence[str]) -> list[int]:
    """Return the positions of the words in a column that is evidently meant to hold numbers."""
    numbers = {cell for cell in set(cells) if is_number(cell)}
    strays = [at for at, cell in enumerate(cells) if cell and cell not in numbers]
    words = [cells[at] for at in strays if not _NEARLY_A_NUMBER.fullmatch(cells[at])]
    if strays and all(_ACCOUNTANTS_NEGATIVE.fullmatch(cells[at]) for at in strays):
        return strays
    outnumbered = len(words) == 1 or 2 * len(words) < sum(map(bool, cells))
    placeholders = len(numbers) > 2 * len(set(words))  # "pending", however often
    return strays if numbers and (outnumbered or placeholders) else []


def label_key(label: str) -> str:
    """Spell a label so that it equals the same label typed carelessly."""
    return folded(unicodedata.normalize("NFKC", trimmed(label))).removesuffix(".")


def regrouped(items: Sequence[str], known: Iterable[Any]) -> list[str]:
    """Tell the commas within a list's names from those between them, by the `known` names.

    Neighbouring items that together spell a known name are joined, unless each is known alone. An
    unknown item is split if one of its parts is known.
    """

    def parts(*names: str) -> tuple[str, ...]:
        return tuple(label_key(part) for name in names for part in name.split(","))

    whole = {parts(name): name for name in map(as_cell, known) if name}
    longest, rest, found = max(map(len, whole), default=0), [], []
    for item in items:
        is_list = parts(item) not in whole and any((part,) in whole for part in parts(item))
        rest += [part.strip() for part in item.split(",") if part.strip()] if is_list else [item]
    while rest:
        runs = (rest[:length] for length in range(longest, 1, -1))
        run = next((each for each in runs if parts(*each) in whole), [])
        if all(parts(item) in whole for item in run):
            found.append(rest.pop(0))
        else:
            found.append(whole[parts(*run)])
            del rest[: len(run)]
    return found


def usual_spellings(labels: Iterable[str], where: str = "") -> dict[str, str]:
    """Map each label to its commonest spelling, and log the changes if told `where` they are."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    given = Counter(labels)
    for label, count in given.items():
        counts[label_key(label)][trimmed(label)] += count
    usual = {label: counts[label_key(label)].most_common(1)[0][0] for label in given}
    changes = [f"{old!r} as {new!r}" for old, new in usual.items() if trimmed(old) != new]
    if where and changes:
        remark("%s: read %s.", where, listing(changes))
    return usual


def read_columns(cells: Cells, decimal: str | None, usual: str | None) -> dict[Any, pd.Series]:
    """Give each column its type.

    `decimal` is the user's decimal mark. Without it each column shows its own; one that could have
    either takes that of the other columns, or else the `usual` one for this kind of file.
    """
    values, readings, strays = {}, {}, {}
    for name, column in cells.columns.items():
        filled = without_missing(column)
        errors = [at for at, cell in enumerate(filled) if _FORMULA_ERROR.fullmatch(cell)]
        if errors and not any(map(is_number, filled)):
            raise ValueError(
                f"{cells.source}, column {name}, has a formula without a result: "
                f"{cells.cite(name, errors)}. Recalculate it in a spreadsheet program, or empty "
                "the cell."
            )
        # None is no number, but it is a fair label for a medication.
        numeric = ["" if cell.casefold() == "none" else cell for cell in filled]
        if errors or any(isinstance(cell, Stray) for cell in filled) or stray_words(numeric):
            strays[name] = [at for at, cell in enumerate(numeric) if cell and not is_number(cell)]
            remark(
                f"{cells.source}, column {name}, holds numbers but also "
                f"{cells.cite(name, strays[name])}, so it cannot be used. {_STRAY_REMEDY}"
            )
            numeric = [cell if is_number(cell) else "" for cell in numeric]
        numbers_only = any(numeric) and all(map(is_number, set(numeric) - {""}))
        if numbers_only or name in strays or not any(filled):
            readings[name] = _readings(numeric, decimal, cells, name)
        else:
            values[name] = _labels(filled, f"{cells.source}, column {name}")

    shown = {mark for each in readings.values() if len(each) == 1 for mark in each}
    if len(shown) > 1:
        commas = [name for name, each in readings.items() if list(each) == [","]]
        remark(
            "%s has decimal points, but decimal commas in column %s.", cells.source, listing(commas)
        )
    for name, each in readings.items():
        numbers = np.array(_choose(each, shown, usual, cells, name), dtype=float)
        whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
        values[name] = pd.Series(numbers.astype(np.int64) if whole else numbers)
    for name, positions in strays.items():
        mixed = values[name].to_numpy(dtype=object, copy=True)
        for at in positions:
            mixed[at] = Stray(cells.columns[name][at])
        values[name] = pd.Series(mixed, dtype=object)
    return {name: values[name] for name in cells.columns}


def without_missing(column: Sequence[str]) -> list[str]:
    """Empty the cells that spell a missing value."""
    missing = _MISSING - {"-", "–", "--"} if "+" in column else _MISSING  # a test's result
    return ["" if cell.casefold() in missing else cell for cell in column]


def _labels(column: Sequence[str], where: str) -> pd.Series:
    if {cell.casefold() for cell in column} <= {"true", "false", ""}:
        return pd.Series([cell.casefold() == "true" if cell else np.nan for cell in column])
    usual = usual_spellings(filter(None, column), where)
    if "None" in usual:
        remark("%s: kept 'None' as a label. Empty the cell if it means missing.", where)
    return pd.Series([usual.get(cell, np.nan) for cell in column])


def _readings(
    column: Sequence[str], decimal: str | None, cells: Cells, name: Any
) -> dict[str, list[float | None]]:
    """Read a column with each decimal mark that fits all its cells."""
    readings, misfits = {}, []
    for mark in decimal or _MARKS:
        numbers = [as_number(cell, mark) for cell in column]
        if unread := [at for at, cell in enumerate(column) if cell and numbers[at] is None]:
            misfits.append(unread[0])
        else:
            readings[mark] = numbers
    if not readings:
        fault = f"needs a decimal {_MARKS[decimal]}" if decimal else "mixes decimal marks"
        raise ValueError(
            f"{cells.source}, column {name}, {fault}: it has {cells.cite(name, misfits)}. "
            "Write all its numbers the same way."
        )
    return readings


def _choose(
    readings: dict[str, list[float | None]],
    shown: set[str],
    usual: str | None,
    cells: Cells,
    name: Any,
) -> list[float | None]:
    """Decide whether ``1,234`` is about one or about a thousand."""
    first, *others = readings.values()
    if not others or first == others[0]:
        return first
    at = next(at for at, number in enumerate(first) if number != others[0][at])
    cell = cells.columns[name][at]
    if len(shown) == 1:
        [mark] = shown
        if mark not in cell:
            remark(
                "%s, column %s: read %s as %g, since other columns have a decimal %s.",
                cells.source, name, cells.cite(name, [at]), readings[mark][at], _MARKS[mark],
            )  # fmt: skip
        return readings[mark]
    if not shown and usual is not None and usual in cell:
        return readings[usual]
    raise ValueError(
        f"{cells.source}, column {name}, is ambiguous: {cells.cite(name, [at])} could be "
        f"{first[at]:g} or {others[0][at]:g}. Write it without a thousands separator, or with a "
        "fourth decimal place (or, in Python, give read_table the decimal mark)."
    )


_LONG_CODES = {
    int(digit * n) for digit in "789" for n in range(2, 7)
} | {97, 98, 997, 998, 9997, 9998}  # fmt: skip
CODES = [8, 9, *_LONG_CODES, -1, -7, -8, -9, *(-code for code in _LONG_CODES)]
_SIGNED = re.compile(r"change|diff|delta|improv|gain|_z$", re.I)


def as_list(values: Any) -> list[Any]:
    """Take one value for a list of one."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def codes_by_column(na_values: Any, names: Sequence[Any], source: str) -> dict[Any, list[str]]:
    """Spell the user's codes as cells. The key None holds those for every column."""
    given = na_values if isinstance(na_values, Mapping) else {None: na_values}
    codes: dict[Any, list[str]] = {}
    for name, values in given.items():
        column = None if name is None else find_column(names, name, source)
        codes.setdefault(column, []).extend(filter(None, map(as_cell, as_list(values))))
    return codes


def without_codes(column: Sequence[str], codes: Sequence[str]) -> list[str]:
    """Empty the cells that equal a code, as text or as a number."""
    found = {cell for cell in set(column) if any(same_value(cell, code) for code in codes)}
    return ["" if cell in found else cell for cell in column]


def without_empty_forms(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Empty the checkboxes of a form that nobody filled in, which REDCap exports as 0."""
    start = 0
    for end in np.flatnonzero(table.columns.astype(str).str.endswith("_complete")).tolist():
        form, start = table.iloc[:, start:end], end + 1
        boxes = form.filter(regex=r"___\w+$")
        fields = form.drop(columns=[*boxes, *form.filter(regex=r"^redcap_|^record_id$")])
        unticked = boxes.isin([0, "0", "Unchecked"]).all(axis=1) & fields.isna().all(axis=1)
        begun = table.iloc[:, end].isin([1, 2, "1", "2", "Unverified", "Complete"])
        if boxes.size and (empty := (unticked & ~begun).to_numpy()).any():
            table = table.assign(**{str(name): box.mask(empty) for name, box in boxes.items()})
            remark(
                "%s: read %s as missing for subject %s, whose form is empty (%s).",
                source, listing(boxes), listing(table.index[empty].unique()), table.columns[end],
            )  # fmt: skip
    return table


def flag_codes(table: pd.DataFrame, source: str) -> None:
    """Log the numbers that look like codes for a missing value. They stay numbers."""
    found = []
    for name, column in table.items():
        if column.dtype == object:
            column = column.map(lambda x: float(x) if isinstance(x, float | int) else np.nan)
        if column.dtype.kind in "if":
            values = column.dropna().to_numpy(dtype=float)
            found += [
                f"{code} in column {name} (subject {listing(column.index[column.isin([code])])})"
                for code in likely_codes(values, name, doubtful=True)
            ]
    if found:
        remark(
            f"{source}: these values were read as numbers, but each looks like a code for a "
            f"missing value: {listing(found, 50)}. If it is one, name it in `na_values`."
        )


def likely_codes(values: np.ndarray, name: Any, *, doubtful: bool = False) -> list[int]:
    """Return the usual codes that a gap sets apart from a column's values, or that pile up in it.

    The gap is measured against the spread of the nearest tenth of the values, which is wide in a
    long tail. With `doubtful`, a narrower gap will do, or being the only negative among counts.
    """
    coded = np.isin(values, CODES)
    plain, found = np.sort(values[~coded & np.isfinite(values)]), []
    if not plain.size:
        return []
    near, whole = min(len(plain) - 1, max(8, len(plain) // 10)), np.mean(plain % 1 == 0) > 0.5
    counts = whole and plain[0] >= 0 and not _SIGNED.search(str(name))
    for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True):
        tail = plain[::-1] if code > 0 else -plain
        gap, spread = abs(code) - tail[0], tail[0] - tail[near]
        # Beside -1, a -7 is more likely the tail of a change score.
        only_negative = counts and code < 0 and (plain[-1] > 1 if code == -1 else -1 not in values)
        # A single whole number is the likeliest to equal a code by chance, so it needs a wider gap.
        if abs(code) >= 10:
            single = 0.5 if doubtful else 3 if whole and abs(code) < 999 else 1
            margin = single if count == 1 else 0
            apart = gap > max(margin * spread, 10)
        elif code > 0:  # a code on a short scale, which ends abruptly
            is_short = whole and spread <= 1 and np.sum(plain == plain[-1]) > max(2, near / 2)
            apart = is_short and gap >= 4 and 9 in values
        else:
            margin = (0 if count > 1 else 1) if only_negative else 3
            apart = gap > max(margin * spread, 3)
        # A pile is far more subjects than the whole numbers near the code have, by a Poisson test.
        reach = abs(code) // 10 + 1
        usual = (np.sum((np.abs(plain - code) <= reach) & (plain % 1 == 0)) + 1) / reach
        can_pile = only_negative or abs(code) > (99 if whole else 9)
        if apart or (can_pile and pdtrc(count - 1, usual) < 1e-5) or (only_negative and doubtful):
            found.append(int(code))
    return found
