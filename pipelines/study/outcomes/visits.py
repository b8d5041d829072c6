"""An outcome that is measured at several visits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ressm_features._utils.words import in_words

from ..endpoints import RepeatedMeasures
from .base import MIN_FOLLOWED, Outcome, counts_by_arm, read_numbers
from .imputation import Visits


def read_visits(
    spec: RepeatedMeasures,
    table: pd.DataFrame,
    upward: bool,
    arms: Mapping[str, np.ndarray],
    persons: np.ndarray,
) -> Outcome:
    """Check and describe the visits. The caller computes the values, within each of the `arms`."""
    columns = spec.sources
    measured = np.column_stack([read_numbers(table[name], "finite numbers") for name in columns])
    contrast = np.zeros(len(columns))
    contrast[[0, -1]] = 0 if spec.baseline is None else -1, 1
    observed = ~np.isnan(measured[:, contrast != 0]).any(axis=1)
    endpoint = spec.name if spec.baseline is None else f"change from {columns[0]} to {spec.name}"
    for arm, rows in arms.items():
        if (count := len(set(persons[rows & observed]))) < MIN_FOLLOWED:
            raise ValueError(
                f"The endpoint, {endpoint}, was observed for {count} participants in {arm}, and at "
                f"least {MIN_FOLLOWED} are needed. Check the columns, or end at an earlier visit."
            )
        for name, values in zip(columns, measured[rows].T, strict=True):
            if np.isnan(values).all():
                raise ValueError(f"Nobody in {arm} has a value of {name!r}. Leave that visit out.")
    if not np.ptp(np.nan_to_num(measured[observed]) @ contrast):
        raise ValueError(
            f"The endpoint, {endpoint}, is the same in every row, so there is nothing to predict."
        )
    missing_data = "The endpoint was observed for every subject in the analysis."
    if any((rows & ~observed).any() for rows in arms.values()):
        missing_data = (
            f"The endpoint was missing for {counts_by_arm(~observed, arms)}. These subjects "
            f"stayed in the analysis: {'within each arm, ' if len(arms) > 1 else ''}each visit was "
            "regressed on the earlier visits and on any covariates and strata, "
            "missing values were replaced by their predictions, and the observed residuals were "
            "weighted by the inverse of the proportion of subjects who remained. This assumes that "
            "values are missing at random."
        )
    return Outcome(
        spec,
        "repeated measures",
        np.full(len(table), np.nan),
        observed,
        pd.DataFrame(measured, table.index, columns),
        upward,
        scale=f"difference in mean {endpoint}",
        direction=f"{'higher' if upward else 'lower'} values are better",
        definition=(
            f"The outcome was measured repeatedly ({in_words(columns)}), and the endpoint was "
            f"{'' if spec.baseline is None else 'the '}{endpoint}."
        ),
        missing_data=missing_data,
        incomplete=Visits(measured, contrast),
    )
