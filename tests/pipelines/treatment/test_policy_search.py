import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ressm_pipelines.treatment import policy_search
from ressm_pipelines.treatment.policy_search import (
    Leaf,
    best_policy_tree,
    policy_tree,
    split_merits,
    walk,
)


def brute_force(X, rewards, depth, min_leaf):
    """The best (total reward, minus the number of leaves) over every tree."""
    options = [(rewards.sum(axis=0).max(), -1)]
    for column in X.T if depth else ():
        for value in np.unique(column):
            sides = column <= value, column > value
            if min(side.sum() for side in sides) >= min_leaf:
                left, right = (brute_force(X[s], rewards[s], depth - 1, min_leaf) for s in sides)
                options.append((left[0] + right[0], left[1] + right[1]))
    return max(options)


def earned(tree, X, rewards):
    return rewards[np.arange(len(X)), tree.predict(X)].sum()


def leaves(tree):
    return [node for node in walk(tree.root) if isinstance(node, Leaf)]


@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    levels=st.sampled_from([2, 3, 6, 1000]),
    spread=st.sampled_from([2, 10**6]),
    depth=st.sampled_from([2, 2, 2, 1, 0]),
    min_leaf=st.integers(1, 5),
)
def test_equals_brute_force_with_ties(seed, levels, spread, depth, min_leaf):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 25)
    X = rng.integers(levels, size=(n, rng.integers(1, 4)))
    rewards = rng.integers(-spread, spread, size=(n, rng.integers(1, 5)))
    tree = best_policy_tree(X, rewards, depth, min_leaf)
    found = earned(tree, X, rewards), -len(leaves(tree))
    assert found == brute_force(X, rewards, depth, min_leaf)
    assert min(leaf.n_subjects for leaf in leaves(tree)) >= min(min_leaf, n)


def test_reaches_the_reference_optimum(shared_data):
    X, rewards, exact = (
        pd.read_csv(shared_data / "policy_tree" / f"data_clf_{name}.csv").to_numpy()
        for name in ("X", "Y", "exact")
    )
    tree = best_policy_tree(X, rewards)
    assert earned(tree, X, rewards) == rewards[np.arange(len(X)), exact[:, 0] - 1].sum()
    np.testing.assert_array_equal(tree.predict(X), exact[:, 0] - 1)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("search", "depth"), [(best_policy_tree, 2), (policy_tree, 3)])
def test_solves_xor_in_any_unit(unit, search, depth):
    X = np.random.default_rng(0).normal(size=(200, 4))
    best = ((X[:, 1] > 0) ^ (X[:, 3] > 0)).astype(int)
    tree = search(X * unit, (np.eye(2)[best] + 1e6) * unit, depth)
    np.testing.assert_array_equal(tree.predict(X * unit), best)


def test_greedy_tree_goes_deeper_on_tiny_features():
    X = np.arange(80.0)[:, None] * 1e-10
    best = np.arange(80) // 16
    tree = policy_tree(X, np.eye(5)[best], 5)
    np.testing.assert_array_equal(tree.predict(X), best)


def test_separates_neighbouring_floats():
    low = np.nextafter(1.0, 2)
    X = [[low], [np.nextafter(low, 2)]]
    assert best_policy_tree(X, np.eye(2)).predict(X).tolist() == [0, 1]


def test_warns_of_a_long_search(monkeypatch):
    monkeypatch.setattr(policy_search, "_LONG_SEARCH", 1)
    with pytest.warns(UserWarning, match="3 subjects and 3 features"):
        best_policy_tree(np.eye(3), np.eye(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_depth": 3}, "stops at depth 2"),
        ({"max_depth": None}, "max_depth"),
        ({"min_samples_leaf": 0}, "min_samples_leaf"),
        ({"rewards": np.full((2, 2), np.nan)}, "rewards contains NaN"),
        ({"rewards": np.eye(3)}, "inconsistent"),
    ],
)
def test_refuses(change, message):
    with pytest.raises(ValueError, match=message):
        best_policy_tree(**{"X": np.eye(2), "rewards": np.eye(2), **change})


@pytest.mark.parametrize("seed", range(5))
def test_split_merits_equal_a_search_of_each_feature_alone(seed):
    rng = np.random.default_rng(seed)
    X, rewards = rng.integers(6, size=(25, 4)).astype(float), rng.normal(size=(25, 3))
    centred = rewards - rewards.mean(axis=0)
    actions = [best_policy_tree(x[:, None], centred, 1, 4).predict(x[:, None]) for x in X.T]
    expected = [centred[np.arange(25), chosen].sum() for chosen in actions]
    np.testing.assert_allclose(split_merits(X, rewards, 4), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_never_rule_out_the_best_tree(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rng.integers(30, 120), 12)).round(rng.integers(3))
    rewards = rng.standard_t(3, size=(len(X), rng.integers(2, 5)))
    rewards[:, 0] += rng.random() * X[:, 0] * X[:, 1]
    problem = X, rewards, 2, rng.integers(1, 12)
    found = best_policy_tree(*problem)
    monkeypatch.setattr(policy_search, "could_exceed", lambda *_: True)
    monkeypatch.setattr(policy_search._Search, "_split_bounds", lambda *_: None)
    assert found.root == best_policy_tree(*problem).root
