"""What the conditionals of one subject read and write, and how it is made."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .compiled import helper
from .simd import Array, pack


class Signal(NamedTuple):
    """One subject's EEG. The model sees ``gain * samples[:, rows]``, which is never formed.

    The noise has the variance σ² in each of the ``rank`` directions that the samples span.

    The samples are ``single`` or ``double``, and the other array has no channels. A signal so has
    one type whatever its precision, and the sweep is compiled once.
    """

    single: Array  # (segment, any channel, time), float32
    double: Array  # the same, float64
    rows: Array  # (P,)
    gain: float
    energy: Array  # (block, WIDTH): each segment's sum of squares, as the model sees it
    weight: Array  # (block, WIDTH): 1 for a segment, 0 for padding
    rank: int

    @property
    def samples(self) -> Array:
        """The array that holds the samples. Compiled code cannot read a property."""
        return self.single if self.single.shape[1] else self.double


class Subject(NamedTuple):
    """The current draw of one subject and of its segments. Updated in place."""

    dynamics: Array  # (Q, mQ)
    loadings: Array  # (Q, P)
    segment_dynamics: Array  # (block, Q, mQ, WIDTH)
    segment_loadings: Array  # (block, Q, P, WIDTH)
    noise_var: Array  # (block, WIDTH)


class Moments(NamedTuple):
    """All that is kept of a draw of the states x: their cross-products, segment by segment."""

    lagged: Array  # (block, (m+1)Q, (m+1)Q, WIDTH): of [x(t), …, x(t-m)], over t ≥ m
    gram: Array  # (block, Q, Q, WIDTH): of x(t), over all t
    cross: Array  # (block, Q, P, WIDTH): of x(t) with y(t), over all t


class Level(NamedTuple):
    """The prior of a subject's A, or of the free entries of its Θ, each as a vector."""

    group_mean: Array
    subject_precision: Array  # of the subject around its group
    segment_precision: Array  # of a segment around its subject
    centred_factor: Array  # Cholesky factor of subject_precision + J * segment_precision


class Columns(NamedTuple):
    """The prior of Θ, column by column, each in the eigenbasis of its own segment precision.

    Column q has P - q free entries. Arrays are padded with zeros to P. If the columns are
    independent, the couplings have no entries.
    """

    basis: Array  # (Q, P, P): the eigenvectors, as rows
    inverse_basis: Array  # (Q, P, P): the same, as columns
    eigenvalues: Array  # (Q, P)
    segment_coupling: Array  # (Q, P, QP): segment precision between the column and the others
    subject_precision: Array  # (Q, P, P): subject precision within the column
    subject_coupling: Array  # (Q, P, QP): subject precision between the column and the others
    group_mean: Array  # (Q, P), by channel


class Parents(NamedTuple):
    """Everything above a subject in the hierarchy."""

    dynamics: Level
    loadings: Level
    columns: Columns
    noise_shape: float
    noise_scale: float
    initial_precision: float  # of the first m states; 0 is a flat prior


def sums_of_squares(samples: Array) -> Array:
    """Return the sum of squares of each segment and channel."""
    return np.einsum("jpt,jpt->jp", samples, samples, dtype=np.float64)


def make_signal(
    samples: Array,
    rows: Array,
    gain: float = 1.0,
    rank: int | None = None,
    squares: Array | None = None,
) -> Signal:
    """Wrap a (segment, channel, time) array, copying it only if it is not contiguous.

    `squares` are its `sums_of_squares`, if they are known.
    """
    samples = np.ascontiguousarray(samples).view(np.ndarray)
    no_channels = len(samples), 0, samples.shape[2]
    if samples.dtype == np.float32:
        single, double = samples, np.empty(no_channels)
    else:
        single, double = np.empty(no_channels, np.float32), samples.astype(np.float64, copy=False)
    single.flags.writeable = double.flags.writeable = False
    by_channel = sums_of_squares(samples) if squares is None else squares
    energy = pack(gain**2 * by_channel[:, rows].sum(axis=1))  # the others may hold even NaN
    weight = (np.arange(energy.size) < len(samples)).reshape(energy.shape).astype(np.float64)
    rank = len(rows) if rank is None else int(rank)
    return Signal(single, double, np.array(rows, dtype=np.int64), float(gain), energy, weight, rank)


