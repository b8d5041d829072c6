"""The three roles of a learner, which are recognised by its methods."""

from typing import Any, Literal

from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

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
