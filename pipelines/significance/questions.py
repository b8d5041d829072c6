"""The tests of prognosis and of effect modification, and their adjustment for multiplicity."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing

from ..design.blocks import Array, Block, principal_axes, residuals
from ..prediction.bayesian_ridge import fit_blocks, products
from .adjustment import (
    Adjustment,
    Covariates,
    FeatureSet,
    Mask,
    TooFewSubjectsError,
    adjust,
    covariates_to_complete,
)
from .association import Association
from .latent import Latent
from .resampling import Assignments, Codes, Permutations

# Planted effects must be found this often. That gives 80% power in a new study with other noise.
POWER = 0.86
_LOSS_EXPONENT = 1.25  # 1 in theory, but simulations show that small studies lose more
_N_PLANTED = 300  # simulated studies behind a detectable effect
_LEAST_FREEDOM = 4  # rows beyond the covariates' terms, without which nothing can be tested
_LEAST_FOR_PROGNOSIS = 10  # people beyond the terms, to learn the features' prognosis from
_LEAST_SPREAD = 0.4  # of the average; a linear fit of the residuals' size can fall below zero
_RISK_PENALTY = 1.0  # on log odds per standard deviation, so that no risk is fitted as 0 or 1
TIE = 1e-4  # statistics are computed in single precision


class Sample(NamedTuple):
    """The rows on which one outcome is tested, with their permutations and assignments."""

    outcome: Array
    covariates: Array  # an orthonormal basis of the intercept, strata and covariates' terms
    persons: Codes
    orders: Codes | None  # from `permutations`
    assignments: Assignments | None
    imputed_with: Callable[[Array], Array] | None = None  # see `Outcome.imputed_with`
    latent: Latent | None = None  # of an outcome whose scale could make the effect seem to vary

    def observed_contrasts(self) -> Array:
        """Return a column for each arm after the control; see `Assignments.contrasts`."""
        if self.assignments is None:
            return np.empty((len(self.outcome), 0))
        return self.assignments._replace(arms=self.assignments.arms[:1]).contrasts()[..., 0].T


class Question(NamedTuple):
    """One test of one feature set.

    `plant` returns resampled scores to which an effect of a given size was added along the given
    columns, and `in_units` converts that size to the unit in which it is reported.
    """

    association: Association
    plant: Callable[[float, Array], Array]
    in_units: Callable[[float], float]

    @property
    def p_value(self) -> float:
        """The share of the draws, including the observed one, that are at least as extreme."""
        return exceedance(self.association.statistics)

    def detectable(self, threshold: float, rng: np.random.Generator) -> float:
        """Return the size of effect whose statistic passes `threshold` in 80% of studies.

        In each study the effect depends on one interpretable feature, drawn at random.
        """
        columns = self.association.columns
        if not columns.size:
            return np.nan
        count = min(_N_PLANTED, len(self.association.statistics) - 1)
        chosen = columns[:, rng.integers(columns.shape[1], size=count)] * np.sqrt(len(columns))

        def margin(log_size: float) -> float:
            statistics = self.association(self.plant(np.exp(log_size), chosen))
            return float(np.quantile(statistics, 1 - POWER)) - threshold

        try:
            return self.in_units(np.exp(brentq(margin, np.log(0.01), np.log(10), xtol=0.02)))
        except ValueError:  # not even an effect ten times the noise would be found
            return np.inf


def exceedance(statistics: Array) -> float:
    """Return the permutation p-value of the first statistic."""
    return float(np.mean(statistics >= statistics[0] - TIE))


def check_freedom(n_rows: int, n_terms: int) -> None:
    """Raise `TooFewSubjectsError` if the terms leave too few degrees of freedom."""
    if n_rows - n_terms < _LEAST_FREEDOM:
        raise TooFewSubjectsError(
            f"{n_rows} subjects are too few for a test that adjusts for the covariates, strata and "
            "arms. Use fewer covariates, fill in their gaps, or merge strata."
        )


def prognosis(sample: Sample, blocks: Sequence[Block]) -> Question:
    """Test whether the features predict the outcome, by permuting its residuals (Freedman-Lane).

    Permuted residuals are rescaled to each subject's modelled variance. Otherwise, features and an
    outcome that both vary more in one group would seem related. The detectable effect is a partial
    correlation.
    """
    assert sample.orders is not None
    basis = principal_axes(np.hstack([sample.covariates, sample.observed_contrasts()]))[0]
    residual = _residual(sample.outcome, basis)
    if len(np.unique(sample.outcome)) == 2 and residual.any():
        outcomes = _binary_draws(sample.outcome == sample.outcome.max(), basis, sample.orders)
        scores = residuals(outcomes.T.astype(float), basis)[None]
    else:
        spread = modelled_spread(residual, basis)
        scores = (spread * (residual / spread)[sample.orders]).T[None]

    def plant(size: float, columns: Array) -> Array:
        noise = residuals(scores[0, :, 1 : columns.shape[1] + 1], basis)
        return (noise + size * noise.std() * columns)[None]

    association = Association(blocks, basis, sample.persons, scores)
    return Question(association, plant, lambda size: size / np.hypot(1, size))


def effect(sample: Sample, blocks: Sequence[Block]) -> Question:
    """Test whether the features modify the treatment's effect, by randomising the arms again.

    A subject's score is the centred arm times the outcome's residual. That residual is adjusted for
    the covariates, their interactions with the arm, and the features' prediction of the outcome.
    Each arm has its own score against the control. The detectable effect is the standard deviation
    of the effect among subjects, in the outcome's unit, and is planted in the smallest arm.
    """
    assert sample.assignments is not None
    basis, contrasts = sample.covariates, sample.assignments.contrasts()
    terms = np.hstack([basis, *(contrast[:, :1] * basis for contrast in contrasts)])
    terms = principal_axes(terms)[0]
    adjusted = _residual(sample.outcome, terms)
    residual = _without_prognosis(adjusted, blocks, terms, sample.persons)
    prognostic = adjusted - residual
    if sample.imputed_with is not None:
        # A dropout's imputed endpoint lacks the features' prognosis, so subtracting it adds noise.
        adjusted = _residual(sample.imputed_with(prognostic), terms)
        residual = _without_prognosis(adjusted, blocks, terms, sample.persons)
    residual = residual[:, None]
    kept = 1 - terms.shape[1] / len(terms)

    arms, propensities = sample.assignments.arms, sample.assignments.propensities
    arm = 1 + propensities[:, 1:].sum(axis=0).argmin()
    # A modifier also changes the outcome's mean over the arms, and the prognostic model removes
    # that part. With three or more arms, the change is too small for the model to learn.
    learned = propensities[:, [arm]] if len(contrasts) == 1 else 0

    def plant(size: float, columns: Array) -> Array:
        draws = slice(1, columns.shape[1] + 1)
        treated = (arm == arms[draws].T) - learned
        # Adjusting for the terms keeps only a share of a real modifier, and makes noise of some.
        noise = residual * np.sqrt(1 + size**2 * treated.var() * (1 - kept) / kept)
        return contrasts[..., draws] * (noise + size * residual.std() * columns * treated)

    association = Association(blocks, basis, sample.persons, contrasts * residual)
    if sample.latent is not None and residual.any():
        association.must_agree_with(_on_latent_scale(sample, blocks, contrasts, prognostic))
    unit = float(residual.std()) / kept**_LOSS_EXPONENT
    return Question(association, plant, lambda size: size * unit)


def _on_latent_scale(
    sample: Sample, blocks: Sequence[Block], contrasts: Array, prognostic: Array
) -> Association:
    """Give the score test of the same interactions in a cumulative link model.

    The arm is centred at its mean weighted by the model's information, so that an error in the
    features' `prognostic` score does not pass for an interaction.
    """
    assert sample.latent is not None
    assert sample.assignments is not None
    arms, propensities = sample.assignments.arms[:1], sample.assignments.propensities
    basis = np.sqrt(len(prognostic)) * sample.covariates
    prognostic = prognostic[:, None] / (prognostic.std() or 1)
    in_arm = np.array(
        [
            np.hstack([basis, prognostic, products(basis, (arm - propensities)[:, 1:])])
            for arm in np.eye(propensities.shape[1])
        ]
    )
    received = arms[0], np.arange(len(basis))
    thresholds, slopes, residual = sample.latent.fit(in_arm[received])
    information = sample.latent.information(thresholds, in_arm @ slopes)
    # Dropout and censoring leave an arm less information than the model has.
    kept = np.bincount(arms[0], residual**2) / np.bincount(arms[0], information[received])
    weights = propensities * information.T * kept
    observed = Assignments(arms, weights / weights.sum(axis=1, keepdims=True), arms[0]).contrasts()
    scores = np.concatenate([observed, contrasts[..., 1:]], axis=2) * residual[:, None]
    root = np.sqrt(weights.sum(axis=1) / weights.sum(axis=1).mean()).clip(min=_LEAST_SPREAD)
    basis = principal_axes(root[:, None] * basis)[0]
    return Association(blocks, basis, sample.persons, scores / root[:, None], root[:, None])


def _without_prognosis(
    residual: Array, blocks: Sequence[Block], terms: Array, persons: Codes
) -> Array:
    """Subtract what the features predict of the residual, leaving one person out at a time.

    The model is fitted to each person's mean, or one row of a person would predict the others.
    """
    persons = np.unique(persons, return_inverse=True)[1]
    if persons.max() + 1 == len(persons):
        return fit_blocks(blocks, residual, terms)[1]
    average = (np.eye(persons.max() + 1)[persons] / np.bincount(persons)).T
    basis = principal_axes(average @ terms)[0]
    if len(basis) - basis.shape[1] < _LEAST_FOR_PROGNOSIS:
        return residual
    means = residuals(average @ residual, basis)
    left = fit_blocks([_averaged(block, average) for block in blocks], means, basis)[1]
    return residuals(residual - (means - left)[persons], terms)


def _averaged(block: Block, average: Array) -> Block:
    changed = copy.copy(block)
    changed.values, changed.roots = average @ block.values, [average @ root for root in block.roots]
    return changed


def _residual(outcome: Array, basis: Array) -> Array:
    check_freedom(*basis.shape)
    centred = outcome - outcome.mean()
    residual = residuals(centred, basis)
    return residual if np.linalg.norm(residual) > 1e-9 * np.linalg.norm(centred) else 0 * residual


def modelled_spread(residual: Array, basis: Array) -> Array:
    """Regress each column's absolute residuals on `basis`, relative to their mean."""
    size = np.abs(residual) / np.maximum(np.abs(residual).mean(axis=0), 1e-300)
    return np.maximum(size - residuals(size, basis), _LEAST_SPREAD)


