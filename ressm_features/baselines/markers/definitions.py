"""Each marker's definition: the channels and frequencies that it needs, and its formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from ...recordings.bands import BANDS, Band, within
from ...recordings.channels import is_scalp
from ...recordings.inputs import channel_rows
from ...recordings.recording import Recording
from ..band_power import welch_power, welch_spectrum
from .aperiodic import fit_aperiodic
from .electrodes import Scalp

Channels = tuple[str, ...]

_THETA, _ALPHA = BANDS["theta"], BANDS["alpha"]
_LOW_BETA = (13.0, 21.0)
_ALPHA_SEARCH = (7.0, 13.0)
SLOWEST_RHYTHM = 4.0
_FLANK = 2.0  # Hz below a slow peak that still belong to it
_LEAST_HEIGHT = 2.0  # of a rhythm's peak, over the aperiodic density or over the troughs beside it
_CORDANCE_TOTAL = (1.0, 20.0)
_APERIODIC = (2.0, 30.0)  # clear of the usual filters' edges, and of most muscle activity
_LEAST_PEAK = 0.25  # an alpha peak adds at least this share to the aperiodic power of its band
_LEAST_CORDANCE_SITES = 10
_FLOOR = 1e-20  # of the largest density, so that a noiseless signal has finite logarithms


class Setup(NamedTuple):
    """How every subject is measured."""

    ch_names: Channels
    n_window: int
    highest: float  # the highest frequency that the sampling rate and the filter leave
    neighbours: tuple[tuple[str, str], ...]  # the bipolar derivations of cordance
    slowest_rhythm: float | None  # None keeps the alpha frequency within its usual band


class Subject:
    """One subject's power spectral density, in the data's unit squared per Hz."""

    def __init__(self, recording: Recording, setup: Setup, label: str) -> None:
        self.recording, self.setup, self.label = recording, setup, label
        self.frequencies, power = welch_spectrum(recording, setup.ch_names, setup.n_window, label)
        self.resolution = recording.sfreq / setup.n_window
        self._density = np.maximum(power, _FLOOR * power.max()) / self.resolution

    def density(self, channels: Channels) -> NDArray[np.float64]:
        """Return the mean density of some channels."""
        return self._density[[self.setup.ch_names.index(name) for name in channels]].mean(axis=0)

    def power(self, channels: Channels, band: Band) -> float:
        """Return the mean power of some channels in a band."""
        return self.density(channels)[within(self.frequencies, band)].sum() * self.resolution

    def aperiodic(self, channels: Channels) -> tuple[float, float]:
        """Return the offset and the exponent of some channels' mean spectrum."""
        inside = self.between(_APERIODIC[0], min(_APERIODIC[1], self.setup.highest))
        return fit_aperiodic(self.frequencies[inside], self.density(channels)[inside])

    def between(self, low: float, high: float) -> NDArray[np.bool_]:
        """Mark the frequencies of a closed interval."""
        return within(self.frequencies, (low, high + 1e-6))

    def signals(self, channels: Channels) -> NDArray[np.float64]:
        """Return some channels' segments."""
        rows = channel_rows(self.recording, channels, self.label)
        return self.recording.data[:, rows].astype(np.float64)


def _asymmetry(subject: Subject, channels: Channels) -> float:
    left, right = (subject.power((name,), _ALPHA) for name in channels)
    return np.log(right / left)


def _alpha_frequency(subject: Subject, channels: Channels) -> float:
    """Return the centre of gravity of the posterior rhythm, or without one of the alpha band."""
    offset, exponent = subject.aperiodic(channels)
    frequencies, density = subject.frequencies[1:], subject.density(channels)[1:]
    background = 10**offset / frequencies**exponent
    excess = np.maximum(density - background, 0)
    usual = subject.between(*_ALPHA_SEARCH)[1:]
    windows = [usual]
    if (slowest := subject.setup.slowest_rhythm) is not None:
        peaks, found = find_peaks(
            np.log(density),
            height=np.log(_LEAST_HEIGHT * background),
            prominence=np.log1p(_LEAST_PEAK),
        )
        # A distinct alpha peak is the rhythm, even beside stronger theta or an artefact.
        distinct = found["prominences"] >= np.log(_LEAST_HEIGHT)
        distinct &= subject.between(*_ALPHA)[1:][peaks]
        possible = subject.between(slowest, _ALPHA[1])[1:][peaks]
        peaks = peaks[distinct if distinct.any() else possible]
        if peaks.size:
            shift = min(frequencies[peaks[excess[peaks].argmax()]] - _FLANK - _ALPHA_SEARCH[0], 0)
            windows.insert(0, subject.between(*np.add(_ALPHA_SEARCH, shift))[1:])
    for inside in windows:
        if density[inside].sum() >= (1 + _LEAST_PEAK) * background[inside].sum():
            return np.average(frequencies[inside], weights=excess[inside])
    return np.average(frequencies[usual], weights=density[usual])


def _theta_beta_ratio(subject: Subject, channels: Channels) -> float:
    return np.log10(subject.power(channels, _THETA) / subject.power(channels, _LOW_BETA))


