"""Intervals and tests for scores from repeated cross-validation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats


class Estimate(NamedTuple):
    """A mean over folds, its standard error and interval, and the two-sided test of zero."""

    mean: float
    se: float
    low: float
    high: float
    p_value: float


def corrected_mean(values: ArrayLike, n_splits: int, level: float = 0.95) -> Estimate:
    """Average the scores of folds whose training sets overlap.

    Nadeau and Bengio's correction takes the variance of the mean of J scores to be
    s² (1/J + n_test/n_train), so that more repeats cannot shrink it to nothing.

    Parameters
    ----------
    values : array-like of shape (J,)
        A score, or a paired difference, from every fold of every repeat. NaN is left out.
    n_splits : int
        Folds in a repeat, so that n_test/n_train is 1/(n_splits - 1).
    level : float, default=0.95
        The coverage of the t interval.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    scores = np.asarray(values, dtype=float)
    scores = scores[~np.isnan(scores)]
    if len(scores) < 2:
        return Estimate(float(scores[0]) if len(scores) else np.nan, *[np.nan] * 4)
    mean = float(scores.mean())
    se = float(np.sqrt(scores.var(ddof=1) * (1 / len(scores) + 1 / (n_splits - 1))))
    t = stats.t(len(scores) - 1)
    margin = se * float(t.ppf((1 + level) / 2))
    p_value = float(2 * t.sf(abs(mean) / se)) if se else float(mean == 0)
    return Estimate(mean, se, mean - margin, mean + margin, p_value)


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Adjust p-values so that any false finding among them has the stated chance. NaN stays."""
    raw = np.asarray(p_values, dtype=float)
    order = np.argsort(raw)[: np.count_nonzero(~np.isnan(raw))]
    adjusted = np.full(len(raw), np.nan)
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
