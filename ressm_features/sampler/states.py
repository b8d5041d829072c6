"""The conditional of the states: one joint draw of a segment's whole time course.

The precision of x(0), …, x(K-1) is block-banded, with m blocks on either side of the diagonal.
Away from the ends its block rows are all alike, so the rows of its Cholesky factor soon stop
changing, and the last one computed serves until the far end.

A draw makes two passes over the samples: Θᵀy for the states, and xᵀy for the other conditionals.
BLAS would spend most of its time repacking the samples, for so few states. In these passes a SIMD
vector holds eight consecutive samples, and the sums for five states are kept in registers. With
fewer states left, the last one is computed again.
"""

import math

import numpy as np

from .algebra import add, normals
from .compiled import helper
from .simd import (
    WIDTH,
    Array,
    Simd,
    as_simd,
    broadcast,
    first_entry,
    prefetch,
    total,
    window,
    zeros,
)
from .structures import Moments, Signal, Subject

_STEADY = 1e-8  # relative change below which a row of the factor counts as converged


@helper
def draw_states(
    signal: Signal,
    subject: Subject,
    initial_precision: float,
    moments: Moments,
    rng: np.random.Generator,
) -> None:
    """Draw every segment's states given its A, Θ and σ², and keep their cross-products."""
    n_blocks, n_states, _, _ = subject.segment_loadings.shape
    n_times = signal.double.shape[2]
    for block in range(n_blocks):
        noise = normals(rng, n_times * n_states)
        states, _, _ = solve_states(signal, subject, block, initial_precision, noise)
        _sum_products(states, as_simd(moments.lagged)[block], as_simd(moments.gram)[block])
        _sum_cross(signal, block, states, moments.cross[block])


@helper
def solve_states(
    signal: Signal, subject: Subject, block: int, initial_precision: float, noise: Simd
) -> tuple[Array, Array, Array]:
    """Return one block's states, (time × state, WIDTH): their mean, plus L⁻ᵀ ``noise``.

    The Cholesky factor L of their precision follows, as `_factor_band` lays it out.
    """
    loadings = as_simd(subject.segment_loadings)[block]
    noise_var = as_simd(subject.noise_var)[block]
    n_states, n_lagged = subject.dynamics.shape
    information = zeros((n_states, n_states))  # ΘᵀΘ / σ²
    for a in range(n_states):
        for b in range(a + 1):
            product = broadcast(0.0)
            for channel in range(loadings.shape[1]):
                product += loadings[a, channel] * loadings[b, channel]
            information[a, b] = information[b, a] = product / noise_var
    innovation = zeros((n_states + n_lagged, n_states + n_lagged))
    innovation_form(as_simd(subject.segment_dynamics)[block], innovation)
    n_times = signal.double.shape[2]
    factor, row_of = _factor_band(information, innovation, n_times, initial_precision)
    states = _project(signal, subject, block)
    _solve_band(as_simd(factor), row_of, as_simd(states), noise)
    return states, factor, row_of


@helper
def innovation_form(dynamics: Simd, form: Simd) -> None:
    """Fill zeros with [I, -A]ᵀ[I, -A], the squared innovation as a form in [x(t), …, x(t-m)]."""
    n_states, n_lagged = dynamics.shape
    for state in range(n_states):
        form[state, state] = broadcast(1.0)
        for i in range(n_lagged):
            form[state, n_states + i] = form[n_states + i, state] = 0.0 - dynamics[state, i]
            for j in range(n_lagged):
                form[n_states + i, n_states + j] += dynamics[state, i] * dynamics[state, j]


