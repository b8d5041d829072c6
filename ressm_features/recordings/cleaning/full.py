"""Full cleaning of one subject, with MNE, PyPREP and autoreject.

The libraries see the channels in alphabetical order and at a fixed scale, with fixed seeds, so
the result depends on neither the file's channel order nor its unit.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing
from ..events import Spans, runs
from ..settings import Preparation
from .interpolation import check_repairable, interpolate, repair_limit, spherical_cap
from .segmenting import (
    butterworth,
    notches,
    resample_stretches,
)

_TYPICAL_VOLTS = 1e-5
_MIN_CHANNELS = 4
_MIN_SECONDS = 10.0
_LEARNING_HIGH_PASS = 1.0  # Hz; drifts mislead both PREP's criteria and ICA
_FOLDS = 5
_MAX_LEARNING_SEGMENTS = 150
_REPAIRS_TRIED = (1, 2, 4)  # channels in one segment
_MIN_EXCESS = 1.75


def require_extra() -> None:
    """Say what to install if a package that full cleaning needs is missing."""
    if missing := [name for name in ("pyprep", "autoreject", "picard") if not find_spec(name)]:
        raise ImportError(
            f"Full cleaning needs {listing(missing)}. "
            "Install the extra with: pip install 'ressm-features[clean]'"
        )


def clean_signals(
    signals: NDArray, info: Any, spans: Spans | None, rate: float, settings: Preparation
) -> tuple[NDArray, dict[str, str], int]:
    """Resample, notch, band-pass, repair bad channels and remove blinks.

    Nothing is learned from a span marked bad, and no filter crosses its ends or a boundary.

    Parameters
    ----------
    signals : ndarray of shape ([n_epochs,] n_channels, n_times)
        Finite values of scalp channels. They are left unchanged.
    info : mne.Info
        Their standard names, rate, positions, bad channels and mains frequency.
    spans : Spans or None
        The layout of continuous signals, or None for epochs.
    rate : float
        The rate to resample to, in Hz.
    settings : Preparation
        Gives the edges of the band-pass filter.

    Returns
    -------
    cleaned : ndarray
        The same channels in the same order, unit and reference.
    repaired : dict of str to str
        The reason for each channel that was interpolated: "marked bad", "flat", "correlation",
        "deviation", "noisiness" or "predictability".
    n_blink_components : int
        The independent components that were removed as blinks.
    """
    from mne import use_log_level

    names, source_rate = sorted(info["ch_names"]), info["sfreq"]
    line_freq = info["line_freq"] or _evident_mains(signals, source_rate)
    cap = _cap(names, rate, info)
    if not (placed := np.isin(names, cap["ch_names"])).all():
        warn(
            f"No position is known for channel {listing(compress(names, ~placed))}, so it is not "
            "used in the search for bad channels and segments."
        )
    signals = signals.take([info["ch_names"].index(name) for name in names], axis=-2)
    edges = [0, signals.shape[-1]]
    usable = (np.diff(signals, axis=-1, prepend=np.nan) != 0).any(axis=-2)
    if spans is not None:
        edges, usable = np.union1d(spans.stretches, runs(spans.bad)).tolist(), usable & ~spans.bad
    if (seconds := usable.sum() / source_rate) < _MIN_SECONDS:
        raise ValueError(
            f"Full cleaning needs {_MIN_SECONDS:g} s of EEG to learn from, and only "
            f"{seconds:.3g} s are neither flat nor marked bad. Use basic cleaning."
        )
    sizes = _spread(_end_to_end(signals, usable))
    flat = sizes <= _FLAT_RATIO * (np.median(sizes[sizes > 0]) if sizes.any() else 0.0)
    reasons = dict.fromkeys(compress(names, flat), "flat") | dict.fromkeys(
        info["bads"], "marked bad"
    )
    check_repairable(names, sorted(reasons))
    spherical_cap(names, rate, info, required=list(reasons))  # a repair needs a position

    with use_log_level("error"):
        signals, breaks = resample_stretches(signals, edges, source_rate, rate)
        nearest = np.arange(signals.shape[-1]) * source_rate / rate
        usable = usable.take(nearest.astype(int), axis=-1, mode="clip")
        for low, high in notches(line_freq, rate):
            signals = butterworth(signals, rate, low, high, breaks, order=2)

        sample = _end_to_end(butterworth(signals, rate, _LEARNING_HIGH_PASS, None, breaks), usable)
        sample *= _TYPICAL_VOLTS / np.median(_spread(sample)[~np.isin(names, list(reasons))])
        reasons = dict(sorted(_noisy_channels(sample[placed], cap, reasons).items()))
        repair = interpolate(np.eye(len(names)), names, reasons, info=info)
        unblink, n_blinks = _blink_filter(repair @ sample, cap, placed)
    signals = (
        unblink @ repair @ butterworth(signals, rate, settings.l_freq, settings.h_freq, breaks)
    )
    return signals.take([names.index(name) for name in info["ch_names"]], -2), reasons, n_blinks


def _end_to_end(signals: NDArray, usable: NDArray[np.bool_]) -> NDArray:
    """Join the usable samples of continuous or epoched EEG, as (channels, times)."""
    return np.moveaxis(signals, -2, 0)[:, usable]


def reject_segments(
    segments: NDArray, ch_names: Sequence[str], sfreq: float, *, info: Any = None
) -> tuple[NDArray, NDArray[np.bool_], tuple[str, ...]]:
    """Repair or reject segments by peak-to-peak thresholds that autoreject learns per channel.

    Parameters
    ----------
    segments : ndarray of shape (n_segments, n_channels, n_times)
        One subject's filtered EEG, without the segments marked bad. It is left unchanged.
    ch_names : sequence of str
        The channels' standard names.
    sfreq : float
        Sampling rate in Hz.
    info : mne.Info, optional
        Has the file's own positions, for caps outside the 10-05 system.

    Returns
    -------
    segments : ndarray
        All the segments, with the few outlying channels of a kept one interpolated.
    keep : ndarray of bool
        Which of them to keep.
    repaired : tuple of str
        The channels interpolated in at least one kept segment.
    """
    from mne import use_log_level

    if len(segments) < _FOLDS:
        raise ValueError(
            f"Learned rejection needs {_FOLDS} segments, and there are {len(segments)}. "
            "Use basic cleaning, or shorter segments."
        )
    cap = _cap(sorted(ch_names), sfreq, info)
    names = cap["ch_names"]
    order = [list(ch_names).index(name) for name in names]
    with use_log_level("error"):
        outlying, keep = _judge(np.asarray(segments[:, order], dtype=np.float64), cap)
    repaired = np.array(segments, dtype=np.float64)
    for index in np.flatnonzero(keep & outlying.any(axis=1)):
        bads = list(compress(names, outlying[index]))
        repaired[index] = interpolate(segments[index], ch_names, bads, info=info)
    return repaired, keep, tuple(compress(names, outlying[keep].sum(axis=0)))


def _judge(segments: NDArray, cap: Any) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Flag the outlying (segment, channel) pairs, and the segments that can be kept."""
    from autoreject import AutoReject
    from mne import EpochsArray

    ranges = np.ptp(segments, axis=-1)
    epochs = EpochsArray(segments * (_TYPICAL_VOLTS / np.median(ranges[ranges > 0])), cap)
    limit = repair_limit(segments.shape[1])
    search = AutoReject(
        n_interpolate=np.unique(np.minimum(_REPAIRS_TRIED, limit)),
        cv=_FOLDS,
        random_state=0,
        verbose=False,
    ).fit(epochs[:: -(-len(segments) // _MAX_LEARNING_SEGMENTS)])
    log = search.get_reject_log(epochs)
    # Autoreject flags the top of any distribution, which in clean EEG is its alpha bursts.
    outlying = (log.labels > 0) & (ranges > _MIN_EXCESS * np.median(ranges, axis=0))
    count = outlying.sum(axis=1)
    return outlying, count <= np.where(log.bad_epochs, 0, search.n_interpolate_["eeg"])


def _cap(names: list[str], rate: float, info: Any) -> Any:
    if len(names) < _MIN_CHANNELS:
        raise ValueError(
            f"Full cleaning compares channels and needs {_MIN_CHANNELS} of them, but the recording "
            f"has only {listing(names)}. Use basic cleaning."
        )
    return spherical_cap(names, rate, info, required=())


_MAINS = (50.0, 60.0)
_PROMINENCE = 2  # of the power at the mains frequency over that of its neighbours


def _evident_mains(signals: NDArray, rate: float) -> float | None:
    """Return the mains frequency that stands out in the spectrum, if any, and say which."""
    from scipy.signal import welch

    frequencies, power = welch(signals, rate, nperseg=min(round(rate), signals.shape[-1]))
    power = np.median(power.reshape(-1, len(frequencies)), axis=0)
    prominence = {}
    for mains in _MAINS:
        distance = np.abs(frequencies - mains)
        around = power[(distance > 1.5) & (distance < 5)]
        if mains < rate / 2 and around.any():
            prominence[mains] = power[distance.argmin()] / around.mean()
    found = max(prominence, key=prominence.__getitem__, default=None)
    if found is None or prominence[found] < _PROMINENCE:
        warn("Found no mains hum, so no notch filter was applied. To apply one, set `line_freq`.")
        return None
    warn(
        f"The mains hum found at {found:g} Hz was removed with a notch filter. To confirm this "
        "frequency, set `line_freq`."
    )
    return found


_FLAT_RATIO = 1e-3
# PREP's 1% would condemn a channel for one second in a minute, which rejection handles better.
_BAD_WINDOWS = 0.1
# On a small, even cap a robust z-score of 5 can be a difference of 30%, so ask for ratios too.
_MIN_FACTOR = 2.0
_MIN_DEVIATION = 3.0
_ALPHA = (7.0, 14.0)  # Hz
_MIN_NOISE = 0.15  # amplitude above 50 Hz over that below; less is not worth a channel's loss
_MIN_RANSAC_CHANNELS = 32  # RANSAC predicts from a quarter of the cap


def _noisy_channels(sample: NDArray, cap: Any, known: dict[str, str]) -> dict[str, str]:
    """Name the bad channels, each with the first criterion that it fails.

    Parameters
    ----------
    sample : ndarray of shape (n_channels, n_times)
        High-passed EEG in volts, without bad spans and not yet low-passed.
    cap : mne.Info
        From `spherical_cap`.
    known : dict of str to str
        Channels already known to be bad, with their reasons. They take no part in the search.
    """
    reasons = dict(known)

    def note(reason: str, channels: list[str]) -> None:
        for name in channels:
            reasons.setdefault(str(name), reason)

    # A loose electrode shows best in the file's reference: any other adds signal to it.
    search = _search(sample, cap, list(reasons))
    search.find_bad_by_correlation(frac_bad=_BAD_WINDOWS)
    note("flat", search.bad_by_flat + search.bad_by_dropout)
    note("correlation", search.bad_by_correlation)

    # The rest need a neutral reference, or the neighbours of the file's would look weak and noisy.
    good = ~np.isin(cap["ch_names"], list(reasons))
    if good.sum() < 3:
        return reasons
    search = _search(sample - _robust_average(sample[good]), cap, list(reasons))
    search.find_bad_by_deviation()
    search.find_bad_by_hfnoise()
    noise = _spread(search.EEGData - search.EEGFiltered) / _spread(search.EEGData)
    extreme = _extreme(search.EEGData, cap["sfreq"])
    noisy = noise > max(_MIN_FACTOR * np.median(noise), _MIN_NOISE)
    note("deviation", [n for n in search.ch_names_new[extreme] if n in search.bad_by_deviation])
    note("noisiness", [n for n in search.ch_names_new[noisy] if n in search.bad_by_hf_noise])

    if len(sample) - len(reasons) >= _MIN_RANSAC_CHANNELS:
        good = ~np.isin(cap["ch_names"], list(reasons))
        search = _search(sample - sample[good].mean(axis=0), cap, list(reasons))
        search.find_bad_by_ransac()
        note("predictability", search.bad_by_ransac)
    return reasons


def _spread(signals: NDArray) -> NDArray:
    """Return each channel's median absolute deviation."""
    return np.median(np.abs(signals - np.median(signals, axis=-1, keepdims=True)), axis=-1)


def _extreme(signals: NDArray, sfreq: float) -> NDArray[np.bool_]:
    """Flag channels far from the median amplitude outside the alpha band.

    With the eyes closed, alpha alone can make sound occipital channels thrice as strong as others.
    """
    from mne.filter import filter_data

    low, high = _ALPHA
    size = _spread(
        filter_data(signals, sfreq, high if high < sfreq / 2 else None, low, method="iir")
    )
    return np.abs(np.log(size / np.median(size))) > np.log(_MIN_DEVIATION)


def _robust_average(signals: NDArray) -> NDArray:
    """Average the channels that are not far stronger than the others."""
    size = _spread(signals - np.median(signals, axis=0))
    return signals[size <= _MIN_FACTOR * np.median(size)].mean(axis=0)


def _search(sample: NDArray, cap: Any, left_out: list[str]) -> Any:
    from mne.io import RawArray
    from pyprep import NoisyChannels

    raw = RawArray(sample, cap.copy()).drop_channels(left_out)
    return NoisyChannels(raw, do_detrend=False, random_state=0)


_MAX_COMPONENTS = 20  # blinks are strong, so they lie among the first principal components
_RANK_TOLERANCE = 1e-4  # of the median channel's variance
_MAX_SAMPLES = 30_000
_EYES = np.array([[-0.35, 0.87, -0.35], [0.35, 0.87, -0.35]])  # directions from the head's centre
_REACH = 0.5  # radians over which a blink falls by a factor of e
_FARTHEST = 1.2  # radians: a cap with no channel this near an eye cannot show a blink's map
_SLOW_HZ = 7.0
_MIN_MAP_CORRELATION = 0.8
_MIN_SLOW_SHARE = 0.6
_MIN_SKEW = 0.8
_MIN_KURTOSIS = 10.0  # for blinks that an amplifier's high-pass has made two-sided


def _blink_filter(sample: NDArray, cap: Any, placed: NDArray[np.bool_]) -> tuple[NDArray, int]:
    """Learn the spatial filter that removes blinks.

    Parameters
    ----------
    sample : ndarray of shape (n_channels, n_times)
        High-passed EEG without bad spans, of any rank.
    cap : mne.Info
        From `spherical_cap`.
    placed : ndarray of bool
        Which rows of `sample` are the channels of `cap`.

    Returns
    -------
    matrix : ndarray of shape (n_channels, n_channels)
        Multiplies the EEG from the left. It is the identity if there is no blink component.
    n_removed : int
        The number of components that it removes.
    """
    identity = np.eye(len(sample))
    directions = np.array([channel["loc"][:3] for channel in cap["chs"]])
    angles = np.arccos(_unit(directions) @ _unit(_EYES).T)
    if angles.min() > _FARTHEST:
        return identity, 0
    maps, unmixing = _decompose(sample, cap["sfreq"])
    template = np.exp(-angles / _REACH).sum(axis=1)
    blinks = _are_blinks(maps[placed], unmixing @ sample, template, cap["sfreq"])
    return identity - maps[:, blinks] @ unmixing[blinks], int(blinks.sum())


def _decompose(sample: NDArray, sfreq: float) -> tuple[NDArray, NDArray]:
    """Return the maps (channels, components) and the unmixing (components, channels) of ICA."""
    from mne import create_info
    from mne.io import RawArray
    from mne.preprocessing import ICA

    sample = sample[:, :: -(-sample.shape[1] // _MAX_SAMPLES)]
    covariance = np.cov(sample)
    floor = _RANK_TOLERANCE * np.median(np.diag(covariance))
    n_components = min(int((np.linalg.eigvalsh(covariance) > floor).sum()), _MAX_COMPONENTS)
    if n_components < 2:
        return np.empty((len(sample), 0)), np.empty((0, len(sample)))
    ica = ICA(n_components, method="picard", fit_params={"ortho": False}, random_state=0)
    ica.fit(RawArray(sample, create_info(len(sample), sfreq, "eeg")))
    # MNE scales all EEG channels by one factor, which cancels between these two.
    return ica.get_components(), ica.unmixing_matrix_ @ ica.pca_components_[:n_components]


def _are_blinks(maps: NDArray, sources: NDArray, template: NDArray, sfreq: float) -> NDArray:
    """Flag components that are strongest over both eyes, slow, and made of rare large peaks."""
    from scipy.signal import periodogram
    from scipy.stats import kurtosis, skew

    if not len(sources):
        return np.zeros(0, dtype=bool)
    frontal = np.abs(np.corrcoef(template, maps.T)[0, 1:]) >= _MIN_MAP_CORRELATION
    frequencies, power = periodogram(sources, sfreq)
    slow = power[:, frequencies < _SLOW_HZ].sum(axis=1) >= _MIN_SLOW_SHARE * power.sum(axis=1)
    one_sided = np.abs(skew(sources, axis=1)) >= _MIN_SKEW
    return frontal & slow & (one_sided | (kurtosis(sources, axis=1) >= _MIN_KURTOSIS))


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
