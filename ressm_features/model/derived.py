"""Quantities that follow from A and Θ. Leading axes, such as draws, are kept."""

import numpy as np

from ..sampler.compiled import kernel
from ..sampler.simd import Array


def connectivity(dynamics: Array, loadings: Array) -> Array:
    """Return B_h = Θ A_h (ΘᵀΘ)⁻¹ Θᵀ.

    Parameters
    ----------
    dynamics : ndarray of shape (..., lag, state, source)
    loadings : ndarray of shape (..., channel, state)

    Returns
    -------
    ndarray of shape (..., lag, channel, channel)
        Entry (p, q) is the effect of channel q on channel p.
    """
    transposed = loadings.swapaxes(-1, -2)
    unmixing = np.linalg.solve(transposed @ loadings, transposed)
    return loadings[..., None, :, :] @ dynamics @ unmixing[..., None, :, :]


def companion(dynamics: Array) -> Array:
    """Return the (..., mQ, mQ) matrix that advances [x(t-1), …, x(t-m)] by one sample."""
    *leading, order, n_states, _ = dynamics.shape
    size = order * n_states
    matrix = np.broadcast_to(np.eye(size, k=-n_states), (*leading, size, size)).copy()
    matrix[..., :n_states, :] = dynamics.swapaxes(-3, -2).reshape(*leading, n_states, size)
    return matrix


def poles(dynamics: Array, sfreq: float, *, paired: bool = False) -> tuple[Array, Array]:
    """Return the frequencies (Hz) and damping rates (1/s) of half the mQ poles, by frequency.

    An oscillation is a conjugate pair of poles, and is given once. The places that are left go to
    the real poles that decay most slowly. With `paired`, all the poles are given.
    """
    roots: Array = np.linalg.eigvals(companion(dynamics))
    if not paired:
        kept = np.lexsort((-np.abs(roots), -np.sign(np.imag(roots))), axis=-1)
        roots = np.take_along_axis(roots, kept[..., : (roots.shape[-1] + 1) // 2], -1)
    frequency = np.abs(np.angle(roots)) * sfreq / (2 * np.pi)
    damping = -np.log(np.abs(roots)) * sfreq
    ranks = np.lexsort((damping, frequency), axis=-1)
    return np.take_along_axis(frequency, ranks, -1), np.take_along_axis(damping, ranks, -1)


def state_spectrum(dynamics: Array, frequencies: Array) -> Array:
    """Return the states' (..., frequency, Q, Q) spectral density, at cycles per sample."""
    *leading, order, n_states, _ = dynamics.shape
    present = np.broadcast_to(np.eye(n_states), (*leading, 1, n_states, n_states))
    filters, lags = np.concatenate([present, -dynamics], axis=-3), np.arange(order + 1)
    products = np.einsum("...hca,...gcb->...abhg", filters, filters)
    phases = np.exp(2j * np.pi * np.outer(lags[:, None] - lags, frequencies))
    # Real coefficients multiply the real and the imaginary parts alike.
    matrices = (products.reshape(-1, len(phases)) @ phases.view(float)).view(complex)
    _invert(matrices.reshape(-1, n_states, n_states, len(frequencies)))
    return np.moveaxis(matrices.reshape(*leading, n_states, n_states, -1), -1, -3)


@kernel
def _invert(stacks: Array) -> None:
    """Overwrite positive definite (any, Q, Q, any) matrices with their inverses, by Gauss-Jordan.

    For thousands of small matrices, this is several times as fast as calling LAPACK for each.
    """
    n_stacks, size, _, count = stacks.shape
    scales, factors = np.empty(count), np.empty(count, np.complex128)
    for s, k in np.ndindex(n_stacks, size):
        matrices = stacks[s]
        for n in range(count):
            scales[n], matrices[k, k, n] = 1 / matrices[k, k, n].real, 1
        for j in range(size):
            for n in range(count):
                matrices[k, j, n] *= scales[n]
        for i in range(size):
            if i != k:
                for n in range(count):
                    factors[n], matrices[i, k, n] = matrices[i, k, n], 0
                for j in range(size):
                    row, pivot_row = matrices[i, j], matrices[k, j]
                    for n in range(count):
                        row[n] -= factors[n] * pivot_row[n]
