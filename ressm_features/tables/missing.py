"""Codes for missing values: those that the user names, and numbers that look like one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import Message, arg, listing
from .._utils.remarks import remark
from .cells import as_cell, same_value
from .ids import find_column

_LONG_CODES = {
    int(digit * n) for digit in "789" for n in range(2, 7)
} | {97, 98, 997, 998, 9997, 9998}  # fmt: skip
_CODES = {9, *_LONG_CODES, -1, -7, -8, -9, *(-code for code in _LONG_CODES)}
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
    for end in np.flatnonzero(table.columns.astype(str).str.endswith("_complete")):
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
                for code in likely_codes(values, signed=bool(_SIGNED.search(str(name))))
            ]
    if found:
        remark(
            Message(
                f"{source}: these values were read as numbers, but each looks like a code for a "
                f"missing value: {listing(found, 50)}. If it is one, name it in {arg('na_values')}."
            )
        )


def likely_codes(values: np.ndarray, *, signed: bool = False) -> list[int]:
    """Return the usual codes that stand apart from the other values, above or below them."""
    distinct = np.unique(values[np.isfinite(values)]).tolist()
    plain = [value for value in distinct if value not in _CODES]
    if not plain:
        return []
    low, high = plain[0], plain[-1]
    found: list[float] = []
    for code in (value for value in distinct if value > high):
        share = 1 if code < 99 else 0.25 if np.sum(values == code) > 1 else 0.5
        if found or (code > 0 and code - high > max(share * (high - low), 3 if code == 9 else 10)):
            found.append(code)
        else:
            high = code
    below = [value for value in reversed(distinct) if value < low]
    # Small negative numbers are codes only where nothing else is negative. -1, 0, 1 is a scale.
    counts = low >= 0 and not signed and all(value % 1 == 0 for value in plain)
    apart = False
    for code in below:
        lone = counts and (code < -1 or high > 1)
        far = low - code > max((high - low) / 2, 4) and (code < -9 or not signed)
        if apart := apart or (code < 0 and (lone or far or (low >= 0 and code < -9))):
            found.append(code)
        else:
            low = code
    return sorted(map(int, found))
