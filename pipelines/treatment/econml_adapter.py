"""Any of econml's estimators of conditional treatment effects as a scikit-learn estimator."""

import copy
import inspect
import warnings
from contextlib import AbstractContextManager
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import is_regressor
from sklearn.utils.metaestimators import available_if

from ressm_features._utils.parameters import resolve_seed

from .effect_model import EffectModel, check_alpha, drop_single_arm

#: Variables whose standard deviation lies in this range reach econml in their own units.
_ORDINARY_SPREAD = 1e-3, 1e4
#: The arguments with which econml, scikit-learn, LightGBM and XGBoost limit the size of a leaf.
_LEAF_SIZES = ("min_samples_leaf", "min_leaf_size", "min_child_samples", "min_child_weight")
#: The arguments of econml's estimators that hold the model from which the effects come.
_EFFECT_MODELS = ("model_final", "models", "overall_model", "cate_models")


def _has_intervals(model: "EconML") -> bool:
    """Tell whether econml gives intervals. Before the fit, its default inference must tell."""
    if hasattr(model, "estimator_"):
        return model._intervals
    inference = inspect.signature(model.estimator.fit).parameters.get("inference")
    return inference is not None and inference.default is not None


class EconML(EffectModel):
    """Use an econml estimator of the conditional average treatment effect (CATE) as a last step.

    econml's estimators cannot be cloned, and their ``fit`` has other arguments than scikit-learn's.
    This wrapper works wherever `CausalForest` does: in a Pipeline, a parameter search, `compare`,
    the scorers and `heterogeneity_test`. A search can set the wrapped estimator's parameters, as
    in ``estimator__min_samples_leaf``.

    A copy of `estimator` is fitted with all the features as econml's ``X``. The results are those
    of calling econml directly, apart from three adjustments.

    - The treatment is discrete, even if ``discrete_treatment=True`` was left out.
    - A feature or outcome whose standard deviation is below 0.001 or above 10,000 is divided by a
      power of ten, because econml's trees do not split on very small numbers. Effects are returned
      in the outcome's own unit.
    - A wide matrix from `make_features` is reduced as for `CausalForest`: to the covariates, up to
      500 interpretable features, and five principal components of each other family of features.

    Trees that make no split give everybody the same effect whatever the data, and ``fit`` refuses
    them. With its defaults, ``CausalForestDML`` cannot split 44 subjects or fewer.

    Parameters
    ----------
    estimator : econml CATE estimator
        For example ``CausalForestDML()``, ``DRLearner()`` or ``TLearner(models=...)``.
    control : label, optional
        The control arm. Required unless the arms are coded False/True or 0, 1, ….
    higher_is_better : bool, default=True
        Whether a higher outcome is the better one. The scorers use this to decide who benefits. It
        does not change the sign of the predicted effects.
    random_state : int, RandomState or None
        Seeds `estimator` and the models inside it, except those that have a seed of their own.
        econml's default ``n_jobs=-1`` then becomes one thread, since threads change the rounding.
        econml's orthogonal forests fix their seed when they are built, so give them their own.

    Attributes
    ----------
    estimator_ : econml CATE estimator
        The fitted copy. Its treatments are the positions 0, 1, … in `arms_`.
    arms_ : ndarray of shape (n_arms,)
        The labels, the control first.
    nuisance_ : Nuisance
        Outcome and propensity models from the training rows, for scoring held-out subjects.

    Examples
    --------
    >>> from econml.metalearners import TLearner
    >>> from sklearn.linear_model import LinearRegression
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 2)), rng.integers(2, size=200)
    >>> y = np.column_stack([2 * treated * X[:, 1] + rng.normal(0, 0.1, 200), treated])
    >>> model = EconML(TLearner(models=LinearRegression())).fit(X, y)
    >>> model.predict([[0, -1], [0, 1]]).round()
    array([-2.,  2.])
    """

    propensity = None  # the scoring models estimate it

    def __init__(
        self,
        estimator: Any,
        control: Any = None,
        higher_is_better: bool = True,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.higher_is_better = higher_is_better
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of the wrapped estimator as ``estimator__<name>``."""
        wrapped = {key: params.pop(key) for key in list(params) if key.startswith("estimator__")}
        super().set_params(**params)
        if wrapped:
            self.estimator = copy.deepcopy(self.estimator)
        for key, value in wrapped.items():
            name, _, nested = key.removeprefix("estimator__").partition("__")
            if name not in _settings(self.estimator):
                raise ValueError(
                    f"{type(self.estimator).__name__} has no parameter {name!r} that can be set. "
                    f"Choose among {sorted(_settings(self.estimator))}."
                )
            if nested:
                getattr(self.estimator, name).set_params(**{nested: value})
            else:
                setattr(self.estimator, name, value)
        return self

    def check_parameters(self) -> None:
        """Refuse an estimator that cannot be wrapped, without fitting anything."""
        given = self.estimator
        if isinstance(given, type):
            raise TypeError(f"EconML needs an estimator, not a class. Pass {given.__name__}().")
        arguments = inspect.signature(given.fit).parameters if hasattr(given, "fit") else {}
        if not hasattr(given, "effect") or "T" not in arguments or "Z" in arguments:
            raise TypeError(
                "EconML needs one of econml's CATE estimators that take no instrument, such as "
                f"DRLearner() or CausalForestDML(), not a {type(given).__name__}."
            )

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit a copy of the estimator. The arguments are those of `CausalForest.fit`."""
        self.check_parameters()
        rows = self._training_rows(X, y, groups)
        nuisance, estimator = self._fit_nuisance(rows), copy.deepcopy(self.estimator)
        _make_treatment_discrete(estimator, len(rows.arms))
        if (seed := self.random_state) is not None:
            _seed(estimator, int(seed) if isinstance(seed, Integral) else resolve_seed(seed))
        self._view = rows.view
        features = self._viewed(rows.X.to_numpy())
        self._units, self._outcome_unit = _units(features), float(_units(rows.outcome))
        features = features / self._units
        persons = {}
        if rows.crossed_over and "groups" in inspect.signature(estimator.fit).parameters:
            persons["groups"] = rows.persons
        with _default_settings():
            estimator.fit(rows.outcome / self._outcome_unit, rows.codes, X=features, **persons)
            if np.ptp(rows.outcome) and np.ptp(features, axis=0).any():
                _check_splits(estimator, features, len(rows.arms))
        try:
            with _default_settings(), warnings.catch_warnings(action="ignore"):
                estimator.effect_interval(features[:1], T0=0, T1=1)
            self._intervals = True
        except (AttributeError, NotImplementedError):  # how econml says that it has none
            self._intervals = False
        self.estimator_, self.nuisance_, self.arms_ = estimator, nuisance, rows.arms
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict each subject's CATE: the outcome in an arm minus that in the control.

        The shape is (n_subjects,) with two arms. With more, it is (n_subjects, n_arms − 1), in the
        order of ``arms_[1:]``.
        """
        return self._for_each_arm("effect", X)

    @available_if(_has_intervals)
    def predict_interval(self, X: Any, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """Return econml's pointwise intervals for the CATE, if the estimator has them.

        They rest on econml's large-sample theory, and can be much too narrow in a small trial.
        Those of its forests do not allow for shrinkage towards the average effect.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
        alpha : float, default=0.05
            One minus the nominal coverage.

        Returns
        -------
        lower, upper : ndarray
            Of the shape that `predict` gives.
        """
        check_alpha(alpha)
        lower, upper = self._for_each_arm("effect_interval", X, alpha=alpha)
        return lower, upper

    def _for_each_arm(self, method: str, X: Any, **options: Any) -> np.ndarray:
        """Call a method of the fitted estimator for each arm against the control."""
        features = self._viewed(self._new_rows(X)) / self._units
        call = getattr(self.estimator_, method)
        with _default_settings():
            by_arm = [call(features, T0=0, T1=arm, **options) for arm in range(1, len(self.arms_))]
        shape = (2,) * (method == "effect_interval") + (len(features), len(by_arm))
        return self._outcome_unit * drop_single_arm(np.stack(by_arm, axis=-1).reshape(shape))


def _default_settings() -> AbstractContextManager[None]:
    """Restore scikit-learn's defaults, since econml expects arrays and routes nothing."""
    return config_context(transform_output="default", enable_metadata_routing=False)


def _settings(estimator: Any) -> dict[str, Any]:
    """Return the constructor's arguments that an econml estimator keeps as attributes."""
    names = inspect.signature(type(estimator)).parameters
    return {name: value for name, value in vars(estimator).items() if name in names}


def _has_trees(model: Any) -> bool:
    """Tell whether an estimator's effects come from trees."""
    if isinstance(model, list | tuple):
        return any(map(_has_trees, model))
    if hasattr(model, "effect"):
        settings = _settings(model)
    else:
        settings = model.get_params() if hasattr(model, "get_params") else {}
    return any(
        name.endswith(_LEAF_SIZES) or (name in _EFFECT_MODELS and _has_trees(value))
        for name, value in settings.items()
    )


def _check_splits(estimator: Any, features: np.ndarray, n_arms: int) -> None:
    """Refuse fitted trees that give all subjects one effect, of which econml says nothing."""
    if not _has_trees(estimator):
        return
    for arm in range(1, n_arms):
        # A few rows usually settle it, and an orthogonal forest is slow to predict.
        effects = (estimator.effect(rows, T0=0, T1=arm) for rows in (features[:5], features))
        if all(np.ptp(each) <= 1e-9 * np.abs(each).max() for each in effects):
            raise ValueError(
                f"{type(estimator).__name__} gives all {len(features)} subjects the same effect, "
                "because its trees made no split that changes it. Allow smaller leaves, as with "
                "min_samples_leaf=2 and min_samples_split=4, or use EffectRidge."
            )


def _make_treatment_discrete(estimator: Any, n_arms: int) -> None:
    """Prepare an estimator for treatments that are the arms' positions 0, 1, …."""
    if hasattr(estimator, "categories"):
        estimator.categories = "auto"
    if getattr(estimator, "discrete_treatment", True):
        return
    model = getattr(estimator, "model_t", None)
    if model is not None and not (hasattr(model, "__sklearn_tags__") and is_regressor(model)):
        estimator.discrete_treatment = True
    elif n_arms > 2:  # with two arms, regressing on a treatment of 0 or 1 is valid
        raise ValueError(
            f"{type(estimator).__name__} would take the {n_arms} arms for doses. Give it "
            "discrete_treatment=True, and a classifier as its model of the treatment."
        )


def _seed(model: Any, seed: int) -> None:
    """Seed a model, and the models that it holds, wherever a seed is missing."""
    if isinstance(model, list | tuple):
        for each in model:
            _seed(each, seed)
    elif hasattr(model, "get_params"):
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
    elif hasattr(model, "effect"):
        for name, value in _settings(model).items():
            if name == "random_state" and value is None:
                model.random_state = seed
            elif name == "n_jobs" and value == -1:
                model.n_jobs = 1
            else:
                _seed(value, seed)


def _units(values: np.ndarray) -> np.ndarray:
    """Return 1 for each column in ordinary units, or else the power of ten nearest its spread."""
    spread, (least, most) = values.std(axis=0), _ORDINARY_SPREAD
    constant = spread <= 1e-12 * np.abs(values[0])
    spread = np.where(constant | ((least <= spread) & (spread <= most)), 1.0, spread)
    return 10.0 ** np.round(np.log10(spread))
