"""The conditionals of A, for a subject's segments and for the subject.

Given the states, a segment's likelihood for A is that of a regression of x(t) on its past: every
row of A has the precision ``lagged[Q:, Q:]``, and the linear term is ``lagged[:Q, Q:]``.
"""

import numpy as np

from .algebra import (
    add,
    apply,
    copy,
    draw_canonical,
    draw_gaussian,
    factor_in_place,
    normals,
    solve_lower,
    solve_upper,
    sum_segments,
)
from .compiled import helper
from .simd import Array, as_simd, broadcast, zeros
from .structures import Level, Moments, Subject


@helper
def draw_segment_dynamics(
    subject: Subject, moments: Moments, prior: Level, rng: np.random.Generator
) -> Array:
    """Draw each segment's A. Return the conditional means, which average better than draws."""
    n_states, n_lagged = subject.dynamics.shape
    size = subject.dynamics.size
    pull = apply(prior.segment_precision, subject.dynamics.reshape(size))
    expected = np.empty_like(subject.segment_dynamics)
    precision = zeros((size, size))
    for block in range(len(expected)):
        lagged, mean = as_simd(moments.lagged)[block], as_simd(expected)[block].reshape(size)
        for state in range(n_states):
            for i in range(n_lagged):
                row = state * n_lagged + i
                mean[row] = pull[row] + lagged[state, n_states + i]
                for column in range(row + 1):
                    precision[row, column] = broadcast(prior.segment_precision[row, column])
                for j in range(i + 1):
                    precision[row, row - i + j] += lagged[n_states + i, n_states + j]
        factor_in_place(precision)
        solve_lower(precision, mean)
        solve_upper(precision, mean)
        noise = normals(rng, size)
        solve_upper(precision, noise)
        draw = as_simd(subject.segment_dynamics)[block].reshape(size)
        for row in range(size):
            draw[row] = mean[row] + noise[row]
    return expected


@helper
def draw_subject_dynamics(
    subject: Subject, weight: Array, prior: Level, rng: np.random.Generator
) -> None:
    """Draw the subject's A given its segments': the centred step."""
    sums = sum_segments(as_simd(subject.segment_dynamics), weight)
    copy(subject.dynamics.reshape(-1), draw_centre(sums, prior, rng))


@helper
def draw_centre(segment_sum: Array, prior: Level, rng: np.random.Generator) -> Array:
    """Draw a subject's vector given the sum of its segments' vectors."""
    linear = apply(prior.segment_precision, segment_sum)
    add(linear, apply(prior.subject_precision, prior.group_mean), 1.0)
    draw_gaussian(prior.centred_factor, linear, rng.standard_normal(len(linear)))
    return linear


@helper
def shift_dynamics(
    subject: Subject,
    weight: Array,
    moments: Moments,
    prior: Level,
    rng: np.random.Generator,
    relaxation: float,
) -> None:
    """Redraw the subject's A with its segments' deviations held fixed: the non-centred step.

    Segments lie close to their subject, so the centred step alone mixes slowly. Alternating the
    two is interweaving (Yu and Meng, 2011).
    """
    n_states, n_lagged = subject.dynamics.shape
    size, span = subject.dynamics.size, n_states + n_lagged
    segments, lagged = as_simd(subject.segment_dynamics), as_simd(moments.lagged)
    scores = zeros(segments.shape)
    for block in range(len(segments)):
        for state in range(n_states):
            for i in range(n_lagged):
                value = lagged[block, state, n_states + i]
                for j in range(n_lagged):
                    value -= segments[block, state, j] * lagged[block, n_states + i, n_states + j]
                scores[block, state, i] = value

    shift = sum_segments(scores, weight)
    pooled = sum_segments(lagged, weight).reshape(span, span)
    precision, current = prior.subject_precision.copy(), subject.dynamics.reshape(size)
    for row in range(size):
        for column in range(size):
            shift[row] += precision[row, column] * (prior.group_mean[column] - current[column])
        i = row % n_lagged
        for j in range(n_lagged):
            precision[row, row - i + j] += pooled[n_states + i, n_states + j]
    draw_canonical(precision, shift, rng, relaxation)

    for row in range(size):
        current[row] += shift[row]
        for block in range(len(segments)):
            segments[block, row // n_lagged, row % n_lagged] += shift[row]
