"""The settings of an econml estimator: what they say, and better values for its defaults."""

import inspect
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .nuisance import Nuisance
from .roles import is_econml

#: The arguments with which econml, scikit-learn, LightGBM and XGBoost limit the size of a leaf.
_LEAF_SIZES = ("min_samples_leaf", "min_leaf_size", "min_child_samples", "min_child_weight")
#: The arguments of econml's estimators that hold the model from which the effects come.
_EFFECT_MODELS = ("model_final", "models", "overall_model", "cate_models")
#: Treatments numbered 0, 1, … or 1, 2, … are taken for arms if there are at most this many.
_MOST_ARMS = 5


class OutcomeRidge(RegressorMixin, BaseEstimator):
    """The outcome model of `Nuisance`, as a first stage of econml."""

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: Any = None) -> Self:
        """Fit the rows of positive weight alike. In a randomised trial, this only removes noise."""
        rows = slice(None) if sample_weight is None else sample_weight > 0
        self.model_ = Nuisance([0], [1.0]).fit(X[rows], y[rows], np.zeros(len(y))[rows])
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Predict the outcome."""
        return self.model_.predict(X).outcomes[:, 0]


class _WeightedPipeline(Pipeline):
    """A Pipeline that takes weights as econml passes them."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Give the weights to the last step."""
        return super().fit(X, y, **{f"{self.steps[-1][0]}__sample_weight": sample_weight})


def settings(estimator: Any) -> dict[str, Any]:
    """Return the constructor's arguments that an econml estimator keeps as attributes."""
    names = inspect.signature(type(estimator)).parameters
    return {name: value for name, value in vars(estimator).items() if name in names}


def takes_doses(estimator: Any, treatment: np.ndarray) -> bool:
    """Tell whether a treatment for which no control was named is a dose.

    ``discrete_treatment=False`` is econml's default, so it cannot tell alone.
    """
    if getattr(estimator, "discrete_treatment", True) or treatment.dtype.kind not in "iuf":
        return False
    model, levels = getattr(estimator, "model_t", None), np.unique(treatment).tolist()
    if levels == [0, 1] or len(levels) < 2 or _is(is_classifier, model):
        return False
    numbered = levels[0] in (0, 1) and len(levels) <= _MOST_ARMS and (np.diff(levels) == 1).all()
    return _regresses_treatment(estimator) or not (numbered or len(levels) == 2)


def check_doses(estimator: Any, outcome: np.ndarray) -> None:
    """Refuse doses beside an outcome that looks like the arms, unless a setting confirms them."""
    confirmed = _regresses_treatment(estimator) or estimator.discrete_outcome
    if np.isin(outcome, [0, 1]).all() and not confirmed:
        raise ValueError(
            "y's first column holds only 0 and 1, and its second many numbers. Put the outcome "
            "first and the treatment second. For doses and a binary outcome, give the estimator "
            "discrete_outcome=True."
        )


def for_arms(
    estimator: Any, nuisance: Nuisance, shape: tuple[int, int], n_controls: int
) -> dict[str, Any]:
    """Return the values that a trial needs for the settings that are at econml's defaults."""
    given, chosen = settings(estimator), dict[str, Any]()
    if not given.get("discrete_treatment", True):
        if not _regresses_treatment(estimator):
            chosen["discrete_treatment"] = True
        elif len(nuisance.arms_) > 2:  # with two arms, regressing on 0 or 1 is valid
            raise ValueError(
                f"{type(estimator).__name__} would take the {len(nuisance.arms_)} arms for doses. "
                "Give it discrete_treatment=True, and a classifier as its model of the treatment. "
                "If they are doses, give them as numbers and name no control."
            )
    models: dict[str, Any] = {}
    if hasattr(nuisance.propensity, "fit"):
        models = dict.fromkeys(["model_t", "model_propensity"], clone(nuisance.propensity))
    elif nuisance.is_randomised:
        treatment = DummyClassifier()
        if n_controls and nuisance.propensity is None:  # econml puts the controls last
            controls = make_column_transformer((StandardScaler(), slice(-n_controls, None)))
            treatment = _WeightedPipeline([("controls", controls), ("logit", LogisticRegression())])
        models = dict.fromkeys(["model_t", "model_propensity"], treatment)
        if not given.get("discrete_outcome"):
            models |= dict.fromkeys(["model_y", "model_regression"], OutcomeRidge())
    chosen |= {name: model for name, model in models.items() if given.get(name) == "auto"}
    if given.get("model_y", given.get("model_regression")) == "auto" and "n_estimators" in given:
        chosen |= _forest_sizes(given, *shape)
    return chosen