def _binary_draws(events: Array, basis: Array, orders: Codes) -> Array:
    """Permute a binary outcome so that each row keeps the risk that its covariates predict.

    The randomised quantile residuals of a logistic model are permuted, and turned back into events.
    Permuting ordinary residuals would not reproduce the skewness of a rare outcome.
    """
    n, mean = len(events), events.mean()
    terms, coef = np.sqrt(n) * basis, basis.T @ np.full(n, logit(mean)) / np.sqrt(n)
    start, penalty = coef, _RISK_PENALTY * np.eye(len(coef))
    for _ in range(25):  # Newton's method
        risk = expit(terms @ coef)
        gradient = terms.T @ (events - risk) - penalty @ (coef - start)
        coef = coef + np.linalg.solve((terms.T * risk * (1 - risk)) @ terms + penalty, gradient)
    risk, uniform = expit(terms @ coef), np.random.default_rng(0).random(n)
    return np.where(events, uniform * risk, risk + uniform * (1 - risk))[orders] < risk


def adjusted_p_values(statistics: Array, weights: Array) -> tuple[Array, Array]:
    """Control the family-wise error rate by Westfall and Young's step-down method.

    Parameters
    ----------
    statistics : ndarray of shape (n_tests, n_draws)
        On the scale of minus the base-10 logarithm of a p-value.
    weights : ndarray of shape (n_tests,)
        Each test's share of the error rate.

    Returns
    -------
    p_values : ndarray of shape (n_tests,)
    thresholds : ndarray of shape (n_tests,)
        The statistic that each test needs at the 5% level, if no other test finds anything.
    """
    weighted = statistics + np.log10(weights)[:, None]
    order = np.argsort(-weighted[:, 0], kind="stable")
    largest = np.maximum.accumulate(weighted[order[::-1]])[::-1]
    steps = np.maximum([*map(exceedance, largest)], [*map(exceedance, statistics[order])])
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(steps)
    return p_values, np.quantile(largest[0, 1:], 0.95) - np.log10(weights)


