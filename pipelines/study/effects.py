"""The average effect of each arm, and how far it depends on the subjects who dropped out.

The estimate is the arm's coefficient in an analysis of covariance of all who were randomised. Its
variance comes from the jackknife, which leaves out one participant at a time and repeats any
imputation without them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..design.blocks import principal_axes, residuals
from ..design.targets import arm_codes
from ..nuisance import Nuisance
from ..significance.resampling import stratum_codes
from .dropout import Visits, encode_covariates, standardise
from .endpoints import RepeatedMeasures, outcome_columns
from .outcomes import Outcome
from .study import Study

AVERAGE_EFFECT_COLUMNS = ["outcome", "arm", "estimate", "low", "high", "p_value"]
TIPPING_COLUMNS = ["outcome", "arm", "n_imputed", "shift", "shift_in_sd"]

_LEVEL = 0.05
_MOST_GROUPS = 500  # in a larger study, the jackknife leaves out random groups of participants
_ROWS_PER_TERM = 3  # with fewer, the covariates' coefficients are shrunk
_LEAST_PROPENSITY = 0.05  # as a share of the arm's overall probability, which bounds the weights
_N_COMPONENTS, _ROWS_PER_COMPONENT = 3, 20  # of the features, to predict a missing endpoint
_ENTRY = 0.2  # a feature predicts dropout if its Bonferroni-adjusted p-value is below this
_NEGLIGIBLE = 1e-8  # a ridge penalty that only resolves collinear terms


class _Effect(NamedTuple):
    """One arm's effect on the outcome, and on an indicator of having dropped out of that arm."""

    arm: Any
    estimates: np.ndarray  # (2,)
    covariance: np.ndarray  # (2, 2)
    freedom: float  # degrees of freedom
    n_imputed: int


class Effects(NamedTuple):
    """Two tables, with a row for each outcome and each arm but the control.

    Attributes
    ----------
    average_effects : DataFrame
        The arm's mean outcome minus the control's, with a 95% confidence interval and a two-sided
        p-value, neither of which is adjusted for multiplicity. The numbers are NaN if the arm
        cannot be told apart from the strata and covariates.
    tipping_points : DataFrame
        For `RepeatedMeasures` only. ``n_imputed`` counts the arm's subjects who lack the last
        visit. ``shift`` is how much worse than predicted their endpoints must be, in the outcome's
        unit, for the p-value to reach 0.05, and ``shift_in_sd`` is that in standard deviations of
        the observed endpoints within arms. The shift is negative if the arm is significantly
        harmful, since its dropouts must then be better. It is NaN if the effect is not significant,
        and infinite if nobody left the arm.
    """

    average_effects: pd.DataFrame
    tipping_points: pd.DataFrame


def estimate_effects(
    study: Study, propensity: Any, seed: int, features: Sequence[np.ndarray] = ()
) -> Effects:
    """Estimate each arm's effect over all who were randomised, adjusted for covariates and strata.

    `features` has a matrix for each feature set, whose rows are those of ``everybody(study)``, with
    NaN for a subject without EEG. They only help to predict the endpoints that were not observed.
    """
    study, averages, tipping = everybody(study), [], []
    arms = [study.treatment == arm for arm in study.arms]
    for name, outcome in study.outcomes.items() if arms else ():
        if not outcome.observed.all():
            others = study.covariates.drop(columns=outcome_columns(outcome.spec), errors="ignore")
            predictors = _predictors_of_loss(features, ~outcome.observed, arms)
            outcome = outcome.completed(arms, np.hstack([encode_covariates(others), predictors]))
        for effect in _effects(study, outcome, propensity, seed):
            estimate, error = effect.estimates[0], np.sqrt(effect.covariance[0, 0])
            margin = stats.t.isf(_LEVEL / 2, effect.freedom) * error
            with np.errstate(divide="ignore", invalid="ignore"):
                p_value = 2 * stats.t.sf(abs(estimate) / error, effect.freedom)
            interval = estimate - margin, estimate + margin
            averages.append((name, effect.arm, estimate, *interval, p_value))
            if isinstance(outcome.spec, RepeatedMeasures):
                harmful = outcome.direction_stated and (estimate > 0) != outcome.higher_is_better
                shift = -_tipping_point(effect) if harmful else _tipping_point(effect)
                tipping.append((name, effect.arm, effect.n_imputed, shift, shift / _sd(outcome)))
    return Effects(
        pd.DataFrame(averages, columns=AVERAGE_EFFECT_COLUMNS),
        pd.DataFrame(tipping, columns=TIPPING_COLUMNS),
    )


