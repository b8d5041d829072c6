"""The one table of learners, which `compare` and `fit_predictor` share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.blocks import View
from ..design.matrix import as_list
from ..design.targets import arm_codes
from ..estimators import Role, final_estimator, is_econml, refuse_unwrapped, role_of
from ..evaluation.held_out import METRICS, HeldOut, Metric, Score
from ..prediction.ridge import BlockRidge, BlockRidgeClassifier
from ..study.study import Study
from ..treatment.econml_adapter import EconML
from ..treatment.effect_model import TrialModel
from ..treatment.effect_ridge import EffectRidge
from ..treatment.forest import CausalForest
from ..treatment.policy import PolicyTree
from .extraction import seeded
from .parameters import Parameters, parameters_of


class Learner(NamedTuple):
    """A model that is fitted in every fold, and the names under which its results appear.

    Attributes
    ----------
    role : {"outcome", "effect", "rule"}
    label : str
        Its name in a sentence.
    column : str
        Its column of `Comparison.predictions`. A probability's column is `probability`.
    metrics : dict
        Maps the name of each of its scores in `Comparison.scores` to a key of `METRICS`.
    rule : str
        The name of its treatment rule in `Comparison.policy_values`, if it has one.
    method : str
        How the Methods describe it.
    estimator, classifier : estimator or None
        The unfitted model, and another for binary outcomes. A result keeps only `parameters`.
    parameters : Parameters or None
    """

    role: Role
    label: str
    column: str
    metrics: dict[str, str]
    rule: str = ""
    method: str = ""
    estimator: Any = None
    classifier: Any = None
    parameters: Parameters | None = None

    @property
    def probability(self) -> str:
        """The column of the predicted probabilities of a binary outcome."""
        return "probability" if self.column == "ridge" else f"{self.label}_probability"

    def metric(self, name: str) -> Metric:
        """Return one of its metrics."""
        return METRICS[self.metrics[name]]

    def metric_names(self, *, binary: bool) -> list[str]:
        """List the scores that suit a kind of outcome."""
        return [name for name, key in self.metrics.items() if key != ("r2" if binary else "auc")]

    def score(self, name: str, rows: HeldOut) -> Score:
        """Score its held-out predictions by one metric."""
        if self.role == "rule":
            predicted = arm_codes(rows.table[self.column], rows.arms)
        elif self.metrics[name] == "policy_value":
            predicted = rows.rule(rows[self.column])
        else:
            predicted = rows[self.column]
        return self.metric(name).score(rows, predicted)

    def suits(self, *, binary: bool) -> bool:
        """Say whether it can be fitted to a kind of outcome."""
        return binary or not _is_classifier(self.estimator)

    def template(self, *, binary: bool) -> Any:
        """Return the unfitted model for a kind of outcome."""
        return self.classifier if binary and self.classifier is not None else self.estimator

    def fit(
        self,
        X: pd.DataFrame,
        study: Study,
        name: str,
        y: np.ndarray,
        rows: np.ndarray,
        seed: int,
        view: View | None = None,
    ) -> Any:
        """Fit a copy to some `rows` of a study. `X` holds their features, and `y` all outcomes.

        A `view` of `X` saves each of our learners from computing it again.
        """
        outcome = study.outcomes[name]
        model = seeded(self.template(binary=outcome.binary), seed)
        target: Any = y[rows].astype(int) if _is_classifier(model) else y[rows]
        if self.role != "outcome" and study.treatment is not None:
            _tell(model, higher_is_better=outcome.higher_is_better)
            arms = study.treatment[rows]
            arms = arms if knows_arms(model) else arm_codes(arms, study.arms)
            target = pd.DataFrame({"outcome": target, "treatment": arms}, index=X.index)
        groups = study.groups(rows)
        if groups is None and isinstance(model, TrialModel) and has_fit_parameter(model, "view"):
            model.fit(X, target, view=view)
        elif groups is None or not has_fit_parameter(final_estimator(model), "groups"):
            model.fit(X, target)
        else:
            step = f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else ""
            with config_context(enable_metadata_routing=False):
                model.fit(X, target, **{f"{step}groups": groups})
        return model


def _same(*names: str) -> dict[str, str]:
    return dict(zip(names, names, strict=True))


_OF_EFFECTS = ("transformed_rmse", "dr_loss", "autoc", "qini")
_METRICS_OF_ROLE = {
    "outcome": ("auc", "r2"),
    "effect": (*_OF_EFFECTS, "policy_value"),
    "rule": ("policy_value",),
}
_COLUMN_OF_ROLE = {"outcome": "prediction", "effect": "cate", "rule": "policy"}

#: The built-in learners. An entry here is all that another one needs.
LEARNERS = {
    "ridge": Learner(
        "outcome", "ridge", "ridge", _same("auc", "r2"), "", "ridge regression",
        BlockRidge(), BlockRidgeClassifier(),
    ),
    "causal_forest": Learner(
        "effect", "causal forest", "cate", _same(*_OF_EFFECTS), "",
        "a causal forest (Athey et al., 2019)", CausalForest(),
    ),
    "policy_tree": Learner(
        "rule", "policy tree", "policy", _same("policy_value"), "policy",
        "a policy tree, learned from doubly robust scores (Athey and Wager, 2021)", PolicyTree(),
    ),
    "effect_ridge": Learner(
        "effect", "effect ridge", "ridge_cate",
        {"ridge_dr_loss": "dr_loss", "ridge_policy_value": "policy_value"}, "ridge policy",
        "a ridge R-learner (Nie and Wager, 2021)", EffectRidge(),
    ),
}  # fmt: skip


def choose_learners(
    study: Study, given: Mapping[str, Any] | None, propensity: Any, **templates: Any
) -> dict[str, Learner]:
    """Add the `given` estimators to the built-in learners, and tell them of the trial's design.

    `templates` that are not None replace the built-in learners of their names.
    """
    if not isinstance(given := {} if given is None else given, Mapping):
        raise TypeError(f"learners must be a dict of names and estimators, not {given!r}.")
    trial = study.treatment is not None
    table = {name: each for name, each in LEARNERS.items() if trial or each.role == "outcome"}
    templates = {name: each for name, each in templates.items() if each is not None}
    for name, estimator in {**templates, **given}.items():
        if estimator is not None:
            table[name] = _entry(name, estimator)
        elif name in LEARNERS:
            table.pop(name, None)
        else:
            raise ValueError(
                f"`learners` leaves out {name!r}, which is not a built-in learner. Choose "
                f"among {listing(LEARNERS)}."
            )
    for name, outcome in study.outcomes.items():
        unsuited = [key for key, each in table.items() if not each.suits(binary=outcome.binary)]
        if len(unsuited) == len(table):
            raise ValueError(f"No learner is left for the outcome {name!r}. Keep or add one.")
        if unsuited:
            warn(f"{name!r} is not binary, so the classifier {listing(unsuited)} is left out.")
    return {name: _for_study(name, each, study, propensity) for name, each in table.items()}


def score_name(model: str, metric: str) -> str:
    """Name a score where no column names the model. An added learner's starts with its name."""
    return metric if model in LEARNERS else f"{model}_{metric}"


