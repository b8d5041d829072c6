"""Filtering signals and cutting them into segments, never across a break in the recording."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..events import Spans, runs


def segment_length(spans: Spans | None, ratio: float, rate: float, seconds: float) -> int:
    """Count a segment's samples. Shorter epochs that were stored end to end keep their length."""
    n_times = round(seconds * rate)
    if spans is not None and len(spans.stretches) > 2:
        *lengths, last = np.diff(spans.stretches)[:, 0].tolist()
        own = round(min(lengths) * ratio)
        if max(*lengths, last) - min(lengths) <= 1 and own < n_times:
            warn(f"The recording consists of epochs of {own / rate:g} s, which are the segments.")
            return int(own)
    return n_times


def plan_cuts(spans: Spans, ratio: float, n_times: int) -> Iterator[tuple[slice, NDArray]]:
    """Fill each wanted span with segments of `n_times` samples at `ratio` times the rate.

    Yields
    ------
    stretch : slice
        An unbroken stretch, in samples of the source.
    starts : ndarray of int
        Where its segments start, counted from its own start in samples of the new rate.
    """
    for start, stop in spans.stretches:
        limits = np.round(runs(spans.wanted[start:stop]) * ratio).astype(int)
        starts = [np.arange(first, last - n_times + 1, n_times) for first, last in limits]
        if sum(map(len, starts)):
            yield slice(start, stop), np.concatenate(starts)


def bridge(signals: NDArray, spans: Spans) -> None:
    """Overwrite bad spans with straight lines, so that filters cannot spread what they held."""
    for start, stop in spans.stretches:
        bad = spans.bad[start:stop]
        gaps, sound = np.flatnonzero(bad), np.flatnonzero(~bad)
        if gaps.size:
            for signal in signals[:, start:stop]:
                signal[gaps] = np.interp(gaps, sound, signal[sound]) if sound.size else 0


def resampled(signals: NDArray, source_rate: float, rate: float) -> NDArray:
    """Change the rate of signals along their last axis."""
    from mne.filter import resample

    if rate == source_rate:
        return signals
    return resample(signals, up=rate, down=source_rate, npad="auto", verbose="error")


def butterworth(
    signals: NDArray,
    rate: float,
    l_freq: float | None,
    h_freq: float | None,
    breaks: Sequence[int] = (),
    order: int = 4,
) -> NDArray:
    """Filter forwards and backwards, and never across the samples in `breaks`.

    Unlike a FIR filter of several seconds, it suits short epochs too. It follows resampling, so
    that its response does not depend on the rate of the source.
    """
    from mne.filter import filter_data

    if l_freq is None and h_freq is None:
        return signals
    design = {"order": order, "ftype": "butter", "output": "sos"}
    pieces = [
        filter_data(piece, rate, l_freq, h_freq, method="iir", iir_params=design, verbose="error")
        for piece in np.split(signals, breaks, axis=-1)
    ]
    return np.concatenate(pieces, axis=-1)


def cut(signals: NDArray, starts: NDArray, n_times: int) -> NDArray:
    """Cut (channels, times) into (segments, channels, n_times)."""
    windows = np.lib.stride_tricks.sliding_window_view(
        signals, min(n_times, signals.shape[-1]), axis=-1
    )
    # Resampling can round the last segment's end up to just beyond the source's.
    return windows[:, np.minimum(starts, windows.shape[1] - 1)].swapaxes(0, 1)


_NOTCH_HALF_WIDTH = 1.5  # Hz


def resample_stretches(
    signals: NDArray, edges: list[int], source_rate: float, rate: float
) -> tuple[NDArray, list[int]]:
    """Resample each stretch so that times stay in place. Return the breaks between them too."""
    from mne.filter import resample

    if rate == source_rate:
        return signals, edges[1:-1]
    new_edges = [round(edge * (rate / source_rate)) for edge in edges]
    pieces = [
        resample(signals[..., start:stop], up=length, down=stop - start, npad="auto")
        for (start, stop), length in zip(pairwise(edges), np.diff(new_edges), strict=True)
        if length
    ]
    return np.concatenate(pieces, axis=-1), sorted(set(new_edges))[1:-1]


def notches(line_freq: float | None, rate: float) -> list[tuple[float | None, float]]:
    """Give MNE's band-stop edges for the mains and its harmonics; a low-pass at the very top."""
    if line_freq is None:
        return []
    centres = np.arange(line_freq, rate / 2 + _NOTCH_HALF_WIDTH, line_freq).tolist()
    bands = [(centre + _NOTCH_HALF_WIDTH, centre - _NOTCH_HALF_WIDTH) for centre in centres]
    return [(above if above < rate / 2 else None, below) for above, below in bands]
