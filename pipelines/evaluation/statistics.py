"""Intervals and tests for held-out statistics, with the uncertainty taken over people."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special


class IntervalEstimate(NamedTuple):
    """A statistic, its standard error and interval, and the two-sided test of zero."""

    mean: float
    se: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Statistic:
    """A statistic of held-out predictions, and how much each person moves it.

    Attributes
    ----------
    value : float
    influence : ndarray of shape (n_persons,)
        Each person's contribution to the statistic's error, averaged over repeats.
    floor : float
        A standard error of order 1/n that is added in quadrature. The influences vanish where a
        model is constant, two rules agree or an AUC is 1, but the uncertainty does not.
    trained : bool
        Whether to double the variance, as `estimate` explains.
    """

    value: float
    influence: NDArray[np.float64]
    floor: float = 0.0
    trained: bool = True

    def __sub__(self, other: "Statistic") -> "Statistic":
        floor = max(self.floor, other.floor)
        return Statistic(self.value - other.value, self.influence - other.influence, floor)

    def estimate(self, level: float = 0.95, *, proportion: bool = False) -> IntervalEstimate:
        """Give the t interval. For a `proportion`, it also reaches as far as Wilson's does.

        The variance is twice that of independent people. Everybody is both scored and trained on,
        so on noise the statistic is a sum over pairs of people in which each pair counts twice.
        It is not doubled unless the statistic is of people whom a model was `trained` on.
        """
        check_level(level)
        n, mean = len(self.influence), self.value
        variance = np.sum(self.influence**2) * n / (n - 1) + self.floor**2
        se = float(np.sqrt(2 * variance if self.trained else variance))
        t = float(special.stdtrit(n - 1, (1 + level) / 2))
        low, high = mean - t * se, mean + t * se
        if proportion:
            inner = (n * mean + 1) / (n + 2)
            k = (t * se) ** 2 / (inner * (1 - inner))
            margin = np.sqrt(k * mean * (1 - mean) + k**2 / 4)
            low = min(low, (mean + k / 2 - margin) / (1 + k))
            high = max(high, (mean + k / 2 + margin) / (1 + k))
        p_value = float(2 * special.stdtr(n - 1, -abs(mean) / se)) if se else float(mean == 0)
        return IntervalEstimate(mean, se, low, high, p_value)


def gain(rule: Statistic, single_arm: Statistic, n_arms: int) -> Statistic:
    """Subtract a single arm's value from a rule's. With two arms, the variance is not doubled."""
    return replace(rule - single_arm, trained=n_arms > 2)


def check_level(level: float) -> None:
    """Refuse what is no confidence level."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Control the family-wise error rate by Holm's method. A NaN is not counted, and stays."""
    raw = np.asarray(p_values, dtype=float)
    order = np.argsort(raw)[: np.count_nonzero(~np.isnan(raw))]
    adjusted = np.full(len(raw), np.nan)
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
