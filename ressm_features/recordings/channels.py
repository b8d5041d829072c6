"""Channel labels: their standard spelling, and which of them lie on the scalp."""

import re
from collections.abc import Sequence
from typing import Any

from .messages import listing, repeated

_DECORATION = re.compile(r"^EEG[\s_:-]+(?=\S)|[\s_-]+(REF|LE|AVG?)$|\.+$", re.IGNORECASE)
_TEN_TEN = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|F|C|T|P|O|I)(Z|\d{1,2})", re.IGNORECASE)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EAR = r"[AM][12]"
_NOT_SCALP = re.compile(
    rf"{_EAR}(-{_EAR})?|[LR]OC|[LR]PA|NAS|NZ|[XY]|ND|REF|GND|DC\d+|POL\s.*"
    r"|.*(ECG|EKG|EOG|EMG|EXG|[VH]EO).*"
    r"|(STATUS|STI|TRIG|EVENT|MARK|PHOTIC|RESP|PULSE|PLETH|S[AP]O2|GSR|TEMP|AUX).*",
    re.IGNORECASE,
)


def standard_name(label: str) -> str:
    """Spell a channel's label as the 10-10 system does; leave other names as they are.

    Examples
    --------
    >>> [standard_name(label) for label in ["EEG FP1-REF", "Cz..", "E12", "Fp1-F7"]]
    ['Fp1', 'Cz', 'E12', 'Fp1-F7']
    """
    name = label.strip()
    while (bare := _DECORATION.sub("", name).strip()) and bare != name:
        name = bare
    if not _TEN_TEN.fullmatch(name):
        return name
    return name.upper().replace("FP", "Fp").replace("Z", "z")


def standard_names(labels: Sequence[str]) -> list[str]:
    """Spell a cap's labels in the standard way, with T3 to T6 as T7, T8, P7 and P8.

    An old name stays if the cap also has the new one, as it then means another electrode.
    """
    names = [standard_name(label) for label in labels]
    renamed = {old: new for old, new in _OLD_NAMES.items() if new not in names}
    return [renamed.get(name, name) for name in names]


def is_scalp(label: str) -> bool:
    """Tell whether a label can be a scalp electrode: it is no ear, eye, heart or trigger lead."""
    return not _NOT_SCALP.fullmatch(standard_name(label))


def pick_channels(
    info: Any, who: str, channels: Sequence[str] | None = None, exclude: Sequence[str] = ()
) -> dict[str, int]:
    """Choose channels from an MNE recording.

    Parameters
    ----------
    info : mne.Info
        The recording's description.
    who : str
        Names the recording in errors.
    channels : sequence of str, optional
        The channels wanted, in any spelling. By default, the scalp EEG not marked bad.
    exclude : sequence of str
        Channels not wanted, in any spelling.

    Returns
    -------
    dict
        The row of each chosen channel, by its standard name.
    """
    labels = info["ch_names"]
    names = standard_names(labels)

    def rows_named(label: str) -> list[int]:
        name = standard_name(label)
        if name not in names:
            name = _OLD_NAMES.get(name, name)
        return [row for row, candidate in enumerate(names) if candidate == name]

    if channels is None:
        # BioSemi caps number their electrodes A1 to A32: there, A1 and A2 are not the ears.
        numbered = {name for name in names if name[:-1] in ("A", "M") and f"{name[0]}3" in names}
        rows = [
            row
            for row, (label, kind) in enumerate(zip(labels, info.get_channel_types(), strict=True))
            if kind == "eeg"
            and label not in info["bads"]
            and (is_scalp(label) or names[row] in numbered)
        ]
    elif missing := [label for label in channels if not rows_named(label)]:
        raise ValueError(
            f"{who} lacks channels {listing(missing)}. Choose among {listing(names, limit=20)}."
        )
    else:
        rows = [row for label in channels for row in rows_named(label)]

    unwanted = {row for label in exclude for row in rows_named(label)}
    rows = [row for row in rows if row not in unwanted]
    if not rows:
        raise ValueError(
            f"{who} has no scalp EEG channels left among {listing(labels)}. "
            "Name the ones to use with the channels setting."
        )
    if twice := repeated(names[row] for row in rows):
        raise ValueError(
            f"{who} has more than one channel for {listing(twice)}. Rename or exclude them."
        )
    return {names[row]: row for row in rows}
