"""The conditionals of Θ, for a subject's segments and for the subject."""

import math

import numpy as np

from .algebra import draw_canonical, multiply, sum_segments
from .column import Column
from .compiled import helper
from .dynamics import draw_centre
from .normals import normals
from .simd import Array, as_simd, total, zeros
from .structures import Columns, Level, Moments, Subject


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

    for k in range(size):
        draw[k] += relaxation * column.subject[state, k]  # the step started here, not at zero
        column.subject[state, k] = draw[k]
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
    sums = sum_segments(subject.segment_loadings, weight)
    free = np.empty(len(prior.group_mean), np.int64)
    index = 0
    for state in range(n_states):
        for channel in range(state, n_channels):
            free[index] = state * n_channels + channel
            sums[index] = sums[free[index]]
            index += 1
    draw = draw_centre(sums[:index], prior, rng)
    values = subject.loadings.reshape(-1)
    for index in range(len(free)):
        values[free[index]] = draw[index]
