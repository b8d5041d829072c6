"""Channel covariances by frequency band: those the model implies, and those of its errors.

Neither depends on how the states are rotated. Their matrix logarithms suit a linear model, as the
logarithm of a variance does.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from ...matrix_log import logarithm
from ...sampler.compiled import helper, kernel
from ...sampler.simd import Array
from ..population import Frame, SubjectDraws
from .batch import Batch, bands

_SHRINKAGE = 1e-3  # of the mean variance, added so that rank-deficient data have a logarithm
_LOUDEST = 2.0  # a segment counts for at most this many times the median power in its band
_N_BOOTSTRAP = 40


class Spectrum(NamedTuple):
    """Each segment's spectral density in one band, as ``factors @ factors.T + noise * I``."""

    factors: Array  # (segment, P, any number)
    noise: Array  # (segment,)

    def mean(self, shares: Array) -> Array:
        """Average over the segments, once for each row of `shares`, capping the loud ones."""
        n_channels, factors = self.factors.shape[1], self.factors.transpose(2, 0, 1)
        power = np.einsum("kjp,kjp->j", factors, factors) + n_channels * self.noise
        means = np.empty((len(shares), n_channels, n_channels))
        capped = shares * np.minimum(_LOUDEST * median(power.tolist()) / power, 1)
        for mean, weights in zip(means, capped, strict=True):
            roots = np.repeat(np.sqrt(weights), n_channels)
            rows = (factors.reshape(len(factors), -1) * roots).reshape(-1, n_channels)
            np.matmul(rows.T, rows, out=mean)
            mean.flat[:: n_channels + 1] += weights @ self.noise
        return means


def implied_spectra(segments: Batch, draws: SubjectDraws, samples: Array) -> Iterator[Spectrum]:
    """Yield the density that each segment's model implies, averaged over each band's grid."""
    for density in segments.band_densities:
        yield Spectrum(segments.loadings @ _roots(density), segments.noise_var)


def _roots(covariances: Array) -> Array:
    """Return matrices R for which R Rᵀ is each covariance."""
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:  # an undamped oscillation can make one singular up to rounding
        variances, axes = np.linalg.eigh(covariances)
        return axes * np.sqrt(np.maximum(variances, 0))[:, None]


def error_spectra(segments: Batch, draws: SubjectDraws, samples: Array) -> Iterator[Spectrum]:
    """Yield the same for the errors y(t) - Σ_h B_h y(t-h) of the subject's mean model.

    They hold the states' innovations, and all that lies outside the span of Θ.
    """
    dynamics, loadings = draws.dynamics.mean(axis=(0, 1)), draws.loadings.mean(axis=(0, 1))
    (n_segments, n_channels, n_times), grids = samples.shape, segments.grids
    waves = _waves(n_times - segments.frame.order, tuple(map(tuple, grids)))
    model = map(np.ascontiguousarray, (np.linalg.pinv(loadings), dynamics, loadings))
    errors = _folded_errors(np.ascontiguousarray(samples), *model)
    # In this order of the axes, the sums of one band are contiguous, and need not be copied.
    sums = np.empty((waves.shape[2], 2, n_segments * n_channels))
    np.matmul(waves.swapaxes(1, 2), errors.swapaxes(1, 2), out=sums.swapaxes(0, 1))
    for band in np.split(sums, np.cumsum([len(grid) for grid in grids[:-1]], dtype=int)):
        factors = band.reshape(-1, n_segments, n_channels)
        yield Spectrum(factors.transpose(1, 2, 0), np.zeros(n_segments))


@kernel
def _folded_errors(samples: Array, unmixing: Array, dynamics: Array, loadings: Array) -> Array:
    """Return the errors' even and odd parts about each segment's middle.

    The result has the shape (2, segment × channel, time), with half of the times. Cosines see only
    the even part and sines only the odd part, which halves the cost of the Fourier sums.
    """
    n_segments, n_channels, n_times = samples.shape
    order, n_states, _ = dynamics.shape
    length = n_times - order
    folded = np.empty((2, n_segments * n_channels, (length + 1) // 2))
    for j in range(n_segments):
        signals = samples[j].astype(np.float64)
        states = unmixing @ signals  # B has rank Q, so it need not be formed
        predicted = np.zeros((n_states, length))
        for h, q, source in np.ndindex(order, n_states, n_states):
            _add(predicted[q], dynamics[h, q, source], states[source, order - h - 1 :])
        expected = loadings @ predicted
        for p in range(n_channels):
            errors, row = expected[p], j * n_channels + p
            _add(errors, -1.0, signals[p, order:])
            even, odd, last = folded[0, row], folded[1, row], np.uint64(length - 1)
            for t in range(np.uint64(len(even))):  # unsigned indices let the loop be vectorised
                even[t], odd[t] = errors[t] + errors[last - t], errors[t] - errors[last - t]
    return folded


@helper
def _add(total: Array, weight: Array | float, values: Array) -> None:
    for t in range(len(total)):
        total[t] += weight * values[t]


@lru_cache(maxsize=16)
def _waves(n_times: int, grids: tuple[tuple[float, ...], ...]) -> Array:
    """Return the first halves of tapered cosines and sines, as (2, time, frequency).

    The squares of a band's coefficients sum to its mean density.
    """
    window, counts = np.hanning(n_times + 2)[1:-1], np.array([len(grid) for grid in grids])
    times = np.arange(n_times) - (n_times - 1) / 2
    phases = 2 * np.pi * np.outer(times, np.concatenate(grids))
    waves = window[:, None] * np.array([np.cos(phases), np.sin(phases)])
    waves /= np.sqrt(np.repeat(counts, counts) * np.sum(window**2))
    waves[:, times == 0] /= 2  # a sample in the very middle belongs to both halves
    return np.ascontiguousarray(waves[:, times <= 0])


class MatrixFamily(NamedTuple):
    """Features that are the upper triangles of log(matrix), averaged over segments first."""

    prefix: str
    spectra: Callable[[Batch, SubjectDraws, Array], Iterator[Spectrum]]
    meaning: str
    unit: str = "natural logarithm"

    def names(self, frame: Frame) -> list[str]:
        """Name the features."""
        channels = frame.ch_names
        # In alphabetical order within a pair, so that names do not depend on the channels' order.
        pairs = ["_".join(sorted([a, b])) for i, a in enumerate(channels) for b in channels[i:]]
        return [f"{self.prefix}_{band}_{pair}" for band in bands(frame.sfreq) for pair in pairs]

    def summarise(self, segments: Batch, draws: SubjectDraws, samples: Array, *, sd: bool) -> Array:
        """Return the features, or their SDs under a Bayesian bootstrap of the segments."""
        n_segments, n_channels, _ = samples.shape
        shares = np.full((1, n_segments), 1 / n_segments)
        if sd:
            shares = np.random.default_rng(0).dirichlet(np.ones(n_segments), _N_BOOTSTRAP)
        upper = np.tri(n_channels, dtype=bool).T
        spectra = self.spectra(segments, draws, samples)
        means = [spectrum.mean(shares) / segments.frame.scale**2 for spectrum in spectra]
        values = np.hstack([[_logarithm(matrix)[upper] for matrix in band] for band in means])
        return values.std(axis=0, ddof=1) if sd else values[0]


def _logarithm(matrix: Array) -> Array:
    return logarithm(matrix + _SHRINKAGE * matrix.diagonal().mean() * np.eye(len(matrix)))
