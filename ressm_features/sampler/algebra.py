"""Gaussian draws in canonical form, and the small dense linear algebra that they need."""

import math

import numpy as np

from .compiled import helper
from .simd import Array, Simd, as_simd, broadcast, total, zeros

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_FRACTION = np.uint64(2**52 - 1)
_ONE, _ROOT_HALF = np.array([1.0, math.sqrt(0.5)]).view(np.uint64)

# Taylor coefficients in x², the highest first.
_ARTANH = tuple(1 / n for n in range(13, 0, -2))
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(15, 0, -2))
_COSINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, -1, -2))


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
def copy(target: Array, values: Array) -> None:
    """Set the vector ``target`` to the first of the ``values``. Slices are slow to compile."""
    for index in range(len(target)):
        target[index] = values[index]


@helper
def add(target: Simd, values: Simd, factor: float) -> None:
    """Add ``factor * values`` to the vector ``target``. Works on SIMD and on ordinary arrays."""
    for index in range(len(target)):
        target[index] += factor * values[index]


@helper
def factor_in_place(matrix: Simd) -> None:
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
    add(linear, noise, 1.0)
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
def sum_segments(values: Simd, weight: Array) -> Array:
    """Sum a SIMD array of shape (block, ...) over the real segments, into a flat vector."""
    entries, weights = values.reshape(len(values), -1), as_simd(weight)
    sums = zeros((entries.shape[1],))
    for block in range(len(entries)):
        for index in range(len(sums)):
            sums[index] += weights[block] * entries[block, index]
    result = np.zeros(len(sums))
    for index in range(len(sums)):
        result[index] = total(sums[index])
    return result


@helper
def normals(rng: np.random.Generator, size: int) -> Simd:
    """Draw ``size`` independent standard normal variates for each segment of a block."""
    values = zeros((size,))
    fill_normal(values.view(np.float64), np.uint64(rng.random() * 2.0**53))
    return values


@helper
def fill_normal(values: Array, seed: np.uint64) -> None:
    """Fill a vector of even length with the standard normal variates that follow from ``seed``.

    A sweep needs one for every state at every sample, and this is about four times as fast as
    NumPy. Each pair is a function of its own number alone, with no branch and no call, so the
    compiler makes several pairs at once: SplitMix64 (Steele, Lea and Flood, 2014) gives the bits,
    and the Box-Muller transform shapes them. The series are exact to 1e-11, and the tails end at
    6.7 standard deviations.
    """
    half = len(values) // 2
    first, second = values[:half], values[half:]
    for index in range(half):
        bits = seed + np.uint64(index + 1) * _STEP
        bits = (bits ^ (bits >> np.uint64(30))) * _MIXERS[0]
        bits = (bits ^ (bits >> np.uint64(27))) * _MIXERS[1]
        bits ^= bits >> np.uint64(31)
        radius = math.sqrt(-2 * _log(_centred(bits >> np.uint64(32)) + 0.5))
        angle = math.pi * _centred(bits)  # half the angle, where the series converge quickly
        sine, cosine = angle * _series(_SINE, angle), _series(_COSINE, angle)
        first[index] = radius * (1 - 2 * sine * sine)
        second[index] = radius * 2 * sine * cosine


@helper
def _centred(bits: np.uint64) -> float:
    """Turn the low 32 bits into a number strictly between -1/2 and 1/2."""
    return (float(np.int32(bits)) + 0.5) * 2.0**-32


@helper
def _log(value: float) -> float:
    """Split off a power of two that leaves a factor between √½ and √2, and expand about 1."""
    bits = np.float64(value).view(np.uint64) + (_ONE - _ROOT_HALF)
    power = float(np.int32(bits >> np.uint64(52))) - 1023
    rest = np.uint64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)
    ratio = float((rest - 1) / (rest + 1))
    return power * math.log(2) + 2 * ratio * _series(_ARTANH, ratio)


@helper
def _series(coefficients: tuple[float, ...], x: float) -> float:
    result = 0.0
    for index in range(len(coefficients)):
        result = result * (x * x) + coefficients[index]
    return result