def _forest_sizes(given: dict[str, Any], n_rows: int, n_features: int) -> dict[str, Any]:
    """Give a default forest small leaves for few rows, and more varied trees for many features."""
    chosen: dict[str, Any] = {}
    if n_rows < 100 and (given["min_samples_leaf"], given["min_samples_split"]) == (5, 10):
        leaf = max(n_rows // 20, 2)
        chosen |= {"min_samples_leaf": leaf, "min_samples_split": 2 * leaf}
    if n_features > 30 and (given["n_estimators"], given["max_features"]) == (100, "auto"):
        chosen |= {"n_estimators": 400, "max_features": 0.3}
    return chosen


def _is(kind: Any, model: Any) -> bool:
    return hasattr(model, "__sklearn_tags__") and kind(model)


def _regresses_treatment(estimator: Any) -> bool:
    """Tell whether the settings are those of a continuous treatment."""
    model = getattr(estimator, "model_t", None)  # an orthogonal forest has none
    featurizer = getattr(estimator, "treatment_featurizer", None)
    return model is None or featurizer is not None or _is(is_regressor, model)


def seed_models(model: Any, seed: int) -> None:
    """Seed a model, and the models that it holds, wherever a seed is missing."""
    if isinstance(model, list | tuple):
        for each in model:
            seed_models(each, seed)
    elif hasattr(model, "get_params"):
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
    elif is_econml(model):
        for name, value in settings(model).items():
            if name == "random_state" and value is None:
                model.random_state = seed
            else:
                seed_models(value, seed)


def _has_trees(model: Any) -> bool:
    """Tell whether an estimator's effects come from trees."""
    if isinstance(model, list | tuple):
        return any(map(_has_trees, model))
    if is_econml(model):
        given = settings(model)
    else:
        given = model.get_params() if hasattr(model, "get_params") else {}
    return any(
        name.endswith(_LEAF_SIZES) or (name in _EFFECT_MODELS and _has_trees(value))
        for name, value in given.items()
    )


def check_splits(estimator: Any, features: pd.DataFrame, levels: Any) -> None:
    """Refuse fitted trees that give all subjects one effect, of which econml says nothing.

    One arm for everybody may be the best rule, so a policy is refused only if it could not split.
    """
    if not _has_trees(estimator):
        return
    if hasattr(estimator, "effect"):
        # A few rows usually settle it, and an orthogonal forest is slow to predict.
        unsplit = any(
            all(
                _constant(estimator.effect(X, T0=levels[0], T1=arm))
                for X in (features[:5], features)
            )
            for arm in levels[1:]
        )
    else:
        share = getattr(estimator, "max_samples", 1.0)
        rows = share * len(features) if isinstance(share, float) else share
        needed = max(estimator.min_samples_split, 2 * estimator.min_samples_leaf)
        unsplit = rows / (2 if estimator.honest else 1) <= needed - 1
    if unsplit:
        raise ValueError(
            f"{type(estimator).__name__} gives all {len(features)} subjects the same effect, "
            "because its trees made no split that changes it. Allow smaller leaves, as with "
            "min_samples_leaf=2 and min_samples_split=4, or use EffectRidge."
        )


def _constant(effects: np.ndarray) -> bool:
    return bool(np.ptp(effects) <= 1e-9 * np.abs(effects).max())
