"""The forest against econml's, grown on the same halves of the rows."""

import numpy as np
import pytest
from econml import grf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ressm_pipelines.treatment.grf import CHOOSES, ESTIMATES, Forest, draw_roles


def trial(n_rows, n_features, n_arms, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    X[:, 0] = X[:, 0].round()  # ties
    treatments = np.eye(n_arms)[rng.integers(n_arms, size=n_rows), 1:] - 1 / n_arms
    treatments += rng.normal(0, 0.05, treatments.shape)  # as if the propensities were estimated
    return X, treatments, treatments[:, 0] * X.sum(axis=1) + rng.normal(size=n_rows)


@pytest.mark.parametrize(
    ("n_rows", "n_features", "n_arms", "leaf", "depth"),
    [(120, 1, 2, 5, 99), (300, 3, 2, 15, 99), (600, 4, 3, 25, 99), (900, 2, 2, 8, 1)],
)
def test_effects_and_importances_are_econmls(n_rows, n_features, n_arms, leaf, depth):
    X, treatments, outcome = trial(n_rows, n_features, n_arms)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(treatments.T)))
    data = X, np.linalg.solve(root, treatments.T).T, outcome  # econml does not whiten them itself
    sizes = {"min_samples_leaf": leaf, "min_samples_split": 2, "max_depth": depth}
    theirs = grf.CausalForest(24, criterion="het", max_samples=0.5, random_state=0, **sizes)
    theirs.fit(*data)
    roles = np.zeros((24, n_rows), np.int8)
    for own, tree, rows in zip(roles, theirs, theirs.get_subsample_inds(), strict=True):
        own[rows] = ESTIMATES
        own[rows[tree.get_train_test_split_inds()[0]]] = CHOOSES
    ours = Forest(*data, roles, (leaf, depth, n_features), np.random.default_rng(0))

    new = trial(50, n_features, n_arms, seed=1)[0]
    assert_allclose(ours.predict(new), theirs.predict(new), atol=1e-8)
    assert_allclose(ours.feature_importances_, theirs.feature_importances_, atol=1e-4)


@given(st.integers(4, 60), st.integers(1, 5))
def test_a_bag_shares_half_the_rows_and_each_tree_halves_them(n_rows, n_bags):
    roles = draw_roles(n_rows, n_bags, np.random.default_rng(n_rows)).reshape(n_bags, 4, n_rows)
    assert ((roles > 0) == (roles[:, :1] > 0)).all()
    assert (np.sum(roles > 0, axis=2) == n_rows // 2).all()
    assert (np.sum(roles == CHOOSES, axis=2) == n_rows // 4).all()


def grown(data, n_tried, n_jobs=None):
    rng = np.random.default_rng(0)
    return Forest(*data, draw_roles(len(data[0]), 100, rng), (5, 1, n_tried), rng, n_jobs)


def test_a_lone_feature_is_tried_at_random_and_copies_share_their_importance():
    X, treatments, _ = trial(400, 4, 2)
    data = X, treatments, 9 * treatments[:, 0] * X[:, 1]
    assert grown(data, 4).feature_importances_[1] > 0.95
    assert_allclose(grown(data, 1).feature_importances_, 0.25, atol=0.08)
    assert_allclose(grown((X[:, [1, 1]], *data[1:]), 2).feature_importances_, 0.5, atol=0.08)


@given(st.integers(3, 4), st.integers(0, 99))
def test_the_effects_do_not_depend_on_which_arm_is_the_control(n_arms, seed):
    X, treatments, outcome = trial(200, 5, n_arms, seed)
    effects = grown((X, treatments, outcome), 5).predict(X)
    swapped = np.column_stack([-treatments.sum(axis=1), treatments[:, 1:]])
    expected = np.column_stack([-effects[:, 0], effects[:, 1:] - effects[:, :1]])
    assert_allclose(grown((X, swapped, outcome), 5).predict(X), expected, atol=1e-8)


def test_threads_change_nothing():
    data = trial(100, 5, 2)
    assert_array_equal(*(grown(data, 2, n_jobs).predict(data[0]) for n_jobs in (1, 2)))


def test_rounding_does_not_decide_between_features_that_divide_the_rows_alike():
    X, treatments, outcome = trial(100, 200, 2)
    first, second = (grown((X, treatments, outcome + e), 200).predict(X) for e in (0, 1e-13))
    assert_allclose(first, second, atol=1e-9)