@helper
def _factor_band(
    information: Simd, innovation: Simd, n_times: int, initial_precision: float
) -> tuple[Array, Array]:
    """Factor the precision as LLᵀ.

    Block row t of L is ``factor[row_of[t]]``. Its columns belong to x(t-m), …, x(t), and its
    diagonal is stored as reciprocals.
    """
    n_states, span = len(information), len(innovation)
    order = span // n_states - 1
    stored = np.empty((n_times, n_states, span, WIDTH))
    factor, row_of = as_simd(stored), np.zeros(n_times, np.int64)
    precision = zeros((n_states, span))
    n_rows = n_unchanged = 0
    for t in range(n_times):
        if n_unchanged >= order and t < n_times - order:
            row_of[t] = n_rows - 1
            continue
        row_of[t] = n_rows
        row = factor[n_rows]
        if t <= order or t >= n_times - order:  # in between, the rows are alike
            _fill_precision_row(precision, t, n_times, information, innovation, initial_precision)
        for a in range(n_states):
            for column in range(span):
                row[a, column] = precision[a, column]
        for past in range(max(order - t, 0), order + 1):  # eliminate x(t - m + past)
            above = factor[row_of[t - order + past]]
            shift = (order - past) * n_states
            for b in range(n_states):
                column = past * n_states + b
                for a in range(b if past == order else 0, n_states):
                    value = row[a, column]
                    for k in range(column):
                        value -= row[a, k] * above[b, shift + k]
                    if past == order and a == b:
                        row[a, column] = 1.0 / math.sqrt(value)
                    else:
                        row[a, column] = value * above[b, shift + column]
        steady = t > order and _is_steady(row, factor[n_rows - 1])
        n_unchanged = n_unchanged + 1 if steady else 0
        n_rows += 1
    return stored, row_of


@helper
def _fill_precision_row(
    row: Simd, t: int, n_times: int, information: Simd, innovation: Simd, initial: float
) -> None:
    """Write the blocks of the precision between x(t) and x(t-m), …, x(t)."""
    n_states = len(information)
    order = len(innovation) // n_states - 1
    for lag in range(order + 1):
        offset = (order - lag) * n_states
        for a in range(n_states):
            for b in range(n_states):
                value = information[a, b] if lag == 0 else broadcast(0.0)
                # x(t) enters the innovation at t + h, and there are innovations at m, …, K - 1.
                for h in range(max(order - t, 0), min(order - lag + 1, n_times - t)):
                    value += innovation[h * n_states + a, (h + lag) * n_states + b]
                row[a, offset + b] = value
    if t < order:
        for a in range(n_states):
            row[a, order * n_states + a] += initial


@helper
def _is_steady(row: Simd, previous: Simd) -> bool:
    change = broadcast(0.0)
    n_lagged = row.shape[1] - len(row)
    for a in range(len(row)):
        inverse_pivot = row[a, n_lagged + a]
        step = inverse_pivot / previous[a, n_lagged + a] - 1.0
        change += step * step
        for k in range(n_lagged + a):
            step = (row[a, k] - previous[a, k]) * inverse_pivot
            change += step * step
    return total(change) < _STEADY**2


@helper
def _solve_band(factor: Simd, row_of: Array, states: Simd, noise: Simd) -> None:
    """Overwrite b = ``states`` with L⁻ᵀ(L⁻¹b + noise)."""
    n_states = factor.shape[1]
    n_lagged = factor.shape[2] - n_states
    for t in range(len(row_of)):
        skip = max(n_lagged - t * n_states, 0)  # columns from before the first sample
        recent, row = states[t * n_states - n_lagged + skip :], factor[row_of[t]]
        for a in range(n_states):
            entries, pivot = row[a, skip:], n_lagged + a - skip
            value = recent[pivot]
            for k in range(pivot):
                value -= entries[k] * recent[k]
            recent[pivot] = value * entries[pivot]
    add(states, noise, 1.0)
    for t in range(len(row_of) - 1, -1, -1):
        skip = max(n_lagged - t * n_states, 0)
        recent, row = states[t * n_states - n_lagged + skip :], factor[row_of[t]]
        for a in range(n_states - 1, -1, -1):
            entries, pivot = row[a, skip:], n_lagged + a - skip
            value = recent[pivot] = recent[pivot] * entries[pivot]
            for k in range(pivot):
                recent[k] -= entries[k] * value


