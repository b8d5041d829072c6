"""The work on one split of the subjects: fitting to some, and predicting for the others."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from ressm_features import MisfitWarning
from ressm_features._utils.messages import Message, recording_warnings

from ..design.blocks import View, split_wide
from ..design.columns import CLINICAL, describe_columns, described, names_of
from ..design.matrix import DesignMatrix, make_features
from ..design.targets import arm_codes, as_columns
from ..evaluation.held_out import arm_columns
from ..nuisance import Nuisance
from ..prediction.ridge import BlockRidge, BlockRidgeClassifier
from ..study.study import Study
from ..treatment.heterogeneity import heterogeneity_test
from .extraction import Features, Source, extract_supervised, extract_unsupervised
from .learners import Learner, knows_arms
from .parameters import parameters_of

Tables = dict[str, pd.DataFrame]


class Procedure(NamedTuple):
    """The feature sets and the learners of a comparison, and how they are tested and validated."""

    sets: dict[str, Any]
    sources: list[Source]
    baseline_eeg: list[str]  # empty if the user has not said
    changes: list[str]  # the sets that use a later recording, and say nothing of effects
    weights: dict[str, float]  # each set's share of the tests' error rate
    first_test: tuple[str, str] | None  # the set and the question that get the whole rate
    learners: dict[str, Learner]
    propensity: Any
    once: bool  # whether the features are fitted once, to the full sample
    n_splits: int
    n_repeats: int
    n_imputations: int
    n_permutations: int


class _Prognosis(NamedTuple):
    """A ridge's predictions of the outcome, each made without the row's own person."""

    error: float  # in the training rows
    train: np.ndarray
    test: np.ndarray


class Analysis:
    """One outcome's training and held-out rows, less those that lack it.

    Parameters
    ----------
    study : Study
    name : str
        The outcome.
    procedure : Procedure
    held_out : ndarray of bool
        Marks the rows that nothing may be learned from.
    seed : int
    """

    def __init__(
        self, study: Study, name: str, procedure: Procedure, held_out: np.ndarray, seed: int
    ) -> None:
        self.study, self.name, self.procedure, self.seed = study, name, procedure, seed
        self.outcome = study.outcomes[name]
        self.train = np.flatnonzero(self.outcome.known & ~held_out)
        self.test = np.flatnonzero(self.outcome.known & held_out)
        self.groups = study.groups(self.train)
        self.y = self.outcome.learned_from(~held_out)
        self.learners = {
            key: each
            for key, each in procedure.learners.items()
            if each.suits(binary=self.outcome.binary)
        }
        self._costs = np.zeros(len(study.arms))
        self._prognosis = _Prognosis(np.inf, np.zeros(len(self.train)), np.zeros(len(self.test)))

    def predict(self, features: Features, *, supervised: bool, later: bool = False) -> Tables:
        """Predict for the held-out rows: the mean over imputations, and the commonest arm.

        Features from a `later` recording than the baseline only predict the outcome.
        """
        drawn = defaultdict(list)
        for train, test in self._imputations(features):
            for_scores = not (supervised or later or self.study.treatment is None)
            fitted = self._fit(train, test if for_scores else None, later=later)
            for key, learner in self.learners.items():
                columns = self._predictions(learner, fitted[key], test) if key in fitted else {}
                for column, values in columns.items():
                    drawn[column, learner.role].append(values)
        table: dict[str, Any] = {
            "subject": self.study.subjects[self.test],
            "person": self.study.persons[self.test],
            "observed": self.y[self.test],
        }
        for (column, role), values in drawn.items():
            if role == "rule":
                votes = np.array(values)
                agreeing = np.sum(votes[:, None] == votes, axis=0).argmax(axis=0)
                table[column] = self.study.arms[np.take_along_axis(votes, agreeing[None], 0)[0]]
            elif role == "effect":
                table |= self._by_arm(column, np.mean(values, axis=0))
            else:
                table[column] = np.mean(values, axis=0)
        if "policy_tree" in fitted:
            self._costs = fitted["policy_tree"].costs_
        return {"predictions": pd.DataFrame(table), **self._eeg_parts(features, train, fitted)}

    def reference(self) -> dict[str, Any]:
        """Give the columns that score effects and rules, which are the same for every set.

        The doubly robust scores are less noisy the better the outcome is predicted. So call this
        after `predict` for every set: it starts from the ridge that fitted the training rows best.
        """
        if (treatment := self.study.treatment) is None:
            return {}
        train, test = (pd.DataFrame(index=self.study.subjects[r]) for r in (self.train, self.test))
        if self.study.covariates.shape[1]:
            table, design = self._design({})
            train = design.fit_transform(table.iloc[self.train])
            test = design.transform(table.iloc[self.test])
        nuisance = Nuisance(self.study.arms, self.procedure.propensity, self.seed)
        _, left_out, predicted = self._prognosis
        residuals = self.y[self.train] - left_out
        nuisance.fit(train, residuals, treatment[self.train], self.groups)
        rewards = nuisance.rewards(test, self.y[self.test] - predicted, treatment[self.test])
        rewards += predicted[:, None]
        means = nuisance.rewards(train, residuals, treatment[self.train]).mean(axis=0)
        return {
            "treatment": treatment[self.test],
            **self._by_arm("propensity", nuisance.predict(test).propensities[:, 1:]),
            **self._by_arm("constant_cate", [means[1:] - means[0]]),
            "reward_control": rewards[:, 0],
            **self._by_arm("reward_treated", rewards[:, 1:]),
            **self._by_arm("cost", [self._costs[1:] - self._costs[0]]),
        }

    def describe(self, features: Features, *, supervised: bool, later: bool = False) -> Tables:
        """Fit to all the training rows, and return what the models say of themselves."""
        table, design = self._design(features)
        table = table.iloc[self.train]
        X = design.fit_transform(table)
        fitted = self._fit(X, later=later)
        tables = self._eeg_parts(features, X, fitted)
        shares = {key: own for key in fitted if (own := _importances(fitted[key], X)) is not None}
        if shares:
            ranked = pd.concat(shares, names=["model", "feature"])
            tables["importances"] = ranked.reset_index(name="importance")
        del X  # which may take a gigabyte
        if "policy_tree" in fitted:
            tables["policies"] = pd.DataFrame({"policy": [fitted["policy_tree"]]})
        if (forest := fitted.get("causal_forest")) is not None:
            effect = {"average_effect": forest.average_effect_, "se": forest.average_effect_se_}
            test = dict.fromkeys(["estimate", "se", "p_value"], np.nan)
            if not supervised:  # features that have seen these outcomes would pass any test
                y = pd.DataFrame({"outcome": self.y, "treatment": self.study.treatment})
                y = y.iloc[self.train].set_axis(table.index)
                pipeline = make_pipeline(design, clone(forest))
                found = heterogeneity_test(
                    pipeline, table, y, groups=self.groups, random_state=self.seed
                )
                test = {name: getattr(found, name) for name in test}
            tables["effects"] = pd.DataFrame({"arm": self.study.arms[1:], **effect})
            tables["heterogeneity"] = pd.DataFrame([test])
        return tables

    def _fit(
        self, X: pd.DataFrame, held_out: pd.DataFrame | None = None, *, later: bool
    ) -> dict[str, Any]:
        """Fit every learner. With `held_out` rows, also try the set as the scores' prognosis."""
        fitted = {}
        if held_out is not None:
            ridge = BlockRidgeClassifier() if self.outcome.binary else BlockRidge()
            left_out = ridge.fit_leave_one_out(X, self.y[self.train], self.groups)
            if ridge.cv_error_ < self._prognosis.error:
                predict = getattr(ridge, "decision_function", ridge.predict)
                predicted = predict(held_out).clip(left_out.min(), left_out.max())
                self._prognosis = _Prognosis(ridge.cv_error_, left_out, predicted)
            own = self.learners.get("ridge")
            if own and parameters_of(own.template(binary=self.outcome.binary)) == parameters_of(
                ridge
            ):
                fitted["ridge"] = ridge  # which would be the same fit
        shares_view = self.study.treatment is not None and self.groups is None and not later
        view = View(X.to_numpy(), describe_columns(X)) if shares_view else None
        for key, learner in self.learners.items():
            if key in fitted or (later and learner.role != "outcome"):
                continue
            try:
                fitted[key] = learner.fit(
                    X, self.study, self.name, self.y, self.train, self.seed, view
                )
            except Exception as error:
                error.add_note(
                    f"This happened while the learner {key!r} was fitted to {self.name!r}."
                )
                raise
        return fitted

    def _predictions(self, learner: Learner, model: Any, X: pd.DataFrame) -> dict[str, Any]:
        """Return a fitted learner's columns. A rule's arms are given by their positions."""
        if learner.role == "rule":
            arms = self.study.arms if knows_arms(model) else np.arange(len(self.study.arms))
            return {learner.column: arm_codes(model.predict(X), arms)}
        found = {}
        if learner.role == "outcome" and hasattr(model, "predict_proba"):
            found[learner.probability] = model.predict_proba(X)[:, 1]
        if hasattr(model, "decision_function"):
            values = model.decision_function(X)
        else:
            values = found[learner.probability] if found else model.predict(X)
        width = len(self.study.arms) - 1 if learner.role == "effect" else 1
        values = as_columns(np.asarray(values, dtype=float))
        if values.shape != (len(X), width) or not np.isfinite(values).all():
            raise ValueError(
                f"Learner {learner.label!r} must predict {width} finite number(s) for each of "
                f"{len(X)} subjects, but gave NaN, infinity or the shape {values.shape}."
            )
        return {learner.column: values if learner.role == "effect" else values[:, 0], **found}

    def _eeg_parts(self, features: Features, X: pd.DataFrame, fitted: dict[str, Any]) -> Tables:
        """Give the EEG's part of the ridges' predictions for the training rows, plus a constant."""
        if not features.keys() & set(self.study.eeg):
            return {}
        eeg = [column.block != CLINICAL for column in describe_columns(X)]
        parts = []
        for key, question, arms in [
            ("ridge", "prognosis", [""]),
            ("effect_ridge", "effect", self.study.arms.tolist()[1:]),
        ]:
            if key in fitted:
                values = X.to_numpy() @ (as_columns(fitted[key].coef_) * np.c_[eeg])
                parts += [
                    {"question": question, "arm": str(arm), "row": self.train, "value": own}
                    for arm, own in zip(arms, values.T, strict=True)
                ]
        return {"eeg_parts": pd.concat(map(pd.DataFrame, parts))} if parts else {}

    def _by_arm(self, name: str, values: Any) -> dict[str, np.ndarray]:
        """Name the columns of the arms after the control. A single row holds for everybody."""
        names = arm_columns(name, self.study.arms.tolist())
        columns = np.broadcast_to(as_columns(values), (len(self.test), len(names))).T
        return dict(zip(names, columns, strict=True))

    def _design(self, features: Features) -> tuple[pd.DataFrame, DesignMatrix]:
        covariates = self.study.covariates.reset_index(drop=True)
        table = pd.concat([*features.values(), covariates], axis=1).set_axis(self.study.subjects)
        blocks = {column: names_of(block.columns) for column, block in features.items()}
        columns = [column for block in features.values() for column in describe_columns(block)]
        return described(table, columns), make_features(
            "precomputed" if blocks else None,
            list(covariates.columns),
            blocks,
            site=self.study.site,
        ).set_output(transform="default")

    def _imputations(self, features: Features) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield the training and held-out matrices; only once if no covariate is missing."""
        table, design = self._design(features)
        count = self.procedure.n_imputations if self.study.covariates.isna().any(axis=None) else 1
        for number in range(count):
            if count > 1:
                design.set_params(impute="stochastic", random_state=self.seed + number)
            train = design.fit_transform(table.iloc[self.train])
            yield train, design.transform(table.iloc[self.test])


def _importances(model: Any, X: pd.DataFrame) -> pd.Series | None:
    """Give each feature's share, if the model has one. In a wide set, a family has one sum."""
    if hasattr(model, "importances_"):
        return model.importances_
    weights = getattr(model, "coef_", getattr(model, "feature_importances_", []))
    if (weights := np.abs(np.ravel(weights))).shape != X.shape[1:]:
        return None
    kept, families = split_wide(describe_columns(X))
    names = [f"{name} ({len(positions)} columns)" for name, positions in families]
    sums = [weights[positions].sum() for _, positions in families]
    shares = pd.Series([*weights[kept], *sums], [*X.columns[kept], *names]) / (weights.sum() or 1)
    return shares.sort_values(ascending=False)