class StudyDesign(NamedTuple):
    """What all the outcomes and feature sets of a study share."""

    subjects: pd.Index
    covariates: Covariates
    persons: Codes
    permutations: Permutations | None  # only a test of prognosis needs them
    assignments: Assignments | None


class Prepared(NamedTuple):
    """One feature set and one outcome, ready to be tested."""

    sample: Sample
    features: FeatureSet  # as they were given, in the rows of the sample
    adjustment: Adjustment


def prepare(
    design: StudyDesign,
    name: str,
    outcome: Array,
    sets: Mapping[str, FeatureSet],
    rng: np.random.Generator,
    imputed_with: Callable[[Array], Array] | None = None,
    latent: Latent | None = None,
) -> dict[str, Prepared]:
    """Return each feature set's sample for the outcome called `name`, which is NaN where missing.

    Each set has its own terms of the covariates. `imputed_with` is the method of an `Outcome` that
    is imputed.

    Raises
    ------
    TooFewSubjectsError
        If the covariates and strata leave too few degrees of freedom.
    """
    rows = _complete_cases(design, name, ~np.isnan(outcome), sets)
    check_freedom(rows.sum(), 1)
    covariates, persons = design.covariates.of_rows(rows), design.persons[rows]
    orders = design.permutations.of_rows(rows, rng) if design.permutations else None
    assignments = design.assignments.of_rows(rows, rng) if design.assignments else None
    again = partial(_on_rows, imputed_with, rows) if imputed_with else None
    latent = latent.of_rows(rows) if latent else None
    sample = Sample(outcome[rows], covariates.basis(), persons, orders, assignments, again, latent)
    scores, prepared = _scores(sample), {}
    for label, features in sets.items():
        features = features.of_rows(rows)
        adjustment = adjust(covariates, features, scores, persons)
        prepared[label] = Prepared(
            sample._replace(covariates=adjustment.basis), features, adjustment
        )
    return prepared


