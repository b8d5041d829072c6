"""Estimates, intervals and adjusted p-values for the features of a set, one by one.

The estimates come from least squares, with one feature at a time:

- ``"prognosis"`` is the feature's slope in ``outcome ~ covariates + arm + feature``;
- ``"effect"`` is its slope in an arm minus that in the control arm, in
  ``outcome ~ arm * (covariates + feature)``.

The covariates include the strata, and any curves and interactions that are clearly needed. Both
estimates are in the outcome's units per standard deviation of the feature. The 95% intervals are
not adjusted for multiplicity. They use HC3 standard errors, or their cluster form (CR3) if a person
has several rows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..design.blocks import Array, principal_axes, residuals
from .questions import TIE, Prepared, Question, Sample, exceedance
from .resampling import Codes

_LEVEL = 0.95


class Slopes(NamedTuple):
    """One least-squares estimate for each feature."""

    estimates: Array  # (feature,)
    influence: Array  # (person, feature): the change in the estimate when a person is left out
    freedom: int


def feature_tests(
    prepared: Prepared, asked: Mapping[str, Question], arms: np.ndarray
) -> pd.DataFrame:
    """Return a row for each question, arm, and interpretable feature or other family.

    The p-values control the family-wise error rate over all these rows, by the permutation
    distribution of the largest statistic. None is below the unadjusted p-value of its regression,
    so a significant feature's interval excludes zero. A set of one feature is a prespecified
    marker: it gets the regression's own p-values, adjusted only for the number of arms.
    """
    sample, features, adjustment = prepared
    sample = sample._replace(covariates=adjustment.basis[:, : adjustment.n_needed])
    positions = np.flatnonzero([column.readable for column in features.columns])
    names = [column.name for column in features.columns if column.readable]
    values = features.values[:, positions] - features.values[:, positions].mean(axis=0)
    varies = np.isin(positions, [at for block in adjustment.blocks for at in block.positions])
    values = values / np.where(varies, values.std(axis=0, ddof=1), np.inf)

    evidence = {kind: question.association.by_feature() for kind, question in asked.items()}
    largest = np.max([each.largest for each in evidence.values()], axis=0)

    def permutation_p_values(statistics: Array) -> Array:
        return np.mean(largest >= statistics[:, None] - TIE, axis=1)

    tables = []
    for kind, own in evidence.items():
        families = _family_names(prepared, own.families)
        for arm, (of_features, of_families) in enumerate(
            zip(own.of_features, own.of_families, strict=True), 1
        ):
            slopes = (
                _effect(sample, values, arm) if kind == "effect" else _prognosis(sample, values)
            )
            columns, p_values = _intervals(slopes, len(np.unique(sample.persons)))
            if len(features.columns) == 1:
                p_values = np.minimum(len(own.of_features) * p_values, 1)
                if (second := asked[kind].association.second) is not None:
                    p_values = np.maximum(p_values, exceedance(second.statistics))
            else:
                adjusted = np.full(len(features.columns), np.nan)
                adjusted[own.positions] = permutation_p_values(of_features)
                p_values = np.maximum(p_values, adjusted[positions])
            table = {
                "question": kind,
                "feature": names + families,
                "arm": np.full(
                    len(names + families), arms[arm] if kind == "effect" else None, dtype=object
                ),
                **{key: np.r_[each, [np.nan] * len(families)] for key, each in columns.items()},
                "p_adjusted": np.r_[p_values, permutation_p_values(of_families)],
            }
            tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _family_names(prepared: Prepared, families: Codes) -> list[str]:
    """Name the families, each of which is given by the position of one of its columns."""
    columns = prepared.features.columns
    several = len({column.block for column in columns}) > 1
    return [
        f"{each.block}__{each.family}" if several and each.family else each.family or each.block
        for each in (columns[at] for at in families)
    ]


def _prognosis(sample: Sample, values: Array) -> Slopes:
    terms = sample.covariates
    if sample.assignments is not None:
        arms = sample.assignments.arms[0]
        terms = np.hstack([terms, arms[:, None] == np.unique(arms)])
    return _regress(sample, values, terms, np.ones(len(values), dtype=bool))


def _effect(sample: Sample, values: Array, arm: int) -> Slopes:
    """Fit each of the two arms apart, in the strata where both could be received."""
    assert sample.assignments is not None
    arms, possible = sample.assignments.arms[0], sample.assignments.propensities[:, [0, arm]] > 0
    treated, control = (
        _regress(sample, values, sample.covariates, (arms == each) & possible.all(axis=1))
        for each in (arm, 0)
    )
    return Slopes(
        treated.estimates - control.estimates,
        treated.influence - control.influence,
        treated.freedom + control.freedom,
    )


def _regress(sample: Sample, values: Array, terms: Array, rows: Array) -> Slopes:
    """Regress the outcome on `terms` and one column of `values` at a time, in some rows."""
    basis, persons = principal_axes(terms[rows])[0], sample.persons[rows]
    influence = np.zeros((sample.persons.max() + 1, values.shape[1]))
    if (freedom := len(basis) - basis.shape[1] - 1) < 1:
        return Slopes(np.full(values.shape[1], np.nan), influence, 0)
    x, y = residuals(values[rows], basis), residuals(sample.outcome[rows], basis)
    squares = np.sum(x**2, axis=0)
    squares[squares < 1e-10] = np.nan
    estimates = y @ x / squares

    # The exact change in the slope when a person is left out, by the Sherman-Morrison formula.
    inflated = x / np.maximum(1 - np.sum(basis**2, axis=1), 1e-8)[:, None]
    for person in np.flatnonzero(np.bincount(persons) > 1):
        own = persons == person
        variances, axes = np.linalg.eigh(np.eye(own.sum()) - basis[own] @ basis[own].T)
        inflated[own] = (axes / np.maximum(variances, 1e-8)) @ (axes.T @ x[own])
    leverage = np.zeros_like(influence)
    np.add.at(influence, persons, inflated * (y[:, None] - estimates * x))
    np.add.at(leverage, persons, inflated * x)
    left = squares - leverage  # nothing is left if one person alone determines the slope
    return Slopes(estimates, influence / np.where(left > 1e-8 * squares, left, np.nan), freedom)


def _intervals(slopes: Slopes, n_persons: int) -> tuple[dict[str, Array], Array]:
    """Return the estimates with their t intervals, and the unadjusted p-values."""
    estimates, freedom = slopes.estimates, max(min(slopes.freedom, n_persons - 1), 1)
    errors = np.linalg.norm(slopes.influence, axis=0)
    margins = special.stdtrit(freedom, (1 + _LEVEL) / 2) * errors
    p_values = 2 * special.stdtr(freedom, -np.abs(estimates) / np.maximum(errors, 1e-100))
    return {
        "estimate": estimates,
        "low": estimates - margins,
        "high": estimates + margins,
    }, p_values
