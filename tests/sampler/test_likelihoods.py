"""The marginal likelihood and the conditional means, against dense Gaussians."""

import numpy as np
import pytest
from dense_model import conditional, make_world
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ressm_features.sampler.likelihood import log_likelihood, mean_dynamics, mean_loadings, smooth


def dense_log_likelihood(world, j, n_times, initial_variance):
    """Write the states as a linear map of independent normals, and y as one Gaussian vector."""
    n_states, order = len(world.a), world.order
    steps = np.eye(n_times * n_states)
    for t in range(order, n_times):
        for h in range(order):
            rows, columns = (slice(s * n_states, (s + 1) * n_states) for s in (t, t - h - 1))
            steps[rows, columns] = -world.segment_a[j][:, h * n_states : (h + 1) * n_states]
    sds = np.where(np.arange(len(steps)) < order * n_states, np.sqrt(initial_variance), 1)
    root = np.kron(np.eye(n_times), world.segment_theta[j].T) @ np.linalg.inv(steps) * sds
    covariance = root @ root.T + world.noise_var[j] * np.eye(len(root))
    return stats.multivariate_normal(cov=covariance).logpdf(world.y[j, :, :n_times].T.ravel())


@given(st.integers(1, 3), st.integers(1, 3), st.integers(5, 14), st.integers(0, 99))
def test_likelihood_is_the_dense_gaussian_one(n_states, order, n_times, seed):
    world = make_world(n_states, order, 9, n_times, 0.7, seed)
    expected = [dense_log_likelihood(world, j, n_times, 1 / 0.7) for j in range(9)]
    assert_allclose(log_likelihood(world.signal(), world.subject(), 0.7), expected, rtol=1e-8)


@given(st.integers(1, 3), st.integers(1, 2), st.integers(0, 99))
def test_likelihood_of_deficient_data_is_that_of_their_coordinates(n_removed, order, seed):
    world = make_world(3, order, 1, 9, 0.7, seed)
    others = np.random.default_rng(seed).normal(size=(7, 4 - n_removed))
    axes = np.linalg.qr(np.c_[world.segment_theta[0].T, others])[0]
    inside = world._replace(y=axes.T @ world.y, segment_theta=world.segment_theta @ axes)
    signal = world._replace(y=axes @ inside.y).signal()._replace(rank=7 - n_removed)
    expected = dense_log_likelihood(inside, 0, 9, 1 / 0.7)
    assert_allclose(log_likelihood(signal, world.subject(), 0.7), [expected], rtol=1e-8)


def test_likelihood_of_a_long_segment_is_the_kalman_filters():
    world = make_world(2, 1, 1, 300, 0.7)
    dynamics, maps = world.segment_a[0], world.segment_theta[0].T
    mean, covariance, expected = np.zeros(2), np.eye(2) / 0.7, 0
    for y in world.y[0].T:
        spread = maps @ covariance @ maps.T + world.noise_var[0] * np.eye(len(y))
        expected += stats.multivariate_normal(maps @ mean, spread).logpdf(y)
        gain = covariance @ maps.T @ np.linalg.inv(spread)
        mean = dynamics @ (mean + gain @ (y - maps @ mean))
        covariance = dynamics @ (covariance - gain @ maps @ covariance) @ dynamics.T + np.eye(2)
    assert_allclose(log_likelihood(world.signal(), world.subject(), 0.7), expected, rtol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_end_given_start_is_the_limit_of_a_vague_start(order):
    whole = make_world(2, order, 2, 14)
    start = whole._replace(y=whole.y[..., :10])
    found = np.subtract(*(log_likelihood(w.signal(), w.subject()) for w in (whole, start)))
    dense = np.array([[dense_log_likelihood(whole, j, k, 1e5) for j in (0, 1)] for k in (14, 10)])
    assert_allclose(found, dense[0] - dense[1], rtol=1e-5)


@pytest.mark.parametrize(("n_states", "order"), [(1, 1), (2, 2), (3, 1)])
def test_conditional_means(n_states, order):
    world = make_world(n_states, order)
    given, moments = (world.subject(), world.parents()), (world.x, world.y)
    states, _ = smooth(world.signal(), world.subject(), 0.7)
    dynamics = mean_dynamics(world.x, *given)
    loadings = mean_loadings(*(world.x @ each.swapaxes(1, 2) for each in moments), *given)
    for j in range(3):
        for field, index, found in [
            ("x", j, states[j]),
            ("segment_a", j, dynamics[j]),
            ("segment_theta", (j, world.free), loadings[j][world.free]),
        ]:
            mean, _ = conditional(
                lambda v, field=field, index=index: world.with_entries(field, index, v), found.size
            )
            assert_allclose(found.ravel(), mean, atol=1e-5)
