"""The average effect of each arm, and how far it depends on the adjustment and on dropout.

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

from ressm_features._utils.parallel import one_blas_thread

from ..design.blocks import principal_axes, residuals
from ..design.targets import arm_codes
from ..nuisance import Nuisance
from ..significance.resampling import stratum_codes
from .dropout import CensoredTimes, Visits, encode_covariates, standardise
from .endpoints import RepeatedMeasures, outcome_columns
from .outcomes import Outcome
from .ratios import ratios
from .study import Study

AVERAGE_EFFECT_COLUMNS = ["outcome", "arm", "estimate", "low", "high", "p_value"]
ARM_COLUMNS = ["outcome", "arm", "n", "mean", "sd", "events", "at_risk"]
RATIO_COLUMNS = ["outcome", "arm", "measure", "n", *AVERAGE_EFFECT_COLUMNS[2:]]
SENSITIVITY_COLUMNS = ["outcome", "arm", "analysis", "n", *AVERAGE_EFFECT_COLUMNS[2:]]
TIPPING_COLUMNS = ["outcome", "arm", "n_imputed", "shift", "shift_in_sd"]

_RATIOS = {"binary": "odds ratio", "time to event": "hazard ratio"}
_LEVEL = 0.05
_MOST_GROUPS = 500  # in a larger study, the jackknife leaves out random groups of participants
_ROWS_PER_TERM = 3  # with fewer, the covariates' coefficients are shrunk
_LEAST_PROPENSITY = 0.05  # as a share of the arm's overall probability, which bounds the weights
_N_COMPONENTS, _ROWS_PER_COMPONENT = 3, 20  # of the features, to predict a missing endpoint
_ENTRY = 0.2  # a feature predicts dropout if its Bonferroni-adjusted p-value is below this
_NEGLIGIBLE = 1e-8  # a ridge penalty that only resolves collinear terms


class _Trial(NamedTuple):
    """The terms of the regression, with a row for each of the study's."""

    treated: np.ndarray  # an indicator of each arm but the control
    strata: np.ndarray  # an indicator of each stratum
    covariates: np.ndarray  # standardised
    persons: np.ndarray
    weights: np.ndarray

    def of_rows(self, rows: np.ndarray) -> "_Trial":
        """Keep some of the rows, and the strata that they are in."""
        own = _Trial(*(each[rows] for each in self))
        return own._replace(strata=own.strata[:, own.strata.any(axis=0)])

    def unadjusted(self) -> "_Trial":
        """Leave out the strata, the covariates and the weights."""
        ones = np.ones((len(self.persons), 1))
        return self._replace(strata=ones, covariates=ones[:, :0], weights=ones[:, 0])


class _Effect(NamedTuple):
    """One arm's effect on the outcome, and on an indicator of having dropped out of that arm."""

    estimates: np.ndarray  # (2,)
    covariance: np.ndarray  # (2, 2)
    freedom: float  # degrees of freedom
    n_imputed: int

    def interval(self) -> tuple[float, float, float, float]:
        """Return the estimate, its confidence limits and its two-sided p-value."""
        estimate, error = self.estimates[0], np.sqrt(self.covariance[0, 0])
        margin = stats.t.isf(_LEVEL / 2, self.freedom) * error
        with np.errstate(divide="ignore", invalid="ignore"):
            p_value = 2 * stats.t.sf(abs(estimate) / error, self.freedom)
        return estimate, estimate - margin, estimate + margin, p_value


class Effects(NamedTuple):
    """The tables that compare the arms, for each outcome.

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
    arm_outcomes, ratios, sensitivity : DataFrame
        As in `Comparison`.
    """

    average_effects: pd.DataFrame
    tipping_points: pd.DataFrame
    arm_outcomes: pd.DataFrame
    ratios: pd.DataFrame
    sensitivity: pd.DataFrame


@one_blas_thread()  # whose threads only slow the many small regressions
def estimate_effects(
    study: Study, propensity: Any, seed: int, features: Sequence[np.ndarray] = ()
) -> Effects:
    """Estimate each arm's effect over all who were randomised, adjusted for covariates and strata.

    `features` has a matrix for each feature set, whose rows are those of ``everybody(study)``, with
    NaN for a subject without EEG. They only help to predict the endpoints that were not observed.
    """
    study, analyses, tipping, figures, relative = everybody(study), [], [], [], []
    labels, arms = study.arms.tolist(), [study.treatment == arm for arm in study.arms]
    trial = _trial(study, propensity, seed) if arms else None
    for name, outcome in study.outcomes.items():
        groups = arms or [np.ones(len(study.persons), dtype=bool)]
        recorded = _recorded(outcome, groups)
        for arm, rows in zip(labels or [None], groups, strict=True):
            figures.append((name, arm, *_figures(recorded, rows & recorded.known, outcome)))
        if trial is None:
            continue
        if not outcome.observed.all():
            others = study.covariates.drop(columns=outcome_columns(outcome.spec), errors="ignore")
            predictors = _predictors_of_loss(features, ~outcome.observed, arms)
            outcome = outcome.completed(arms, np.hstack([encode_covariates(others), predictors]))
        rows = recorded.known
        own, recorded = trial.of_rows(rows), recorded._replace(values=recorded.values[rows])
        found = {"primary": list(_effects(trial, outcome, seed))}
        if outcome.kind != "time to event":  # whose completers are those with the earlier events
            found["completers"] = (
                found["primary"] if rows.all() else [*_effects(own, recorded, seed)]
            )
        found["unadjusted"] = list(_effects(own.unadjusted(), recorded, seed))
        for number, arm in enumerate(labels[1:]):
            for analysis, effects in found.items():
                used = (arms[0] | arms[1 + number]) & (rows | (analysis == "primary"))
                analyses.append((name, arm, analysis, used.sum(), *effects[number].interval()))
            if isinstance(outcome.spec, RepeatedMeasures):
                effect = found["primary"][number]
                upward = effect.estimates[0] > 0
                harmful = outcome.direction_stated and upward != outcome.higher_is_better
                shift = -_tipping_point(effect) if harmful else _tipping_point(effect)
                tipping.append((name, arm, effect.n_imputed, shift, shift / _sd(outcome)))
        if measure := _RATIOS.get(outcome.kind):
            terms = own.treated, own.strata, own.covariates
            values = ratios(study.outcomes[name], rows, *terms, own.persons)
            values[[np.isnan(effect.estimates[0]) for effect in found["primary"]]] = np.nan
            for arm, members, ratio in zip(labels[1:], arms[1:], values, strict=True):
                relative.append((name, arm, measure, np.sum(rows & (arms[0] | members)), *ratio))
    sensitivity = pd.DataFrame(analyses, columns=SENSITIVITY_COLUMNS)
    primary = sensitivity[sensitivity["analysis"] == "primary"]
    return Effects(
        primary[AVERAGE_EFFECT_COLUMNS].reset_index(drop=True),
        pd.DataFrame(tipping, columns=TIPPING_COLUMNS),
        pd.DataFrame(figures, columns=ARM_COLUMNS),
        pd.DataFrame(relative, columns=RATIO_COLUMNS),
        sensitivity,
    )