@helper
def _sum_products(states: Array, lagged: Simd, gram: Simd) -> None:
    """Sum the states' products with themselves, at every pair of lags."""
    n_states = len(gram)
    order = len(lagged) // n_states - 1
    x = as_simd(states).reshape(-1, n_states)
    n_times = len(x)
    for lag in range(order + 1):
        sums = _sum_outer(x[order:], x[order - lag : n_times - lag])
        for h in range(order + 1 - lag):  # the same sum, h samples earlier
            for a in range(n_states):
                for b in range(n_states):
                    if h > 0:
                        sums[a, b] += x[order - h, a] * x[order - h - lag, b]
                        sums[a, b] -= x[n_times - h, a] * x[n_times - h - lag, b]
                    i, j = h * n_states + a, (h + lag) * n_states + b
                    lagged[i, j] = lagged[j, i] = sums[a, b]
    first = _sum_outer(x[:order], x[:order])
    for a in range(n_states):
        for b in range(n_states):
            gram[a, b] = lagged[a, b] + first[a, b]


@helper
def _sum_outer(left: Simd, right: Simd) -> Simd:
    """Return leftᵀ right, over spans of time short enough to stay in the cache."""
    size = left.shape[1]
    sums = zeros((size, size))
    for start in range(0, len(left), 32):
        u, v = left[start : start + 32], right[start : start + 32]
        for a in range(size):
            for b in range(size):
                value = sums[a, b]
                for t in range(len(u)):
                    value += u[t, a] * v[t, b]
                sums[a, b] = value
    return sums


@helper
def _project(signal: Signal, subject: Subject, block: int) -> Array:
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
    out, last, n_times = as_simd(courses), len(courses) - 1, samples.shape[1]
    data, next_data = first_entry(samples), first_entry(upcoming)
    for i in range(0, len(out), 5):
        j, k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        for chunk in range(out.shape[1]):
            a = b = c = d = e = broadcast(0.0)
            for channel in range(len(rows)):
                prefetch(next_data, (chunk * len(rows) + channel) * WIDTH)
                y = window(data, rows[channel] * n_times + chunk * WIDTH, n_times - chunk * WIDTH)
                a += weights[channel, i] * y
                b += weights[channel, j] * y
                c += weights[channel, k] * y
                d += weights[channel, m] * y
                e += weights[channel, n] * y
            out[i, chunk], out[j, chunk], out[k, chunk] = a, b, c
            out[m, chunk], out[n, chunk] = d, e


@helper
def _sum_cross(signal: Signal, block: int, states: Array, cross: Array) -> None:
    """Sum the products of one block's ``states`` and samples into ``cross``: (Q, P, WIDTH)."""
    n_states, n_times = len(cross), signal.double.shape[2]
    courses = np.zeros((WIDTH, n_states, -(-n_times // WIDTH), WIDTH))
    by_time = courses.reshape(WIDTH, n_states, -1)
    for state in range(n_states):
        for t in range(n_times):
            for index in range(WIDTH):
                by_time[index, state, t] = signal.gain * states[t * n_states + state, index]

    for index in range(WIDTH):
        segment, x, out = _segment(signal, block, index), courses[index], cross[:, :, index]
        if signal.single.shape[1]:
            _sum_times(signal.single[segment], signal.rows, x, out)
        else:
            _sum_times(signal.double[segment], signal.rows, x, out)


@helper
def _sum_times(samples: Array, rows: Array, courses: Array, out: Array) -> None:
    """Set ``out`` to courses samples[rows]ᵀ."""
    x, last, n_times = as_simd(courses), len(out) - 1, samples.shape[1]
    data = first_entry(samples)
    for i in range(0, len(out), 5):
        j, k, m, n = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        for first in range(0, len(rows), 2):  # two channels share each load of the states
            second = min(first + 1, len(rows) - 1)
            a = b = c = d = e = p = q = r = s = t = broadcast(0.0)
            for chunk in range(x.shape[1]):
                y = window(data, rows[first] * n_times + chunk * WIDTH, n_times - chunk * WIDTH)
                z = window(data, rows[second] * n_times + chunk * WIDTH, n_times - chunk * WIDTH)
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
