"""The two passes that a sweep makes over the samples: Θᵀy for the states, and xᵀy for the rest.

BLAS would spend most of its time repacking the samples, for so few states. Here a SIMD vector
holds eight consecutive samples, and the sums for five states are kept in registers. With fewer
states left, the last one is computed again.
"""

import numpy as np

from .compiled import helper
from .simd import WIDTH, Array, Simd, as_simd, broadcast, prefetch, total, window
from .structures import Signal, Subject


@helper
def project(signal: Signal, subject: Subject, block: int) -> Array:
    """Return Θᵀy / σ² for one block, as (time × state, WIDTH)."""
    n_states, n_channels = subject.loadings.shape
    single, double, n_times = signal.single, signal.double, signal.double.shape[2]
    weights = np.empty((n_channels, n_states))
    courses = np.empty((WIDTH, n_states, -(-n_times // WIDTH), WIDTH))
    for index in range(WIDTH):
        scale = signal.gain / subject.noise_var[block, index]
        for channel in range(n_channels):
            for state in range(n_states):
                weights[channel, state] = (
                    scale * subject.segment_loadings[block, state, channel, index]
                )
        now, then = _segment(signal, block, index), _segment(signal, block, index + 1)
        if single.shape[1]:
            _mix_channels(single[now], signal.rows, weights, courses[index], single[then])
        else:
            _mix_channels(double[now], signal.rows, weights, courses[index], double[then])

    linear, by_time = np.empty((n_times * n_states, WIDTH)), courses.reshape(WIDTH, n_states, -1)
    for state in range(n_states):
        for t in range(n_times):
            for index in range(WIDTH):
                linear[t * n_states + state, index] = by_time[index, state, t]
    return linear


@helper
def _mix_channels(
    samples: Array, rows: Array, weights: Array, courses: Array, upcoming: Array
) -> None:
    """Set ``courses`` to weightsᵀ samples[rows], and meanwhile fetch the ``upcoming`` segment."""
    out, last = as_simd(courses), len(courses) - 1
    for i in range(0, len(out), 5):
        j, k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        for chunk in range(out.shape[1]):
            a = b = c = d = e = broadcast(0.0)
            for channel in range(len(rows)):
                prefetch(upcoming, (chunk * len(rows) + channel) * WIDTH)
                y = window(samples, rows[channel], chunk * WIDTH)
                a += weights[channel, i] * y
                b += weights[channel, j] * y
                c += weights[channel, k] * y
                d += weights[channel, m] * y
                e += weights[channel, n] * y
            out[i, chunk], out[j, chunk], out[k, chunk] = a, b, c
            out[m, chunk], out[n, chunk] = d, e


@helper
def sum_cross(signal: Signal, block: int, states: Array, cross: Array) -> None:
    """Sum the products of one block's ``states`` and samples into ``cross``: (Q, P, WIDTH)."""
    n_states, n_times = len(cross), signal.double.shape[2]
    courses = np.zeros((WIDTH, n_states, -(-n_times // WIDTH), WIDTH))
    by_time = courses.reshape(WIDTH, n_states, -1)
    for state in range(n_states):
        for t in range(n_times):
            for index in range(WIDTH):
                by_time[index, state, t] = signal.gain * states[t * n_states + state, index]

    for index in range(WIDTH):
        segment, x, out = (
            _segment(signal, block, index),
            as_simd(courses)[index],
            cross[:, :, index],
        )
        if signal.single.shape[1]:
            _sum_times(signal.single[segment], signal.rows, x, out)
        else:
            _sum_times(signal.double[segment], signal.rows, x, out)


@helper
def _sum_times(samples: Array, rows: Array, x: Simd, out: Array) -> None:
    """Set ``out`` to x samples[rows]ᵀ."""
    last = len(out) - 1
    for i in range(0, len(out), 5):
        j, k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        for first in range(0, len(rows), 2):  # two channels share each load of the states
            second = min(first + 1, len(rows) - 1)
            a = b = c = d = e = p = q = r = s = t = broadcast(0.0)
            for chunk in range(x.shape[1]):
                y = window(samples, rows[first], chunk * WIDTH)
                z = window(samples, rows[second], chunk * WIDTH)
                a, p = a + x[i, chunk] * y, p + x[i, chunk] * z
                b, q = b + x[j, chunk] * y, q + x[j, chunk] * z
                c, r = c + x[k, chunk] * y, r + x[k, chunk] * z
                d, s = d + x[m, chunk] * y, s + x[m, chunk] * z
                e, t = e + x[n, chunk] * y, t + x[n, chunk] * z
            for state, one, other in (i, a, p), (j, b, q), (k, c, r), (m, d, s), (n, e, t):
                out[state, first], out[state, second] = total(one), total(other)


@helper
def _segment(signal: Signal, block: int, index: int) -> int:
    segment = block * WIDTH + index
    return segment if segment < len(signal.double) else 0
