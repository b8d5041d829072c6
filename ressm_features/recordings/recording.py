"""One subject's segmented EEG, and the record of how it was prepared."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._utils.words import listing, repeated
from .settings import Preparation


@dataclasses.dataclass(frozen=True)
class Provenance:
    """A record of how one recording was prepared.

    A segment that was dropped for several reasons is counted under the first of them.

    Attributes
    ----------
    preparation : Preparation
        The settings that were used. If the recording comes from `read_cohort`, they include the
        cohort's channels and sampling rate.
    source : str
        The names of the files, or the type of the MNE object.
    channels_left_out : tuple of str
        The channels that were left out, as the source labels them.
    n_marked, n_flat, n_outlying : int
        The numbers of segments that were dropped because they overlap an annotation marked bad,
        because they are flat, and because their amplitude is an outlier.
    n_surplus : int
        The number of clean segments that were left out because of ``max_segments``.
    n_rejected : int
        The number of segments that full cleaning dropped, with rejection thresholds learned from
        the recording.
    channels_repaired : tuple of str
        The channels that were interpolated in all segments, because they were marked bad or because
        full cleaning found them to be bad.
    channels_patched : tuple of str
        Channels that full cleaning interpolated in some segments only.
    repair_reasons : tuple of str
        The reason for which each of the repaired channels was interpolated, as in
        ``"Cz: marked bad"``.
    n_blink_components : int
        The number of independent components that full cleaning removed as blinks.
    original_sfreq : float or None
        The source's sampling rate in Hz. This attribute and the following ones describe the
        acquisition. If files were joined, they describe the first file, except that ``seconds`` is
        the total and the recorded band is the narrowest.
    file_format : str or None
        The file's extension, such as ``"edf"``, or the type of the MNE object.
    seconds : float or None
        The duration of the whole source.
    channel_labels : tuple of str
        The source's labels of all its channels, in its order.
    line_noise_50, line_noise_60 : float
        The ratio of the power within 0.5 Hz of 50 or 60 Hz to the power 2 to 5 Hz away, before any
        filtering. The value is the median over channels. It is near 1 without line noise, below 1
        if a notch filter had been applied, and NaN if the sampling rate is too low.
    highpass, lowpass : float or None
        The edges of the recorded band in Hz, as the source's header states them.
    """

    preparation: Preparation
    source: str
    channels_left_out: tuple[str, ...]
    n_marked: int
    n_flat: int
    n_outlying: int
    n_surplus: int
    n_rejected: int = 0
    channels_repaired: tuple[str, ...] = ()
    channels_patched: tuple[str, ...] = ()
    repair_reasons: tuple[str, ...] = ()
    n_blink_components: int = 0
    original_sfreq: float | None = None
    file_format: str | None = None
    seconds: float | None = None
    channel_labels: tuple[str, ...] = ()
    line_noise_50: float = dataclasses.field(default=math.nan, compare=False)  # NaN != NaN
    line_noise_60: float = dataclasses.field(default=math.nan, compare=False)
    highpass: float | None = None
    lowpass: float | None = None


# No __array__, __getitem__ or __len__: NumPy and pandas would unpack a column of Recordings.
@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """One subject's EEG, cut into segments of equal length. A Recording is immutable.

    Parameters
    ----------
    data : array-like of shape (n_segments, n_channels, n_times)
        The signals, in any unit that the whole cohort shares. Arrays of float32 or float64,
        including memory-mapped arrays, are not copied, so do not modify the original afterwards.
        Other real types are converted to float64.
    sfreq : float
        Sampling rate in Hz.
    ch_names : sequence of str, optional
        Distinct channel names; ``ch1``, ``ch2``, ... by default.
    subject : str, optional
        The subject's name, which is used in messages and in pandas output.
    group : hashable, optional
        The subject's group in the model's hierarchy, such as a site. None and NaN mean unknown.
    provenance : Provenance, optional
        How the recording was prepared and what was left out. The readers fill it in.

    Examples
    --------
    >>> Recording(np.zeros((10, 2, 250)), 125, ["Fz", "Cz"], subject="s1")
    Recording(s1: 10 segments x 2 channels x 250 samples, 125 Hz)
    """

    data: NDArray[np.floating]
    sfreq: float
    ch_names: tuple[str, ...]
    subject: str | None
    group: Hashable | None
    provenance: Provenance | None

    def __init__(
        self,
        data: ArrayLike,
        sfreq: float,
        ch_names: Iterable[str] | None = None,
        subject: str | None = None,
        group: Hashable | None = None,
        provenance: Provenance | None = None,
    ) -> None:
        who = "Recording" if subject is None else f"Subject {subject}"
        signals = _read_only_signals(data, who)
        if not (isinstance(sfreq, Real) and 0 < float(sfreq) < math.inf):
            raise ValueError(f"{who}: `sfreq` must be a positive rate in Hz, not {sfreq!r}.")
        vars(self).update(
            data=signals,
            sfreq=float(sfreq),
            ch_names=_channel_names(ch_names, signals.shape[1], who),
            subject=None if subject is None else str(subject),
            group=_plain_group(group, who),
            provenance=provenance,
        )

    @property
    def n_segments(self) -> int:
        """Number of segments."""
        return self.data.shape[0]

    @property
    def n_channels(self) -> int:
        """Number of channels."""
        return self.data.shape[1]

    @property
    def n_times(self) -> int:
        """Number of samples in a segment."""
        return self.data.shape[2]

    def replace(self, **changes: Any) -> Recording:
        """Return a Recording with the given fields changed and the others shared."""
        return dataclasses.replace(self, **changes)

    def __reduce__(self) -> tuple[type[Recording], tuple[Any, ...]]:
        # Through the constructor, so that unpickled data are read-only again.
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        name = "" if self.subject is None else f"{self.subject}: "
        group = "" if self.group is None else f", group {self.group}"
        return (
            f"Recording({name}{self.n_segments} segments x {self.n_channels} channels x "
            f"{self.n_times} samples, {self.sfreq:g} Hz{group})"
        )


def _read_only_signals(data: ArrayLike, who: str) -> NDArray[np.floating]:
    if np.ma.is_masked(data):
        raise ValueError(f"{who}: data has masked values. Remove the segments that hold them.")
    try:
        signals = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{who}: all segments must have the same shape. Crop them.") from error
    if signals.dtype.kind not in "fiu":
        raise TypeError(f"{who}: data must hold real numbers, not {signals.dtype}.")
    if signals.ndim != 3 or signals.size == 0:
        raise ValueError(
            f"{who}: data must be a non-empty array of shape (segments, channels, times), not "
            f"{signals.shape}. Use read_recording to cut continuous EEG into segments."
        )
    if signals.dtype not in (np.float32, np.float64):
        signals = signals.astype(np.float64)
    signals = signals.view()
    signals.flags.writeable = False
    return signals


def _channel_names(ch_names: Iterable[str] | None, n_channels: int, who: str) -> tuple[str, ...]:
    if ch_names is None:
        return tuple(f"ch{number}" for number in range(1, n_channels + 1))
    names = (ch_names,) if isinstance(ch_names, str) else tuple(str(name) for name in ch_names)
    if len(names) != n_channels:
        raise ValueError(
            f"{who}: {len(names)} channel names for {n_channels} channels. "
            "Check that data has shape (segments, channels, times)."
        )
    if twice := repeated(names):
        raise ValueError(f"{who}: channel names repeat ({listing(twice)}). Make them distinct.")
    return names


def _plain_group(group: Hashable | None, who: str) -> Hashable | None:
    if not isinstance(group, Hashable):
        raise TypeError(f"{who}: group must be a single label, not {group!r}.")
    if isinstance(group, np.generic):
        group = group.item()
    return None if np.all(pd.isna(np.array(group, dtype=object))) else group
