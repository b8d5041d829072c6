"""A test of whether the treatment's effect varies with the features."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.utils import _safe_indexing as take_rows  # documented as public, despite its name
from sklearn.utils.validation import check_consistent_length

from ressm_features._utils.parameters import check_count

from ..design.targets import arm_codes, matched_rows, order_arms, person_codes, split_target
from ..estimators import (
    ScoredSubjects,
    check_predicts,
    final_estimator,
    fit_with_groups,
    role_of,
)
from ..nuisance import person_folds
from ..scores import ranking_terms


class HeterogeneityResult(NamedTuple):
    """The held-out RATE, its standard error under a constant effect, their ratio and p-value."""

    estimate: float
    se: float
    statistic: float
    p_value: float


def heterogeneity_test(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_splits: int = 5,
    weighting: str = "qini",
    groups: Any = None,
    random_state: Any = None,
) -> HeterogeneityResult:
    """Test whether a model ranks new subjects by their effect better than chance.

    The statistic is the rank-weighted average treatment effect (RATE). The subjects are split into
    folds, and each fold after the first is ranked by a model that was trained on the earlier folds.
    Under a constant effect, the folds' contributions are then uncorrelated, which is not true of
    ordinary cross-validation. With three or more arms, the RATEs of the arms against the control
    are averaged.

    Parameters
    ----------
    estimator : effect model, or a Pipeline or parameter search that ends in one
        `CausalForest`, `EffectRidge`, `EconML`, or any estimator that is fitted to such a `y` and
        predicts effects. It is cloned and fitted ``n_splits - 1`` times. Higher outcomes are better
        unless its ``higher_is_better`` is False. Unless the arms are coded 0, 1, …, it needs an
        attribute ``control``, or ``arms_`` with the control first.
    X : array-like or DataFrame with n_subjects rows
    y : DataFrame or array-like of shape (n_subjects, 2)
        The outcome, then the treatment.
    n_splits : int, default=5
        Lowered if need be, so that every fold has two people from each arm.
    weighting : {"qini", "autoc"}, default="qini"
    groups : array-like of shape (n_subjects,), optional
        The person of each row. A person's rows stay in one fold and count as one unit.
    random_state : int, optional
        Seeds the folds, and a model without a seed. Choose it before you see the result.

    Returns
    -------
    HeterogeneityResult
        The p-value is one-sided.
    """
    check_predicts(final_estimator(estimator))
    if role_of(estimator, default="effect") != "effect":
        raise TypeError(
            "The test needs a model of the treatment's effect, such as EffectRidge, CausalForest "
            f"or EconML, not a {type(final_estimator(estimator)).__name__}."
        )
    y, groups = matched_rows(X, y), matched_rows(X, groups, "groups")
    outcome, treatment = split_target(y)
    if hasattr(y, "set_axis") and hasattr(X, "set_axis"):
        y = y.set_axis(X.index)  # the rows are paired now, and must stay so in every fold
    check_consistent_length(X, outcome)
    persons = person_codes(groups, len(outcome))
    folds = _sequential_folds(treatment, persons, n_splits, random_state)
    model, terms = clone(estimator), []
    if getattr(final_estimator(model), "random_state", 0) is None:
        final_estimator(model).set_params(random_state=random_state)
    for position in range(1, len(folds)):
        train, test = np.concatenate(folds[:position]), folds[position]
        training = take_rows(X, train), take_rows(y, train)
        own_groups = None if groups is None else persons[train]
        fitted = fit_with_groups(clone(model), *training, own_groups)
        held_out = take_rows(X, test), take_rows(y, test)
        subjects = ScoredSubjects(fitted, *held_out, (*training, own_groups))
        terms.append(ranking_terms(subjects, weighting))
    tested = persons[np.concatenate(folds[1:])]
    totals = np.bincount(tested, np.concatenate(terms)) / len(tested)
    # Centring each fold's effects costs it one degree of freedom.
    n_persons = len(set(tested))
    freedom = n_persons - len(terms)
    estimate, se = float(totals.sum()), float(np.sqrt(totals @ totals * n_persons / freedom))
    if se == 0:  # every model gave everyone the same effect
        return HeterogeneityResult(0.0, 0.0, 0.0, 1.0)
    statistic = estimate / se
    return HeterogeneityResult(estimate, se, statistic, float(stats.t.sf(statistic, freedom)))


def _sequential_folds(
    treatment: np.ndarray, persons: np.ndarray, n_splits: int, random_state: Any
) -> list[np.ndarray]:
    """Split the rows into folds that are stratified by arm and keep a person together."""
    codes = arm_codes(treatment, order_arms(treatment, need_control=False))
    smallest = min(len(set(persons[codes == arm])) for arm in set(codes))
    if smallest < 4:
        raise ValueError(f"The test needs 4 subjects in each arm, but one arm has {smallest}.")
    n_folds = min(check_count("n_splits", n_splits, 2), smallest // 2)
    return [test for _, test in person_folds(codes, persons, n_folds, random_state)]
