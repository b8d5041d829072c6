"""The conditional of the states: one joint draw of a segment's whole time course.

The precision of x(0), …, x(K-1) is block-banded, with m blocks on either side of the diagonal.
Away from the ends its block rows are all alike, so the rows of its Cholesky factor soon stop
changing, and the last one computed serves until the far end.
"""

import math

import numpy as np

from .compiled import helper
from .normals import normals
from .passes import project, sum_cross
from .simd import WIDTH, Array, Simd, as_simd, broadcast, total, zeros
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
        states = solve_states(signal, subject, block, initial_precision, noise)
        _sum_products(as_simd(states), as_simd(moments.lagged)[block], as_simd(moments.gram)[block])
        sum_cross(signal, block, states, moments.cross[block])


@helper
def solve_states(
    signal: Signal, subject: Subject, block: int, initial_precision: float, noise: Simd
) -> Array:
    """Return one block's states, (time × state, WIDTH): their mean, plus L⁻ᵀ ``noise``."""
    factor, row_of = factor_states(subject, block, signal.double.shape[2], initial_precision)
    states = project(signal, subject, block)
    solve_band(as_simd(factor), row_of, as_simd(states), noise)
    return states


@helper
def factor_states(
    subject: Subject, block: int, n_times: int, initial_precision: float
) -> tuple[Array, Array]:
    """Return the Cholesky factor L of one block's precision, as `_factor_band` lays it out."""
    loadings, noise_var = (
        as_simd(subject.segment_loadings)[block],
        as_simd(subject.noise_var)[block],
    )
    n_states = len(loadings)
    information = zeros((n_states, n_states))  # ΘᵀΘ / σ²
    for a in range(n_states):
        for b in range(a + 1):
            product = broadcast(0.0)
            for channel in range(loadings.shape[1]):
                product += loadings[a, channel] * loadings[b, channel]
            information[a, b] = information[b, a] = product / noise_var
    innovation = innovation_form(as_simd(subject.segment_dynamics)[block])
    return _factor_band(information, innovation, n_times, initial_precision)


@helper
def innovation_form(dynamics: Simd) -> Simd:
    """Return D = [I, -A]ᵀ[I, -A], the squared innovation as a form in [x(t), …, x(t-m)]."""
    n_states, n_lagged = dynamics.shape
    form = zeros((n_states + n_lagged, n_states + n_lagged))
    for state in range(n_states):
        form[state, state] = broadcast(1.0)
        for i in range(n_lagged):
            form[state, n_states + i] = form[n_states + i, state] = 0.0 - dynamics[state, i]
            for j in range(n_lagged):
                form[n_states + i, n_states + j] += dynamics[state, i] * dynamics[state, j]
    return form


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
def solve_band(factor: Simd, row_of: Array, states: Simd, noise: Simd) -> None:
    """Overwrite b = ``states`` with L⁻ᵀ(L⁻¹b + noise)."""
    n_states = factor.shape[1]
    n_lagged = factor.shape[2] - n_states
    for t in range(len(row_of)):
        skip = max(n_lagged - t * n_states, 0)  # columns from before the first sample
        window, row = states[t * n_states - n_lagged + skip :], factor[row_of[t]]
        for a in range(n_states):
            entries, pivot = row[a, skip:], n_lagged + a - skip
            value = window[pivot]
            for k in range(pivot):
                value -= entries[k] * window[k]
            window[pivot] = value * entries[pivot]
    for index in range(len(states)):
        states[index] += noise[index]
    for t in range(len(row_of) - 1, -1, -1):
        skip = max(n_lagged - t * n_states, 0)
        window, row = states[t * n_states - n_lagged + skip :], factor[row_of[t]]
        for a in range(n_states - 1, -1, -1):
            entries, pivot = row[a, skip:], n_lagged + a - skip
            value = window[pivot] = window[pivot] * entries[pivot]
            for k in range(pivot):
                window[k] -= entries[k] * value


@helper
def _sum_products(states: Simd, lagged: Simd, gram: Simd) -> None:
    """Sum the states' products with themselves, at every pair of lags."""
    n_states = len(gram)
    order = len(lagged) // n_states - 1
    x = states.reshape(-1, n_states)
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
