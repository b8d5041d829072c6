"""Shears and stretches, against the dense joint density along their orbits."""

import itertools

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
from numpy.testing import assert_allclose

from ressm_features.sampler.loadings import close_column, open_column
from ressm_features.sampler.shear_stretch import move_segments, move_subject, prepare_moves
from ressm_features.sampler.simd import unpack

EVERYTHING = slice(None)  # in place of a segment's number: the subject and all its segments


@pytest.fixture(params=[(1, 1, 2, 9, 0.7), (2, 2, 9, 9, 0.7), (3, 3, 3, 12, 0.0)], ids=str)
def world(request):
    return make_world(*request.param)


def moved(world, who, q, shear, stretch=1.0):
    """Apply Θ → ΘG and x → G⁻¹x, and put Θ's zeros back."""
    identity = np.eye(len(world.a))
    g = identity.copy()
    g[:, q] = stretch * np.insert(shear, q, 1.0)
    world = world.with_entries("x", who, np.linalg.inv(g) @ world.x[who])
    world = world.with_entries("segment_theta", who, np.triu(g.T @ world.segment_theta[who]))
    return world._replace(theta=np.triu(g.T @ world.theta)) if who == EVERYTHING else world


def run(move, world, q, rng, *relaxation):
    """Make a move. Return the new parameters, and the cross-products that it kept."""
    subject, moments, prior = world.subject(), world.moments(), world.parents().columns
    column = entry(open_column)(subject, prior, q)
    inputs = entry(prepare_moves)(world.signal(), subject, moments, world.parents(), column)
    entry(move)(inputs, column, rng, *relaxation)
    entry(close_column)(subject, prior, column)
    return world.updated(subject), moments


def amounts(old, new, q):
    """Recover the shear and the stretch from a Θ before and after."""
    mix = np.linalg.lstsq(old[:, q:].T, new[q, q:])[0]
    return np.delete(mix, q) / mix[q], mix[q]


def assert_shear(world, who, q, shear, normals, relaxation=0.0):
    if len(shear):
        law = conditional(lambda g: moved(world, who, q, g), len(shear))
        assert_drawn_from(relaxed(law, 0, relaxation), shear, np.delete(normals, q))


def slice_stretch(world, who, q, shear, rng):
    """Take Neal's slice step in log c on the dense density times the Jacobian."""
    n_samples = world.x[who, q].size
    n_loadings = world.segment_theta[who, q, q:].size
    n_loadings += world.theta[q, q:].size if who == EVERYTHING else 0

    def log_density(u):
        return moved(world, who, q, shear, np.exp(u)).log_density() + (n_loadings - n_samples) * u

    level = log_density(0.0) - rng.standard_exponential()
    window = (np.array([0, 1]) - rng.random()) * 6 / np.sqrt(n_samples)
    while log_density(u := rng.uniform(*window)) <= level:
        window[int(u >= 0)] = u
    return np.exp(u)


def assert_same(new, moments, expected):
    assert_allclose(new.theta, expected.theta, atol=1e-9)
    assert_allclose(new.segment_theta, expected.segment_theta, atol=1e-9)
    for kept, products in zip(moments, expected.moments(), strict=True):
        assert_allclose(unpack(kept, len(new.x)), unpack(products, len(new.x)), atol=1e-8)


@pytest.mark.parametrize("relaxation", [0.0, -0.4])
def test_subject_move(world, relaxation):
    n_states = len(world.a)
    for q, seed in itertools.product(range(n_states), range(30)):
        rng, twin = twin_generators(seed)
        new, moments = run(move_subject, world, q, rng, relaxation)
        shear, stretch = amounts(world.theta, new.theta, q)
        assert_shear(world, EVERYTHING, q, shear, twin.standard_normal(n_states), relaxation)
        assert stretch == pytest.approx(slice_stretch(world, EVERYTHING, q, shear, twin))
        assert_same(new, moments, moved(world, EVERYTHING, q, shear, stretch))


def test_segment_moves(world):
    n_segments, n_states, _ = world.x.shape
    for q, seed in itertools.product(range(n_states), range(10)):
        rng, twin = twin_generators(seed)
        new, moments = run(move_segments, world, q, rng)
        normals, expected = block_normals(twin, n_states, n_segments), world
        for j in range(n_segments):
            shear, stretch = amounts(world.segment_theta[j], new.segment_theta[j], q)
            assert_shear(world, j, q, shear, normals[j])
            assert stretch == pytest.approx(slice_stretch(world, j, q, shear, twin))
            expected = moved(expected, j, q, shear, stretch)
        assert_same(new, moments, expected)