class Split(NamedTuple):
    """The held-out rows, and the seed of what is fitted to the others."""

    held_out: np.ndarray
    seed: int
    skipped: tuple[str, ...] = ()  # outcomes of which the training rows have too few


class Finished(NamedTuple):
    """A split's tables by name, and its warnings."""

    tables: dict[str, pd.DataFrame]
    notes: list[Message]


def run_split(
    study: Study,
    procedure: Procedure,
    split: Split,
    ready: dict[str, Features],
    n_threads: int | None = None,
) -> Finished:
    """Fit to the training rows and score the held-out ones; with none, describe the models.

    Feature sets in `ready` are taken as they are. The others are computed once for all models,
    outcomes and imputations, unless they need the outcome.
    """
    tables, everybody = defaultdict(list), not split.held_out.any()
    with recording_warnings() as notes:
        shared, supervised, train = dict(ready), [], np.flatnonzero(~split.held_out)
        for source in procedure.sources:
            if source.members.keys() <= ready.keys():
                continue
            if (found := extract_unsupervised(source, study, train, split.seed, n_threads)) is None:
                supervised.append(source)
            else:
                shared |= found

        for outcome, about in study.outcomes.items():
            if outcome in split.skipped or not (everybody or about.known[split.held_out].any()):
                continue
            analysis = Analysis(study, outcome, procedure, split.held_out, split.seed)
            own: dict[str, Features] = {}
            for source in supervised:
                own |= extract_supervised(
                    source, study, outcome, analysis.y, analysis.train, split.seed
                )
            work = analysis.describe if everybody else analysis.predict
            by_set = {
                name: work(
                    (shared | own).get(name, {}),
                    supervised=name in own,
                    later=name in procedure.changes,
                )
                for name in procedure.weights
            }
            reference = {} if everybody else analysis.reference()
            for name, parts in by_set.items():
                for kind, table in parts.items():
                    common = reference if kind == "predictions" else {}
                    tables[kind].append(table.assign(**common, features=name, outcome=outcome))
    joined = {kind: pd.concat(each, ignore_index=True) for kind, each in tables.items()}
    # Every fold would name much the same misfits as the fit to the full sample does.
    notes = [note for note in notes if everybody or note.category is not MisfitWarning]
    return Finished(joined, list(dict.fromkeys(notes)))
