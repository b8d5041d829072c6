"""Flipping a state's sign changes no likelihood, and tracking undoes planted flips."""

import numpy as np
from dense_model import make_world
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ressm_features.sampler import chain
from ressm_features.sampler.hierarchy import Hierarchy
from ressm_features.sampler.start import dynamics_signs, track_signs
from ressm_features.sampler.sweep import make_schedule

models = given(st.integers(1, 4), st.integers(1, 3), st.integers(2, 18), st.integers(0, 999))


def flip(a, theta, signs):
    """Return A and Θ for the states Sx."""
    s = np.diag(signs)
    return np.hstack([s @ lag @ s for lag in np.hsplit(a, a.shape[1] // len(a))]), s @ theta


def flipped(world, own, segments):
    pairs = list(map(flip, world.segment_a, world.segment_theta, segments))
    segment_a, segment_theta = map(np.array, zip(*pairs, strict=True))
    a, theta = flip(world.a, world.theta, own)
    return world._replace(a=a, theta=theta, segment_a=segment_a, segment_theta=segment_theta)


def aligned_world(n_states, order, n_segments, seed):
    world = make_world(n_states, order, n_segments, seed=seed)
    return world._replace(segment_theta=world.theta * (1 + world.segment_theta**2))


@models
def test_flip_keeps_the_likelihood(n_states, order, n_segments, seed):
    world = make_world(n_states, order, n_segments, seed=seed)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], n_states)
    new = world._replace(
        x=signs[:, None] * world.x,
        segment_theta=signs[:, None] * world.segment_theta,
        segment_a=dynamics_signs(signs, order) * world.segment_a,
    )
    likelihood = slice(world.y.size + world.x.size)
    assert_allclose(new.residuals()[likelihood] ** 2, world.residuals()[likelihood] ** 2)


@models
def test_planted_flips_are_corrected_and_counted(n_states, order, n_segments, seed):
    world = aligned_world(n_states, order, n_segments, seed)
    own, *segments = np.random.default_rng(seed).choice([-1.0, 1.0], (n_segments + 1, n_states))
    subject = flipped(world, own, segments).subject()
    counts = track_signs(subject, world.signal().weight, world.theta)
    assert counts == (np.sum(segments != own), np.sum(own < 0))
    for found, expected in zip(subject, world.subject(), strict=True):
        assert_array_equal(found, expected)


def test_a_flipped_group_is_corrected_with_its_subjects():
    world, signs = aligned_world(3, 2, 3, 0), np.array([1.0, -1.0, 1.0])
    worlds = [world, flipped(world, signs, [signs] * 3)]
    a = Hierarchy(None, np.array([w.a.ravel() for w in worlds]), None, None)
    theta = Hierarchy(None, np.array([w.theta[w.free] for w in worlds]), None, None)
    state = chain.State([w.subject() for w in worlds], a, theta, (), (), ())
    study = chain.Study([world.signal()] * 2, np.arange(2), None, world.theta)
    assert chain._track_signs(study, state).tolist() == [0, 1, 1]
    assert_array_equal(a.group_means, [world.a.ravel()] * 2)
    assert_array_equal(theta.group_means, [world.theta[world.free]] * 2)
    for found, expected in zip(state.subjects[1], world.subject(), strict=True):
        assert_array_equal(found, expected)


@given(st.integers(0, 500), st.integers(1, 9), st.integers(1, 3), st.booleans())
def test_signs_are_tracked_in_warm_up_only_and_new_states_follow(n_warmup, n_draws, thin, partial):
    schedule = make_schedule(n_warmup, n_draws, thin, partial=partial)
    tracked = np.flatnonzero(schedule.tracked)
    assert all(tracked + 1 < n_warmup)
    assert len(tracked) or n_warmup < 7
    assert schedule.whole[[0, *(tracked + 1)]].all()
    assert_array_equal(schedule.draws[n_warmup + thin - 1 :: thin], range(n_draws))
    assert np.sum(schedule.draws >= 0) == schedule.n_draws == n_draws
