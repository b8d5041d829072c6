"""One column of Θ, seen in the basis that makes its prior diagonal.

Given the other columns, column q of a segment has the precision Λ_qq + cI, where only the number c
depends on the segment. In the eigenbasis of Λ_qq its coordinates are therefore independent, and no
segment needs a factorisation of its own.
"""

from typing import NamedTuple

import numpy as np

from .algebra import apply, multiply
from .compiled import helper
from .simd import WIDTH, Array, as_simd, zeros
from .structures import Columns, Subject


class Column(NamedTuple):
    """A subject's loadings in the eigenbasis of column q, and that column's conditional prior.

    A segment's column has independent coordinates with mean ``subject[q] + offset`` and precision
    ``eigenvalues``. The subject's column has the canonical parameters ``linear`` and ``precision``.
    """

    state: int  # q
    segments: (
        Array  # (block, Q, P - q, WIDTH); only the moves read it, and `prepare_moves` fills it
    )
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
        np.empty(size),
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
    for index in range(len(own)):
        gap[index] -= own[index]
    for other in range(n_states):
        rotated = apply(basis[:size], subject.loadings[other])
        for k in range(size):
            column.subject[other, k] = rotated[k]
    pull = apply(prior.subject_coupling[state, :size], gap[: len(deviation)])
    mean = apply(basis[:size], prior.group_mean[state])
    weighted = apply(prior.subject_precision[state, :size], mean)
    for k in range(size):
        row, source = column.precision[k], prior.subject_precision[state, k]
        for n in range(size):
            row[n] = source[n]
        column.linear[k] = pull[k] + weighted[k]
    return column


@helper
def close_column(subject: Subject, prior: Columns, column: Column) -> None:
    """Rotate the column back to channels and store it."""
    state = column.state
    inverse = prior.inverse_basis[state]
    for block in range(len(column.segments)):
        rotated = as_simd(column.segments)[block, state]
        multiply(inverse, rotated, as_simd(subject.segment_loadings)[block, state])
    values = apply(inverse, column.subject[state])
    for channel in range(len(values)):
        subject.loadings[state, channel] = values[channel]
