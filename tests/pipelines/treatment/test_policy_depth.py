import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ressm_pipelines.design.columns import Column, labelled
from ressm_pipelines.nuisance import Nuisance, person_folds
from ressm_pipelines.treatment.policy import PolicyTree

EFFECTS = [
    lambda X: np.full(len(X), 0.3),
    lambda X: 1.5 * np.sign(X[:, 15]),
    lambda X: 1.5 * np.sign(X[:, 15] * X[:, 55]),
]


def simulate(n, depth, seed):
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(n, 100)), rng.permutation(n) % 2
    outcome = 0.4 * X[:, 0] + EFFECTS[depth](X) * (arm - 0.5) + rng.normal(size=n)
    return X, np.column_stack([outcome, arm])


@pytest.mark.parametrize("depth", [1, 2])
def test_a_step_and_a_pure_interaction_are_found(depth):
    tree = PolicyTree(choose_depth=True, random_state=0).fit(*simulate(240, depth, 0))
    new, _ = simulate(2000, depth, 1)
    assert tree.depth_ == depth
    assert np.mean(tree.predict(new) == (EFFECTS[depth](new) > 0)) > 0.9


def test_without_a_modifier_everyone_is_treated_alike_even_if_recorded_thrice():
    person, depths = np.repeat(np.arange(40), 3), []
    for seed in range(10):
        X, y = simulate(40, 0, seed)
        tree = PolicyTree(choose_depth=True, random_state=seed)
        depths.append(tree.fit(X[person], y[person], groups=person).depth_)
    assert np.count_nonzero(depths) <= 2
    assert PolicyTree(1).fit(X, y).depth_ == 1


def test_only_readable_columns_are_split_on():
    X, y = simulate(240, 1, 0)
    X[:, 16] = X[:, 15] + 0.5 * X[:, 16]

    def frame(readable):
        columns = [Column(f"x{at}", readable=at in readable) for at in range(100)]
        return labelled(X, columns, pd.RangeIndex(len(X)))

    tree = PolicyTree(1, random_state=0).fit(frame({3, 16, 80}), y)
    assert tree.rule().startswith("if x16 <=")
    assert tree.evaluate(frame({3, 16, 80}), y)["gain"].min() > 0.2
    with pytest.warns(UserWarning, match="No feature is interpretable"):
        assert PolicyTree(choose_depth=True).fit(frame(()), y).depth_ == 0


def test_a_confounder_stays_in_the_outcome_model():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    for weight, slope in [(0, 0), (1, 1)]:
        arm = weight * X[:, 1] + rng.normal(size=300) > 0
        model = Nuisance(features=[0]).fit(X, X[:, 1], arm)
        outcomes = model.predict([[0, 0], [0, 1]]).outcomes
        np.testing.assert_allclose(outcomes[1] - outcomes[0], slope, atol=0.1)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(2, 30), st.integers(0, 1000))
def test_folds_keep_persons_whole_and_arms_balanced(n_control, n_treated, seed):
    arm = np.repeat([0, 1], [n_control, n_treated])
    person = np.repeat(np.arange(len(arm)), np.random.default_rng(seed).integers(1, 4, len(arm)))
    folds = person_folds(arm[person], person, min(5, n_control, n_treated), seed)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(person)))
    assert not any(set(person[train]) & set(person[test]) for train, test in folds)
    counts = [np.bincount(arm[np.unique(person[test])], minlength=2) for _, test in folds]
    assert np.ptp(counts, axis=0).max() <= 1