def _on_rows(function: Callable[[Array], Array], rows: Mask, values: Array) -> Array:
    """Apply a function of all the study's rows to some of them. The others are missing."""
    padded = np.full(len(rows), np.nan)
    padded[rows] = values
    return function(padded)[rows]


def _complete_cases(
    design: StudyDesign, name: str, rows: Mask, sets: Mapping[str, FeatureSet]
) -> Mask:
    """Leave out, with a warning, the rows that lack a covariate which the features reflect."""
    missing = design.covariates.missing
    if not missing[rows].to_numpy().any():
        return rows
    needed = covariates_to_complete(
        design.covariates.of_rows(rows),
        [features.of_rows(rows) for features in sets.values()],
        design.persons[rows],
    )
    gaps = missing[needed].to_numpy(dtype=bool)
    if not (out := rows & gaps.any(axis=1)).any():
        return rows
    lacking = [f"missing {in_words(np.array(needed)[own])}" for own in gaps[out]]
    kept = rows & ~out
    warn(
        f"The tests of {name} use {len(np.unique(design.persons[kept]))} of "
        f"{len(np.unique(design.persons[rows]))} people, because {in_words(needed, 'or')} is "
        f"missing for {listing(design.subjects[out])}. Features can stand in for a missing "
        "covariate, and would then seem to add to it. Fill in the gaps to test everyone.",
        kind="tests",
        subjects=dict(zip(design.subjects[out], lacking, strict=True)),
    )
    return kept


def _scores(sample: Sample) -> Array:
    """Return the outcome's residual on the linear terms, and its product with each contrast."""
    basis, contrasts = sample.covariates, sample.observed_contrasts()
    terms = np.hstack([basis, *(contrast[:, None] * basis for contrast in contrasts.T)])
    residual = residuals(sample.outcome - sample.outcome.mean(), principal_axes(terms)[0])
    return residual[:, None] * np.column_stack([np.ones(len(basis)), contrasts])