def _recorded(outcome: Outcome, arms: Sequence[np.ndarray]) -> Outcome:
    """Return the endpoints without imputation. Times get Kaplan-Meier's pseudo-values."""
    values, model = outcome.values.copy(), outcome.incomplete
    if isinstance(model, Visits):
        values = np.where(outcome.observed, np.nan_to_num(model.measured) @ model.contrast, np.nan)
    elif isinstance(model, CensoredTimes):
        for rows in (arm & outcome.known for arm in arms):
            time = np.minimum(model.time[rows], model.horizon)
            values[rows] = _restricted_means(time, model.event[rows], model.horizon)
    return outcome._replace(values=values, incomplete=None)


def _restricted_means(time: np.ndarray, event: np.ndarray, horizon: float) -> np.ndarray:
    """Return the area under the Kaplan-Meier curve, plus each row's influence on it."""
    times, own, counts = np.unique(time, return_inverse=True, return_counts=True)
    at_risk, events = np.cumsum(counts[::-1])[::-1], np.bincount(own, event)
    areas = np.cumprod(1 - events / at_risk) * np.diff(times, append=horizon)
    losses = np.cumsum(areas[::-1])[::-1] / np.maximum(at_risk - events, 1)
    influences = np.cumsum(losses * events / at_risk)[own] - event * losses[own]
    return time.min(initial=horizon) + areas.sum() + len(time) * influences


def _figures(recorded: Outcome, rows: np.ndarray, outcome: Outcome) -> tuple[Any, ...]:
    """Summarise one arm's recorded endpoints, as in the last five of `ARM_COLUMNS`."""
    values, times = pd.Series(recorded.values[rows]), outcome.incomplete
    if isinstance(times, CensoredTimes):
        early = times.time[rows] < times.horizon
        return len(values), values.mean(), np.nan, times.event[rows][early].sum(), np.sum(~early)
    if outcome.binary:
        return len(values), values.mean(), np.nan, values.sum(), np.nan
    return len(values), values.mean(), values.std(), np.nan, np.nan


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


def _trial(study: Study, propensity: Any, seed: int) -> _Trial:
    """Encode the arms, the strata and the covariates, and weight the rows."""
    codes = arm_codes(study.treatment, study.arms)
    strata = stratum_codes(study.strata, len(codes))
    table = study.covariates.drop(columns=list(study.strata), errors="ignore")
    covariates, _, scales = standardise(encode_covariates(table))
    covariates = covariates[:, scales > 0]
    return _Trial(
        codes[:, None] == np.arange(1, len(study.arms)),
        np.eye(strata.max() + 1)[strata],
        covariates,
        study.persons,
        _weights(study, codes, strata, covariates, propensity, seed),
    )


def _effects(trial: _Trial, outcome: Outcome, seed: int) -> Iterator[_Effect]:
    """Fit the regression to the full sample and without each participant, for every arm."""
    treated, covariates, n_effects = trial.treated, trial.covariates, trial.treated.shape[1]
    design = np.hstack([treated, trial.strata, covariates])
    penalties = np.full(design.shape[1], _NEGLIGIBLE)
    penalties[:n_effects] *= _NEGLIGIBLE
    if covariates.size and len(design) < _ROWS_PER_TERM * design.shape[1]:
        penalties[-covariates.shape[1] :] = covariates.shape[1]
    weighted = design.T * trial.weights
    products = weighted @ design + np.diag(penalties)

    left = np.zeros(len(design), dtype=bool)
    if isinstance(outcome.incomplete, Visits):
        left = np.isnan(outcome.incomplete.measured[:, -1])
    centre = outcome.values.mean()
    targets = np.column_stack([outcome.values - centre, treated & left[:, None]])
    solution = np.linalg.solve(products, weighted)
    estimates = solution[:n_effects] @ targets

    groups = pd.factorize(trial.persons)[0]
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
    for number in range(n_effects):
        pair, shares = [0, 1 + number], np.bincount(groups, solution[number] ** 2)
        # Satterthwaite's approximation, in which a few influential participants count as few.
        freedom = min(shares.sum() ** 2 / np.square(shares).sum() - 2, residual_freedom)
        own = deviations[:, number, pair]
        usable = 1.0 if _identified(design, penalties, number) and residual_freedom >= 1 else np.nan
        yield _Effect(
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
