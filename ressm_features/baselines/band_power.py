"""Spectral band power: the usual baseline for EEG features."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import spectrogram
from sklearn.utils.validation import check_is_fitted

from ..recordings.bands import Band, band_edges, checked_edges, overlap, within
from ..recordings.base import CheckedCohort, SpectralTransformer, description, unfiltered_bands
from ..recordings.inputs import Cohort, channel_rows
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

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's family, meaning and unit, as `RESSMFeatures` does.

        The names are like ``rel_power_alpha_Cz`` or ``power_alpha_Cz``, after any ``log_``.
        """
        check_is_fitted(self)
        kind, meaning, unit = "power", "a channel's power in a band", "V²"
        if self.relative:
            kind, meaning, unit = "rel_power", "a band's share of a channel's power", "share"
        if self.log:
            kind, unit = f"log_{kind}", f"log₁₀ {unit}"
        names = [f"{kind}_{band}_{channel}" for band in self.bands_ for channel in self.ch_names_]
        return description(names, "power", meaning, unit)

    def _check_parameters(self) -> None:
        band_edges(self.bands)
        checked_edges("total", self.total)

    def _learn(self, data: CheckedCohort) -> None:
        if not 2 <= self.window_seconds * data.sfreq < np.inf:
            raise ValueError(
                f"window_seconds={self.window_seconds} must span at least two samples. Raise it."
            )
        shortest = min(recording.n_times for recording in data.cohort.recordings)
        n_window = min(round(self.window_seconds * data.sfreq), shortest)
        bands = band_edges(self.bands)
        self._check_bands(bands, data.sfreq, n_window)
        self.needs_ = self.bands_ = unfiltered_bands(bands, data.cohort)
        self.n_window_ = n_window
        self.total_: Band | None = overlap([self.total, *data.cohort.passbands])

    def _values(self, cohort: Cohort) -> list[NDArray[np.float64]]:
        return list(map(self._powers, cohort.recordings, cohort.labels))

    def _powers(self, recording: Recording, label: str) -> NDArray[np.float64]:
        """Return one subject's features, band after band."""
        frequencies, spectrum = welch_spectrum(recording, self.ch_names_, self.n_window_, label)

        def power(band: Band) -> NDArray[np.float64]:
            return spectrum[:, within(frequencies, band)].sum(axis=1)

        powers = np.array([power(band) for band in self.bands_.values()])
        if self.relative:
            powers /= power(self.total_ or self.total)
        return np.ravel(np.log10(powers) if self.log else powers)

    def _check_bands(self, bands: dict[str, Band], sfreq: float, n_window: int) -> None:
        frequencies = np.fft.rfftfreq(n_window, 1 / sfreq)
        totals = [("total", self.total)] if self.relative else []
        for name, (low, high) in [*bands.items(), *totals]:
            band = f"Band {name} ({low:g}-{high:g} Hz)"
            if high > sfreq / 2:
                raise ValueError(f"{band} exceeds half the rate of {sfreq:g} Hz. Lower its edge.")
            if not within(frequencies, (low, high)).any():
                raise ValueError(
                    f"{band} falls between frequencies {sfreq / n_window:g} Hz apart. "
                    "Widen it, or use longer segments and windows."
                )
            if self.relative and not self.total[0] <= low < high <= self.total[1]:
                raise ValueError(f"{band} is not inside total={self.total}. Widen total.")


@once_per_recording
def welch_spectrum(
    recording: Recording, ch_names: tuple[str, ...], n_window: int, label: str
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the frequencies, and each channel's power at each."""
    if recording.n_times < n_window:
        raise ValueError(
            f"Subject {label} has segments of {recording.n_times} samples, shorter than the "
            f"window of {n_window} that was used in training. Cut longer segments, or fit again "
            "with this subject included."
        )
    signals = recording.data[:, channel_rows(recording, ch_names, label)].astype(np.float64)
    frequencies = np.fft.rfftfreq(n_window, 1 / recording.sfreq).astype(np.float64)
    return frequencies, welch_power(signals, n_window)


def welch_power(signals: NDArray[np.float64], n_window: int) -> NDArray[np.float64]:
    """Return the (channel, frequency) power in each bin, of (segment, channel, time) signals."""
    # This is Welch's method. SciPy's `welch` takes up to nine times as long on short segments.
    return spectrogram(signals, n_window, "hann", n_window, n_window // 2)[2].mean(axis=(0, 3))
