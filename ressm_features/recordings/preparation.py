"""From an MNE recording to clean segments. No rule here depends on the data's unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .channels import pick_channels
from .messages import listing
from .provenance import Provenance
from .recording import Recording
from .settings import Preparation

_FLAT_SECONDS = 0.5
_FILTER_ORDER = 4


def prepare(eeg: Any, settings: Preparation, source: str) -> Recording:
    """Pick channels, resample, filter, segment, reference and reject.

    Parameters
    ----------
    eeg : mne.io.Raw or mne.Epochs
        The recording, which is left unchanged.
    settings : Preparation
        What to do.
    source : str
        Names the recording in errors and in its provenance.

    Returns
    -------
    Recording
        The clean segments, with their provenance.
    """
    rows = pick_channels(eeg.info, source, settings.channels, settings.exclude)
    names = np.array(list(rows))
    signals = eeg.get_data(picks=list(rows.values()), verbose="error")
    continuous = signals.ndim == 2
    source_rate = float(eeg.info["sfreq"])
    rate = settings.sfreq or source_rate
    _check_source(signals, names, source_rate, settings, source)

    segments = _band_pass(_resample(signals, source_rate, rate), rate, settings)
    if continuous:
        n_times = round(settings.segment_seconds * rate)
        if not 2 <= n_times <= segments.shape[-1]:
            raise ValueError(
                f"{source} lasts {signals.shape[-1] / source_rate:.3g} s and cannot be cut into "
                f"segments of {settings.segment_seconds:g} s. Change segment_seconds, or leave "
                "it out."
            )
        starts = np.arange(segments.shape[-1] // n_times) * n_times
        segments = _cut(segments, starts, n_times)
        # The same stretches of the source: filtering and referencing would hide a flat channel.
        starts = (starts * source_rate / rate).astype(int)
        n_times = max(2, int(n_times * source_rate / rate))
        signals = _cut(signals, starts, n_times)
        marked = _cut(_marked_bad(eeg)[None], starts, n_times).any(axis=(1, 2))
    else:
        marked = np.zeros(len(segments), dtype=bool)
    if settings.reference == "average":
        segments = segments - segments.mean(axis=1, keepdims=True)

    flat_channels = _flat(signals, source_rate, settings.flat_ratio)
    if (dead := flat_channels.all(axis=0)).any():
        raise ValueError(
            f"{source} is flat in channel {listing(names[dead])} in every segment. Interpolate "
            "it, name it in the exclude setting, or leave this recording out."
        )
    flat = np.asarray(flat_channels.any(axis=1) & ~marked)
    outlying = _outlying(segments, ~(marked | flat), settings.outlier_ratio)
    clean = np.flatnonzero(~(marked | flat | outlying))
    if not clean.size:
        raise ValueError(
            f"{source} has no clean segment: {marked.sum()} are marked bad, {flat.sum()} flat and "
            f"{outlying.sum()} outlying. Inspect it, or relax flat_ratio and outlier_ratio."
        )
    kept = clean[: settings.max_segments]
    provenance = Provenance(
        preparation=settings,
        source=source,
        channels_left_out=tuple(
            label for row, label in enumerate(eeg.ch_names) if row not in rows.values()
        ),
        n_marked=int(marked.sum()),
        n_flat=int(flat.sum()),
        n_outlying=int(outlying.sum()),
        n_surplus=len(clean) - len(kept),
    )
    return Recording(np.ascontiguousarray(segments[kept]), rate, rows, provenance=provenance)


def _check_source(
    signals: NDArray, names: NDArray, source_rate: float, settings: Preparation, source: str
) -> None:
    if signals.size == 0:
        raise ValueError(f"{source} holds no samples. Leave it out.")
    finite = np.isfinite(signals).all(axis=-1).reshape(-1, len(names)).all(axis=0)
    if not finite.all():
        raise ValueError(
            f"{source} has NaN or infinite values in channel {listing(names[~finite])}. "
            "Repair it, crop the recording, or name it in the exclude setting."
        )
    if settings.top_frequency >= source_rate / 2:
        raise ValueError(
            f"{source} is sampled at {source_rate:g} Hz, too slowly for a filter edge at "
            f"{settings.top_frequency:g} Hz. Set h_freq below {source_rate / 2:g}."
        )
    if settings.reference == "average" and len(names) == 1:
        raise ValueError(
            f"{source} has the single channel {names[0]}, which an average reference would "
            "erase. Switch the reference off."
        )


def _resample(signals: NDArray, source_rate: float, rate: float) -> NDArray:
    from mne.filter import resample

    if rate == source_rate:
        return signals
    return resample(signals, up=rate, down=source_rate, npad="auto", verbose="error")


def _band_pass(signals: NDArray, rate: float, settings: Preparation) -> NDArray:
    """Filter forwards and backwards with a Butterworth filter.

    Unlike a FIR filter of several seconds, it suits short epochs too. It follows resampling, so
    that its response does not depend on the rate of the source.
    """
    from mne.filter import filter_data

    if settings.l_freq is None and settings.h_freq is None:
        return signals
    return filter_data(
        signals,
        rate,
        settings.l_freq,
        settings.h_freq,
        method="iir",
        iir_params={"order": _FILTER_ORDER, "ftype": "butter", "output": "sos"},
        verbose="error",
    )


def _cut(signals: NDArray, starts: NDArray, n_times: int) -> NDArray:
    """Cut (channels, times) into (segments, channels, n_times)."""
    windows = np.lib.stride_tricks.sliding_window_view(
        signals, min(n_times, signals.shape[-1]), axis=-1
    )
    # Resampling can round the last segment's end up to just beyond the source's.
    return windows[:, np.minimum(starts, windows.shape[1] - 1)].swapaxes(0, 1)


def _marked_bad(raw: Any) -> NDArray[np.bool_]:
    """Flag the samples that lie under an annotation starting with "bad"."""
    return np.isnan(raw.get_data(picks=[0], reject_by_annotation="NaN", verbose="error")[0])


def _flat(segments: NDArray, rate: float, ratio: float | None) -> NDArray[np.bool_]:
    """Flag each (segment, channel) that barely moves for some part of the segment."""
    if ratio is None:
        return np.zeros(segments.shape[:2], dtype=bool)
    n_parts = max(1, round(segments.shape[-1] / rate / _FLAT_SECONDS))
    ranges = np.array([np.ptp(part, axis=-1) for part in np.array_split(segments, n_parts, -1)])
    typical = np.median(ranges[ranges > 0]) if ranges.any() else 0.0
    return ranges.min(axis=0) <= ratio * typical


def _outlying(segments: NDArray, usable: NDArray, ratio: float | None) -> NDArray[np.bool_]:
    """Flag the usable segments in which some channel is far stronger than it usually is."""
    if ratio is None or not usable.any():
        return np.zeros(len(segments), dtype=bool)
    spread = segments.std(axis=-1)
    return usable & (spread > ratio * np.median(spread[usable], axis=0)).any(axis=1)