def knows_arms(model: Any) -> bool:
    """Say whether a model is told the control's label. Any other gets the arms as 0, 1, …."""
    return hasattr(final_estimator(model), "control")


def _entry(name: str, estimator: Any) -> Learner:
    """Make the entry of a user's estimator. Under a built-in name, it replaces that learner."""
    if not isinstance(name, str) or name == "constant":  # the trivial answer has that name
        raise TypeError(f"A learner cannot be named {name!r}. Give it another name, as text.")
    if is_econml(estimator):
        estimator = EconML(estimator)
    refuse_unwrapped(final_estimator(estimator))
    if isinstance(estimator, type) or not (
        hasattr(estimator, "fit") and hasattr(estimator, "predict")
    ):
        raise TypeError(
            f"Learner {name!r} must be an estimator with fit and predict, such as "
            f"RandomForestRegressor() or EconML(DRLearner()), not {estimator!r}."
        )
    role, method = role_of(estimator), repr(parameters_of(estimator))
    if (own := LEARNERS.get(name)) is None:
        column, metrics = f"{name}_{_COLUMN_OF_ROLE[role]}", _same(*_METRICS_OF_ROLE[role])
        return Learner(role, name, column, metrics, f"{name} policy", method, estimator)
    if type(estimator) not in (type(own.estimator), type(own.classifier)):
        raise TypeError(
            f"Expected a {type(own.estimator).__name__} as {name!r}, not {estimator!r}. Give "
            "another kind of learner a name of its own."
        )
    return own._replace(**{"classifier" if _is_classifier(estimator) else "estimator": estimator})


def _for_study(name: str, learner: Learner, study: Study, propensity: Any) -> Learner:
    """Refuse a learner whose own settings contradict the study's, and set those that it lacks."""
    estimator = clone(learner.estimator, safe=False)
    if learner.role != "outcome":
        if study.treatment is None:
            raise ValueError(f"Learner {name!r} needs a trial. Name the `treatment`.")
        model = final_estimator(estimator)
        common = {"control": study.arms.tolist()[0], "propensity": propensity}
        at_odds = [key for key in common if getattr(model, key, None) not in (None, common[key])]
        upward = any(each.higher_is_better for each in study.outcomes.values())
        if upward and not getattr(model, "higher_is_better", True):
            at_odds.append("higher_is_better")
        if at_odds:
            raise ValueError(f"Give {listing(at_odds)} to compare itself, not to {estimator!r}.")
        if isinstance(estimator, EconML) and (
            absent := [each for each in as_list(estimator.controls) if each not in study.covariates]
        ):
            raise ValueError(
                f"Learner {name!r} has the controls {listing(absent)}. Every feature set needs "
                f"them, so name them among the `covariates`."
            )
        if hasattr(model, "check_parameters"):
            model.check_parameters()
        _tell(model, **common, **({"choose_depth": True} if name == "policy_tree" else {}))
    return learner._replace(estimator=estimator, parameters=parameters_of(estimator))


def _tell(estimator: Any, **facts: Any) -> None:
    """Set those of the parameters that the model has."""
    model = final_estimator(estimator)
    if hasattr(model, "get_params"):
        model.set_params(**{key: facts[key] for key in facts.keys() & model.get_params(deep=False)})


def _is_classifier(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)
