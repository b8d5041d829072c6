"""Small dense linear algebra, and Gaussian draws in canonical form."""

import math

import numpy as np

from .compiled import helper
from .simd import WIDTH, Array, Simd, as_simd, broadcast, total, zeros


@helper
def multiply(matrix: Array, vector: Simd, out: Simd) -> None:
    """Set ``out`` to the first ``len(out)`` entries of ``matrix @ vector``."""
    last = len(out) - 1
    for i in range(0, len(out), 4):  # four independent sums can run in parallel
        j, k, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = broadcast(0.0)
        for column in range(len(vector)):
            entry = vector[column]
            a += matrix[i, column] * entry
            b += matrix[j, column] * entry
            c += matrix[k, column] * entry
            d += matrix[n, column] * entry
        out[i], out[j], out[k], out[n] = a, b, c, d


@helper
def apply(matrix: Array, vector: Array) -> Array:
    """Return ``matrix @ vector`` for ordinary arrays."""
    out = np.zeros(len(matrix))
    for row in range(len(matrix)):
        result = 0.0
        for column in range(len(vector)):
            result += matrix[row, column] * vector[column]
        out[row] = result
    return out


@helper
def cholesky(matrix: Simd) -> None:
    """Overwrite the lower triangle of ``matrix`` with its Cholesky factor, for each segment."""
    last = len(matrix) - 1
    for column in range(len(matrix)):
        for i in range(column, len(matrix), 4):
            j, k, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b, c, d = matrix[i, column], matrix[j, column], matrix[k, column], matrix[n, column]
            for inner in range(column):
                entry = matrix[column, inner]
                a -= matrix[i, inner] * entry
                b -= matrix[j, inner] * entry
                c -= matrix[k, inner] * entry
                d -= matrix[n, inner] * entry
            matrix[i, column], matrix[j, column], matrix[k, column], matrix[n, column] = a, b, c, d
        scale = 1.0 / math.sqrt(matrix[column, column])
        for i in range(column, len(matrix)):
            matrix[i, column] *= scale


@helper
def solve_lower(factor: Simd, vector: Simd) -> None:
    """Overwrite ``vector`` with L⁻¹ vector. Works on SIMD arrays and on ordinary arrays."""
    for row in range(len(vector)):
        value = vector[row]
        for column in range(row):
            value -= factor[row, column] * vector[column]
        vector[row] = value / factor[row, row]


@helper
def solve_upper(factor: Simd, vector: Simd) -> None:
    """Overwrite ``vector`` with L⁻ᵀ vector. Works on SIMD arrays and on ordinary arrays."""
    for row in range(len(vector) - 1, -1, -1):
        value = vector[row] = vector[row] / factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * value


@helper
def draw_gaussian(factor: Simd, linear: Simd, noise: Simd) -> None:
    """Overwrite b = ``linear`` with a draw from N(Λ⁻¹b, Λ⁻¹), given Λ = LLᵀ and normal noise."""
    solve_lower(factor, linear)
    for index in range(len(linear)):
        linear[index] += noise[index]
    solve_upper(factor, linear)


@helper
def draw_canonical(
    precision: Array, linear: Array, rng: np.random.Generator, relaxation: float
) -> None:
    """Overwrite ``linear`` with a step from zero that keeps N(precision⁻¹ linear, precision⁻¹).

    With a ``relaxation`` of 0 it is an independent draw. A negative one favours the far side of
    the mean (Adler, 1981).
    """
    factor = np.ascontiguousarray(np.linalg.cholesky(precision))
    noise = rng.standard_normal(len(linear))
    for index in range(len(linear)):
        linear[index] *= 1 - relaxation
        noise[index] *= math.sqrt(1 - relaxation * relaxation)
    draw_gaussian(factor, linear, noise)


@helper
def sum_segments(values: Array, weight: Array) -> Array:
    """Sum an array of shape (block, ..., WIDTH) over the real segments, into a flat vector."""
    entries, weights = as_simd(values.reshape(len(values), -1, WIDTH)), as_simd(weight)
    sums = zeros((entries.shape[1],))
    for block in range(len(entries)):
        for index in range(len(sums)):
            sums[index] += weights[block] * entries[block, index]
    result = np.zeros(len(sums))
    for index in range(len(sums)):
        result[index] = total(sums[index])
    return result
