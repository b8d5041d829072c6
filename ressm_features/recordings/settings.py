"""The settings that turn raw EEG into segments."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from .messages import listing, repeated


@dataclass(frozen=True)
class Preparation:
    """How recordings are prepared. None switches a step off.

    The fields are plain values: ``Preparation(**json.loads(json.dumps(asdict(p)))) == p``.

    Parameters
    ----------
    channels : sequence of str, optional
        The channels to keep, in this order. By default, all scalp channels not marked bad.
    exclude : sequence of str, default ()
        Channels to leave out wherever they occur.
    sfreq : float or None, default 125
        Sampling rate to resample to, in Hz.
    l_freq, h_freq : float or None, default 1 and 45
        Edges of the zero-phase Butterworth band-pass, in Hz.
    reference : "average" or None, default "average"
        Subtract the mean of the kept channels, or keep the file's reference.
    segment_seconds : float, default 2
        Length of a segment. Data that are already epoched keep their own.
    flat_ratio : float or None, default 0.001
        Drop a segment in which, for about half a second, some channel's range is at most this
        fraction of the recording's median range.
    outlier_ratio : float or None, default 4
        Drop a segment in which some channel's standard deviation exceeds this multiple of that
        channel's median over segments.
    max_segments : int or None, default 40
        Keep at most this many clean segments, the earliest.
    """

    channels: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    sfreq: float | None = 125.0
    l_freq: float | None = 1.0
    h_freq: float | None = 45.0
    reference: Literal["average"] | None = "average"
    segment_seconds: float = 2.0
    flat_ratio: float | None = 1e-3
    outlier_ratio: float | None = 4.0
    max_segments: int | None = 40

    def __post_init__(self) -> None:
        self._set_names("exclude")
        if self.channels is not None:
            self._set_names("channels")
        self._set_number("segment_seconds", above=0)
        for name, above, below in [
            ("sfreq", 0, math.inf),
            ("l_freq", 0, math.inf),
            ("h_freq", 0, math.inf),
            ("flat_ratio", 0, 1),
            ("outlier_ratio", 1, math.inf),
        ]:
            if getattr(self, name) is not None:
                self._set_number(name, above, below)
        if self.max_segments is not None:
            if not isinstance(self.max_segments, Integral) or self.max_segments < 1:
                raise ValueError(
                    f"max_segments must be a positive integer or None, not {self.max_segments!r}."
                )
            vars(self)["max_segments"] = int(self.max_segments)
        if self.reference not in ("average", None):
            raise ValueError(f"reference must be 'average' or None, not {self.reference!r}.")
        if self.l_freq and self.h_freq and self.l_freq >= self.h_freq:
            raise ValueError(f"l_freq ({self.l_freq:g}) must be below h_freq ({self.h_freq:g}).")
        if self.sfreq is not None and self.top_frequency >= self.sfreq / 2:
            raise ValueError(
                f"A filter edge at {self.top_frequency:g} Hz needs sfreq above "
                f"{2 * self.top_frequency:g} Hz, not {self.sfreq:g}. Lower h_freq or raise sfreq."
            )

    @property
    def top_frequency(self) -> float:
        """The highest filter edge in Hz, or 0 without a filter."""
        return self.h_freq or self.l_freq or 0.0

    def _set_names(self, field: str) -> None:
        value = getattr(self, field)
        names = (value,) if isinstance(value, str) else tuple(str(name) for name in value)
        if twice := repeated(names):
            raise ValueError(f"{field} repeats {listing(twice)}. Name each channel once.")
        vars(self)[field] = names

    def _set_number(self, field: str, above: float, below: float = math.inf) -> None:
        value = getattr(self, field)
        if not (isinstance(value, Real) and above < float(value) < below):
            limit = "" if below == math.inf else f" and below {below}"
            raise ValueError(f"{field} must be a number above {above}{limit}, not {value!r}.")
        vars(self)[field] = float(value)
