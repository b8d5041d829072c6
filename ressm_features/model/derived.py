"""Quantities that follow from A and Θ: connectivity, poles, spectra and band covariances.

Leading axes, such as draws, are kept.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from ..matrix_log import logarithm
from ..recordings.bands import BANDS
from ..sampler.simd import Array
from .population import Frame, SubjectDraws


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
    return np.linalg.inv(np.moveaxis(matrices.reshape(*leading, n_states, n_states, -1), -1, -3))


_NOMINAL_RATE = 125.0  # arrays without a rate get the bands that would hold at this one
_PEAK_RANGE = (6.5, 13.0)
_PEAK_SHARPNESS = 3  # the power to which the spectrum is raised, so that its peak dominates


def has_rate(sfreq: float) -> bool:
    """Say whether a sampling rate is known. Bare arrays have a rate of 1."""
    return sfreq > 2


def bands(sfreq: float) -> dict[str, tuple[float, float]]:
    """Return the bands below the Nyquist frequency, in cycles per sample."""
    if not has_rate(sfreq):
        return {f"band{n}": edges for n, edges in enumerate(bands(_NOMINAL_RATE).values(), start=1)}
    edges = {name: (low / sfreq, min(high / sfreq, 0.5)) for name, (low, high) in BANDS.items()}
    return {name: (low, high) for name, (low, high) in edges.items() if low < high}


@dataclass
class Batch:
    """The first axis holds some draws of a subject's means, or the means of all its segments."""

    frame: Frame
    n_times: int  # of a segment
    dynamics: Array
    loadings: Array
    noise_var: Array
    dynamics_sd: Array

    @cached_property
    def connectivity(self) -> Array:
        """B, as (any, lag, target, source)."""
        return connectivity(self.dynamics, self.loadings)

    @cached_property
    def strength(self) -> Array:
        """|B| summed over the lags, with no channel's effect on itself."""
        return np.abs(self.connectivity).sum(axis=1) * (1 - np.eye(len(self.frame.ch_names)))

    @cached_property
    def grids(self) -> list[Array]:
        """Each band's frequencies in cycles per sample, at a segment's own resolution."""
        grids = []
        for low, high in bands(self.frame.sfreq).values():
            count = max(round((high - low) * self.n_times), 3)
            grids.append(low + (high - low) * (np.arange(count) + 0.5) / count)
        return grids

    @cached_property
    def densities(self) -> Array:
        """The states' spectral density on all the grids, as (any, frequency, Q, Q)."""
        return state_spectrum(self.dynamics, np.concatenate(self.grids)).real

    @cached_property
    def band_densities(self) -> list[Array]:
        """The mean of `densities` in each band."""
        ends = np.cumsum([len(grid) for grid in self.grids[:-1]], dtype=int)
        return [band.mean(axis=1) for band in np.split(self.densities, ends, axis=1)]

    def power(self) -> Array:
        """Return each band's and channel's log power, its log share, and the peak frequency."""
        edges, theta = bands(self.frame.sfreq).values(), self.loadings
        power = np.stack(
            [
                2 * (high - low) * (np.sum(theta @ density * theta, -1) + self.noise_var[:, None])
                for (low, high), density in zip(edges, self.band_densities, strict=True)
            ],
            axis=1,
        )
        logs = np.log10([power, power / power.sum(axis=1, keepdims=True)]).swapaxes(0, 1)
        return np.column_stack([logs.reshape(len(logs), -1), self._peak_frequency()])

    def _peak_frequency(self) -> Array:
        """Return the centre of gravity of the posterior spectrum, freed of 1/f and sharpened."""
        sfreq, frequencies = self.frame.sfreq, np.concatenate(self.grids)
        low, high = np.divide(_PEAK_RANGE, sfreq if has_rate(sfreq) else _NOMINAL_RATE)
        inside = (frequencies >= min(low, frequencies[-1])) & (frequencies <= high)
        steps = np.concatenate([np.full(len(grid), grid[1] - grid[0]) for grid in self.grids])
        theta = self.loadings[:, _posterior_channels(self.frame.ch_names)]
        products = theta.swapaxes(1, 2) @ theta / theta.shape[1]
        density = np.einsum("aqr,afqr->af", products, self.densities[:, inside])
        flattened = frequencies[inside] * (density + self.noise_var[:, None])
        weights = (flattened / flattened.max(axis=1, keepdims=True)) ** _PEAK_SHARPNESS
        weights *= steps[inside]
        return sfreq * (weights @ frequencies[inside]) / weights.sum(axis=1)


def _posterior_channels(names: tuple[str, ...]) -> list[int]:
    """Return the occipital channels, or else the parietal ones, or else all."""
    patterns = r"O(z|\d+)", r"PO?(z|\d+)", ".*"
    matches = ([at for at, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns)
    return next(filter(None, matches))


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
    signals, order = samples.astype(float), segments.frame.order
    states = np.linalg.pinv(loadings) @ signals  # B has rank Q, so it need not be formed
    predicted = sum(a @ states[..., order - lag : -lag] for lag, a in enumerate(dynamics, 1))
    errors = (signals[..., order:] - loadings @ predicted).reshape(-1, n_times - order)
    waves = _waves(n_times - order, tuple(map(tuple, grids)))
    sums = (waves @ errors.T).reshape(len(waves) // 2, -1)  # (frequency, both waves' sums)
    for band in np.split(sums, np.cumsum([len(grid) for grid in grids[:-1]], dtype=int)):
        factors = band.reshape(-1, n_segments, n_channels)
        yield Spectrum(factors.transpose(1, 2, 0), np.zeros(n_segments))


@lru_cache(maxsize=16)
def _waves(n_times: int, grids: tuple[tuple[float, ...], ...]) -> Array:
    """Return each frequency's tapered cosine and sine, as consecutive rows.

    The squares of a band's coefficients sum to its mean density.
    """
    window, counts = np.hanning(n_times + 2)[1:-1], np.array([len(grid) for grid in grids])
    phases = 2 * np.pi * np.outer(np.concatenate(grids), np.arange(n_times))
    waves = window * np.stack([np.cos(phases), np.sin(phases)], axis=1)
    norms = np.sqrt(np.repeat(counts, counts) * np.sum(window**2))
    return (waves / norms[:, None, None]).reshape(-1, n_times)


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
