"""A user's own learners and features go through the same path as the built-in ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import as_values, make_trial
from econml.metalearners import TLearner
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ressm_pipelines import EconML, EffectRidge, compare
from ressm_pipelines.comparison.feature_sets import named_set
from ressm_pipelines.estimators import role_of
from ressm_pipelines.report.comparison import methods

SETS = {"clinical": None, "blood": ["a", "b", "c"]}
QUICK = {"n_splits": 3, "n_repeats": 1, "n_permutations": 99, "random_state": 0}
QUICK |= {"higher_is_better": True}
WITHOUT = dict.fromkeys(["causal_forest", "policy_tree", "effect_ridge"])


class TreatIfB(BaseEstimator):
    """A rule that knows nothing of this library, and so is given the arms as 0 and 1."""

    def fit(self, X, y):
        assert set(y.iloc[:, 1]) == {0, 1}
        return self

    def predict(self, X):
        return 1 * (X.get("b", X["age"]) > 0)

    def rule(self):
        return "treat if b is above its mean"


def table(n=90):
    cohort = make_trial(n)
    cohort[["a", "b", "c"]] = as_values(cohort.pop("eeg"))
    cohort["response"] = 1 * (cohort["response"] == "yes")
    return cohort.assign(arm=np.where(cohort["arm"], "drug", "placebo"))


@pytest.fixture(scope="module")
def result():
    learners = WITHOUT | {
        "ols": make_pipeline(FunctionTransformer(lambda X: X), LinearRegression()),
        "logit": LogisticRegression(),
        "t": TLearner(models=LinearRegression()),
        "mine": TreatIfB(),
    }
    with pytest.warns(UserWarning, match="'score' is not binary, so the classifier logit"):
        return compare(
            table(), ["score", "response"], "arm", ["age"], SETS, control="placebo",
            learners=learners, **QUICK,
        )  # fmt: skip


def test_added_learners_predict_as_when_they_are_called_directly(result):
    cohort, folds = table(), result.folds[0]
    X, y = cohort[["a", "b", "c", "age"]], cohort["score"]
    own = result.predictions.query("features == 'blood' and outcome == 'score'")
    own = own.set_index("subject").loc[cohort.index]
    expected = cross_val_predict(LinearRegression(), X, y, cv=PredefinedSplit(folds))
    np.testing.assert_allclose(own["ols_prediction"], expected)
    train, test = folds != 0, folds == 0
    direct = TLearner(models=LinearRegression())
    direct.fit(y[train], cohort["arm"][train] == "drug", X=X[train])
    np.testing.assert_allclose(own["t_cate"][test], direct.effect(X[test]))
    treated = cohort["b"][test] > cohort["b"][train].mean()
    assert (own["mine_policy"][test] == np.where(treated, "drug", "placebo")).all()


def test_added_learners_get_scores_intervals_and_a_place_in_the_verdict(result):
    scores = result.scores.groupby(["outcome", "model"])["metric"].agg(set)
    effect = {"transformed_rmse", "dr_loss", "autoc", "qini", "policy_value"}
    common = {"t": effect, "mine": {"policy_value"}}
    assert scores["score"].to_dict() == common | {"ridge": {"r2"}, "ols": {"r2"}}
    assert scores["response"].to_dict() == common | {k: {"auc"} for k in ("ridge", "ols", "logit")}
    assert result.intervals()[["low", "high"]].notna().all(axis=None)
    won = result.differences().query("better == 'blood' and outcome == 'score'")
    assert {"ols", "t", "mine"} <= set(won["model"])
    assert (won["p_adjusted"] > won["p_value"]).all()
    assert "ols" in set(result.findings().of("score").differences.dropna(subset="better")["model"])
    assert set(result.gates()["model"]) == {"t"}
    assert len(result.probabilities(model="logit")) == len(result.probabilities()) > 0
    assert {"r2", "ols_r2", "t_qini"} <= set(result.summary()["score"])


def test_the_result_keeps_parameters_and_no_code(result):
    again = pickle.loads(pickle.dumps(result))  # although a learner held a lambda
    assert again.verdict() == result.verdict()
    assert "0x" not in repr([result.learners, result.settings])
    assert "econml" in result.software
    assert "For “t”, econml's TLearner was given the settings models=" in " ".join(methods(result))
    assert not {"numba", "mne", "pyriemann"} & set(result.software)


def test_a_printed_result_fits_the_screen_and_explains_its_scores(result):
    lines = repr(result).splitlines()
    assert max(map(len, lines)) <= 100
    for name in result.summary().columns.get_level_values("metric"):
        assert any(line.startswith(f"{name}: ") for line in lines)


def test_gaps_in_columns_are_imputed_from_the_training_rows():
    cohort = table()
    cohort.loc[cohort.index[:15], "a"] = np.nan
    with pytest.warns(UserWarning, match=r"features a \(15 missing\)"):
        result = compare(
            cohort, "score", feature_sets={"x": ["a", "b"]}, learners={"ols": LinearRegression()},
            **QUICK,
        )  # fmt: skip
    assert list(result.notes[0].subjects) == list(cohort.index[:15])
    direct = make_pipeline(SimpleImputer(strategy="median"), LinearRegression())
    folds = PredefinedSplit(result.folds[0])
    expected = cross_val_predict(direct, cohort[["a", "b"]], cohort["score"], cv=folds)
    found = result.predictions.set_index("subject").loc[cohort.index, "ols_prediction"]
    np.testing.assert_allclose(found, expected)


def test_without_folds_the_tests_are_the_same(result):
    arguments = table(), ["score", "response"], "arm", ["age"], SETS
    alone = compare(*arguments, control="placebo", **QUICK | {"n_repeats": 0})
    pd.testing.assert_frame_equal(alone.tests, result.tests)
    pd.testing.assert_frame_equal(alone.average_effects, result.average_effects)
    assert alone.tests.query("features == 'clinical'")["p_value"].isna().all()
    for method in ("summary", "summary_sd", "intervals", "differences", "policy_values", "gates"):
        assert getattr(alone, method)().empty
    assert '"blood" modifies the treatment\'s effect on score' in alone.verdict()


def test_a_learner_whose_code_changed_is_not_taken_from_the_cache(tmp_path):
    def predictions(column, cache):
        learner = make_pipeline(
            FunctionTransformer(lambda X: X.iloc[:, [column]]), LinearRegression()
        )
        settings = {"learners": {"ols": learner}, "cache": cache, **QUICK}
        return compare(table(), "score", feature_sets={"x": ["a", "b"]}, **settings).predictions

    predictions(0, tmp_path)
    pd.testing.assert_frame_equal(predictions(1, tmp_path), predictions(1, None))


def test_roles_are_recognised_inside_pipelines_and_searches():
    search = GridSearchCV(make_pipeline(SimpleImputer(), EffectRidge()), {})
    roles = map(role_of, [search, EconML(None), TreatIfB(), LinearRegression()])
    assert list(roles) == ["effect", "effect", "rule", "outcome"]


def test_one_option_of_a_named_set_changes_only_itself():
    model = named_set("predictive", n_chains=2)
    assert (model.n_chains, model.n_draws, model.features) == (2, 10, "predictive")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"feature_sets": {"x": ["a", "typo"]}}, "no column 'typo'"),
        ({"feature_sets": {"x": ["a", "age"]}}, "age is named twice"),
        ({"feature_sets": {"x": ["score"]}}, "score is named twice"),
        ({"feature_sets": {"x": []}}, "lists no columns"),
        ({"feature_sets": {"x": table()[["a"]]}}, "Join it to the cohort"),
        ({"feature_sets": ["reimann"]}, "neither a column.*riemann"),
        ({"learners": {"forest": None}}, "not a built-in learner"),
        ({"learners": {"ridge": None}}, "No learner is left"),
        ({"learners": {"ridge": LinearRegression()}}, "a name of its own"),
        ({"learners": {"x": LinearRegression}}, "must be an estimator"),
        ({"learners": {"x": EffectRidge()}}, "needs a trial"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(table(), "score", covariates=["age"], **{"feature_sets": SETS} | settings)


@pytest.mark.parametrize(
    "config",
    [
        {"transform_output": "pandas"},
        {"transform_output": "polars"},
        {"enable_metadata_routing": True},
    ],
    ids=str,
)
def test_scikit_learns_settings_change_no_result(config):
    def run():
        learners = WITHOUT | {"scaled": make_pipeline(SimpleImputer(), EffectRidge())}
        cohort = table(60).assign(who=np.arange(60) // 2)
        settings = {"control": "placebo", "person": "who", "learners": learners, **QUICK}
        return compare(cohort, "score", "arm", ["age", "sex"], {"x": ["a", "b"]}, **settings)

    expected = run()
    with config_context(**config):
        found = run()
    pd.testing.assert_frame_equal(found.scores, expected.scores)
    pd.testing.assert_frame_equal(found.tests, expected.tests)
