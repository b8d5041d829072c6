"""Spectral band power: the usual baseline for EEG features."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import get_window
from sklearn.utils.validation import check_is_fitted

from .._utils.progress import Progress
from ..recordings.bands import Band, band_edges, checked_edges, overlap, within
from ..recordings.base import SpectralTransformer, description, unfiltered_bands
from ..recordings.inputs import (
    channel_rows,
)
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording


class BandPower(SpectralTransformer):
    """Each channel's power in frequency bands, by Welch's method.

    Spectra use half-overlapping Hann windows and are averaged over a subject's segments. A band
    holds the frequencies from its lower edge up to, but not including, its upper edge. A band that
    reaches beyond the cutoff of a known filter is left out with a warning.

    Parameters
    ----------
    bands : sequence of str, or mapping of str to (low, high), default ("theta", "alpha")
        Edges in Hz, or names among delta (1-4), theta (4-8), alpha (8-13), beta (13-30) and
        gamma (30-45).
    relative : bool, default True
        Divide by the channel's power in `total`. Otherwise power is in the data's unit, squared.
    log : bool, default False
        Take the base-10 logarithm.
    total : (low, high), default (1, 45)
        The band whose power is the denominator of relative power, as far as the filters pass it.
    window_seconds : float, default 2
        The length of a window. It is reduced if the shortest training segment is shorter.
    sfreq : float, optional
        The sampling rate in Hz. It is required for arrays; Recordings and Epochs have their own.
    ch_names : sequence of str, optional
        The channels' names, if the data are arrays.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Attributes
    ----------
    bands_ : dict
        The edges of each band that is measured.
    total_ : (float, float)
        The part of `total` that all the training subjects' filters pass.
    needs_ : dict
        For each band or marker, the frequencies that a new subject's filters must pass.
    preparation_ : Preparation or None
        As for `RESSMFeatures`.
    ch_names_ : tuple of str
        The channels, in the order of the features.
    sfreq_ : float
        The training data's sampling rate.
    n_window_ : int
        The number of samples in a window.
    amplitude_ : float
        The training subjects' median amplitude. With absolute power, a subject whose amplitude is
        far from this raises an error. Relative power has no unit, so any amplitude is accepted.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(n_subjects=4, n_segments=3, n_channels=4, random_state=0)
    >>> BandPower().fit_transform(cohort["eeg"]).shape
    (4, 8)
    """

    def __init__(
        self,
        bands: Sequence[str] | Mapping[str, Band] = ("theta", "alpha"),
        *,
        relative: bool = True,
        log: bool = False,
        total: Band = (1.0, 45.0),
        window_seconds: float = 2.0,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.bands = bands
        self.relative = relative
        self.log = log
        self.total = total
        self.window_seconds = window_seconds
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the channels, rate and amplitude. `X` is as for `RESSMFeatures`; `y` is ignored."""
        bands = band_edges(self.bands)
        with Progress("Fitting", verbose=self.verbose):
            cohort, ch_names, sfreq, amplitude = self._check_training(X)
        if not 2 <= self.window_seconds * sfreq < np.inf:
            raise ValueError(
                f"window_seconds={self.window_seconds} must span at least two samples. Raise it."
            )
        shortest = min(recording.n_times for recording in cohort.recordings)
        n_window = min(round(self.window_seconds * sfreq), shortest)
        self._check_bands(bands, sfreq, n_window)
        self.needs_ = bands = unfiltered_bands(bands, cohort)
        self.total_ = overlap([self.total, *cohort.passbands])

        self.bands_, self.ch_names_, self.sfreq_, self.n_window_ = bands, ch_names, sfreq, n_window
        self.amplitude_ = amplitude
        return self

    def transform(self, X: Any) -> NDArray[np.float64] | pd.DataFrame:
        """Return each subject's power in every band and channel. Channels are matched by name."""
        with Progress("Computing the features", verbose=self.verbose):
            cohort = self._check_new(X)
            rows = [
                self._powers(recording, label).ravel()
                for recording, label in zip(cohort.recordings, cohort.labels, strict=True)
            ]
        return self._output(np.array(rows), cohort)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the features: ``rel_power_alpha_Cz`` or ``power_alpha_Cz``, after any ``log_``."""
        check_is_fitted(self)
        kind = ("log_" if self.log else "") + ("rel_power" if self.relative else "power")
        names = [f"{kind}_{band}_{channel}" for band in self.bands_ for channel in self.ch_names_]
        return np.array(names, dtype=object)

    def _powers(self, recording: Recording, label: str) -> NDArray[np.float64]:
        """Return one subject's features, of shape (bands, channels)."""
        if recording.n_times < self.n_window_:
            raise ValueError(
                f"Subject {label} has segments of {recording.n_times} samples, shorter than "
                f"the window of {self.n_window_}. Fit again with a lower window_seconds."
            )
        frequencies, spectrum = welch_spectrum(recording, self.ch_names_, self.n_window_, label)

        def power(band: Band) -> NDArray[np.float64]:
            return spectrum[:, within(frequencies, band)].sum(axis=1)

        powers = np.array([power(band) for band in self.bands_.values()])
        if self.relative:
            powers /= power(self.total_ or self.total)
        return np.log10(powers) if self.log else powers

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's family, meaning and unit, as `RESSMFeatures` does."""
        meaning, unit = "a channel's power in a band", "V²"
        if self.relative:
            meaning, unit = "a band's share of a channel's power", "share"
        unit = f"log₁₀ {unit}" if self.log else unit
        return description(self.get_feature_names_out(), "power", meaning, unit)

    def _check_bands(self, bands: dict[str, Band], sfreq: float, n_window: int) -> None:
        frequencies = np.fft.rfftfreq(n_window, 1 / sfreq)
        total = checked_edges("total", self.total)
        for name, (low, high) in [*bands.items(), *([("total", total)] if self.relative else [])]:
            band = f"Band {name} ({low:g}-{high:g} Hz)"
            if high > sfreq / 2:
                raise ValueError(f"{band} exceeds half the rate of {sfreq:g} Hz. Lower its edge.")
            if not within(frequencies, (low, high)).any():
                raise ValueError(
                    f"{band} falls between frequencies {sfreq / n_window:g} Hz apart. "
                    "Widen it, or use longer segments and windows."
                )
            if self.relative and not total[0] <= low < high <= total[1]:
                raise ValueError(f"{band} is not inside total={self.total}. Widen total.")


@once_per_recording
def welch_spectrum(
    recording: Recording, ch_names: tuple[str, ...], n_window: int, label: str
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the frequencies, and each channel's power at each."""
    signals = recording.data[:, channel_rows(recording, ch_names, label)].astype(np.float64)
    frequencies = np.fft.rfftfreq(n_window, 1 / recording.sfreq).astype(np.float64)
    return frequencies, welch_power(signals, n_window)


def welch_power(signals: NDArray[np.float64], n_window: int) -> NDArray[np.float64]:
    """Return the (channel, frequency) power of (segment, channel, time) signals.

    It is ``scipy.signal.welch`` averaged over the segments, times the width of a frequency bin.
    SciPy's own takes several times as long.
    """
    windows = sliding_window_view(signals, n_window, axis=2)[:, :, :: n_window - n_window // 2]
    taper = get_window("hann", n_window)
    tapered = windows - windows.mean(axis=3, keepdims=True)
    tapered *= taper
    power = (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=(0, 2))
    power[:, 1 : (n_window + 1) // 2] *= 2  # these stand for their negative frequencies too
    return power / (n_window * np.sum(taper**2))
