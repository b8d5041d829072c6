"""The conditionals of σ², A and Θ within a subject, against the dense joint density."""

import numpy as np
import pytest
from dense_model import (
    assert_drawn_from,
    block_normals,
    conditional,
    make_world,
    relaxed,
    twin_generators,
)
from entries import entry
from numpy.testing import assert_allclose, assert_array_equal

from ressm_features.sampler import dynamics, loadings
from ressm_features.sampler.loadings import close_column, open_column
from ressm_features.sampler.simd import unpack
from ressm_features.sampler.sweep import draw_noise, segment_deviations

SEEDS = range(5)


@pytest.fixture(params=[(1, 1, 2), (2, 2, 9), (3, 1, 8), (2, 3, 3)], ids="Q,m,J={}".format)
def world(request):
    return make_world(*request.param)


@pytest.mark.parametrize("n_removed", [0, 1])
def test_noise(world, n_removed):
    subject, (rng, twin) = world.subject(), twin_generators(0)
    signal = world.signal()._replace(rank=world.y.shape[1] - n_removed)
    entry(draw_noise)(signal, subject, world.moments(), world.parents(), rng)
    shape = world.prior.noise_shape + world.y[0, n_removed:].size / 2
    scale = world.prior.noise_scale + np.sum(world.misfit() ** 2, axis=(1, 2)) / 2
    expected = scale / twin.standard_gamma(shape, len(scale))
    assert_allclose(world.updated(subject).noise_var, expected, rtol=1e-10)


def test_noise_stays_positive_when_rounding_makes_the_residual_negative(world):
    world = world._replace(y=world.y - world.misfit(), prior=world.prior._replace(noise_scale=0.0))
    subject, signal = world.subject(), world.signal()
    signal.energy[...] *= 1 - 1e-7
    entry(draw_noise)(signal, subject, world.moments(), world.parents(), np.random.default_rng(0))
    assert np.all((subject.noise_var > 0) & (subject.noise_var < 1e-4))


def test_segment_dynamics(world):
    n_segments, size = len(world.x), world.a.size
    laws = [
        conditional(lambda v, j=j: world.with_entries("segment_a", j, v), size)
        for j in range(n_segments)
    ]
    for rng, twin in map(twin_generators, SEEDS):
        subject, prior = world.subject(), world.parents().dynamics
        means = entry(dynamics.draw_segment_dynamics)(subject, world.moments(), prior, rng)
        normals = block_normals(twin, size, n_segments)
        for j, law in enumerate(laws):
            assert_allclose(unpack(means, n_segments)[j].ravel(), law[0], atol=1e-10)
            assert_drawn_from(law, world.updated(subject).segment_a[j], normals[j])


def test_subject_dynamics(world):
    law = conditional(lambda v: world.with_entries("a", ..., v), world.a.size)
    for rng, twin in map(twin_generators, SEEDS):
        subject, weight = world.subject(), world.signal().weight
        entry(dynamics.draw_subject_dynamics)(subject, weight, world.parents().dynamics, rng)
        assert_drawn_from(law, subject.dynamics, twin.standard_normal(world.a.size))


@pytest.mark.parametrize("relaxation", [0.0, -0.4])
def test_shifted_dynamics(world, relaxation):
    def shifted(values):
        a = values.reshape(world.a.shape)
        return world._replace(a=a, segment_a=world.segment_a - world.a + a)

    law = relaxed(conditional(shifted, world.a.size), world.a.ravel(), relaxation)
    for rng, twin in map(twin_generators, SEEDS):
        subject, weight, prior = world.subject(), world.signal().weight, world.parents().dynamics
        entry(dynamics.shift_dynamics)(subject, weight, world.moments(), prior, rng, relaxation)
        assert_drawn_from(law, subject.dynamics, twin.standard_normal(world.a.size))
        assert_allclose(world.updated(subject).segment_a, shifted(subject.dynamics).segment_a)


@pytest.mark.parametrize(("by_state", "relaxation"), [(False, 0.0), (True, 0.0), (True, -0.4)])
def test_column_of_subject_and_segments_together(world, by_state, relaxation):
    if by_state:
        states, law = np.nonzero(world.free)[0], world.theta_law
        inside = states[:, None] == states
        world = world._replace(theta_law=type(law)(law[0], law[1] * inside, law[2] * inside))
        assert world.parents().columns.segment_coupling.size == 0
    (n_states, n_channels), n_segments = world.theta.shape, len(world.x)
    weight, prior = world.signal().weight, world.parents().columns
    for q in range(n_states):
        size = n_channels - q

        def with_column(v, q=q, size=size):
            changed = world.with_entries("theta", np.s_[q, q:], v[:size])
            return changed.with_entries("segment_theta", np.s_[:, q, q:], v[size:])

        law = conditional(with_column, (n_segments + 1) * size)
        law = relaxed(law, world.theta[q, q:], relaxation, size)
        for rng, twin in map(twin_generators, SEEDS):
            subject = world.subject()
            column = entry(open_column)(subject, prior, q)
            arguments = column, subject, weight, world.moments(), prior, rng, relaxation
            entry(loadings.draw_column)(*arguments)
            entry(close_column)(subject, prior, column)
            new = world.updated(subject)
            draw = np.append(new.theta[q, q:], new.segment_theta[:, q, q:])
            normals = np.append(twin.standard_normal(size), block_normals(twin, size, n_segments))
            assert_drawn_from(law, draw, normals)
            assert_array_equal(new.theta, with_column(draw).theta)
            assert_array_equal(new.segment_theta, with_column(draw).segment_theta)


def test_subject_loadings(world):
    size = world.free.sum()
    law = conditional(lambda v: world.with_entries("theta", world.free, v), size)
    for rng, twin in map(twin_generators, SEEDS):
        subject, weight = world.subject(), world.signal().weight
        entry(loadings.draw_subject_loadings)(subject, weight, world.parents().loadings, rng)
        assert_drawn_from(law, subject.loadings[world.free], twin.standard_normal(size))
        assert not subject.loadings[~world.free].any()


def test_segment_deviations(world):
    a, theta = entry(segment_deviations)(world.subject(), len(world.x))
    assert_array_equal(a, (world.segment_a - world.a).reshape(len(world.x), -1))
    assert_array_equal(theta, (world.segment_theta - world.theta)[:, world.free])