def _cordance(subject: Subject, channels: Channels) -> float:
    """Return the mean theta cordance of some electrodes.

    An electrode's power is the mean power of its bipolar derivations with its neighbours. The
    square roots of its absolute and its relative theta power are each standardised across the
    electrodes, and its cordance is the sum of the two z-scores.
    """
    first, second = zip(*subject.setup.neighbours, strict=True)
    bipolar = subject.signals(first) - subject.signals(second)
    density = welch_power(bipolar, subject.setup.n_window)
    sites = sorted({*first, *second})
    incidence = np.array([[site in pair for pair in subject.setup.neighbours] for site in sites])
    density = incidence @ density / incidence.sum(axis=1, keepdims=True)
    theta, total = (
        density[:, within(subject.frequencies, band)].sum(axis=1)
        for band in (_THETA, _CORDANCE_TOTAL)
    )
    relative = np.divide(theta, total, out=np.zeros_like(theta), where=total > 0)
    cordance = _z_scores(np.sqrt(theta)) + _z_scores(np.sqrt(relative))
    return cordance[np.isin(sites, channels)].mean()


def _z_scores(values: NDArray[np.float64]) -> NDArray[np.float64]:
    spread = values.std(ddof=1)
    varies = spread > 1e-9 * values.mean()
    return (values - values.mean()) / spread if varies else np.zeros_like(values)


def _prefrontal(scalp: Scalp) -> Channels:
    sites = {name for pair in scalp.neighbours() for name in pair}
    channels = tuple(name for name in scalp.nearest(["Fp1", "Fp2"]) if name in sites)
    return channels if len(sites) >= _LEAST_CORDANCE_SITES else ()


def _posterior(scalp: Scalp) -> Channels:
    return scalp.nearest(["O1", "Oz", "O2"]) or scalp.nearest(["P3", "Pz", "P4"])


def _frontal(scalp: Scalp) -> Channels:
    return scalp.nearest(["F3", "Fz", "F4"])


def _whole_scalp(scalp: Scalp) -> Channels:
    return tuple(filter(is_scalp, scalp.ch_names))


class Marker(NamedTuple):
    """A marker's formula, and what it needs of the recordings."""

    value: Callable[[Subject, Channels], float]
    channels: Callable[[Scalp], Channels]  # empty if the cap has none that will do
    sites: str  # those channels, in words
    frequencies: Band
    seconds: float  # the shortest segment that resolves its frequencies
    has_unit: bool = False


#: Each marker's meaning and unit.
WORDS = {
    "frontal_alpha_asymmetry": ("the right frontal alpha power over the left", "ln ratio"),
    "individual_alpha_frequency": ("the frequency of the posterior rhythm", "Hz"),
    "posterior_alpha_power": ("the alpha power at the back of the head", "log₁₀ V²"),
    "frontal_theta_power": ("the theta power at the front of the head", "log₁₀ V²"),
    "prefrontal_theta_cordance": ("absolute plus relative prefrontal theta power", "z-score"),
    "theta_beta_ratio": ("the central theta power over the low beta power", "log₁₀ ratio"),
    "aperiodic_exponent": ("the rate at which the spectrum falls with the frequency", "none"),
    "aperiodic_offset": ("the aperiodic spectral density at 1 Hz", "log₁₀ V²/Hz"),
}
MARKERS = {
    "frontal_alpha_asymmetry": Marker(
        _asymmetry,
        lambda scalp: scalp.homologous("F3", "F4") or scalp.homologous("F7", "F8"),
        "a symmetric pair of channels near F3 and F4, or near F7 and F8",
        _ALPHA,
        seconds=0.5,
    ),
    "individual_alpha_frequency": Marker(
        _alpha_frequency, _posterior, "an occipital or parietal channel", (2.0, 20.0), seconds=1.0
    ),
    "posterior_alpha_power": Marker(
        lambda subject, channels: np.log10(subject.power(channels, _ALPHA)),
        _posterior,
        "an occipital or parietal channel",
        _ALPHA,
        seconds=0.5,
        has_unit=True,
    ),
    "frontal_theta_power": Marker(
        lambda subject, channels: np.log10(subject.power(channels, _THETA)),
        _frontal,
        "a channel near F3, Fz or F4",
        _THETA,
        seconds=0.5,
        has_unit=True,
    ),
    "prefrontal_theta_cordance": Marker(
        _cordance,
        _prefrontal,
        f"channels near {_LEAST_CORDANCE_SITES} sites of the 10-20 system, including Fp1 or Fp2",
        (_THETA[0], _CORDANCE_TOTAL[1]),
        seconds=0.5,
    ),
    "theta_beta_ratio": Marker(
        _theta_beta_ratio,
        lambda scalp: scalp.nearest(["Cz"]) or scalp.nearest(["C3", "C4"]) or _frontal(scalp),
        "a central or frontal channel",
        (_THETA[0], _LOW_BETA[1]),
        seconds=0.5,
    ),
    "aperiodic_exponent": Marker(
        lambda subject, channels: subject.aperiodic(channels)[1],
        _whole_scalp,
        "a scalp channel",
        _APERIODIC,
        seconds=1.0,
    ),
    "aperiodic_offset": Marker(
        lambda subject, channels: subject.aperiodic(channels)[0],
        _whole_scalp,
        "a scalp channel",
        _APERIODIC,
        seconds=1.0,
        has_unit=True,
    ),
}
