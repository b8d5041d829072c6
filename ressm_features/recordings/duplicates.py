"""Find recordings that are the same or overlap, by landmark hashing as in audio search.

The power summed over channels does not depend on their order, reference or sign. Its highest
peaks are the landmarks, and each is hashed to 64 bits that say only whether the power rises or
falls at each step of the surrounding second. Two recordings overlap if several hashes nearly
agree at one offset in time.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

from .recording import Recording

# Locked predictors store signatures, so a change to these five makes theirs unrecognisable.
_RATE = 250  # Hz, at which the power is computed
_GAIN = ([3, 20, 24, 32], [0, 1, 1, 0])  # by Hz: a band that most filters keep, roughly whitened
_PEAK_SECONDS = 0.2  # a landmark is the highest peak in a window of this length
_STEP_SECONDS = 0.016
_BITS = 64

_LOWEST_RATE = 40
_KEY_BITS, _KEY_STARTS = 24, (0, 13, 27, 40)  # hashes are compared if one such part is equal
_MOST_WRONG_BITS = 8
_OFFSET_MS = 4
_FEWEST_MATCHES = 6


def signature(recording: Recording) -> NDArray[np.int64]:
    """Hash a recording. The hashes hold no amplitude and no channel, so they give back no EEG.

    Returns
    -------
    ndarray of shape (n_landmarks, 2)
        Each landmark's time in milliseconds and its hash, about four to a second. A recording
        that is flat, strictly periodic, shorter than 2 s or sampled below 40 Hz has none.
    """
    seconds = recording.n_segments * recording.n_times / recording.sfreq
    if recording.sfreq < _LOWEST_RATE or seconds < 2:
        return np.empty((0, 2), dtype=np.int64)
    power, rate = _field_power(recording)
    times = _peaks(power) / rate
    steps = (np.arange(_BITS + 1) - _BITS / 2) * _STEP_SECONDS
    times = times[(times > steps[-1]) & (times < seconds - steps[-1])]
    around = np.interp((times[:, None] + steps) * rate, np.arange(len(power)), power)
    hashes = np.packbits(np.diff(around) > 0, axis=1).view("<i8").ravel()
    # A steady rhythm or a calibration signal repeats its hashes, and does so in anybody's file.
    repeats = np.zeros(len(hashes), dtype=bool)
    for lag in range(1, 9):
        alike = _wrong_bits(hashes[lag:], hashes[:-lag]) <= _MOST_WRONG_BITS
        repeats[lag:] |= alike
        repeats[:-lag] |= alike
    return np.column_stack([np.rint(1000 * times).astype(np.int64), hashes])[~repeats]


def overlapping(
    signatures: Sequence[NDArray], others: Sequence[NDArray] | None = None
) -> list[tuple[int, int]]:
    """List the pairs of recordings that share a few seconds of EEG or more.

    Parameters
    ----------
    signatures : list of ndarray
        From `signature`.
    others : list of ndarray, optional
        If given, each of `signatures` is looked for among these, and not among its own list.

    Returns
    -------
    list of (int, int)
        Sorted pairs of positions: ``i < j`` in `signatures`, or ``i`` there and ``j`` in `others`.
    """
    left = _stack(signatures)
    right = left if others is None else _stack(others)
    found = np.concatenate([_matches(left[:, 2], right[:, 2], start) for start in _KEY_STARTS])
    first, second = np.unique(found, axis=0).T
    # Dropping a segment moves what follows by whole seconds, so only the remainder votes.
    votes = pd.DataFrame(
        {
            "i": left[first, 0],
            "j": right[second, 0],
            "offset": (left[first, 1] - right[second, 1]) % 1000,
        }
    )
    if others is None:
        votes = votes[votes["i"] < votes["j"]]
    votes = votes[votes.groupby(["i", "j"])["offset"].transform("size") >= _FEWEST_MATCHES]
    most = votes.groupby(["i", "j"])["offset"].agg(_most_at_one_offset)
    return most.index[most >= _FEWEST_MATCHES].tolist()


def _field_power(recording: Recording) -> tuple[NDArray, float]:
    """Return the band's power summed over channels, and its exact sampling rate."""
    size = fft.next_fast_len(recording.n_segments * recording.n_times, real=True)
    new_size = round(size * _RATE / recording.sfreq)
    gain = np.interp(fft.rfftfreq(size, 1 / recording.sfreq), *_GAIN)
    power, total = np.zeros(new_size), np.zeros(new_size)
    for first in range(0, recording.n_channels, 8):  # a few at a time, since they may be on disk
        signals = np.hstack(list(recording.data[:, first : first + 8]), dtype=float)
        signals[~np.isfinite(signals)] = 0
        signals -= np.median(signals[:, ::17], axis=1, keepdims=True)
        spectra = fft.rfft(signals.astype(np.float32), size) * gain.astype(np.float32)
        bands = fft.irfft(spectra, new_size).astype(float)
        power += np.einsum("ct,ct->t", bands, bands)
        total += bands.sum(axis=0)
    if recording.n_channels > 2:
        power -= total**2 / recording.n_channels  # as under the average reference
    return power, recording.sfreq * new_size / size


def _peaks(power: NDArray) -> NDArray:
    """Place the highest peaks between samples, by a parabola through each."""
    highest = power == maximum_filter1d(power, round(_PEAK_SECONDS * _RATE) + 1)
    distinct = power[1:-1] > np.maximum(power[:-2], power[2:])
    at = 1 + np.flatnonzero(highest[1:-1] & distinct & (power[1:-1] > 1e-6 * np.median(power)))
    rise, fall = power[at] - power[at - 1], power[at] - power[at + 1]
    return at + (rise - fall) / (2 * (rise + fall))


def _stack(signatures: Sequence[NDArray]) -> NDArray[np.int64]:
    """Give every landmark a row: its recording, time and hash."""
    rows = [np.insert(each, 0, number, axis=1) for number, each in enumerate(signatures)]
    return np.concatenate([np.empty((0, 3), dtype=np.int64), *rows])


def _matches(left: NDArray, right: NDArray, start: int) -> NDArray:
    """Pair the positions of hashes that are equal in one part and nearly so in the whole."""
    ours, theirs = (
        pd.DataFrame({"key": (each >> start) & (2**_KEY_BITS - 1), "row": np.arange(len(each))})
        for each in (left, right)
    )
    pairs = ours.merge(theirs, on="key")[["row_x", "row_y"]].to_numpy()
    return pairs[_wrong_bits(left[pairs[:, 0]], right[pairs[:, 1]]) <= _MOST_WRONG_BITS]


def _wrong_bits(first: NDArray, second: NDArray) -> NDArray:
    return np.bitwise_count((first ^ second).view(np.uint64))


def _most_at_one_offset(offsets: pd.Series) -> int:
    ordered = np.sort(offsets)
    ends = np.searchsorted(np.r_[ordered, ordered + 1000], ordered + _OFFSET_MS, side="right")
    return int((ends - np.arange(len(ordered))).max())
