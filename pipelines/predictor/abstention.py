"""The reasons for which a patient's table values allow no prediction."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ressm_features._utils.words import listing

from ..design.matrix import as_list
from ..design.targets import tidy_labels
from .model import FittedModel

_MOST_SKEW = 4.0


def plausible_ranges(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Extend each numeric column's training range by its width, and further along a long tail."""
    ranges, widening = {}, max(1.0, np.log10(max(table.shape[1], 1)))
    for name, column in table.items():
        values = pd.to_numeric(tidy_labels(column), errors="coerce").dropna().astype(float)
        if (n_values := values.nunique()) < 2:
            continue
        low, median, high = values.quantile([0, 0.5, 1])
        margin = 0.0 if n_values == 2 else widening * (high - low)
        tiny = 1e-9 * (high - low)
        skew = (high - median + tiny) / (median - low + tiny)
        below, above = margin * np.clip([1 / skew, skew], 1, _MOST_SKEW)
        if low >= 0:  # a clearly negative value is then a code, such as -9
            below = min(below, max(low + 0.5, (median - low) / 2))
        ranges[str(name)] = float(low - below), float(high + above)
    return ranges


def implausible_cells(
    model: FittedModel, cohort: pd.DataFrame, confirmed: Sequence[str]
) -> pd.DataFrame:
    """Mark the values outside their plausible range, except in the `confirmed` columns."""
    ranges = model.plausible
    if ranges is None:  # an earlier release stored only the range beyond which it flags
        ranges = {}
        for column in model.design.columns_:
            if ends := model.limits.ranges.get(column.name):
                low, high = column.center + column.scale * np.array(ends)
                ranges[column.name] = 2 * low - high, 2 * high - low
    marks = {}
    for name in model.covariates:
        if str(name) in ranges and name not in as_list(confirmed):
            values = pd.to_numeric(cohort[name], errors="coerce").astype(float)
            marks[name] = (
                np.isfinite(values.to_numpy()) & ~values.between(*ranges[str(name)]).to_numpy()
            )
    return pd.DataFrame(marks, cohort.index, dtype=bool)


def describe_implausible(cohort: pd.DataFrame, marks: pd.DataFrame, row: int) -> str:
    """Quote the marked values of one row, and say what to do."""
    names = marks.columns[marks.iloc[row].to_numpy()]
    values = listing(f"{name} is {float(cohort[name].iloc[row]):g}" for name in names)
    return (
        f"{values}, which is far outside the training range. Correct it, leave the cell empty if "
        "it means missing, or name the column as confirmed ('--confirmed' on the command line)."
    )


def describe_faults(
    model: FittedModel, cohort: pd.DataFrame, gaps: pd.DataFrame, marks: pd.DataFrame
) -> list[str]:
    """Give a reason for each row that has a marked value, or lacks most inputs or most features."""
    n_inputs = len(model.eeg_columns) + sum(name != model.design.site for name in gaps)
    features = gaps[as_list(model.design.columns)]
    lacking = (gaps.sum(axis=1) > n_inputs / 2) | (features.sum(axis=1) > features.shape[1] / 2)
    reasons = [""] * len(cohort)
    for row in np.flatnonzero(lacking):
        reasons[row] = f"Too many inputs are missing: {listing(gaps.columns[gaps.iloc[row]])}."
    for row in np.flatnonzero(marks.any(axis=1)):
        reasons[row] = f"The value of {describe_implausible(cohort, marks, int(row))}"
    return reasons
