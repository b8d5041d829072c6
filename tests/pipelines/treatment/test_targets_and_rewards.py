import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from ressm_pipelines.design.targets import order_arms, split_target
from ressm_pipelines.nuisance import (
    Nuisance,
    OverlapWarning,
    doubly_robust_rewards,
)


@pytest.mark.parametrize(
    "convert",
    [lambda y: y, pd.DataFrame.to_numpy, pd.DataFrame.convert_dtypes, lambda y: y.to_numpy(str)],
)
def test_target_keeps_labels_in_any_container(convert):
    y = pd.DataFrame({"score": [1.5, 2], "arm": pd.Categorical(["drug", "placebo"])})
    outcome, treatment = split_target(convert(y))
    assert outcome.tolist() == [1.5, 2]
    assert treatment.tolist() == ["drug", "placebo"]


@pytest.mark.parametrize(
    ("outcome", "arm", "message"),
    [
        ([1, None], [0, 1], "outcome is missing in rows s2"),
        ([1, 2], [None, "a"], "treatment is missing in rows s1"),
        ([1, np.inf], [0, 1], "finite number in rows s2"),
        (["yes", 0], [0, 1], "finite number in rows s1"),
    ],
)
def test_bad_targets_name_their_rows(outcome, arm, message):
    with pytest.raises(ValueError, match=message):
        split_target(pd.DataFrame({"y": outcome, "arm": arm}, index=["s1", "s2"]))


def test_control_comes_first_and_is_never_guessed():
    assert order_arms([1.0, 0.0]).tolist() == [0, 1]
    assert order_arms([True, False]).tolist() == [False, True]
    assert order_arms(["b", "c", "a"], "c").tolist() == ["c", "a", "b"]
    for arms, control, message in [
        ([1, 2], None, "with `control`"),
        (["drug", "placebo"], None, "with `control`"),
        ([0, 1], "0", "not one of"),
        ([1, 1], None, "one arm"),
    ]:
        with pytest.raises(ValueError, match=message):
            order_arms(arms, control)


def test_rewards_recover_three_arms_means():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(900, 4)), rng.choice(3, 900, p=[0.5, 0.3, 0.2])
    outcome = 3 * X[:, 0] + arm + 0.5 * rng.normal(size=900)
    labels = np.array(["a", "b", "c"])[arm]
    known = {"a": 0.5, "b": 0.3, "c": 0.2}
    for propensity in [None, known]:
        rewards = doubly_robust_rewards(
            X, outcome, labels, ["c", "a", "b"], propensity=propensity, random_state=0
        )
        assert rewards.mean(axis=0) - 3 * X[:, 0].mean() == pytest.approx([2, 0, 1], abs=0.12)


def test_a_wide_trial_keeps_its_propensity_and_its_prognostic_covariate():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(60, 300)), np.arange(60) % 2
    outcome = 2 * X[:, 0] + rng.normal(size=60)
    predictions = Nuisance([0, 1], random_state=0).cross_fit(X, outcome, arm)
    assert predictions.propensities == pytest.approx(0.5)
    assert np.mean((predictions.outcomes[:, 0] - 2 * X[:, 0]) ** 2) < 0.5


@pytest.mark.parametrize("propensity", [None, LogisticRegression()])
def test_confounding_is_removed_and_poor_overlap_is_reported(propensity):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 5))
    arm = rng.binomial(1, expit(1.5 * X[:, 0]))
    outcome = arm + 2 * X[:, 0] + rng.normal(size=2000)
    with pytest.warns(OverlapWarning):
        rewards = doubly_robust_rewards(
            X, outcome, arm, [0, 1], propensity=propensity, random_state=0
        )
    assert outcome[arm == 1].mean() - outcome[arm == 0].mean() > 2.5
    assert np.diff(rewards).mean() == pytest.approx(1, abs=0.2)


def test_a_persons_outcomes_never_reach_their_own_predictions():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(30), 2)
    X = rng.normal(size=(60, 3))
    outcome = X[:, 0] + rng.normal(size=60)
    before, after = (
        Nuisance([0, 1], random_state=0).cross_fit(X, values, person % 2, person).outcomes
        for values in (outcome, outcome + 9 * (person == 0))
    )
    np.testing.assert_array_equal(before[:2], after[:2])
    assert not np.allclose(before, after)


def test_held_out_rewards_by_hand():
    model = Nuisance(["p", "d"], 0.25).fit(np.empty((4, 0)), [0, 2, 3, 5], list("ppdd"))
    rewards = model.rewards(np.empty((2, 0)), [4, 5], list("pd"))
    np.testing.assert_allclose(rewards, [[1 + 3 / 0.75, 4], [1, 4 + 1 / 0.25]])


@pytest.mark.parametrize("propensity", [0, 1.2, [0.5, 0.2], {"x": 0.5, 1: 0.5}, [0.5] * 4])
def test_impossible_propensities_are_refused(propensity):
    with pytest.raises(ValueError, match="`propensity` must"):
        Nuisance([0, 1], propensity).fit(np.eye(4), range(4), [0, 1, 0, 1])