def make_subject(dynamics: Array, loadings: Array, noise_var: float, n_segments: int) -> Subject:
    """Make a subject whose segments all equal it."""
    return Subject(
        np.array(dynamics, order="C"),
        np.array(loadings, order="C"),
        pack(np.tile(dynamics, (n_segments, 1, 1))),
        pack(np.tile(loadings, (n_segments, 1, 1))),
        pack(np.full(n_segments, noise_var)),
    )


def make_moments(subject: Subject) -> Moments:
    """Make room for the cross-products of a subject's states."""
    n_blocks, n_states, n_channels, width = subject.segment_loadings.shape
    span = n_states + subject.dynamics.shape[1]
    shapes = (span, span), (n_states, n_states), (n_states, n_channels)
    return Moments._make(np.zeros((n_blocks, *shape, width)) for shape in shapes)


def free_entries(n_states: int, n_channels: int) -> Array:
    """Mark the entries of a (Q, P) loadings array that are not fixed at zero."""
    return np.triu(np.ones((n_states, n_channels), dtype=bool))


@helper
def column_span(state: int, n_channels: int) -> slice:
    """Locate one column of Θ in the vector of free entries."""
    start = state * n_channels - state * (state - 1) // 2
    return slice(start, start + n_channels - state)


def column_spans(n_states: int, n_channels: int) -> tuple[slice, ...]:
    """Locate each column of Θ in the vector of free entries."""
    return tuple(column_span(state, n_channels) for state in range(n_states))


def fill_loadings(vectors: Array, n_states: int, n_channels: int) -> Array:
    """Turn vectors of free entries, (..., L), into loadings, (..., Q, P)."""
    loadings = np.zeros((*vectors.shape[:-1], n_states, n_channels))
    loadings[..., free_entries(n_states, n_channels)] = vectors
    return loadings


class GroupLaw(NamedTuple):
    """How A, or the free entries of Θ, are distributed within one group."""

    mean: Array
    subject_precision: Array
    segment_precision: Array


class SegmentPrior(NamedTuple):
    """The priors of what is no random effect: σ² ~ IG(shape, scale), and the first m states."""

    noise_shape: float
    noise_scale: float
    initial_precision: float = 0.0


def make_parents(
    dynamics: GroupLaw,
    loadings: GroupLaw,
    prior: SegmentPrior,
    shape: tuple[int, int],
    segment_counts: Iterable[int],
) -> dict[int, Parents]:
    """Return the parents of a subject with loadings of ``shape``, for each count of segments."""
    columns = _diagonalise(loadings, *shape)
    rest = tuple(map(float, prior))
    return {
        count: Parents(_level(dynamics, count), _level(loadings, count), columns, *rest)
        for count in set(segment_counts)
    }


def _level(law: GroupLaw, n_segments: int) -> Level:
    factor = np.linalg.cholesky(law.subject_precision + n_segments * law.segment_precision)
    # One memory layout, so that the sweep is compiled once.
    return Level(*(np.require(array, np.float64, ["C", "W"]) for array in (*law, factor)))


def _diagonalise(law: GroupLaw, n_states: int, n_channels: int) -> Columns:
    basis, within = np.zeros((2, n_states, n_channels, n_channels))
    eigenvalues = np.zeros((n_states, n_channels))
    couplings = np.zeros((2, n_states, n_channels, n_states, n_channels))
    spans = column_spans(n_states, n_channels)
    for state, own in enumerate(spans):
        size = n_channels - state
        eigenvalues[state, :size], vectors = np.linalg.eigh(law.segment_precision[own, own])
        vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1)  # rounding must not pick the signs
        basis[state, :size, state:] = vectors.T
        rows = vectors.T @ np.stack([law.segment_precision[own], law.subject_precision[own]])
        within[state, :size, :size] = rows[1, :, own] @ vectors
        for other, span in enumerate(spans):
            if other != state:
                couplings[:, state, :size, other, other:] = rows[:, :, span]
    width = n_states * n_channels if couplings.any() else 0
    flat = couplings.reshape(2, n_states, n_channels, -1)[..., :width]
    segment_coupling, subject_coupling = np.ascontiguousarray(flat)
    inverse_basis = np.ascontiguousarray(basis.swapaxes(1, 2))
    group_mean = fill_loadings(law.mean, n_states, n_channels)
    return Columns(
        basis, inverse_basis, eigenvalues, segment_coupling, within, subject_coupling, group_mean
    )
