"""One linear model for each of many features, with p-values that are adjusted over all of them.

Every estimate has a sandwich standard error (HC2, summed over a person's rows). The largest
studentised estimate is referred to two distributions, of which the less favourable counts.
Permuting the residuals, rescaled to each group's spread, keeps the features' skewness. Flipping
their signs keeps any pattern of unequal variances.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..design.blocks import Array, principal_axes, residuals
from ..significance.questions import adjusted_p_values, modelled_spread
from ..significance.resampling import Codes, permutations

_VALUES_AT_ONCE = 100_000  # of resampled features, which then stay in the processor's cache


class Model(NamedTuple):
    """The regressions ``feature ~ terms + others + the feature's own baseline``."""

    terms: Array  # (row, term): the columns whose coefficients are wanted
    others: Array  # (row, any)
    baselines: Array | None  # (row, feature)
    persons: Codes
    strata: Codes  # rows are permuted within them


class Coefficients(NamedTuple):
    """Arrays of shape (term, feature). The intervals are at 95%, and are not adjusted."""

    estimate: Array
    low: Array
    high: Array
    p_adjusted: Array


class _Fit:
    """The parts of the regressions that do not depend on the features' values."""

    def __init__(self, model: Model) -> None:
        design = np.hstack([model.terms, principal_axes(model.others)[0]])
        self.basis = principal_axes(design)[0]
        self.weights = np.linalg.pinv(design)[: model.terms.shape[1], :, None]
        leverages = np.sum(self.basis**2, axis=1, keepdims=True)
        self.baselines = None
        if model.baselines is not None:
            self.baselines, lengths = _unit(residuals(model.baselines, self.basis))
            imbalance = np.sum(self.weights * model.baselines, axis=1, keepdims=True)
            self.weights = self.weights - imbalance / lengths * self.baselines
            leverages = leverages + self.baselines**2
        self.inflated = self.weights / np.sqrt(np.maximum(1 - leverages, 1e-8))
        persons = np.unique(model.persons, return_inverse=True)[1]
        self.members = np.eye(persons.max() + 1)[persons].T
        shares = self.members @ self.weights**2
        # Satterthwaite's approximation, in which a few influential people count as few.
        freedom = shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1)
        kept = 1 - np.sum(self.weights**2 * leverages, axis=1) / shares.sum(axis=1)
        self.freedom = np.maximum(np.minimum(kept * freedom, len(self.members) - 1), 1)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """Give estimates and standard errors as (..., term, feature), from (..., row, feature)."""
        errors = _without(residuals(values, self.basis), self.baselines)
        estimates = np.einsum("trf,...rf->...tf", self.weights, values)
        if len(self.members) == values.shape[-2]:
            variances = np.einsum("trf,...rf->...tf", self.inflated**2, errors**2)
        else:
            variances = np.sum((self.members @ (self.inflated * errors[..., None, :, :])) ** 2, -2)
        return estimates, np.sqrt(variances)

    def evidence(self, values: Array) -> Array:
        """Give each t statistic as nearly a normal deviate, so that the terms are comparable."""
        estimates, errors = self(values)
        squares = (estimates / np.maximum(errors, 1e-12)) ** 2
        return np.sqrt((self.freedom - 0.5) * np.log1p(squares / self.freedom))


def regress(values: Array, model: Model, count: int, rng: np.random.Generator) -> Coefficients:
    """Fit the model to each column of `values`, and resample the residuals `count` times."""
    scales = np.abs(values).max(axis=0)
    values, fit = values / np.where(scales > 0, scales, 1), _Fit(model)
    estimates, errors = fit(values)
    margins = stats.t.isf(0.025, fit.freedom) * errors

    others = principal_axes(model.others)[0]
    baselines = None if model.baselines is None else _unit(residuals(model.baselines, others))[0]
    null = _without(residuals(values, others), baselines)
    varies = np.abs(null).max(axis=0) > 1e-10
    null, observed = null * varies, fit.evidence(values * varies)
    signs = rng.choice([-1.0, 1.0], (count, len(fit.members))) @ fit.members
    schemes = [lambda draws: signs[draws, :, None] * null]
    if np.ptp(model.terms) > 0:  # no permutation changes a mean
        orders = permutations(model.persons, model.strata, count, rng)[1:]
        spread = modelled_spread(
            null, principal_axes(np.pad(model.terms, [(0, 0), (1, 0)], constant_values=1))[0]
        )
        standard = null / spread
        schemes.append(lambda draws: spread * standard[orders[draws]])

    p_values = 2 * stats.t.sf(np.abs(estimates) / np.maximum(errors, 1e-12), fit.freedom)
    for resampled in schemes:
        batches = np.array_split(
            np.arange(count), min(count, count * null.size // _VALUES_AT_ONCE + 1)
        )
        drawn = np.concatenate([observed[None], *(fit.evidence(resampled(b)) for b in batches)])
        adjusted = adjusted_p_values(drawn.reshape(count + 1, -1).T, np.ones(observed.size))[0]
        p_values = np.maximum(p_values, adjusted.reshape(observed.shape))
    estimates, margins = scales * estimates, scales * margins
    p_values = np.where(varies, p_values, np.nan)
    return Coefficients(estimates, estimates - margins, estimates + margins, p_values)


def _unit(columns: Array) -> tuple[Array, Array]:
    """Return the columns at unit length, and their lengths. An empty column stays zero."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths < 1e-10] = np.inf
    return columns / lengths, lengths


def _without(values: Array, baselines: Array | None) -> Array:
    """Remove from each feature its projection on its own unit column of `baselines`."""
    if baselines is None:
        return values
    return values - baselines * np.einsum("rf,...rf->...f", baselines, values)[..., None, :]
