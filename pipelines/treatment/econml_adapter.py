"""Any of econml's estimators of treatment effects or policies as a scikit-learn estimator."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import has_fit_parameter

from ressm_features._utils.parameters import resolve_seed
from ressm_features._utils.words import listing

from ..design.blocks import View
from ..design.columns import Column
from ..design.matrix import as_list
from ..design.targets import arm_codes, drop_single_arm, matched_rows, order_arms, split_target
from ..estimators import ScoredSubjects, is_econml
from ..nuisance import Nuisance
from ..scores import earned_rewards
from .effect_model import TrialModel, check_alpha

#: Variables whose standard deviation lies in this range reach econml in their own units.
_ORDINARY_SPREAD = 1e-3, 1e4


def _has_intervals(model: "EconML") -> bool:
    """Tell whether econml gives intervals. Before the fit, its default inference must tell."""
    if hasattr(model, "estimator_"):
        return model._intervals
    inference = inspect.signature(model.estimator.fit).parameters.get("inference")
    return inference is not None and inference.default is not None


class EconML(TrialModel):
    """Use one of econml's estimators of treatment effects, or policy learners, as a last step.

    econml's estimators cannot be cloned, and their ``fit`` has other arguments than scikit-learn's.
    This wrapper works wherever `CausalForest` or `PolicyTree` does. A search can set the wrapped
    estimator's parameters, as in ``estimator__min_samples_leaf``.

    The results are those of calling econml directly, apart from three adjustments.

    - Some of econml's defaults are replaced, as `defaults_` records. Arms are a discrete treatment.
      If no feature predicts the arm, a model that is left at ``"auto"`` becomes a ridge regression
      of the outcome, or the arms' shares (a logistic regression on any `controls`). A forest with
      the default outcome model gets smaller leaves below 100 subjects, and more trees above 30
      features.
    - A feature or outcome whose standard deviation is below 0.001 or above 10,000 is divided by a
      power of ten, because econml's trees do not split on very small numbers. Effects are returned
      in the outcome's own unit.
    - A wide matrix from `make_features` is reduced as for `CausalForest`, as `reduction_` records.

    Trees that make no split give everybody the same effect whatever the data, and ``fit`` refuses
    them.

    Parameters
    ----------
    estimator : econml CATE estimator or policy learner
        For example ``CausalForestDML()``, ``TLearner(models=...)`` or ``DRPolicyTree()``.
    control : label, optional
        The control arm. Required unless the arms are coded False/True or 0, 1, …, or `estimator`
        is a policy learner or has ``categories``. Without it, numbers are doses if `estimator` has
        ``discrete_treatment=False``. Two values, or up to five that are numbered from 0 or 1, are
        doses only if its ``model_t`` is also a regressor.
    higher_is_better : bool, default=True
        Whether a higher outcome is the better one. Policy learners and the scorers use this to
        decide who benefits. It does not change the sign of the predicted effects.
    random_state : int, RandomState or None
        Seeds `estimator` and the models inside it, except those that have a seed of their own.
        econml's orthogonal forests fix their seed when they are built, so give them their own.
    controls : sequence of str, optional
        The columns of `X` that are econml's ``W``: they are adjusted for, and the effect does not
        depend on them. After `make_features`, a categorical covariate's name means all its levels.
    propensity : float, sequence, mapping or classifier, optional
        As for `CausalForest`. Known probabilities say that the trial was randomised. A classifier
        replaces a model of the treatment that is left at ``"auto"``.

    Attributes
    ----------
    estimator_ : econml CATE estimator or policy learner
        The fitted copy, which takes the output of `econml_features`. Its treatments are the doses,
        its own ``categories``, or else the positions 0, 1, … in `arms_`.
    defaults_ : dict
        The values that replaced econml's defaults.
    reduction_ : str or None
        A sentence that says how a wide matrix was reduced.
    outcome_unit_ : float
        What the outcome was divided by. It is negative for a policy that seeks lower outcomes.
    arms_ : ndarray of shape (n_arms,) or None
        The labels, the control first. It is None for doses.
    nuisance_ : Nuisance
        With arms, the outcome and propensity models for scoring held-out subjects.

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

    __metadata_request__fit: ClassVar = {"groups": True, "sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True}
    arms_: Any

    def __init__(
        self,
        estimator: Any,
        control: Any = None,
        higher_is_better: bool = True,
        random_state: Any = None,
        controls: Sequence[str] | None = None,
        propensity: Any = None,
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.higher_is_better = higher_is_better
        self.random_state = random_state
        self.controls = controls
        self.propensity = propensity

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of the wrapped estimator as ``estimator__<name>``."""
        wrapped = {key: params.pop(key) for key in list(params) if key.startswith("estimator__")}
        super().set_params(**params)
        if wrapped:
            self.estimator = copy.deepcopy(self.estimator)
        for key, value in wrapped.items():
            name, _, nested = key.removeprefix("estimator__").partition("__")
            if name not in settings(self.estimator):
                raise ValueError(
                    f"{type(self.estimator).__name__} has no parameter {name!r} that can be set. "
                    f"Choose among {sorted(settings(self.estimator))}."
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
        predicts = hasattr(given, "effect") or self._is_policy
        if not (is_econml(given) and predicts) or has_fit_parameter(given, "Z"):
            raise TypeError(
                "EconML needs one of econml's CATE estimators or policy learners that take no "
                "instrument, such as CausalForestDML(), DRLearner() or DRPolicyTree(), not a "
                f"{type(given).__name__}."
            )
        if as_list(self.controls):
            self._require("W", "controls")

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a copy of the estimator.

        `sample_weight` is passed to econml, and is matched to `X` and averaged over sessions as `y`
        is. The other arguments are those of `CausalForest.fit`.
        """
        self.check_parameters()
        if sample_weight is not None:
            self._require("sample_weight", "sample_weight")
        rows = self._training_rows(X, y, groups, sample_weight).averaged()
        matrix, estimator = rows.X.to_numpy(), copy.deepcopy(self.estimator)
        if hasattr(self, "arms_"):  # a fit that fails from here on must leave no mixture of two
            del self.arms_
        self._learn_columns(matrix, rows.columns)
        arms = None if self._is_dose(rows.arms) else rows.arms
        if arms is None:
            check_doses(estimator, rows.outcome)
            self.defaults_, self._levels = {}, np.arange(2)
            treatment = self._doses(rows.arms[rows.codes])
        else:
            view = View(matrix, rows.columns) if len(self._controls) else self._view
            self.nuisance_ = self._nuisance(rows, view).fit(*rows.data)
            shape = len(matrix), len(self._view.names)
            self.defaults_ = for_arms(estimator, self.nuisance_, shape, len(self._controls))
            self._levels = np.array(arms.tolist() if self._categories else range(len(arms)))
            treatment = self._levels[rows.codes]
        for name, value in self.defaults_.items():
            setattr(estimator, name, value)
        if (seed := self.random_state) is not None:
            seed_models(estimator, int(seed) if isinstance(seed, Integral) else resolve_seed(seed))
        sign = -1 if self._is_policy and not self.higher_is_better else 1
        self.outcome_unit_ = sign * float(_units(rows.outcome))
        features = self._features(matrix)
        options = {
            "W": self._control_values(matrix),
            "sample_weight": rows.weights,
            "groups": None if rows.groups is None else pd.factorize(rows.groups)[0],
            "cache_values": True,  # for summary()
        }
        options = {name: own for name, own in options.items() if has_fit_parameter(estimator, name)}
        with _default_settings():
            estimator.fit(rows.outcome / self.outcome_unit_, treatment, X=features, **options)
            if np.ptp(rows.outcome) and np.ptp(features.to_numpy(), axis=0).any():
                check_splits(estimator, features, self._levels)
        try:
            with _default_settings(), warnings.catch_warnings(action="ignore"):
                estimator.effect_interval(features[:1], T0=self._levels[0], T1=self._levels[1])
            self._intervals = True
        except (AttributeError, NotImplementedError):  # how econml says that it has none
            self._intervals = False
        self.estimator_, self.arms_ = estimator, arms
        return self

    def econml_features(self, X: Any) -> pd.DataFrame:
        """Return `X` as `estimator_` takes it, for its ``shap_values`` and other methods.

        The controls are left out, and a wide matrix is reduced. The columns are named.
        """
        return self._features(self._new_rows(X), X.index if isinstance(X, pd.DataFrame) else None)

    def predict(self, X: Any) -> np.ndarray:
        """Predict each subject's CATE: the outcome in an arm minus that in the control.

        The shape is (n_subjects,) with two arms. With more, it is (n_subjects, n_arms − 1), in the
        order of ``arms_[1:]``. With doses, the effect is that of a dose of 1 against 0. A policy
        learner gives the label of the arm that it assigns.
        """
        if not self._is_policy:
            return self._for_each_arm("effect", X)
        features = self.econml_features(X)
        with _default_settings():
            chosen = self.estimator_.predict(features)
        return self.arms_[
            arm_codes(self._categories, self.arms_)[chosen] if self._categories else chosen
        ]

    @available_if(lambda self: not self._is_policy)
    def effect(self, X: Any) -> np.ndarray:
        """Give each subject's effect, as `predict` does. A policy learner has no such method."""
        return self.predict(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score held-out subjects as `CausalForest` does, or as `PolicyTree` does for a policy.

        With doses, the score is minus econml's own, the mean squared error of its final stage.
        """
        matrix = self._new_rows(X)
        if self.arms_ is not None:
            return super().score(X, y, sample_weight)
        outcome, treatment = split_target(matched_rows(X, y))
        weights = matched_rows(X, sample_weight, "sample_weight")
        data = outcome / self.outcome_unit_, self._doses(treatment), self._features(matrix)
        with _default_settings():
            error = self.estimator_.score(
                *data, self._control_values(matrix), sample_weight=weights
            )
        return -float(error) * self.outcome_unit_**2

    def _score_terms(self, subjects: ScoredSubjects) -> np.ndarray:
        return earned_rewards(subjects) if self._is_policy else super()._score_terms(subjects)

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
        features = self.econml_features(X)
        call, (control, *others) = getattr(self.estimator_, method), self._levels
        # Threads would add up a forest's trees in any order, which changes the rounding.
        with _default_settings(), parallel_config(backend="sequential"):
            by_arm = [call(features, T0=control, T1=arm, **options) for arm in others]
        bounds = (2,) if method == "effect_interval" else ()
        shape = *bounds, len(features), len(by_arm)
        return self.outcome_unit_ * drop_single_arm(np.stack(by_arm, axis=-1).reshape(shape))

    @property
    def _is_policy(self) -> bool:
        return hasattr(self.estimator, "predict_value")

    @property
    def _categories(self) -> list[Any]:
        """The arms that the user listed in the estimator's ``categories``, if any."""
        given = getattr(self.estimator, "categories", "auto")
        return [] if isinstance(given, str) else list(given)

    def _is_dose(self, treatment: np.ndarray) -> bool:
        named = self.control is not None or self.propensity is not None or self._categories
        return not named and takes_doses(self.estimator, treatment)

    def _doses(self, doses: np.ndarray) -> np.ndarray:
        """Give the doses the shape that econml needs: a column, if they are to be transformed."""
        return (
            doses if settings(self.estimator).get("treatment_featurizer") is None else np.c_[doses]
        )

    def _arms(self, treatment: np.ndarray) -> np.ndarray:
        if self._is_dose(treatment):
            return np.unique(treatment)
        if (listed := self._categories) and set(listed) != set(treatment.tolist()):
            raise ValueError(
                f"The estimator's categories are {listed}, but the arms are "
                f"{listing(map(repr, pd.unique(treatment).tolist()))}. List those, or leave it out."
            )
        if self.control is None and listed:
            return order_arms(treatment, listed[0])
        if self.control is None and self._is_policy:
            return order_arms(treatment, need_control=np.isscalar(self.propensity))
        return super()._arms(treatment)

    def _require(self, argument: str, name: str) -> None:
        if not has_fit_parameter(self.estimator, argument):
            raise ValueError(
                f"{type(self.estimator).__name__} takes no {name}. Leave that out, or use "
                "CausalForestDML, DRLearner or another estimator that does."
            )

    def _learn_columns(self, matrix: np.ndarray, columns: list[Column]) -> None:
        """Set the controls apart, and learn the other columns' reduction, names and units."""
        wanted = {str(name) for name in as_list(self.controls)}
        names = [{each.name, each.category[0] if each.category else each.name} for each in columns]
        if absent := wanted.difference(*names):
            raise ValueError(
                f"controls names {listing(sorted(absent))}, which is not among X's columns "
                f"{listing(each.name for each in columns)}. Add it to the covariates."
            )
        is_control = np.array([bool(own & wanted) for own in names])
        self._controls, self._modifiers = np.flatnonzero(is_control), np.flatnonzero(~is_control)
        columns, values = [columns[at] for at in self._modifiers], matrix[:, self._modifiers]
        self._view = view = View(values, columns)
        sentence = (
            f"Of {len(columns)} features, {len(view.kept)} were kept, and the others were "
            f"reduced to {len(view.names) - len(view.kept)} principal components. "
            "econml_features(X) gives the matrix that estimator_ takes."
        )
        self.reduction_, self._units = sentence if view.is_wide else None, _units(view(values))

    def _features(self, matrix: np.ndarray, index: pd.Index | None = None) -> pd.DataFrame:
        if not self._view.names:  # econml's forests need a column
            return pd.DataFrame({"constant": np.zeros(len(matrix))}, index)
        values = self._view(matrix[:, self._modifiers]) / self._units
        return pd.DataFrame(values, index, self._view.names)

    def _control_values(self, matrix: np.ndarray) -> np.ndarray | None:
        return matrix[:, self._controls] if len(self._controls) else None


def _default_settings() -> AbstractContextManager[None]:
    """Restore scikit-learn's defaults, since econml expects arrays and routes nothing."""
    return config_context(transform_output="default", enable_metadata_routing=False)


def _units(values: np.ndarray) -> np.ndarray:
    """Return 1 for each column in ordinary units, or else the power of ten nearest its spread."""
    spread, (least, most) = values.std(axis=0), _ORDINARY_SPREAD
    constant = spread <= 1e-12 * np.abs(values[0])
    spread = np.where(constant | ((least <= spread) & (spread <= most)), 1.0, spread)
    return 10.0 ** np.round(np.log10(spread))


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
