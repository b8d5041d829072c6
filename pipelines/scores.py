"""Scores for predicted treatment effects and rules: functions on arrays, then scorers.

A scorer takes any fitted estimator that predicts effects or arms, alone or at the end of a Pipeline
or a parameter search. It uses the estimator's ``nuisance_``, ``arms_`` (or ``control``) and
``higher_is_better`` where they exist. Otherwise the outcome and propensity models are cross-fitted
on the subjects being scored, the control is the arm coded 0, and higher outcomes are better.

With three or more arms, a scorer averages each arm's score against the control, and a rule chooses
among all the arms.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.words import listing

from .design.targets import against_control, as_columns, person_codes
from .estimators import ScoredSubjects


class Estimate(NamedTuple):
    """An estimate and its standard error."""

    value: float
    se: float


def mean_with_se(values: Any, groups: Any = None) -> Estimate:
    """Average the rows, with a standard error that takes each of `groups` as one unit."""
    (values,) = _vectors(values=values)
    totals = np.bincount(person_codes(groups, len(values)), values - values.mean())
    se = totals.std(ddof=1) * np.sqrt(len(totals)) / len(values) if len(totals) > 1 else np.nan
    return Estimate(float(values.mean()), float(se))


def transformed_rmse(outcome: Any, treated: Any, cate: Any, propensity: Any = 0.5) -> float:
    """Give the RMSE between predicted effects and the transformed outcome.

    Parameters
    ----------
    outcome : array-like of shape (n_subjects,)
    treated : array-like of bool, shape (n_subjects,)
    cate : array-like of shape (n_subjects,)
        Predicted effects.
    propensity : float or array-like of shape (n_subjects,), default=0.5
        The probability p of treatment.

    Returns
    -------
    float
        The RMSE against outcome × (treated − p) / (p (1 − p)). Lower is better.
    """
    p = np.broadcast_to(propensity, np.shape(outcome))
    outcome, treated, cate, p = _vectors(outcome=outcome, treated=treated, cate=cate, propensity=p)
    if not np.isin(treated, [0, 1]).all():
        raise ValueError("treated must be False/True or 0/1.")
    if ((p <= 0) | (p >= 1)).any():
        raise ValueError("propensity must lie strictly between 0 and 1.")
    transformed = transformed_outcomes(outcome, treated, np.column_stack([1 - p, p]))
    return float(np.sqrt(squared_errors(transformed, cate).mean()))


def transformed_outcomes(outcome: np.ndarray, codes: np.ndarray, propensities: Any) -> np.ndarray:
    """Give each arm's inverse-probability-weighted outcome minus the control's."""
    received = codes[:, None] == np.arange(np.shape(propensities)[-1])
    return against_control(outcome[:, None] * received / propensities)


def doubly_robust_loss(effects: Any, cate: Any) -> float:
    """Give the mean squared error between predicted and doubly robust effects.

    Parameters
    ----------
    effects : array-like of shape (n_subjects,) or (n_subjects, 2)
        Doubly robust effects, or the rewards of control and treatment.
    cate : array-like of shape (n_subjects,)
        Predicted effects.

    Returns
    -------
    float
        Lower is better. It includes the noise in `effects`, so compare on the same `effects` only.
    """
    return float(squared_errors(*_vectors(effects=_contrast(effects), cate=cate)).mean())


def squared_errors(effects: np.ndarray, cate: np.ndarray) -> np.ndarray:
    """Give each subject's squared error of the predicted effects, on average over the arms."""
    return np.mean((as_columns(effects) - as_columns(cate)) ** 2, axis=1)


def policy_value(rewards: Any, actions: Any, *, groups: Any = None) -> Estimate:
    """Estimate the mean outcome if subjects were treated by a rule learned without them.

    Parameters
    ----------
    rewards : array-like of shape (n_subjects, n_arms)
    actions : int or array-like of shape (n_subjects,)
        The column of `rewards` chosen for each subject, or for all.
    groups : array-like of shape (n_subjects,), optional
        The person of each row, for the standard error.

    Returns
    -------
    Estimate
    """
    rewards = np.asarray(rewards, dtype=float)
    if rewards.ndim != 2 or not np.isin(actions, range(rewards.shape[1])).all():
        raise ValueError("actions must be column numbers of rewards, of shape (subjects, arms).")
    if np.shape(actions) not in [(), (len(rewards),)]:
        raise ValueError(f"actions needs {len(rewards)} entries, not {np.shape(actions)}.")
    return mean_with_se(rewards[np.arange(len(rewards)), np.asarray(actions, dtype=int)], groups)


