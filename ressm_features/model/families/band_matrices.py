"""Channel covariances by frequency band: those the model implies, and those of its errors.

Neither depends on how the states are rotated. Their matrix logarithms suit a linear model, as the
logarithm of a variance does.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...recordings.bands import BANDS
from ...sampler.simd import Array
from ..derived import state_spectrum
from ..population import Frame, SubjectDraws

_SHRINKAGE = 1e-3  # of the mean variance, added so that rank-deficient data have a logarithm
_LOUDEST = 2.0  # a segment counts for at most this many times the median power in its band
_N_BOOTSTRAP = 40


def bands(sfreq: float) -> dict[str, tuple[float, float]]:
    """Return the bands below the Nyquist frequency, in cycles per sample.

    Bare arrays have a rate of 1. They get the fractions that hold at 125 Hz, under neutral names.
    """
    if sfreq <= 2:
        return {f"band{n}": edges for n, edges in enumerate(bands(125.0).values(), start=1)}
    edges = {name: (low / sfreq, min(high / sfreq, 0.5)) for name, (low, high) in BANDS.items()}
    return {name: (low, high) for name, (low, high) in edges.items() if low < high}


class Spectrum(NamedTuple):
    """Each segment's spectral density in one band, as ``factors @ factors.T + noise * I``."""

    factors: Array  # (segment, P, any number)
    noise: Array  # (segment,)

    def mean(self, shares: Array) -> Array:
        """Average over the segments, once for each row of `shares`, capping the loud ones."""
        n_channels = self.factors.shape[1]
        power = np.einsum("jpk,jpk->j", self.factors, self.factors) + n_channels * self.noise
        means = []
        for weights in shares * np.minimum(_LOUDEST * np.median(power) / power, 1):
            columns = np.multiply(self.factors.swapaxes(0, 1), np.sqrt(weights)[:, None], order="C")
            columns = columns.reshape(n_channels, -1)
            means.append(columns @ columns.T + weights @ self.noise * np.eye(n_channels))
        return np.array(means)


def implied_spectra(
    frame: Frame, draws: SubjectDraws, samples: Array, grids: Sequence[Array]
) -> Iterator[Spectrum]:
    """Yield the density that each segment's model implies, averaged over each band's grid."""
    densities = state_spectrum(draws.segment_dynamics, np.concatenate(grids)).real
    for band in np.split(densities, np.cumsum([len(grid) for grid in grids[:-1]], dtype=int), 1):
        variances, axes = np.linalg.eigh(band.mean(axis=1))
        roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
        yield Spectrum(draws.segment_loadings @ roots, draws.noise_var)


def error_spectra(
    frame: Frame, draws: SubjectDraws, samples: Array, grids: Sequence[Array]
) -> Iterator[Spectrum]:
    """Yield the same for the errors y(t) - Σ_h B_h y(t-h) of the subject's mean model.

    They hold the states' innovations, and all that lies outside the span of Θ.
    """
    dynamics, loadings = draws.dynamics.mean(axis=(0, 1)), draws.loadings.mean(axis=(0, 1))
    errors, n_times = samples.astype(np.float64), samples.shape[2]
    states = np.linalg.pinv(loadings) @ errors  # B has rank Q, so it need not be formed
    predicted = np.zeros_like(states)
    for lag, effect in enumerate(dynamics, start=1):
        predicted[..., lag:] += effect @ states[..., : n_times - lag]
    for segment, own in zip(errors, predicted, strict=True):
        segment -= loadings @ own
    for grid in grids:
        waves = _waves(n_times - frame.order, tuple(grid))
        factors = errors.reshape(-1, n_times)[:, frame.order :] @ waves
        yield Spectrum(factors.reshape(*errors.shape[:2], -1), np.zeros(len(errors)))


@lru_cache(maxsize=16)
def _waves(n_times: int, grid: tuple[float, ...]) -> Array:
    """Return tapered cosines and sines, whose squared coefficients sum to the mean density."""
    window = np.hanning(n_times + 2)[1:-1]
    phases = 2 * np.pi * np.outer(np.arange(n_times), grid)
    waves = window[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
    return waves / np.sqrt(len(grid) * np.sum(window**2))


class MatrixFamily(NamedTuple):
    """Features that are the upper triangles of log(matrix), averaged over segments first."""

    prefix: str
    spectra: Callable[[Frame, SubjectDraws, Array, Sequence[Array]], Iterator[Spectrum]]

    def names(self, frame: Frame) -> list[str]:
        """Name the features."""
        channels = frame.ch_names
        # In alphabetical order within a pair, so that names do not depend on the channels' order.
        pairs = ["_".join(sorted([a, b])) for i, a in enumerate(channels) for b in channels[i:]]
        return [f"{self.prefix}_{band}_{pair}" for band in bands(frame.sfreq) for pair in pairs]

    def summarise(self, frame: Frame, draws: SubjectDraws, samples: Array, *, sd: bool) -> Array:
        """Return the features, or their SDs under a Bayesian bootstrap of the segments."""
        n_segments, n_channels, n_times = samples.shape
        shares = np.full((1, n_segments), 1 / n_segments)
        if sd:
            shares = np.random.default_rng(0).dirichlet(np.ones(n_segments), _N_BOOTSTRAP)
        rows, columns = np.triu_indices(n_channels)
        grids = []
        for low, high in bands(frame.sfreq).values():
            count = max(round((high - low) * n_times), 3)  # the segment's own resolution
            grids.append(low + (high - low) * (np.arange(count) + 0.5) / count)
        values = [
            _logarithm(spectrum.mean(shares) / frame.scale**2)[:, rows, columns]
            for spectrum in self.spectra(frame, draws, samples, grids)
        ]
        return np.hstack(values).std(axis=0, ddof=1) if sd else np.hstack(values)[0]


def _logarithm(matrices: Array) -> Array:
    variances, axes = np.linalg.eigh(matrices)
    variances += _SHRINKAGE * variances.mean(axis=1, keepdims=True)
    return (axes * np.log(variances)[:, None]) @ axes.swapaxes(1, 2)