def everybody(study: Study) -> Study:
    """Return all who were randomised. People who were found to share their EEG stay one person."""
    if (wider := study.randomised) is None:
        return study
    merged = dict(zip(wider.persons[np.isin(wider.rows, study.rows)], study.persons, strict=True))
    persons = np.array([merged.get(person, -1 - person) for person in wider.persons])
    return replace(wider, persons=pd.factorize(persons)[0])


def _predictors_of_loss(
    features: Sequence[np.ndarray], lost: np.ndarray, arms: Sequence[np.ndarray]
) -> np.ndarray:
    """Reduce the features to their first principal components, and those that predict dropout.

    The outcome's values play no part in the choice, so the variance need not allow for it.
    """
    if not features:
        return np.empty((len(lost), 0))
    values = np.hstack([standardise(each)[0] / np.sqrt(each.shape[1]) for each in features])
    axes, variances = principal_axes(values)
    chosen = axes[:, np.argsort(-variances)[: min(_N_COMPONENTS, len(lost) // _ROWS_PER_COMPONENT)]]
    for arm in arms:
        for _ in range(arm.sum() // _ROWS_PER_COMPONENT):
            basis = principal_axes(np.column_stack([np.ones(arm.sum()), chosen[arm]]))[0]
            left = standardise(residuals(np.column_stack([lost, values])[arm], basis).round(9))[0]
            z = np.abs(left[:, 0] @ left[:, 1:]) / np.sqrt(arm.sum())
            if z.max() < stats.norm.isf(_ENTRY / 2 / len(z)):
                break
            chosen = np.column_stack([chosen, values[:, z.argmax()]])
    return chosen


def _sd(outcome: Outcome) -> float:
    """Return the standard deviation of the observed endpoints of repeated measures, within arms."""
    assert isinstance(outcome.incomplete, Visits)
    endpoint = np.nan_to_num(outcome.incomplete.measured) @ outcome.incomplete.contrast
    within = [endpoint[arm & outcome.observed] for arm in outcome.arms]
    return float(np.concatenate([own - own.mean() for own in within]).std(ddof=len(within)))


def _tipping_point(effect: _Effect) -> float:
    """Return the smallest shift towards no effect at which the interval reaches zero.

    The estimate is linear in the shift and its variance is quadratic, so this solves a quadratic.
    """
    critical = stats.t.isf(_LEVEL / 2, effect.freedom)
    form = np.outer(effect.estimates, effect.estimates) - critical**2 * effect.covariance
    if not form[0, 0] > 0:
        return np.nan
    roots = np.roots([form[1, 1], -2 * np.sign(effect.estimates[0]) * form[0, 1], form[0, 0]])
    return float(roots.real[np.isreal(roots) & (roots.real > 0)].min(initial=np.inf))


def _effects(study: Study, outcome: Outcome, propensity: Any, seed: int) -> Iterator[_Effect]:
    """Fit the regression to the full sample and without each participant, for every arm."""
    codes, n_effects = arm_codes(study.treatment, study.arms), len(study.arms) - 1
    treated = codes[:, None] == np.arange(1, n_effects + 1)
    strata = stratum_codes(study.strata, len(codes))
    table = study.covariates.drop(columns=list(study.strata), errors="ignore")
    covariates, _, scales = standardise(encode_covariates(table))
    covariates = covariates[:, scales > 0]
    design = np.hstack([treated, np.eye(strata.max() + 1)[strata], covariates])
    penalties = np.full(design.shape[1], _NEGLIGIBLE)
    penalties[:n_effects] *= _NEGLIGIBLE
    if covariates.size and len(design) < _ROWS_PER_TERM * design.shape[1]:
        penalties[-covariates.shape[1] :] = covariates.shape[1]
    weighted = design.T * _weights(study, codes, strata, covariates, propensity, seed)
    products = weighted @ design + np.diag(penalties)

    left = np.zeros(len(design), dtype=bool)
    if isinstance(outcome.incomplete, Visits):
        left = np.isnan(outcome.incomplete.measured[:, -1])
    centre = outcome.values.mean()
    targets = np.column_stack([outcome.values - centre, treated & left[:, None]])
    solution = np.linalg.solve(products, weighted)
    estimates = solution[:n_effects] @ targets

    groups = pd.factorize(study.persons)[0]
    if groups.max() >= _MOST_GROUPS and left.any():
        groups = np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % _MOST_GROUPS
    changes, moments = [], weighted @ targets
    for out in pd.Series(groups).groupby(groups).indices.values():
        if left.any():
            targets[:, 0] = outcome.learned_from(groups != groups[out[0]]) - centre
            moments = weighted @ targets
        rest = products - weighted[:, out] @ design[out]
        refitted = np.linalg.solve(rest, moments - weighted[:, out] @ targets[out])
        changes.append(refitted[:n_effects] - estimates)

    # The jackknife overstates the variance by the mean leverage of the terms that are not shrunk.
    leverages = np.einsum("ij,ji->i", solution, design)
    residual_freedom = np.sum(~left) - leverages.sum()
    overstated = min(leverages[penalties <= _NEGLIGIBLE].sum() / len(design), 1)
    deviations = np.array(changes) * np.sqrt(1 - overstated)
    for number, arm in enumerate(study.arms.tolist()[1:]):
        pair, shares = [0, 1 + number], np.bincount(groups, solution[number] ** 2)
        # Satterthwaite's approximation, in which a few influential participants count as few.
        freedom = min(shares.sum() ** 2 / np.square(shares).sum() - 2, residual_freedom)
        own = deviations[:, number, pair]
        usable = 1.0 if _identified(design, penalties, number) and residual_freedom >= 1 else np.nan
        yield _Effect(
            arm,
            usable * estimates[number, pair],
            usable * own.T @ own,
            max(freedom, 1),
            int(targets[:, 1 + number].sum()),
        )


def _weights(
    study: Study,
    codes: np.ndarray,
    strata: np.ndarray,
    covariates: np.ndarray,
    propensity: Any,
    seed: int,
) -> np.ndarray:
    """Return stabilised inverse probabilities of each row's arm, which are 1 in a simple trial.

    Without them, the regression would average the effect with more weight on the strata whose arms
    are balanced, and not over the subjects of the study.
    """
    assert study.treatment is not None
    in_arm, treatment = np.eye(len(study.arms))[codes], study.treatment
    probabilities = pd.DataFrame(in_arm).groupby(strata).transform("mean").to_numpy()
    model = Nuisance(study.arms, propensity, seed)
    if not model.fit(covariates, 0 * codes, treatment, study.persons).is_randomised:
        predictors = np.hstack([covariates, np.eye(strata.max() + 1)[strata]])
        probabilities = model.fit(predictors, 0 * codes, treatment).predict(predictors).propensities
    relative = probabilities[np.arange(len(codes)), codes] / in_arm.mean(axis=0)[codes]
    return 1 / np.maximum(relative, _LEAST_PROPENSITY)


def _identified(design: np.ndarray, penalties: np.ndarray, column: int) -> bool:
    """Say whether a column is more than a combination of the other unpenalised ones."""
    others = design[:, (penalties <= _NEGLIGIBLE) & (np.arange(len(penalties)) != column)]
    fitted = others @ np.linalg.lstsq(others, design[:, column], rcond=None)[0]
    return bool(np.abs(design[:, column] - fitted).max() > 1e-6)
