"""The conditionals of Θ, for a subject's segments and for the subject.

Given the other columns, column q of a segment has the precision Λ_qq + cI, where only the number c
depends on the segment. In the eigenbasis of Λ_qq its coordinates are therefore independent, and no
segment needs a factorisation of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from .algebra import add, apply, copy, draw_canonical, multiply, normals, sum_segments
from .compiled import helper
from .dynamics import draw_centre
from .simd import WIDTH, Array, as_simd, total, zeros
from .structures import Columns, Level, Moments, Subject, column_span


class Column(NamedTuple):
    """A subject's loadings in the eigenbasis of column q, and that column's conditional prior.

    A segment's column has independent coordinates with mean ``subject[q] + offset`` and precision
    ``eigenvalues``. The subject's column has the canonical parameters ``linear`` and ``precision``.
    """

    state: int  # q
    segments: Array  # (block, Q, P - q, WIDTH): `prepare_moves` fills it, for the moves
    subject: Array  # (Q, P - q)
    eigenvalues: Array  # (P - q,)
    offset: Array  # (block, P - q, WIDTH)
    precision: Array  # (P - q, P - q)
    linear: Array  # (P - q,)


@helper
def open_column(subject: Subject, prior: Columns, state: int) -> Column:
    """Rotate the subject's loadings into the basis of one column, and condition on the others."""
    n_blocks, n_states, n_channels, _ = subject.segment_loadings.shape
    size, basis = n_channels - state, prior.basis[state]
    column = Column(
        state,
        np.empty((n_blocks, n_states, size, WIDTH)),
        np.empty((n_states, size)),
        prior.eigenvalues[state, :size],
        np.empty((n_blocks, size, WIDTH)),
        np.empty((size, size)),
        np.zeros(size),
    )
    own = subject.loadings.reshape(-1)
    deviation = zeros((prior.segment_coupling.shape[2],))
    for block in range(n_blocks):
        loadings, offset = as_simd(subject.segment_loadings)[block], as_simd(column.offset)[block]
        entries = loadings.reshape(len(own))
        for index in range(len(deviation)):
            deviation[index] = own[index] - entries[index]
        multiply(prior.segment_coupling[state], deviation, offset)
        for k in range(size):
            offset[k] *= 1.0 / column.eigenvalues[k]

    gap = prior.group_mean.reshape(-1).copy()
    add(gap, own, -1.0)
    for other in range(n_states):
        copy(column.subject[other], apply(basis[:size], subject.loadings[other]))
    for k in range(size):
        copy(column.precision[k], prior.subject_precision[state, k])
    mean = apply(basis[:size], prior.group_mean[state])
    add(column.linear, apply(prior.subject_coupling[state, :size], gap[: len(deviation)]), 1.0)
    add(column.linear, apply(column.precision, mean), 1.0)
    return column


@helper
def close_column(subject: Subject, prior: Columns, column: Column) -> None:
    """Rotate the column back to channels and store it."""
    state = column.state
    inverse = prior.inverse_basis[state]
    for block in range(len(column.segments)):
        rotated = as_simd(column.segments)[block, state]
        multiply(inverse, rotated, as_simd(subject.segment_loadings)[block, state])
    copy(subject.loadings[state], apply(inverse, column.subject[state]))


@helper
def draw_column(
    column: Column,
    subject: Subject,
    weight: Array,
    moments: Moments,
    prior: Columns,
    rng: np.random.Generator,
    relaxation: float,
) -> None:
    """Draw one column of Θ jointly for the subject and its segments.

    The subject's is drawn with the segments' integrated out, so the step is as good when segments
    lie close to their subject as when they vary widely.
    """
    state, eigenvalues = column.state, column.eigenvalues
    segments, offset = as_simd(column.segments), as_simd(column.offset)
    gram, cross = as_simd(moments.gram), as_simd(moments.cross)
    noise_var = as_simd(subject.noise_var)
    n_blocks, n_states, size = segments.shape

    # Each segment's likelihood, in canonical form: precision c I, and a linear term.
    information, score = zeros((n_blocks,)), zeros((n_blocks, size))
    unexplained = zeros((subject.loadings.shape[1],))  # by the other columns
    for block in range(n_blocks):
        inverse_var, loadings = 1.0 / noise_var[block], as_simd(subject.segment_loadings)[block]
        information[block] = gram[block, state, state] * inverse_var
        for channel in range(len(unexplained)):
            value = cross[block, state, channel]
            for other in range(n_states):
                if other != state:
                    value -= gram[block, state, other] * loadings[other, channel]
            unexplained[channel] = value * inverse_var
        multiply(prior.basis[state], unexplained, score[block])

    precision, draw = column.precision.copy(), column.linear.copy()
    for block in range(n_blocks):
        real, c = as_simd(weight)[block], information[block]
        for k in range(size):
            share = real * eigenvalues[k] / (eigenvalues[k] + c)
            precision[k, k] += total(share * c)
            draw[k] += total(share * (score[block, k] - c * offset[block, k]))
    draw_canonical(precision, draw, rng, relaxation)

    add(draw, column.subject[state], relaxation)  # the step started there, not at zero
    copy(column.subject[state], draw)
    for block in range(n_blocks):
        noise = normals(rng, size)
        for k in range(size):
            variance = 1.0 / (eigenvalues[k] + information[block])
            mean = variance * (score[block, k] + eigenvalues[k] * (draw[k] + offset[block, k]))
            segments[block, state, k] = mean + math.sqrt(variance) * noise[k]


@helper
def draw_subject_loadings(
    subject: Subject, weight: Array, prior: Level, rng: np.random.Generator
) -> None:
    """Draw all of the subject's Θ at once, given its segments'."""
    n_states, n_channels = subject.loadings.shape
    sums = sum_segments(as_simd(subject.segment_loadings), weight).reshape(n_states, n_channels)
    free = np.empty(len(prior.group_mean))
    for state in range(n_states):
        copy(free[column_span(state, n_channels)], sums[state, state:])
    draw = draw_centre(free, prior, rng)
    for state in range(n_states):
        copy(subject.loadings[state, state:], draw[column_span(state, n_channels)])
