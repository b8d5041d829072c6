"""Codes for missing values: those that the user names, and numbers that look like one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from .._utils.messages import remark
from .._utils.words import listing
from .cells import as_cell, same_value
from .ids import find_column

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
            str(
                f"{source}: these values were read as numbers, but each looks like a code for a "
                f"missing value: {listing(found, 50)}. If it is one, name it in `na_values`."
            )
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
