"""Updating the level and slope of a predictor from local subjects whose outcome is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.blocks import Array
from ..design.matrix import as_list
from ..study.endpoints import Spec, outcome_columns
from ..study.plausibility import refuse_implausible_values
from .comparability import describe_implausible, implausible_cells
from .inputs import is_supervised, numeric_inputs, site_members
from .model import (
    FittedModel,
    design_matrix,
    gains_over_average,
    original_scores,
    predicted_effects,
)
from .shift import by_person
from .training import (
    Hashes,
    Laboratory,
    Recalibration,
    acquisition_of,
    measures_of,
    people_by_family,
    row_digests,
)
from .validation import read_new_study

FEWEST_PEOPLE = 3
#: The slope is updated with this many people in each class, or twice as many for other outcomes.
FEWEST_FOR_SLOPE = 10
#: How far a local outcome may lie from the local median, in SDs of the training outcome.
_FARTHEST_OUTCOME = 6


def recalibrate(
    model: FittedModel,
    local: pd.DataFrame,
    outcome: Spec | None,
    treatment: str | None,
    person: str | None,
    prevalence: float | None,
    confirmed: Sequence[str],
) -> Recalibration:
    """Estimate the update. The arguments are those of `Predictor.recalibrate`."""
    if prevalence is not None and not (model.labels and 0 < prevalence < 1):
        raise ValueError("`prevalence` applies to a binary outcome, and must lie between 0 and 1.")
    study, spec, table, observed, received = read_new_study(
        model, local, outcome, treatment, person, confirmed, purpose="recalibrate",
        by_arm=False,  # a few subjects are too few to model dropout in each arm
    )  # fmt: skip
    persons, confirmed = study.persons, as_list(confirmed)
    numbers = numeric_inputs(model.design) + (
        [] if model.definition.labels else outcome_columns(spec)
    )
    refuse_implausible_values(table[list(dict.fromkeys(numbers))], confirmed)
    if (n := int(persons.max()) + 1) < FEWEST_PEOPLE:
        raise ValueError(
            f"Recalibration needs at least {FEWEST_PEOPLE} people with a known outcome, and better "
            f"eight or more, but there are only {n}."
        )
    marks = implausible_cells(model, table, confirmed)
    if len(rows := np.flatnonzero(marks.any(axis=1))):
        fault = describe_implausible(table, marks, rows[0])
        raise ValueError(f"For subject {table.index[rows[0]]}, {fault}")
    table, X = design_matrix(model, table)
    if set(outcome_columns(spec)).isdisjoint(confirmed):
        _refuse_distant_outcomes(model, pd.Series(observed, table.index))
    observed, scores = by_person(observed, persons), by_person(original_scores(model, X), persons)
    _check_sites(model, table, observed)
    if not np.ptp(observed) and (model.personalised or is_supervised(model.design)):
        raise ValueError(
            "These subjects all have the same outcome, which is not enough for a personalised rule "
            "or for features that were fitted to the outcome. Give a typical sample of patients."
        )
    gains, shift, error = np.zeros(n), None, None
    if model.effect_model is not None and received is not None:
        effects = by_person(model.effect_model.predict(X).reshape(len(X), -1), persons)
        shift = np.ravel(model.effect_model.average_effect_) - effects.mean(axis=0)
        error = effects.std(axis=0, ddof=1) / np.sqrt(n)
        by_arm = gains_over_average(model, predicted_effects(model, X, shift))
        gains = by_person(by_arm[np.arange(len(X)), received], persons)
    intercept, slope, assumed = estimate_update(model, scores, observed, gains)
    if prevalence is not None and assumed is not None:
        intercept, assumed = intercept + logit(prevalence) - logit(assumed), float(prevalence)

    laboratory, earlier = None, model.recalibration
    if model.training is not None:
        families = people_by_family(X, measures_of(model.design, table), model.limits, persons)
        baseline = model.training.laboratory.baseline
        if model.labels is None and np.ptp(observed):  # typical subjects, whatever the local level
            observed = np.full(n, baseline.outcome_mean)
        baseline = baseline.moved_to(families, observed)
        laboratory = Laboratory(baseline, acquisition_of(model.design, table))
    hashes, digests = [Hashes.learn(model.design, table)], np.empty(0, dtype=np.int64)
    if not hashes[0].lengths.size:  # there are no recordings
        hashes, digests = [], row_digests(table[model.covariates])
    if earlier is not None:
        hashes, digests = [*earlier.hashes, *hashes], np.append(earlier.digests, digests)
    return Recalibration(
        float(intercept), slope, n, assumed, laboratory, hashes, np.unique(digests), shift, error
    )


def estimate_update(
    model: FittedModel, scores: Array, observed: Array, gains: Array
) -> tuple[float, float, float | None]:
    """Return the intercept, the slope, and the prevalence that they assume."""
    binary, varies = model.labels is not None, np.ptp(observed) > 0
    fewest = min(observed.sum(), (1 - observed).sum()) if binary else len(observed) / 2
    enough = fewest >= FEWEST_FOR_SLOPE
    if varies and (enough or not binary or model.training is None):
        fit = _logistic if binary else _linear
        intercept, slope = fit(scores, observed, gains, with_slope=enough)
        if slope == 0:
            warn(
                "Higher predictions do not go with higher outcomes in these subjects, so the "
                "recalibrated predictor gives everybody the same prediction. Check the coding of "
                "the outcome. If it is right, the predictor does not work in this laboratory.",
                stacklevel=4,
            )
        return intercept, slope, float(observed.mean()) if binary else None
    if model.training is None:
        raise ValueError(
            "These subjects all have the same outcome, and this predictor was locked by an earlier "
            "release, which did not store what such subjects score in the training study. Add "
            "subjects with another outcome, or lock the predictor again."
        )
    # Such subjects may have been chosen for their outcome, so they say nothing of its prevalence.
    # They are given the mean score that the same outcomes had in the training study.
    shift = np.mean(np.polyval(model.training.score_line, observed) - scores)
    return float(shift), 1.0, model.training.laboratory.baseline.outcome_mean if binary else None


def _linear(scores: Array, observed: Array, gains: Array, with_slope: bool) -> tuple[float, float]:
    """Regress the outcome on the scores. The slope has a normal prior with mean 1 and SD 1."""
    slope, x, y = 1.0, scores - scores.mean(), observed - gains
    if with_slope:
        noise = np.sum((y - y.mean() - x * (x @ y) / (x @ x or 1)) ** 2) / (len(y) - 2)
        slope = max(float((x @ y + noise) / (x @ x + noise)), 0.0)
    return float(y.mean() - slope * scores.mean()), slope


def _logistic(
    scores: Array, observed: Array, gains: Array, with_slope: bool
) -> tuple[float, float]:
    """Do the same by logistic regression. The prior keeps the slope finite under separation."""
    x, offset = scores - scores.mean(), gains / (observed.mean() * (1 - observed.mean()))

    def loss(coef: Array) -> tuple[float, Array]:
        log_odds = coef[0] + coef[1] * x + offset
        errors = expit(log_odds) - observed
        value = np.sum(np.logaddexp(0, log_odds) - observed * log_odds) + (coef[1] - 1) ** 2 / 2
        return value, np.array([errors.sum(), errors @ x + coef[1] - 1])

    bounds = [(None, None), (0, None) if with_slope else (1, 1)]
    level, slope = minimize(loss, np.array([0.0, 1.0]), jac=True, bounds=bounds, tol=1e-12).x
    return float(level - slope * scores.mean()), float(slope)


def _refuse_distant_outcomes(model: FittedModel, observed: pd.Series) -> None:
    """Judge the outcomes by the training study's spread, which a few subjects cannot tell."""
    if model.training is None or model.definition.labels:
        return
    reach = _FARTHEST_OUTCOME * model.training.laboratory.baseline.outcome_sd
    if len(far := observed[(observed - observed.median()).abs() > reach]):
        raise ValueError(
            f"The outcome {model.outcome} is {far.iloc[0]:g} for subject {far.index[0]}, far from "
            "the others. Correct it, leave the cell empty if it means missing, or name the column "
            "as confirmed ('--confirmed' on the command line)."
        )


def _check_sites(model: FittedModel, table: pd.DataFrame, observed: Array) -> None:
    """Tell the user that a new site's features are centred anew in every group of patients."""
    if (sites := model.design.sites_) is None or not sites.means.size:
        return
    if (new := site_members(model.design, table).sum(axis=1) == 0).any():
        why = (
            f"The features of the new site {listing(table[model.design.site][new].unique())} are "
            "centred on the mean of each group that is predicted, so the local subjects must be a "
            "typical sample of its patients."
        )
        if not np.ptp(observed):
            raise ValueError(
                f"{why} These all have the same outcome. Add others, or lock a predictor without "
                "a site."
            )
        warn(why, stacklevel=4, kind="sites")
