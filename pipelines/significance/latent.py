"""The cumulative link model, in which a bounded outcome is a coarse view of a latent variable.

An effect that is the same for everybody on the latent scale gives differences in means that vary
with the prognosis. The model is logistic regression for a binary outcome, Tobit regression on any
monotone scale for a floor or a ceiling, and proportional hazards for a time to an event.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..design.blocks import Array

_PILED = 0.1  # the share of subjects at one end of a scale that makes it a floor or a ceiling
_MOST_LEVELS = 12  # an outcome with more is cut at its quantiles
_PENALTY = 0.5  # on slopes per standard deviation, so that no level is fitted as certain


class Latent(NamedTuple):
    """An outcome as it was recorded, and the distribution of its latent variable's errors."""

    values: Array  # NaN where nothing was recorded
    censored: Array  # where the true value is only known to be at least this large
    errors: Any  # a distribution of scipy.stats

    @classmethod
    def if_bounded(cls, values: Array, *, always: bool = False) -> "Latent | None":
        """Describe an outcome that is binary, or piled up at one of its ends."""
        counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
        if not always and max(counts[0], counts[-1]) < max(_PILED * counts.sum(), 2):
            return None
        errors = stats.logistic if len(counts) == 2 else stats.norm
        return cls(values, np.zeros(len(values), dtype=bool), errors)

    def of_rows(self, rows: Array) -> "Latent":
        """Keep some of the rows."""
        return Latent(self.values[rows], self.censored[rows], self.errors)

    def fit(self, terms: Array) -> tuple[Array, Array, Array]:
        """Return the thresholds, the slopes of `terms`, and the generalised residuals."""
        low, high, cuts = self._levels()
        shares = np.mean(low[:, None] <= np.arange(len(cuts)), axis=0)
        thresholds = self.errors.ppf(np.maximum.accumulate(shares.clip(0.01, 0.99)))
        estimates = np.r_[thresholds + 0.01 * np.arange(len(cuts)), np.zeros(terms.shape[1])]
        ridge = np.diag(np.r_[np.full(len(cuts), 1e-6), np.full(terms.shape[1], _PENALTY)])
        ends = np.eye(len(cuts) + 2)[:, 1:-1]
        lower, upper = (np.hstack([ends[each], -terms]) for each in (low, high + 1))
        for _ in range(50):  # Newton's method on a concave likelihood, in short steps
            bottom = np.where(low == 0, -30, lower @ estimates)
            top = np.where(high == len(cuts), 30, upper @ estimates)
            mass = np.maximum(self.errors.cdf(top) - self.errors.cdf(bottom), 1e-12)
            ends_at = np.array([bottom, top])
            density, shifted = (self.errors.pdf(ends_at + h) / mass for h in (0, 1e-6))
            slope = (shifted - density) / 1e-6
            scores = density[1][:, None] * upper - density[0][:, None] * lower
            information = scores.T @ scores - (upper.T * slope[1]) @ upper
            information += (lower.T * slope[0]) @ lower + ridge
            step = np.linalg.solve(information, scores.sum(axis=0) - ridge @ estimates)
            if np.abs(step).max() < 1e-4:
                break
            closing = -np.diff(step[: len(cuts)]) / np.diff(estimates[: len(cuts)])
            estimates += step / max(1, np.abs(step).max(), 2 * closing.max(initial=0))
        return estimates[: len(cuts)], estimates[len(cuts) :], density[0] - density[1]

    def information(self, thresholds: Array, means: Array) -> Array:
        """Return the variance of the generalised residual, for each of some latent means."""
        edges = np.r_[-np.inf, thresholds, np.inf] - means[..., None]
        edges = edges.clip(-30, 30)
        mass = np.maximum(np.diff(self.errors.cdf(edges)), 1e-12)
        return np.sum(np.diff(self.errors.pdf(edges)) ** 2 / mass, axis=-1) + 1e-6

    def _levels(self) -> tuple[Array, Array, Array]:
        """Return the lowest and the highest level that each row may have, and the cuts between."""
        seen = ~np.isnan(self.values)
        exact = self.values[seen & ~self.censored]
        cuts = np.unique(exact)
        if len(cuts) > _MOST_LEVELS:
            quantiles = np.quantile(exact, np.linspace(0, 1, _MOST_LEVELS), method="lower")
            piled = cuts[-2:-1] if np.sum(exact == cuts[-1]) > 1 else np.empty(0)
            cuts = np.unique(np.r_[quantiles, piled])
        cuts = cuts[cuts < self.values[seen].max()]
        low = np.where(seen, np.searchsorted(cuts, self.values), 0)
        return low, np.where(seen & ~self.censored, low, len(cuts)), cuts