def toc_curve(effects: Any, priority: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the targeting operator characteristic. Arguments as for `rate`.

    Returns
    -------
    fraction : ndarray of shape (n_subjects,)
        1/n, 2/n, …, 1.
    gain : ndarray of shape (n_subjects,)
        The mean effect in that top fraction by priority, minus the mean effect in everyone.
    """
    effects, priority = _vectors(effects=_contrast(effects), priority=priority)
    ranked = _average_ties(effects - effects.mean(), priority)[np.argsort(-priority)]
    count = np.arange(1, len(ranked) + 1)
    return count / len(count), np.cumsum(ranked) / count


def rate(effects: Any, priority: Any, weighting: str = "autoc", *, groups: Any = None) -> Estimate:
    """Estimate the rank-weighted average treatment effect, an area under the TOC curve.

    Parameters
    ----------
    effects : array-like of shape (n_subjects,) or (n_subjects, 2)
        Doubly robust effects, or the rewards of control and treatment.
    priority : array-like of shape (n_subjects,)
        Higher for a larger expected effect, and learned on other subjects. Ties count as the
        average over their orders.
    weighting : {"autoc", "qini"}, default="autoc"
        Qini weights the curve by the fraction treated.
    groups : array-like of shape (n_subjects,), optional
        The person of each row, for the standard error.

    Returns
    -------
    Estimate
        Zero in expectation if the priority says nothing of the effect. The standard error comes
        from the influence function, which allows for the sampling of the ranks.
    """
    effects, priority = _vectors(effects=_contrast(effects), priority=priority)
    centred = effects - effects.mean()
    terms = rate_terms(centred, priority, weighting)
    # A subject also pushes everyone of lower priority down the ranking, which lowers their weight.
    n = len(effects)
    slope = n / stats.rankdata(-priority) if weighting == "autoc" else np.ones(n)
    moved = _average_ties(centred, priority) * slope / n
    order = np.argsort(priority)
    below = np.empty(n)
    below[order] = np.cumsum(moved[order]) - moved[order] / 2
    influence = terms - _average_ties(below, priority)
    return Estimate(float(terms.mean()), mean_with_se(influence, groups).se)


def rate_terms(centred: np.ndarray, priority: np.ndarray, weighting: str) -> np.ndarray:
    """Give each subject's term of the RATE, from centred effects, on average over the arms."""
    weights = np.apply_along_axis(_rank_weights, 0, as_columns(priority), weighting)
    return np.mean(weights * as_columns(centred), axis=1)


def _rank_weights(priority: np.ndarray, weighting: str) -> np.ndarray:
    """Give the weights, summing to zero, for which RATE is the mean of weight × effect."""
    if weighting not in ("autoc", "qini"):
        raise ValueError(f"weighting must be 'autoc' or 'qini', not {weighting!r}.")
    n = len(priority)
    if np.ptp(priority) == 0:
        return np.zeros(n)
    steps = 1 / np.arange(n, 0, -1) if weighting == "autoc" else np.full(n, 1 / n)
    weights = np.empty(n)
    weights[np.argsort(priority)] = np.cumsum(steps)
    return _average_ties(weights - weights.mean(), priority)


def transformed_rmse_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score an effect model by minus `transformed_rmse`, at its own propensity."""
    subjects = ScoredSubjects(estimator, X, y)
    propensities = subjects.predictions.propensities
    transformed = transformed_outcomes(subjects.outcome, subjects.codes, propensities)
    return -float(np.sqrt(squared_errors(transformed, subjects.cate()).mean()))


def doubly_robust_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score an effect model by how far its `doubly_robust_loss` is below that of no effect.

    The difference cancels the rewards' own noise, which varies with a candidate's features and
    would otherwise decide a search.
    """
    return float(loss_reductions(ScoredSubjects(estimator, X, y)).mean())


def policy_value_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score a rule by its `policy_value`, negated if the model's `higher_is_better` is False.

    An effect model's rule is the arm with the best predicted outcome. Costs are not subtracted.
    """
    return float(earned_rewards(ScoredSubjects(estimator, X, y)).mean())


def autoc_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score an effect model by the AUTOC of its ranking, those who benefit most first."""
    return float(ranking_terms(ScoredSubjects(estimator, X, y), "autoc").mean())


def qini_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score an effect model by the Qini coefficient of its ranking."""
    return float(ranking_terms(ScoredSubjects(estimator, X, y), "qini").mean())


def loss_reductions(subjects: ScoredSubjects) -> np.ndarray:
    """Give each subject's term of `doubly_robust_scorer`."""
    effects, cate = subjects.effects, subjects.cate()
    return squared_errors(effects, np.zeros_like(cate)) - squared_errors(effects, cate)


def earned_rewards(subjects: ScoredSubjects, costs: Any = 0.0) -> np.ndarray:
    """Give each subject's term of `policy_value_scorer`, less any cost of the arm chosen."""
    net = subjects.sign * subjects.rewards - costs
    return net[np.arange(len(net)), subjects.actions()]


def ranking_terms(subjects: ScoredSubjects, weighting: str) -> np.ndarray:
    """Give each subject's term of `autoc_scorer` or `qini_scorer`."""
    centred = subjects.effects - subjects.effects.mean(axis=0)
    return rate_terms(subjects.sign * centred, subjects.sign * subjects.cate(), weighting)


def _contrast(effects: Any) -> np.ndarray:
    effects = np.asarray(effects, dtype=float)
    return effects[:, 1] - effects[:, 0] if effects.shape[1:] == (2,) else effects


def _average_ties(values: np.ndarray, priority: np.ndarray) -> np.ndarray:
    tie = pd.factorize(priority)[0]
    return (np.bincount(tie, values) / np.bincount(tie))[tie]


def _vectors(**named: Any) -> list[np.ndarray]:
    """Convert to finite float vectors of one length."""
    vectors = {name: np.asarray(values, dtype=float) for name, values in named.items()}
    shapes = {name: vector.shape for name, vector in vectors.items()}
    if len(set(shapes.values())) > 1 or any(v.ndim != 1 or not v.size for v in vectors.values()):
        raise ValueError(f"Expected one value for each subject, but the shapes are {shapes}.")
    for name, vector in vectors.items():
        if not np.isfinite(vector).all():
            rows = listing(np.flatnonzero(~np.isfinite(vector)))
            raise ValueError(f"{name} is missing or infinite in rows {rows} (counting from 0).")
    return list(vectors.values())
