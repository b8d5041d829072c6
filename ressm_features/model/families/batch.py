"""Several values of one subject's parameters, and the connectivity and spectra that they imply."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...recordings.bands import BANDS
from ...sampler.simd import Array
from ..derived import connectivity, state_spectrum
from ..population import Frame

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
