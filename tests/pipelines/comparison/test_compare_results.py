import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import Values, as_eeg, as_values, make_trial, run
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline

import ressm_pipelines
from ressm_features import RESSMFeatures, simulate_cohort
from ressm_pipelines import BlockRidge, PolicyTree, make_features
from ressm_pipelines.comparison.cross_validation import assign_folds
from ressm_pipelines.evaluation.statistics import holm
from ressm_pipelines.scores import rate
from ressm_pipelines.study.study import Roles, read_study


@pytest.fixture(scope="module")
def trial():
    cohort = make_trial(150)
    cohort["arm"] = np.where(cohort["arm"], "drug", "placebo")
    cohort["symptoms"] = -cohort["score"]
    settings = {
        "control": "placebo",
        "propensity": 0.5,
        "higher_is_better": {"score": True, "symptoms": False},
        "policy": PolicyTree(1, cost=0.25),
    }
    return cohort, run(cohort, ["score", "symptoms"], "arm", n_splits=4, **settings)


def test_r2_is_that_of_the_pooled_predictions_of_a_pipeline_on_the_same_folds(trial):
    cohort, result = trial
    pipeline = make_pipeline(make_features(Values(), ["age", "sex"]), BlockRidge())
    folds = PredefinedSplit(result.folds[0])
    ours = result.scores.query("features == 'values' and outcome == 'score' and metric == 'r2'")
    pooled = r2_score(
        cohort["score"], cross_val_predict(pipeline, cohort, cohort["score"], cv=folds)
    )
    assert ours["value"].mean() == pytest.approx(pooled)


def test_scores_follow_from_the_predictions(trial):
    _, result = trial
    which = "features == 'values' and outcome == 'symptoms' and fold == 1"
    p, scores = result.predictions.query(which), result.scores.query(which)
    transformed = p["observed"] * np.where(p["treatment"] == "drug", 2, -2)
    expected = {
        "autoc": rate(p["reward_control"] - p["reward_treated"], -p["cate"]).value,
        "qini": rate(p["reward_control"] - p["reward_treated"], -p["cate"], "qini").value,
        "ridge_dr_loss": np.mean(
            (p["reward_treated"] - p["reward_control"] - p["ridge_cate"]) ** 2
        ),
        "ridge_policy_value": np.where(
            p["ridge_cate"] < -0.25, p["reward_treated"] + 0.25, p["reward_control"]
        ).mean(),
        "transformed_rmse": np.sqrt(np.mean((transformed - p["cate"]) ** 2)),
        "dr_loss": np.mean((p["reward_treated"] - p["reward_control"] - p["cate"]) ** 2),
        "policy_value": np.where(
            p["policy"] == "drug", p["reward_treated"] + 0.25, p["reward_control"]
        ).mean(),
    }
    assert scores.set_index("metric")["value"][list(expected)].to_dict() == pytest.approx(expected)


def test_every_feature_set_is_scored_by_the_same_rewards(trial):
    by_subject = trial[1].predictions.groupby(["outcome", "subject"])
    assert (by_subject.size() == 2).all()
    assert (by_subject[["fold", "reward_control", "reward_treated"]].nunique() == 1).all(axis=None)


def test_the_planted_modifier_is_found_whichever_way_the_outcome_points(trial):
    _, result = trial
    forest = result.importances.query("features == 'values' and model == 'causal_forest'")
    assert set(forest.groupby("outcome")["feature"].first()) == {"values_2"}
    assert "values_2" in result.policies["values", "symptoms"].rule()
    assert (result.heterogeneity.query("features == 'values'")["p_value"] < 0.01).all()
    summary = result.summary()
    assert list(summary.index) == ["clinical", "values"]
    assert summary.loc["values", ("symptoms", "autoc")] > 0.5
    values = result.policy_values().query("features == 'values'").set_index(["outcome", "rule"])
    np.testing.assert_allclose(values.loc["score", "mean"], -values.loc["symptoms", "mean"])
    assert values.loc[("score", "policy - treat everyone"), "mean"] > 1


def test_the_verdict_names_a_winner_exactly_where_the_differences_do(trial):
    _, result = trial
    won, verdict = result.differences().dropna(subset="better"), result.verdict()
    assert set(won["better"]) == {"values"}
    for _, rows in won.groupby("outcome"):
        assert {"r2", "policy_value", "ridge_dr_loss"} <= set(rows["metric"])
    assert verdict.count('"values" beats "clinical" at predicting the outcome.') == 2
    assert verdict.count('"values" beats "clinical" at predicting who benefits.') == 2
    assert verdict.count(" beats ") == 4
    assert '"values" predicts score beyond the covariates (adjusted p' in verdict
    assert "clinical" not in verdict.partition("Which features do best?")[0]
    assert "randomised" not in verdict
    assumed = replace(result, settings=result.settings | {"propensity": None})
    assert "assume that the arms were randomised" in assumed.verdict()


