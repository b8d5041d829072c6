"""The settings that turn raw EEG into segments."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, Self

from .._utils.words import listing, repeated

_CHOICES = {
    "reference": ("average", None),
    "cleaning": ("basic", "full"),
    "missing_channels": ("omit", "interpolate"),
    "source_layout": ("channels_first", "channels_last", None),
    "source_unit": ("V", "mV", "uV", None),
}
_RANGES = {
    **dict.fromkeys(
        ("segment_seconds", "sfreq", "source_sfreq", "line_freq", "l_freq", "h_freq"), (0, math.inf)
    ),
    "flat_ratio": (0, 1),
    "outlier_ratio": (1, math.inf),
}

#: Named preparations. Each spells out its settings, so that a new default cannot change it.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "cleaning": "full",
        "line_freq": 60.0,
        "l_freq": 1.0,
        "h_freq": 50.0,
        "sfreq": 125.0,
        "reference": "average",
        "segment_seconds": 2.0,
        "outlier_ratio": None,  # the learned thresholds alone reject large artefacts
        "max_segments": 40,
    },
}


@dataclass(frozen=True)
class Preparation:
    """The settings with which recordings are prepared. A value of None switches a step off.

    The ``source_`` settings describe plain arrays (``.npy``, ``.mat`` and delimited text), and
    are ignored for formats whose header holds this information.

    Parameters
    ----------
    channels : sequence of str, optional
        The channels to keep, in this order. By default, all scalp channels are kept. A channel that
        a file marks as bad is interpolated if it is named here, and is otherwise left out.
    exclude : sequence of str, default ()
        Channels to leave out wherever they occur.
    sfreq : float or None, default 125
        Sampling rate to resample to, in Hz.
    l_freq, h_freq : float or None, default 1 and 45
        Edges of the zero-phase Butterworth band-pass filter, in Hz.
    reference : "average" or None, default "average"
        ``"average"`` subtracts the mean of the kept channels, and None keeps the file's reference.
    segment_seconds : float, default 2
        The length of a segment in seconds. Data that are already epoched keep their epochs' length.
    flat_ratio : float or None, default 0.001
        Drop a segment in which, for about half a second, some channel's range is at most this
        fraction of the recording's median range.
    outlier_ratio : float or None, default 4
        Drop a segment in which some channel's standard deviation exceeds this multiple of that
        channel's median over segments.
    max_segments : int or None, default 40
        The maximum number of clean segments to keep. The earliest ones are kept.
    annotation : str or int, optional
        Take segments only from the spans, or the epochs, with this label, such as "eyes open",
        or with this code in a trigger channel or in the ``value`` of BIDS events.
    cleaning : "basic" or "full", default "basic"
        ``"full"`` also applies a notch filter, interpolates bad channels, removes blinks, and
        rejects segments with thresholds that are learned from the recording.
    line_freq : float, optional
        The mains frequency, 50 or 60 Hz, for the notch filter of full cleaning. By default, it is
        read from the file, or else detected as a peak in the spectrum.
    source_sfreq : float, optional
        The sampling rate of a plain array, in Hz.
    source_channels : sequence of str, optional
        The names of all the array's channels, if the file has none. By default, they are ``ch1``,
        ``ch2``, ...
    source_layout : "channels_first" or "channels_last", optional
        Whether the array's channel axis comes before the time axis (channels in rows) or after it
        (channels in columns). By default, this is inferred from the channel names, or else from the
        shape if that is unambiguous.
    source_unit : "V", "mV" or "uV", optional
        The array's unit, from which it is converted to volts, as other files are. By default, the
        values are not converted.
    source_variable : str, optional
        The variable to read from a ``.mat`` file that holds several matrices.
    annotation_end : sequence of str or int, default ()
        The markers that end a block, if ``annotation`` marks only the block's start. By default,
        any other marker ends it, except a response or an incident such as a blink.
    missing_channels : "omit" or "interpolate", default "omit"
        What to do with a channel that some of a cohort's files lack. ``"omit"`` leaves it out for
        all subjects. ``"interpolate"`` interpolates it in the files that lack it, provided that
        most files have it or that `channels` names it.
    recorded_reference : str, optional
        The electrode that the EEG was recorded against, if it is stored as zeros and would
        otherwise be refused as a flat channel.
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
    annotation: str | None = None
    cleaning: Literal["basic", "full"] = "basic"
    line_freq: float | None = None
    source_sfreq: float | None = None
    source_channels: tuple[str, ...] | None = None
    source_layout: Literal["channels_first", "channels_last"] | None = None
    source_unit: Literal["V", "mV", "uV"] | None = None
    source_variable: str | None = None
    annotation_end: tuple[str, ...] = ()
    missing_channels: Literal["omit", "interpolate"] = "omit"
    recorded_reference: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.annotation, Real) and not isinstance(self.annotation, bool):
            vars(self)["annotation"] = str(self.annotation).removesuffix(".0")
        ends: Any = () if self.annotation_end is None else self.annotation_end
        ends = [ends] if isinstance(ends, str | Real) else ends
        vars(self)["annotation_end"] = tuple(map(str, ends))
        for name in ("channels", "exclude", "source_channels"):
            if (value := getattr(self, name)) is not None or name == "exclude":
                vars(self)[name] = (value,) if isinstance(value, str) else tuple(map(str, value))
                if twice := repeated(getattr(self, name)):
                    raise ValueError(f"`{name}` repeats {listing(twice)}. Name each channel once.")
        for name in ("annotation", "source_variable", "recorded_reference"):
            text = getattr(self, name)
            if text is not None and not (isinstance(text, str) and text.strip()):
                raise ValueError(f"`{name}` must be a name or None, not {text!r}.")
        for name, (above, below) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, Real) and above < float(value) < below:
                vars(self)[name] = float(value)
            elif value is not None or name == "segment_seconds":
                limit = "" if below == math.inf else f" and below {below}"
                raise ValueError(f"`{name}` must be a number above {above}{limit}, not {value!r}.")
        if self.max_segments is not None:
            if not isinstance(self.max_segments, Integral) or self.max_segments < 1:
                raise ValueError(
                    f"`max_segments` must be a positive integer or None, not {self.max_segments!r}."
                )
            vars(self)["max_segments"] = int(self.max_segments)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(
                    f"`{name}` must be {' or '.join(map(repr, choices))}, not {value!r}."
                )
        if self.l_freq and self.h_freq and self.l_freq >= self.h_freq:
            raise ValueError(
                f"`l_freq` ({self.l_freq:g}) must be below `h_freq` ({self.h_freq:g})."
            )
        if self.sfreq is not None and self.top_frequency >= self.sfreq / 2:
            raise ValueError(
                f"A filter edge at {self.top_frequency:g} Hz needs `sfreq` above "
                f"{2 * self.top_frequency:g} Hz, not {self.sfreq:g}. Lower `h_freq` or "
                f"raise `sfreq`."
            )

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """Return a predefined set of settings.

        Parameters
        ----------
        name : {"paper"}
            ``"paper"`` follows the paper's appendix D.1 and section 5: full cleaning with a notch
            filter at 60 Hz, a passband of 1 to 50 Hz, the average reference, and the first 40 clean
            segments of 2 s at 125 Hz.
        **changes
            Settings that replace the preset's, such as ``line_freq=50``.

        Examples
        --------
        >>> Preparation.preset("paper", line_freq=50).h_freq
        50.0
        """
        if name not in PRESETS:
            raise ValueError(f"`preset` must be {listing(PRESETS)}, not {name!r}.")
        return cls.from_dict(PRESETS[name] | changes)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as values that JSON can hold."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
        }

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Create the settings from the output of `to_dict`.

        Missing settings take their defaults, and unknown settings raise a TypeError.
        """
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in settings if name not in known]:
            raise TypeError(
                f"Unknown setting {listing(unknown)}. Choose among {listing(known, len(known))}."
            )
        return cls(**settings)

    @property
    def top_frequency(self) -> float:
        """The highest filter edge in Hz, or 0 without a filter."""
        return self.h_freq or self.l_freq or 0.0
