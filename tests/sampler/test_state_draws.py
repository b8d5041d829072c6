"""The draw of the states, against the dense conditional of a segment's whole time course."""

import numpy as np
import pytest
from dense_model import block_normals, conditional, make_world, twin_generators
from entries import entry
from numpy.testing import assert_allclose

from ressm_features.sampler.likelihood import solve_block
from ressm_features.sampler.simd import WIDTH, pack, unpack
from ressm_features.sampler.states import draw_states
from ressm_features.sampler.structures import Moments, make_moments, make_signal


def states(world, noise, signal=None):
    """Return (segment, state, time) states, for (segment, time × state) noise."""
    fixed = signal or world.signal(), world.subject()
    blocks = [
        solve_block(*fixed, block, world.prior.initial_precision, variates)[0]
        for block, variates in enumerate(pack(noise))
    ]
    return unpack(np.array(blocks), len(noise)).reshape(len(noise), -1, len(world.a)).swapaxes(1, 2)


def assert_exact(world, tolerance):
    n_segments, size = len(world.x), world.x[0].size
    means = states(world, np.zeros((n_segments, size)))
    roots = np.array([states(world, np.tile(u, (n_segments, 1))) - means for u in np.eye(size)])
    for j in range(n_segments):
        mean, precision = conditional(lambda v, j=j: world.with_entries("x", j, v), size)
        root, covariance = roots[:, j].reshape(size, size), np.linalg.inv(precision)
        assert_allclose(means[j].ravel(), mean, rtol=0, atol=tolerance * np.abs(mean).max())
        assert_allclose(root.T @ root, covariance, rtol=0, atol=tolerance * covariance.max())


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("n_states", [1, 2, 3])
@pytest.mark.parametrize(("n_times", "initial_precision"), [(4, 0.7), (7, 0.0), (50, 0.0)])
def test_mean_and_covariance(n_states, order, n_times, initial_precision):
    assert_exact(make_world(n_states, order, 2, n_times, initial_precision), 1e-7)


@pytest.mark.parametrize("n_states", [5, 6])
def test_more_states_than_one_pass_holds(n_states):
    assert_exact(make_world(n_states, 1, 2, 11), 1e-7)


@pytest.mark.parametrize("noise_var", [30.0, 300.0, 3e4])
@pytest.mark.parametrize("coefficients", [[0.995], [1.7, -0.98], [0.0, 0.0, 0.97]])
def test_band_factor_that_converges_slowly_in_one_segment(coefficients, noise_var):
    world = make_world(1, len(coefficients), 2, 250, 0.0)
    world = world.with_entries("segment_a", 1, coefficients).with_entries("noise_var", 1, noise_var)
    assert_exact(world, 1e-6)


def drawn_moments(signal, subject, rng):
    moments = Moments._make(each + np.nan for each in make_moments(subject))  # none may remain
    entry(draw_states)(signal, subject, 0.7, moments, rng)
    return moments


@pytest.mark.parametrize(
    ("n_states", "order", "n_times"), [(1, 1, 5), (2, 3, 4), (3, 2, 70), (7, 1, 16)]
)
def test_cross_products_are_those_of_the_drawn_states(n_states, order, n_times):
    world = make_world(n_states, order, WIDTH + 2, n_times)
    rng, twin = twin_generators(0)
    moments = drawn_moments(world.signal(), world.subject(), rng)
    drawn = world._replace(x=states(world, block_normals(twin, world.x[0].size, WIDTH + 2)))
    for kept, expected in zip(moments, drawn.moments(), strict=True):
        assert_allclose(unpack(kept, WIDTH + 2), unpack(expected, WIDTH + 2), atol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-5)])
@pytest.mark.parametrize("n_unused", [0, 2])
def test_storage_of_the_samples_does_not_matter(dtype, tolerance, n_unused):
    world = make_world(2, 2, n_times=40)
    stored = np.full((3, 5 + n_unused, 40), np.nan, dtype)
    rows = np.array([3, 0, 4, 1, 2]) + n_unused
    stored[:, rows] = 1e-6 * world.y
    signal = make_signal(stored, rows, 1e6)
    assert_allclose(unpack(signal.energy, 3), np.sum(world.y**2, axis=(1, 2)), rtol=tolerance)
    found, expected = (
        drawn_moments(own, world.subject(), np.random.default_rng(0))
        for own in (signal, world.signal())
    )
    for left, right in zip(found, expected, strict=True):
        assert_allclose(left, right, rtol=0, atol=tolerance * np.abs(right).max())
