from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

from ressm_pipelines.comparison.learners import LEARNERS
from ressm_pipelines.evaluation.held_out import METRICS, HeldOut
from ressm_pipelines.evaluation.statistics import Statistic, gain

SCORES = {name: partial(each.score, name) for each in LEARNERS.values() for name in each.metrics}


def table(seed=0, n=60, n_splits=2):
    rng = np.random.default_rng(seed)
    names = ["ridge", "cate", "ridge_cate", "reward_control", "reward_treated"]
    return pd.DataFrame(rng.normal(size=(n, 5)), columns=names).assign(
        person=np.arange(n), repeat=0, fold=np.arange(n) % n_splits, cost=0.1, propensity=0.5,
        observed=np.arange(n) < n // 3, policy=rng.integers(2, size=n),
        treatment=np.arange(n) // 2 % 2,
    )  # fmt: skip


def held_out(rows):
    return HeldOut(rows, [0, 1], True)


@given(st.integers(0, 999))
def test_auc_is_scikit_learns_with_ties_and_skips_a_fold_of_one_class(seed):
    rows = table(seed, n_splits=3).round({"ridge": 0})
    rows.loc[rows["fold"] == 1, "observed"] = False
    expected = [
        roc_auc_score(*rows.loc[k::3, ["observed", "ridge"]].T.to_numpy(float)) for k in (0, 2)
    ]
    score = SCORES["auc"](held_out(rows))
    np.testing.assert_allclose(score.by_fold, [expected[0], np.nan, expected[1]])
    assert score.statistic.value == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("metric", ["auc", "r2", "dr_loss", "transformed_rmse", "policy_value"])
def test_the_standard_error_is_the_jackknifes_times_root_two(metric):
    rows, score = table(n=200, n_splits=1), SCORES[metric]
    left_out = [score(held_out(rows.drop(k))).statistic.value for k in rows.index]
    jackknife = np.std(left_out) * np.sqrt(len(rows) - 1)
    se = score(held_out(rows)).statistic.estimate().se
    assert se == pytest.approx(np.sqrt(2) * jackknife, rel=0.05)


@pytest.mark.parametrize("metric", SCORES)
def test_copies_of_a_person_or_a_repeat_add_no_certainty(metric):
    rows, score = table(), SCORES[metric]
    once = score(held_out(rows)).statistic.estimate()
    repeated = score(held_out(pd.concat([rows, rows.assign(repeat=1)]))).statistic.estimate()
    copied = score(held_out(pd.concat([rows, rows]))).statistic.estimate()
    assert repeated == pytest.approx(once)
    assert copied.se == pytest.approx(once.se, rel=0.05)


def test_a_perfect_auc_and_equal_rules_are_still_uncertain():
    rows = held_out(table().assign(ridge=lambda t: 1.0 * t["observed"]))
    auc = METRICS["auc"].interval(SCORES["auc"](rows).statistic, 0.95)
    assert (auc.mean, auc.high) == (1, 1)
    assert 0.7 < auc.low < 0.95
    same = (rows.policy_value(1).statistic - rows.policy_value(1).statistic).estimate()
    assert same.low < 0 < same.high


@given(st.integers(0, 999))
def test_groups_and_slope_by_hand(seed):
    rows = table(seed).eval("effect = reward_treated - reward_control")
    found, cate = held_out(rows), rows["cate"].to_numpy()
    top = rows.sort_values("cate").groupby("fold").tail(10)["effect"].mean()
    assert found.group_effect(cate, 2 / 3, 1).value == pytest.approx(top)
    assert found.group_effect(0 * cate, 2 / 3, 1).value == pytest.approx(rows["effect"].mean())
    folds = [fold for _, fold in rows.groupby("fold")]
    slopes = [stats.linregress(fold["cate"], fold["effect"]).slope for fold in folds]
    spreads = [fold["cate"].std() for fold in folds]
    assert found.slope(cate).value == pytest.approx(np.average(slopes, weights=spreads))
    assert np.isnan(found.slope(0.1 + found["fold"]).estimate().low)


@pytest.mark.parametrize(("n_arms", "factor"), [(2, 1), (3, 2)])
def test_a_gain_has_the_paired_variance_with_two_arms_and_twice_that_with_more(n_arms, factor):
    rewards = np.random.default_rng(0).normal(size=(2, 50))
    rule, arm = (Statistic(each.mean(), (each - each.mean()) / 50) for each in rewards)
    paired = stats.sem(rewards[0] - rewards[1])
    assert gain(rule, arm, n_arms).estimate().se == pytest.approx(factor**0.5 * paired)
