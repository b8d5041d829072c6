"""What a fitted effect model or rule says of held-out subjects, whoever wrote the estimator."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ressm_features._utils.words import listing

from .design.blocks import View, small_view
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
from .nuisance import Nuisance, cross_fit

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
            self.arms, self.predictions = nuisance.arms_, nuisance.checked_predictions(self.X)
        elif training is None:
            self.arms, (matrix, view) = self._arms(treatment), _numeric(self.X)
            self.predictions = cross_fit(
                matrix, self.outcome, treatment, self.arms, random_state=0, view=view
            )
        else:
            matrix, view = _numeric(last_step(estimator, training[0])[1])
            known = split_target(training[1])
            self.arms = self._arms(known[1])
            nuisance = Nuisance(self.arms, view=view).fit(matrix, *known, training[2])
            self.predictions = nuisance.checked_predictions(_numeric(self.X)[0])
        if len(self.predictions.outcomes) != len(self.outcome):
            raise ValueError(f"X has {len(X)} rows, but y has {len(self.outcome)}.")
        self.codes = arm_codes(treatment, self.arms)

    def rewards(self) -> np.ndarray:
        """Return the doubly robust rewards, of shape (n_subjects, n_arms)."""
        return self.predictions.rewards(self.outcome, self.codes)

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
        return cate

    def benefits(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the doubly robust and the predicted effects, signed so that higher is better."""
        return self.sign * against_control(self.rewards()), self.sign * self.cate()

    def actions(self) -> np.ndarray:
        """Return the position of the arm that a rule gives, or that has the best effect."""
        if role_of(self.model, default="rule") == "rule":
            chosen = np.asarray(self.model.predict(self.X))
            # An estimator that declares no role is a rule if it predicts the arms' labels.
            if hasattr(self.model, "rule") or set(chosen.ravel().tolist()) <= set(self.arms):
                return arm_codes(chosen, self.arms)
        return best_arms(self.sign * self.cate())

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


def _numeric(X: Any) -> tuple[np.ndarray, View | None]:
    """Return the numeric columns of an estimator's input, and their view if they are many.

    An estimator may take a table with recordings, text or gaps. Gaps take the column's median.
    """
    if not isinstance(X := as_pandas(X), pd.DataFrame):
        X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        X = pd.DataFrame(X.reshape(len(X), -1)).infer_objects()
    numbers = X.select_dtypes(["number", "bool"])
    matrix = as_matrix(numbers.astype(float).fillna(numbers.median()).fillna(0.0))
    return matrix, small_view(matrix, describe_columns(numbers))
