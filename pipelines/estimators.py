"""Reading any estimator, whoever wrote it: its role, and what it says of held-out subjects."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ressm_features._utils.words import listing

from .design.blocks import View
from .design.columns import as_matrix, as_pandas, describe_columns
from .design.targets import (
    against_control,
    arm_codes,
    as_columns,
    best_arms,
    matched_rows,
    order_arms,
    split_target,
)
from .nuisance import Nuisance

Role = Literal["outcome", "effect", "rule"]


def final_estimator(estimator: Any) -> Any:
    """Look inside pipelines and parameter searches for the model that predicts."""
    if isinstance(estimator, Pipeline):
        return final_estimator(estimator[-1])
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        return final_estimator(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def is_econml(model: Any) -> bool:
    """Tell whether a model is fitted as econml's are, with the treatment as an argument ``T``."""
    return has_fit_parameter(model, "T")


def refuse_unwrapped(model: Any) -> None:
    """Refuse one of econml's objects where a scikit-learn estimator is needed."""
    if is_econml(model):
        name = type(model).__name__
        raise TypeError(f"{name} is not a scikit-learn estimator. Wrap it: EconML({name}(...)).")


def role_of(estimator: Any, default: Role = "outcome") -> Role:
    """Tell what a learner predicts: the outcome, the treatment's effect, or the arm to give.

    A treatment rule has a method ``rule``, or wraps one of econml's policy learners. An effect
    model has ``effect``, as in econml, or has ``predict_interval`` and is neither a regressor nor a
    classifier. Both are fitted to a ``y`` of two columns, the outcome and the arm. A scikit-learn
    regressor or classifier predicts the outcome. An estimator that has only ``fit`` and ``predict``
    is given the `default` role.
    """
    model = final_estimator(estimator)
    if hasattr(model, "rule") or hasattr(getattr(model, "estimator", None), "predict_value"):
        return "rule"
    if hasattr(model, "effect"):
        return "effect"
    if isinstance(model, BaseEstimator) and (is_regressor(model) or is_classifier(model)):
        return "outcome"
    return "effect" if hasattr(model, "predict_interval") else default