@pytest.mark.parametrize(
    ("p_value", "detectable", "words"),
    [
        (0.3, 0.41, "had 80% power for a partial correlation of 0.41"),
        (0.3, np.inf, "however strong"),
        (np.nan, np.nan, "not tested, because it learns from the outcome"),
    ],
)
def test_a_winner_must_have_passed_its_test(trial, p_value, detectable, words):
    tests = trial[1].tests.copy()
    tests.loc[tests["features"] == "values", ["p_adjusted", "detectable"]] = p_value, detectable
    result = replace(trial[1], tests=tests)
    assert result.differences()[["p_adjusted", "better"]].isna().all(axis=None)
    assert words in result.verdict()
    assert "No set does clearly better than another" in result.verdict()
    assert "beats" not in result.verdict()


def test_a_winner_must_beat_the_trivial_answer(trial):
    """One set predicts a constant effect, and is ahead only because the other is far off."""
    predictions = trial[1].predictions.copy()
    wrong = 9 * (predictions["features"] == "clinical")
    predictions["cate"] = predictions["constant_cate"] + wrong
    scores = trial[1].scores.query("metric == 'dr_loss'")
    errors = (
        predictions["reward_treated"] - predictions["reward_control"] - predictions["cate"]
    ) ** 2
    losses = errors.groupby([predictions[key] for key in ("fold", "outcome", "features")]).mean()
    result = replace(
        trial[1], predictions=predictions, scores=scores.assign(value=losses.to_numpy())
    )
    differences = result.differences()
    assert (differences["difference"] < 0).all()
    assert (differences["p_adjusted"] < 0.001).all()
    assert differences["better"].isna().all()


def test_the_references_are_shown(trial):
    _, result = trial
    summary = result.summary(references=True)["symptoms"]
    assert list(summary.index[2:]) == ["chance", "constant effect", "better single arm"]
    p = result.predictions.query("features == 'values' and outcome == 'symptoms'")
    loss = (p["reward_treated"] - p["reward_control"] - p["constant_cate"]) ** 2
    rows = p.assign(loss=loss, net=p["reward_treated"] + 0.25).groupby("fold")
    means = rows[["loss", "net", "reward_control"]].mean().mean()
    assert summary.loc["constant effect", "dr_loss"] == pytest.approx(means["loss"])
    assert summary.loc["better single arm", "policy_value"] == pytest.approx(means.iloc[1:].min())
    assert "better single arm" in repr(result)


def test_groups_of_predicted_benefit_show_the_planted_effect(trial):
    _, result = trial
    gates = result.gates().query("features == 'values'").set_index("group")
    np.testing.assert_allclose(gates.loc["most benefit", "effect"], [4, 4, -4, -4], atol=1.5)
    assert (gates.query("outcome == 'score'").loc["most - least", "low"] > 0).all()
    ridge = result.calibration().query("features == 'values' and model == 'effect_ridge'")
    assert ((ridge["low"] > 0) & (ridge["low"] < 1) & (ridge["high"] > 1)).tolist() == [True, True]


def test_holm_by_hand():
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03]), [0.06, np.nan, 0.03, 0.06])


@given(st.integers(0, 999), st.integers(20, 70), st.integers(2, 6))
def test_folds_are_balanced(seed, n, n_splits):
    cohort = make_trial(n, seed)
    study, _ = read_study(cohort, Roles(["response"], "arm", [], [], None, []), None, True)
    for folds in assign_folds(study, n_splits, 2, seed).T:
        for strata in (np.zeros(n), cohort["response"], [cohort["response"], cohort["arm"]]):
            counts = pd.crosstab(folds, strata)
            assert (counts.max() - counts.min() <= 1).all()


def test_ressms_that_differ_in_features_share_a_fit_and_warn_once(monkeypatch):
    cohort, _ = simulate_cohort(12, 3, 4, n_times=60, random_state=0)
    short = {"n_warmup": 3, "n_draws": 3, "n_chains": 1}
    sets = {name: RESSMFeatures(2, features=name, **short) for name in ("poles", "paper")}
    settings = {"outcome": "group", "covariates": [], "n_splits": 2}
    fits, fit = [], RESSMFeatures.fit
    monkeypatch.setattr(RESSMFeatures, "fit", lambda *args: fits.append(1) or fit(*args))
    with pytest.warns(ConvergenceWarning, match="may not have converged") as caught:
        both = run(cohort, feature_sets=sets, **settings)
    assert (len(fits), len(caught), len(both.notes)) == (3, 1, 1)
    with pytest.warns(ConvergenceWarning):
        alone = run(cohort, feature_sets={"paper": sets["paper"]}, **settings)
    shared = both.predictions.query("features == 'paper'")
    np.testing.assert_allclose(shared["ridge"], alone.predictions["ridge"])


