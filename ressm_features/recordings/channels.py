"""Choosing a recording's channels, and reading their units."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.messages import warn
from .._utils.words import listing, repeated
from .labels import (
    OLD_NAMES,
    VERTEX,
    electrodes,
    is_bipolar,
    is_scalp,
    is_site,
    numbered_lookalikes,
    recognised,
    standard_name,
    standard_names,
)

__all__ = [
    "absent_channels",
    "is_bipolar",
    "is_scalp",
    "pick_channels",
    "standard_name",
    "standard_names",
    "volts_per",
]


def pick_channels(
    info: Any,
    who: str,
    channels: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    *,
    keep_bad: bool = False,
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
    keep_bad : bool, default False
        Let the default choice include channels marked bad, for a caller that repairs them.

    Returns
    -------
    dict
        The row of each chosen channel, by its standard name.
    """
    labels = info["ch_names"]
    names, references = electrodes(labels)
    if channels is None:
        rows = _scalp_rows(info, names, references)
        rows = [row for row in rows if keep_bad or labels[row] not in info["bads"]]
    else:
        found = _find(labels, channels)
        if missing := [label for label in channels if not found[label]]:
            advice = f"Choose among {listing(names, 20)}"
            if sum(map(is_bipolar, names)) > len(names) / 2:
                advice = f"It is a bipolar montage. {advice}"
            raise ValueError(f"{who} lacks channels {listing(missing)}. {advice}.")
        rows = [row for label in channels for row in found[label]]
        for label in channels:
            for row, name in found[label].items():
                names[row] = name
        wanted = [names[row] for row in rows]
        if all(map(is_site, wanted)) and (
            clashing := (numbered_lookalikes(labels) - numbered_lookalikes(wanted)) & set(wanted)
        ):
            raise ValueError(
                f"{who} numbers its electrodes, so its {listing(sorted(clashing))} are not the "
                "sites of the 10-20 system that have those names. Rename the channels first."
            )

    # An exact label singles out one of two channels that share a name.
    unwanted = {
        row
        for label, alike in _find(labels, exclude).items()
        for row in ([labels.index(label)] if label in labels else alike)
    }
    rows = [row for row in rows if row not in unwanted]
    if not rows:
        raise ValueError(
            f"{who} has no scalp EEG channels left among {listing(labels)}. Name the ones to use "
            f"with the `channels` setting."
        )
    if twice := repeated(names[row] for row in rows):
        alike = listing(labels[row] for row in rows if names[row] in twice)
        raise ValueError(
            f"{who} has more than one channel for {listing(twice)}: the duplicate labels are "
            f"{alike}. List the unwanted ones in the `exclude` setting."
        )
    return {names[row]: row for row in rows}


def absent_channels(info: Any, channels: Sequence[str], exclude: Sequence[str]) -> list[str]:
    """Return those of `channels` that a recording lacks and that are not excluded."""
    excluded = {row for rows in _find(channels, exclude).values() for row in rows}
    found = _find(info["ch_names"], channels)
    return [label for row, label in enumerate(channels) if not (found[label] or row in excluded)]


def _find(labels: Sequence[str], wanted: Sequence[str]) -> dict[str, dict[int, str]]:
    """Find the rows that each wanted label means, with the name that it gives them.

    Fp1-CPz answers to both Fp1-CPz and Fp1, and takes the name that was asked for.
    """
    spellings = standard_names(labels), electrodes(labels)[0]

    def rows_named(label: str) -> dict[int, str]:
        name = standard_name(label)
        for names in spellings:
            for key in (name, OLD_NAMES.get(name, name)):
                if rows := {n: key for n, own in enumerate(names) if own.lower() == key.lower()}:
                    return rows
        return {row: spellings[0][row] for row, own in enumerate(labels) if own == label}

    return {label: rows_named(label) for label in wanted}


def _scalp_rows(info: Any, names: Sequence[str], references: Sequence[str]) -> list[int]:
    """Find the channels typed as EEG that a known cap or a position puts on the scalp."""
    typed = [row for row, kind in enumerate(info.get_channel_types()) if kind == "eeg"]
    known = recognised([names[row] for row in typed], [references[row] for row in typed])
    possible = [row for row in typed if is_scalp(names[row])]
    for row in typed:
        place = info["chs"][row]["loc"][:3]
        is_placed = np.isfinite(place).all() and place.any()
        if is_placed and (row in possible or names[row].casefold() in (*VERTEX, "ref")):
            known.add(names[row])
    if possible and not known:
        warn(
            "None of the channel labels belongs to a known cap, so "
            f"{listing(names[row] for row in possible)} were all taken as scalp EEG. Name the "
            f"scalp channels with the `channels` setting."
        )
        return possible
    return [row for row in typed if names[row] in known]


_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9}


def volts_per(unit: str) -> float | None:
    """Return the size of a unit in volts, or None if it is no voltage.

    Examples
    --------
    >>> [volts_per(unit) for unit in ["µV", "UV", "mVolt", "mmHg"]]
    [1e-06, 1e-06, 0.001, None]
    """
    # EDF has room for eight letters, so "microvolts" arrives cut short.
    match = re.fullmatch(r"(.*?)v(o|ol|olts?)?", unit.strip().casefold())
    return _VOLTS.get(match[1]) if match else None
