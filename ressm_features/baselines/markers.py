"""The classical spectral markers: what each needs, its formula, and their transformer."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import find_peaks
from sklearn.utils.validation import check_is_fitted

from .._utils.messages import warn
from .._utils.words import in_words, listing, repeated
from ..recordings.bands import BANDS, Band, contains, overlap, within
from ..recordings.base import CheckedCohort, SpectralTransformer, description
from ..recordings.channels import is_scalp
from ..recordings.inputs import Cohort, channel_rows, common_channels
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording
from ..saving.container import Saveable
from .band_power import welch_power, welch_spectrum
from .electrodes import Montage, Scalp

Channels = tuple[str, ...]

_THETA, _ALPHA = BANDS["theta"], BANDS["alpha"]
_LOW_BETA = (13.0, 21.0)
_ALPHA_SEARCH = (7.0, 13.0)
_SLOWEST_RHYTHM = 4.0
_FLANK = 2.0  # Hz below a slow peak that still belong to it
_LEAST_HEIGHT = 2.0  # of a rhythm's peak, over the aperiodic density or over the troughs beside it
_CORDANCE_TOTAL = (1.0, 20.0)
_APERIODIC = (2.0, 30.0)  # clear of the usual filters' edges, and of most muscle activity
_LEAST_PEAK = 0.25  # an alpha peak adds at least this share to the aperiodic power of its band
_LEAST_CORDANCE_SITES = 10
_LEAST_POINTS = 3  # below the first aperiodic line, for a second to be fitted
_FLOOR = 1e-20  # of the largest density, so that a noiseless signal has finite logarithms


class _Measurement(NamedTuple):
    """How every subject is measured."""

    ch_names: Channels
    n_window: int
    highest: float  # the highest frequency that the sampling rate and the filter leave
    neighbours: tuple[tuple[str, str], ...]  # the bipolar derivations of cordance
    slowest_rhythm: float | None  # None keeps the alpha frequency within its usual band


class _Spectrum:
    """One subject's power spectral density, in the data's unit squared per Hz."""

    def __init__(self, recording: Recording, setup: _Measurement, label: str) -> None:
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


def _asymmetry(subject: _Spectrum, channels: Channels) -> float:
    left, right = (subject.power((name,), _ALPHA) for name in channels)
    return np.log(right / left)


def _alpha_frequency(subject: _Spectrum, channels: Channels) -> float:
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


def _theta_beta_ratio(subject: _Spectrum, channels: Channels) -> float:
    return np.log10(subject.power(channels, _THETA) / subject.power(channels, _LOW_BETA))


def _cordance(subject: _Spectrum, channels: Channels) -> float:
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

    value: Callable[[_Spectrum, Channels], float]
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


def fit_aperiodic(frequencies: NDArray, density: NDArray) -> tuple[float, float]:
    """Fit log10(density) = offset - exponent * log10(frequency), and return (offset, exponent).

    Oscillations only add power, so the line is fitted twice by least squares: first to all the
    frequencies, and then to those whose power lies below the first line. Repeating the second step
    would let the line slide along a curved spectrum, far from its overall slope.
    """
    x, y = np.log10(frequencies), np.log10(density)
    slope, offset = np.polyfit(x, y, 1)
    below = y <= offset + slope * x
    if below.sum() >= _LEAST_POINTS:
        slope, offset = np.polyfit(x[below], y[below], 1)
    return float(offset), float(-slope)


_WINDOW_SECONDS = 2.0
#: A filter bends the spectrum before its cutoff. At this ratio, ours keeps 80% of the power.
_FILTER_MARGIN = 4 / 3


class _Choice(NamedTuple):
    setup: _Measurement
    channels: dict[str, Channels]  # of the markers that the recordings allow
    left_out: dict[str, str]  # what each of the others needs


class SpectralMarkers(Saveable, SpectralTransformer):
    """Eight classical markers of resting-state EEG, each in one interpretable column.

    ``frontal_alpha_asymmetry``
        The natural logarithm of alpha power (8-13 Hz) at F4, minus that at F3.
    ``individual_alpha_frequency``
        The centre of gravity, in Hz, of the power above the aperiodic component between 7 and
        13 Hz, at O1, Oz and O2. For a rhythm of 4 to 9 Hz, this range moves down to start 2 Hz
        below its peak. A subject without a peak gets the centre of gravity of all the power
        between 7 and 13 Hz.
    ``posterior_alpha_power``
        The base-10 logarithm of alpha power at O1, Oz and O2.
    ``frontal_theta_power``
        The base-10 logarithm of theta power (4-8 Hz) at F3, Fz and F4.
    ``prefrontal_theta_cordance``
        The sum of the z-scores, across the scalp, of absolute and relative theta power at Fp1 and
        Fp2.
    ``theta_beta_ratio``
        The base-10 logarithm of theta power divided by the power between 13 and 21 Hz, at Cz.
    ``aperiodic_exponent``, ``aperiodic_offset``
        The negative slope and the intercept of the channels' mean spectrum between 2 and 30 Hz, on
        base-10 logarithmic axes, with its peaks discounted.

    Where the cap lacks one of these sites, a nearby channel is used, and `describe_features` lists
    the channels of each marker. A marker that the channels, the sampling rate, the filter or the
    length of the segments does not allow is left out with a warning. The two powers and the offset
    are in the data's unit, so all subjects must share a unit if any of the three is chosen.

    Parameters
    ----------
    markers : str or sequence of str, optional
        The markers to compute, by the names above. By default, all eight.
    montage : str, mne.channels.DigMontage or mapping of str to (x, y, z), optional
        The positions of the channels: one of MNE's montages or its name, or coordinates
        with x to the right, y to the nose and z upwards. It is not needed for 10-05 names, or for
        the numbered labels of EGI's HydroCel nets and BioSemi's caps, which are recognised.
    sfreq : float, optional
        The sampling rate in Hz. It is required for arrays; Recordings and Epochs have their own.
    ch_names : sequence of str, optional
        The channels' names, if the data are arrays.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Attributes
    ----------
    channels_ : dict of str to tuple of str
        The markers that are computed, in the order of the columns, and the channels of each.
    left_out_ : dict of str to str
        The markers that were left out, and what each of them needs.
    neighbours_ : tuple of (str, str)
        The bipolar derivations from which cordance is computed.
    highest_frequency_ : float
        The highest frequency that the training data's sampling rate and filter leave, in Hz.
    slowest_rhythm_ : float
        The lowest frequency at which the peak of the posterior rhythm is looked for.
    needs_, ch_names_, sfreq_, n_window_, amplitude_, preparation_
        As for `BandPower`.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(n_subjects=4, n_segments=3, n_channels=32, random_state=0)
    >>> SpectralMarkers().fit_transform(cohort["eeg"]).shape
    (4, 8)
    >>> SpectralMarkers("theta_beta_ratio").fit(cohort["eeg"]).channels_
    {'theta_beta_ratio': ('Cz',)}
    """

    def __init__(
        self,
        markers: str | Sequence[str] | None = None,
        *,
        montage: Montage = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.markers = markers
        self.montage = montage
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.verbose = verbose

    @property
    def relative(self) -> bool:
        """Whether the chosen markers are all free of the data's unit."""
        return not any(MARKERS[name].has_unit for name in self._chosen())

    def available_markers(self, X: Any) -> list[str]:
        """Name the chosen markers that these recordings allow, without reading their signals.

        The transformer need not be fitted. Given this list as `markers`, it issues no warning.
        """
        return list(self._choose(self._training_cohort(X)).channels)

    def unavailable_markers(self, X: Any) -> dict[str, str]:
        """Say what each of the other chosen markers needs, as `left_out_` would after a fit."""
        return self._choose(self._training_cohort(X)).left_out

    def describe_features(self) -> pd.DataFrame:
        """Describe the markers, with the ``channels`` at which each is measured."""
        check_is_fitted(self)
        rows = [description([name], "markers", *WORDS[name]) for name in self.channels_]
        channels = [", ".join(names) for names in self.channels_.values()]
        return pd.concat(rows).assign(channels=channels)

    def _check_parameters(self) -> None:
        self._chosen()

    def _learn(self, data: CheckedCohort) -> None:
        setup, channels, left_out = self._choose(data.cohort)
        if not channels:
            raise ValueError(f"None of the markers can be computed. {_explain(left_out)}")
        if left_out:
            warn(f"Some spectral markers are left out. {_explain(left_out)}", stacklevel=3)
        self.channels_, self.left_out_ = channels, left_out
        _, self.n_window_, self.highest_frequency_, self.neighbours_, self.slowest_rhythm_ = setup
        self.needs_ = {name: _cutoffs(name) for name in channels}

    def _values(self, cohort: Cohort) -> list[list[float]]:
        setup = _Measurement(
            self.ch_names_,
            self.n_window_,
            self.highest_frequency_,
            self.neighbours_,
            self.slowest_rhythm_,
        )
        return [
            _marker_values(recording, setup, tuple(self.channels_.items()), label)
            for recording, label in zip(cohort.recordings, cohort.labels, strict=True)
        ]

    def _chosen(self) -> list[str]:
        markers = MARKERS if self.markers is None else self.markers
        names = [markers] if isinstance(markers, str) else [str(name) for name in markers]
        if not names or set(names) - MARKERS.keys():
            raise ValueError(
                f"`markers` must name one or more of {listing(MARKERS)}, not {self.markers!r}."
            )
        if twice := repeated(names):
            raise ValueError(f"`markers` repeats {listing(twice)}. Name each once.")
        return names

    def _choose(self, cohort: Cohort) -> _Choice:
        """Decide which markers the recordings allow, and at which channels."""
        first, ch_names = cohort.recordings[0], common_channels(cohort)
        labels = first.provenance.channel_labels if first.provenance else ()
        scalp = Scalp(ch_names, self.montage, labels)
        passed = overlap(cohort.passbands)
        shortest = min(recording.n_times for recording in cohort.recordings)
        channels, left_out = {}, {}
        for name in self._chosen():
            marker = MARKERS[name]
            low, high = _cutoffs(name)
            if marker.frequencies[1] > first.sfreq / 2:
                left_out[name] = (
                    f"a sampling rate of at least {2 * marker.frequencies[1]:g} Hz, but it is "
                    f"{first.sfreq:g} Hz"
                )
            elif not contains(passed, (low, high)):
                left_out[name] = (
                    f"filters that pass {low:.3g} to {high:.3g} Hz, but those of l_freq, h_freq "
                    f"and the files' headers pass {passed[0]:g} to {passed[1]:g} Hz"
                )
            elif shortest + 1 < marker.seconds * first.sfreq:
                left_out[name] = (
                    f"segments of at least {marker.seconds:g} s, but the shortest last "
                    f"{shortest / first.sfreq:.2g} s"
                )
            elif found := marker.channels(scalp):
                channels[name] = found
            elif scalp.is_placed:
                left_out[name] = marker.sites
            else:
                left_out[name] = (
                    f"the positions of the channels, which the labels {listing(ch_names, 3)} do "
                    "not give. Use 10-05 names, or set montage"
                )
        n_window = min(round(_WINDOW_SECONDS * first.sfreq), shortest)
        pairs = scalp.neighbours() if "prefrontal_theta_cordance" in channels else ()
        highest = min(first.sfreq / 2, passed[1] / _FILTER_MARGIN)
        return _Choice(
            _Measurement(ch_names, n_window, highest, pairs, _SLOWEST_RHYTHM), channels, left_out
        )


def _cutoffs(name: str) -> Band:
    """Return the cutoffs of the narrowest filters that leave a marker's frequencies intact."""
    low, high = MARKERS[name].frequencies
    return low / _FILTER_MARGIN, high * _FILTER_MARGIN


def _explain(left_out: dict[str, str]) -> str:
    """Write one sentence for each reason, naming the markers that it concerns."""
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        by_reason[reason].append(name)
    return " ".join(
        f"{in_words(names)} {'needs' if len(names) == 1 else 'need'} {reason}."
        for reason, names in by_reason.items()
    )


@once_per_recording
def _marker_values(
    recording: Recording, setup: _Measurement, markers: tuple[tuple[str, Channels], ...], label: str
) -> list[float]:
    subject = _Spectrum(recording, setup, label)
    return [float(MARKERS[name].value(subject, channels)) for name, channels in markers]