def test_a_trial_says_which_text_label_it_takes_as_good():
    settings = {"n_splits": 2, "higher_is_better": False, "feature_sets": None, "eeg": []}
    result = run(make_trial(), "response", "arm", **settings)
    assert "'no'" in result.outcomes.loc["response", "direction"]
    assert list(result.summary().index) == ["covariates"]
    assert result.differences().empty


def test_each_eeg_column_gets_its_own_features():
    cohort = make_trial()
    cohort["closed"] = as_eeg(as_values(make_trial(seed=1)["eeg"]), cohort.index)
    importances = run(cohort, eeg=["closed", "eeg"]).importances.query("features == 'values'")
    assert (importances["feature"].iloc[0], len(importances)) == ("eeg__values_1", 8)


def test_rows_are_left_out_only_where_they_lack_something():
    cohort = make_trial()
    cohort.loc["s4", "score"] = np.nan
    cohort.loc["s7", "eeg"] = None
    with pytest.warns(UserWarning, match="Left out") as caught:
        result = run(cohort, ["score", "response"])
    assert "(missing score): s4" in str(caught[0].message)
    assert result.exclusions.to_numpy().tolist() == [
        ["s4", "score", "missing score"],
        ["s7", "score", "missing eeg"],
        ["s7", "response", "missing eeg"],
    ]
    assert result.predictions.groupby("outcome")["subject"].nunique().to_dict() == {
        "score": 58,
        "response": 59,
    }
    assert result.outcomes.loc["response", "positive"] == "yes"


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"arm": 1}, {"treatment": "arm"}, "only one arm.*s0, s1"),
        ({"arm": np.arange(60) // 29}, {"treatment": "arm"}, r"3 arms.*2 \(rows s58"),
        ({"arm": np.arange(60) < 2}, {"treatment": "arm"}, "Too few.*arm True.*s0, s1"),
        ({"arm": ["a", "b"] * 30}, {"treatment": "arm"}, "which arm"),
        ({"score": np.arange(60) < 2}, {}, "Too few.*s0, s1"),
        ({"score": np.nan}, {}, "No row has a value"),
        ({"score": ["n/a", *range(59)]}, {}, "'n/a' in rows s0"),
        ({"score": [np.inf, *range(59)]}, {}, "inf in rows s0"),
        ({"who": [None, *range(59)]}, {"person": "who"}, "missing in rows s0"),
        ({}, {"covariates": ["score"]}, "named twice"),
        ({}, {"outcome": "scor"}, "no column 'scor'"),
        ({}, {"refit": "never"}, "refit must be"),
        ({}, {"higher_is_better": {"other": False}}, "for each outcome"),
        ({}, {"treatment": "arm", "policy": PolicyTree(2, False)}, "higher_is_better to compare"),
        (
            {},
            {
                "treatment": "arm",
                "policy": PolicyTree(-1),
                "feature_sets": {"odd": Values(jitter=np.nan)},
            },
            "`max_depth` must be",
        ),
        ({}, {"feature_sets": {"odd": Values(jitter=np.nan)}}, "'odd' returned NaN.*s0"),
    ],
)
def test_refusals(change, settings, message):
    with pytest.raises(ValueError, match=message):
        run(make_trial().assign(**change), **settings)


def test_public_names_load_on_first_use():
    loaded = {name: getattr(ressm_pipelines, name) for name in ressm_pipelines.__all__}
    assert [name for name in loaded if not callable(loaded[name])] == ["SHORT_CHAINS", "plots"]
    code = "import sys, ressm_pipelines; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_sds_of_table_1_are_those_of_the_repeats_means(trial):
    _, result = trial
    first = result.scores.query("repeat == 0")
    shifts = np.where(first["metric"] == "r2", 0.1, 0.3) * (first["features"] == "values")
    scores = [first.assign(repeat=k, value=first["value"] + k * shifts) for k in range(3)]
    sds = replace(result, scores=pd.concat(scores)).summary_sd()
    assert sds.columns.equals(result.summary().columns)
    assert sds.loc["values", "score"][["r2", "qini"]].tolist() == pytest.approx([0.1, 0.3])
    assert np.allclose(sds.drop("values"), 0)
    assert replace(result, scores=first).summary_sd().isna().all(axis=None)
