"""Three or more arms, each against the control."""

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import as_values, make_trial, run

from ressm_pipelines import CausalForest, PolicyTree, compare, write_report
from ressm_pipelines.scores import rate

ARMS = ["placebo", "high", "low"]
SHARES = {"placebo": 0.5, "low": 0.25, "high": 0.25}
COSTS = {"placebo": 0.0, "high": 0.5, "low": 0.1}


@pytest.fixture(scope="module")
def result():
    """Lower is better. "high" helps or harms by the second EEG value; "low" always helps by 1."""
    cohort, rng = make_trial(240), np.random.default_rng(1)
    arm = rng.permutation(np.repeat(["placebo", "placebo", "low", "high"], 60))
    effect = 4 * (arm == "high") * as_values(cohort["eeg"])[:, 1] - (arm == "low")
    return run(
        cohort.assign(arm=arm, score=effect + rng.normal(size=240)),
        treatment="arm",
        control="placebo",
        propensity=SHARES,
        higher_is_better=False,
        policy=PolicyTree(1, cost=COSTS),
        n_permutations=199,
    )


def test_scores_agree_with_a_direct_computation(result):
    p = result.predictions.query("features == 'values' and fold == 1")
    rewards = p[["reward_control", "reward_treated[high]", "reward_treated[low]"]].set_axis(
        ARMS, axis=1
    )
    net, others = rewards + pd.Series(COSTS), ARMS[1:]
    effects = {arm: rewards[arm] - rewards["placebo"] for arm in others}
    weighted = {arm: p["observed"] * (p["treatment"] == arm) / SHARES[arm] for arm in ARMS}
    predicted = pd.DataFrame({arm: p.get(f"ridge_cate[{arm}]", 0 * p["ridge"]) for arm in ARMS})

    def value(chosen):
        return np.mean([net.loc[row, arm] for row, arm in chosen.items()])

    errors = [weighted[arm] - weighted["placebo"] - p[f"cate[{arm}]"] for arm in others]
    expected = {
        "dr_loss": np.mean([(effects[arm] - p[f"cate[{arm}]"]) ** 2 for arm in others]),
        "transformed_rmse": np.sqrt(np.mean(np.square(errors))),
        "autoc": np.mean([rate(-effects[arm], -p[f"cate[{arm}]"]).value for arm in others]),
        "policy_value": value(p["policy"]),
        "ridge_policy_value": value((predicted + pd.Series(COSTS)).idxmin(axis=1)),
    }
    found = result.scores.query("features == 'values' and fold == 1").set_index("metric")["value"]
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_a_modifier_planted_in_one_arm_is_found_there(result):
    assert result.arms == ARMS
    tests = result.tests.query("features == 'values' and question == 'effect'")
    assert len(tests) == 1
    assert tests["p_adjusted"].item() < 0.05
    gates = result.gates().query("features == 'values' and model == 'effect_ridge'")
    spread = gates[gates["group"] == "most - least"].set_index("arm")
    assert spread.loc["high", "high"] < -4
    assert abs(spread.loc["low", "effect"]) < 1.5
    gains = result.policy_values().query("features == 'values'").set_index("rule")
    # Net of costs, the best rule's mean is that of min(-0.9, 4 z + 0.5), or -1.89.
    for arm, value in zip(ARMS, [0, 0.5, -0.9], strict=True):
        gain = gains.loc[f"ridge policy - always {arm}"]
        assert gain["low"] < -1.89 - value < gain["high"]
        assert gain["mean"] < 0
    best = result.summary(references=True).loc["best single arm", ("score", "policy_value")]
    assert best == pytest.approx(gains.loc["always low", "mean"])


def test_every_fold_has_its_share_of_every_arm(result):
    rows = result.predictions.query("features == 'values'")
    assert (pd.crosstab(rows["fold"], rows["treatment"])[ARMS] == [40, 20, 20]).all(axis=None)


def test_the_report_names_the_arms(result, tmp_path):
    page = write_report(result, tmp_path).read_text(encoding="utf-8")
    assert all(f"effect of {arm} against placebo" in page for arm in ARMS[1:])
    for name in ("effects", "gates", "calibration", "toc"):
        assert list(pd.read_csv(tmp_path / f"{name}.csv")["arm"].unique()) == ARMS[1:]


def test_the_control_and_every_propensity_are_asked_for():
    cohort = make_trial().assign(arm=ARMS * 20)
    with pytest.raises(ValueError, match="'placebo', 'high' or 'low', with `control`"):
        run(cohort, treatment="arm")
    with pytest.raises(ValueError, match="`propensity` must give each of the arms"):
        run(cohort, treatment="arm", control="placebo", propensity=0.5)


def test_four_real_arms_agree_with_differences_of_means(shared_data):
    table = pd.read_csv(shared_data / "actg175" / "ACTG175.txt", sep=" ")
    found = compare(
        table,
        "cd420",
        "arms",
        ["age", "karnof", "str2", "cd40"],
        higher_is_better=True,
        n_splits=2,
        n_repeats=1,
        n_permutations=19,
        forest=CausalForest(n_estimators=8),
        policy=PolicyTree(1),
        random_state=0,
    )
    # The arms differ a little in the baseline count, so the plain comparison is of its change.
    by_arm = (table["cd420"] - table["cd40"]).groupby(table["arms"])
    effects = found.effects.set_index("arm")
    gaps = effects["average_effect"] - (by_arm.mean()[1:] - by_arm.mean()[0])
    assert list(gaps.index) == [1, 2, 3]
    assert (gaps.abs() < effects["se"]).all()
    assert np.allclose(effects["se"], np.hypot(by_arm.sem()[1:], by_arm.sem()[0]), rtol=0.15)
