"""Full cleaning of one subject, with MNE, PyPREP and autoreject.

The libraries see the channels in alphabetical order and at a fixed scale, with fixed seeds, so
the result depends on neither the file's channel order nor its unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing
from ..settings import Preparation
from .artifacts import blink_filter, dead_channels, noisy_channels, spread
from .interpolation import check_repairable, interpolate, repair_limit, spherical_cap
from .segmenting import filter_stretches, find_stretches, joined, notches, resample_stretches
from .spans import Spans, runs

__all__ = ["CleaningRecord", "clean_continuous", "interpolate", "reject_segments", "require_extra"]

_TYPICAL_VOLTS = 1e-5
_MIN_CHANNELS = 4
_MIN_SECONDS = 10.0
_LEARNING_HIGH_PASS = 1.0  # Hz; drifts mislead both PREP's criteria and ICA
_FOLDS = 5
_MAX_LEARNING_SEGMENTS = 150
_REPAIRS_TRIED = (1, 2, 4)  # channels in one segment
_MIN_EXCESS = 1.75


@dataclass(frozen=True)
class CleaningRecord:
    """What `clean_continuous` did.

    Attributes
    ----------
    repaired : dict of str to str
        The reason for each channel that was interpolated: "marked bad", "missing values", "flat",
        "correlation", "deviation", "noisiness" or "predictability".
    n_blink_components : int
        Independent components removed as blinks.
    """

    repaired: dict[str, str]
    n_blink_components: int


def require_extra() -> None:
    """Say what to install if a package that full cleaning needs is missing."""
    if missing := [name for name in ("pyprep", "autoreject", "picard") if not find_spec(name)]:
        raise ImportError(
            f"Full cleaning needs {listing(missing)}. "
            "Install the extra with: pip install 'ressm-features[clean]'"
        )


def clean_continuous(
    raw: Any,
    *,
    line_freq: float | None,
    l_freq: float | None,
    h_freq: float | None,
    sfreq: float | None,
) -> tuple[Any, CleaningRecord]:
    """Resample, notch, band-pass, repair bad channels and remove blinks.

    Nothing is learned from a span marked bad, and no filter crosses its ends or a boundary.

    Parameters
    ----------
    raw : mne.io.Raw or mne.Epochs
        Scalp channels under their standard names. It is left unchanged.
    line_freq : float or None
        The mains frequency in Hz. None means no notch.
    l_freq, h_freq : float or None
        Edges of the zero-phase Butterworth band-pass, in Hz.
    sfreq : float or None
        The rate to resample to, in Hz.

    Returns
    -------
    cleaned : mne.io.Raw or mne.Epochs
        The same channels in the same order, unit and reference, with the annotations or events.
    record : CleaningRecord
    """
    from mne import use_log_level

    require_extra()
    names = sorted(raw.ch_names)
    source_rate = float(raw.info["sfreq"])
    rate = sfreq or source_rate
    cap = _cap(names, rate, raw.info)
    if not (placed := np.isin(names, cap["ch_names"])).all():
        warn(
            f"No position is known for channel {listing(compress(names, ~placed))}, so it is not "
            "used in the search for bad channels and segments."
        )
    with use_log_level("error"):
        signals = raw.get_data(picks=[raw.ch_names.index(name) for name in names])
        edges, usable = find_stretches(raw, signals)
        if (seconds := usable.sum() / source_rate) < _MIN_SECONDS:
            raise ValueError(
                f"Full cleaning needs {_MIN_SECONDS:g} s of EEG to learn from, and only "
                f"{seconds:.3g} s are neither flat nor marked bad. Use basic cleaning."
            )
        reasons = dead_channels(joined(signals, usable), names)
        reasons |= dict.fromkeys(raw.info["bads"], "marked bad")
        check_repairable(names, sorted(reasons))
        spherical_cap(names, rate, raw.info, required=list(reasons))  # a repair needs a position

        signals = np.nan_to_num(signals, posinf=0, neginf=0)
        signals, edges = resample_stretches(signals, edges, source_rate, rate)
        nearest = np.arange(signals.shape[-1]) * source_rate / rate
        usable = usable.take(nearest.astype(int), axis=-1, mode="clip")
        for low, high in notches(line_freq, rate):
            signals = filter_stretches(signals, edges, rate, low, high, order=2)

        sample = joined(filter_stretches(signals, edges, rate, _LEARNING_HIGH_PASS, None), usable)
        sample *= _TYPICAL_VOLTS / np.median(spread(sample)[~np.isin(names, list(reasons))])
        reasons = dict(sorted(noisy_channels(sample[placed], cap, reasons).items()))
        repair = interpolate(np.eye(len(names)), names, reasons, info=raw.info)
        unblink, n_blinks = blink_filter(repair @ sample, cap, placed)

        signals = unblink @ repair @ filter_stretches(signals, edges, rate, l_freq, h_freq)
        signals = signals[..., [names.index(name) for name in raw.ch_names], :]
        return _like(raw, signals, rate), CleaningRecord(reasons, n_blinks)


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

    require_extra()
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


def _like(source: Any, signals: NDArray, rate: float) -> Any:
    """Wrap signals as `source` is wrapped, with its positions and its annotations or events."""
    from mne import Annotations, EpochsArray, create_info
    from mne.io import RawArray

    info = create_info(source.ch_names, rate, "eeg")
    for channel, original in zip(info["chs"], source.info["chs"], strict=True):
        channel["loc"][:] = original["loc"]
    if signals.ndim == 3:
        return EpochsArray(
            signals, info, source.events, source.tmin, source.event_id, on_missing="ignore"
        )
    notes = source.annotations
    notes = Annotations(notes.onset - source.first_time, notes.duration, notes.description)
    return RawArray(signals, info).set_annotations(notes)


_MAINS = (50.0, 60.0)
_PROMINENCE = 2  # of the power at the mains frequency over that of its neighbours


def clean_signals(
    signals: NDArray, info: Any, spans: Spans | None, rate: float, settings: Preparation
) -> tuple[NDArray, CleaningRecord]:
    """Clean continuous signals, or epochs if there are no `spans`, and resample them to `rate`."""
    import mne

    source_rate = info["sfreq"]
    if spans is None:
        eeg = mne.EpochsArray(signals.copy(), info, verbose="error")
    else:
        eeg = mne.io.RawArray(signals.copy(), info, verbose="error")
        for start, _ in spans.stretches[1:]:
            eeg.annotations.append(
                [start / source_rate] * 2, [0, 0], ["BAD boundary", "EDGE boundary"]
            )
        for start, stop in runs(spans.bad) / source_rate:
            eeg.annotations.append(start, stop - start, "BAD")
    eeg, record = clean_continuous(
        eeg,
        line_freq=info["line_freq"] or _evident_mains(signals, source_rate),
        l_freq=settings.l_freq,
        h_freq=settings.h_freq,
        sfreq=rate,
    )
    return eeg.get_data(), record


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
        f"frequency, set `line_freq`."
    )
    return found