class ScoredSubjects:
    """Held-out subjects, with the outcome and propensity models that score an estimator on them.

    Parameters
    ----------
    estimator : fitted effect model or rule
        It may end a Pipeline or a parameter search.
    X, y
        The held-out subjects.
    training : (X, y, groups), optional
        The estimator's training data. If it has no ``nuisance_``, the outcome and propensity
        models are fitted to these, or else they are cross-fitted on the held-out subjects.

    Attributes
    ----------
    outcome, codes : ndarray of shape (n_subjects,)
        Each subject's outcome, and the position of their arm in `arms`.
    arms : ndarray of shape (n_arms,)
        The labels, the control first.
    predictions : Predictions
        Each arm's expected outcome and probability.
    rewards : ndarray of shape (n_subjects, n_arms)
        The doubly robust outcome in each arm.
    effects : ndarray of shape (n_subjects, n_arms − 1)
        Each arm's reward minus the control's.
    sign : {1, -1}
        1 if higher outcomes are better.
    """

    def __init__(
        self, estimator: Any, X: Any, y: Any, training: tuple[Any, Any, Any] | None = None
    ) -> None:
        self.outcome, treatment = split_target(matched_rows(X, y))
        self.model, self.X = last_step(estimator, X)
        check_predicts(self.model)
        self.sign = 1 if getattr(self.model, "higher_is_better", True) else -1
        nuisance = getattr(self.model, "nuisance_", None)
        if isinstance(nuisance, Nuisance):
            self.predictions = nuisance.checked_predictions(self.X)
        elif training is None:
            nuisance = self._nuisance(table := _numeric(self.X), treatment)
            self.predictions = nuisance.cross_fit(table, self.outcome, treatment)
        else:
            table, known = _numeric(last_step(estimator, training[0])[1]), split_target(training[1])
            nuisance = self._nuisance(table, known[1]).fit(table, *known, training[2])
            self.predictions = nuisance.checked_predictions(_numeric(self.X))
        if len(self.predictions.outcomes) != len(self.outcome):
            raise ValueError(f"X has {len(X)} rows, but y has {len(self.outcome)}.")
        self.arms = getattr(nuisance, "arms_", nuisance.arms)
        self.codes = arm_codes(treatment, self.arms)
        self.rewards = self.predictions.rewards(self.outcome, self.codes)
        self.effects = against_control(self.rewards)

    def cate(self) -> np.ndarray:
        """Return the predicted effects, of shape (n_subjects, n_arms − 1)."""
        name = type(self.model).__name__
        if role_of(self.model, default="effect") == "rule":
            raise TypeError(
                f"{name} predicts arms, not effects: score it with policy_value_scorer."
            )
        cate = as_columns(np.asarray(self.model.predict(self.X), dtype=float))
        if cate.shape != (len(self.outcome), len(self.arms) - 1):
            raise ValueError(
                f"{name} must predict one effect for each subject and each arm other than the "
                f"control, {len(self.outcome)} × {len(self.arms) - 1}, not the shape {cate.shape}."
            )
        if not np.isfinite(cate).all():
            rows = listing(np.flatnonzero(~np.isfinite(cate).all(axis=1)))
            raise ValueError(f"{name} predicts NaN or infinity in rows {rows} (counting from 0).")
        return cate

    def actions(self) -> np.ndarray:
        """Return the position of the arm that a rule gives, or that has the best effect."""
        if role_of(self.model, default="rule") == "rule":
            chosen = np.asarray(self.model.predict(self.X))
            # An estimator that declares no role is a rule if it predicts the arms' labels.
            if hasattr(self.model, "rule") or set(chosen.ravel().tolist()) <= set(self.arms):
                return arm_codes(chosen, self.arms)
        return best_arms(self.sign * self.cate())

    def _nuisance(self, table: pd.DataFrame, treatment: np.ndarray) -> Nuisance:
        view = View(as_matrix(table), describe_columns(table))
        return Nuisance(self._arms(treatment), random_state=0, view=view)

    def _arms(self, treatment: np.ndarray) -> np.ndarray:
        if hasattr(self.model, "arms_"):
            return np.asarray(self.model.arms_)
        control = getattr(self.model, "control", None)
        arms = order_arms(treatment, control, need_control=False)
        coded = arms.tolist() == list(range(len(arms)))
        if control is None and not coded and not hasattr(self.model, "rule"):
            raise ValueError(
                f"{type(self.model).__name__} does not say which of the arms "
                f"{listing(map(repr, arms.tolist()))} is the control. Give it an attribute "
                "`control`, or code the arms as 0, 1, … with 0 for the control."
            )
        return arms


def last_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Unwrap searches and pipelines, and return the final model with the features that it sees."""
    if hasattr(estimator, "best_estimator_"):
        return last_step(estimator.best_estimator_, X)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            X = X if step in (None, "passthrough") else step.transform(X)
        return last_step(estimator[-1], X)
    return estimator, X


def fit_with_groups(model: Any, X: Any, y: Any, groups: Any) -> Any:
    """Fit a model. Its last step gets `groups` if it takes them, with or without routing."""
    last, prefix = model, ""
    while isinstance(last, Pipeline):
        last, prefix = last[-1], f"{prefix}{last.steps[-1][0]}__"
    if groups is None or not has_fit_parameter(last, "groups"):
        return model.fit(X, y)
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **{f"{prefix}groups": groups})


def check_predicts(model: Any) -> None:
    """Refuse a model that predicts neither effects nor arms."""
    name = type(model).__name__
    refuse_unwrapped(model)
    if getattr(model, "arms_", ()) is None:
        raise ValueError(f"This {name} was fitted to doses, not to arms. Use its own score method.")
    if not hasattr(model, "predict") or role_of(model, default="effect") == "outcome":
        raise TypeError(
            "This scorer needs a fitted model of the treatment's effect or a treatment rule, such "
            f"as EffectRidge, CausalForest, EconML or PolicyTree, not a {name}."
        )


def _numeric(X: Any) -> pd.DataFrame:
    """Return the numeric columns of an estimator's input.

    An estimator may take a table with recordings, text or gaps. Gaps take the column's median.
    """
    if not isinstance(X := as_pandas(X), pd.DataFrame):
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        X = pd.DataFrame(X.reshape(len(X), -1)).infer_objects()
    numbers = X.select_dtypes(["number", "bool"])
    return numbers.astype(float).fillna(numbers.median()).fillna(0.0)
