"""The reference that a file was recorded with, and the projectors that it carries."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing
from ..channels import VERTEX, electrodes, is_bipolar, standard_names
from .interpolation import spherical_cap

_USUAL = re.compile(r"(Fp|AF|F|FC|C|CP|P|PO|O)z|TP(9|10)|[AM][12]", re.IGNORECASE)
_OF_A_NET = (*VERTEX, "ref", "e33", "e65", "e129", "e257")
_MOST_OFFSET = 0.05  # of the typical SD; EDF may store zero as half a step
_LEAST_CORRELATION = 0.1
_MOST_MISFIT = 1.4  # of the typical channel's difference from its neighbours
_LAG_SECONDS = 0.05
_NEIGHBOURS = 4


def projected(eeg: Any) -> Any:
    """Apply a recording's pending projectors to a copy, as MNE does when it makes Epochs."""
    names = {eeg.ch_names[row] for row, kind in enumerate(eeg.get_channel_types()) if kind == "eeg"}
    pending = [each for each in eeg.info["projs"] if not each["active"]]
    if not any(names.intersection(each["data"]["col_names"]) for each in pending):
        return eeg
    eeg = eeg.copy().load_data()
    used = names.intersection(name for each in pending for name in each["data"]["col_names"])
    if others := sorted(set(eeg.ch_names) - used | set(eeg.info["bads"])):
        # Their weight is zero, but their NaN would still reach every channel.
        eeg.apply_function(np.nan_to_num, picks=others, verbose="error")
    return eeg.apply_proj(verbose="error")


def check_average(labels: Sequence[str], rows: dict[str, int]) -> None:
    """Refuse an average reference that cannot remove the references that the labels name."""
    references = electrodes(labels)[1]
    sides = sorted({references[row] for row in rows.values()} - {""})
    if bipolar := [name for name, row in rows.items() if is_bipolar(name) and not references[row]]:
        raise ValueError(
            f"This is a bipolar montage ({listing(bipolar, 3)}), and an average reference mixes "
            f"bipolar channels. To keep them, set `reference=None`."
        )
    if len(sides) > 1:
        raise ValueError(
            f"The channels have different references ({listing(sides)}), and the difference "
            "between these survives an average reference. To keep the file's reference, set "
            f"`reference=None`."
        )


def zero_reference(
    eeg: Any, rows: dict[str, int], signals: NDArray, info: Any, stated: str | None
) -> str | None:
    """Name the channel that is all zeros because it is the reference, if there is one.

    A dead channel may be stored as zeros too. So the reference must be `stated`, or named by the
    file, or else lie at a usual site and have left its trace in the other channels.
    """
    if not signals.size:
        return None
    names = np.array(list(rows))
    by_channel = np.moveaxis(signals, -2, 0)
    sizes = np.array([np.std(signal - signal.flat[0]) for signal in by_channel])
    good = np.isfinite(sizes) & ~np.isin(names, info["bads"])
    if not (good & (sizes > 0)).any():
        return None
    typical = np.median(sizes[good & (sizes > 0)])
    live = good & (sizes > 1e-6 * typical)
    offsets = np.abs([signal.flat[0] for signal in by_channel])
    zeros = names[good & ~live & (offsets <= _MOST_OFFSET * typical)].tolist()
    if not zeros:
        return None
    if declared := {n.casefold() for n in standard_names([stated] if stated else _declared(eeg))}:
        found = [name for name in zeros if name.casefold() in declared]
        if found or stated or declared & {name.casefold() for name in names}:
            return found[0] if found else None
    found = [name for name in zeros if name.casefold() in _OF_A_NET]
    if not found:
        found = [name for name in zeros if _USUAL.fullmatch(name)]
        lag = max(1, min(round(_LAG_SECONDS * info["sfreq"]), signals.shape[-1] // 2))
        others = by_channel[live]  # differences over the lag are free of offsets and drifts
        others = (others[..., lag:] - others[..., :-lag]).reshape(live.sum(), -1)
        if len(found) != 1 or not _bears_trace(others, [found[0], *names[live]], info):
            return None
    warn(
        f"Took {found[0]}, which is all zeros, as the reference. If it is a dead channel instead, "
        "mark it as bad."
    )
    return str(found[0])


def _declared(eeg: Any) -> list[str]:
    """Name the references in a file's labels, its positions or its BrainVision header."""
    names, references = electrodes(eeg.ch_names)
    for name, channel in zip(names, eeg.info["chs"], strict=True):
        if channel["loc"][:3].any() and np.array_equal(channel["loc"][:3], channel["loc"][3:6]):
            references.append(name)
    for path in filter(None, getattr(eeg, "filenames", ())):
        with suppress(OSError):
            header = Path(path).with_suffix(".vhdr").read_text("latin-1")
            references += re.findall(r"^Ch\d+=[^,\n]*,([A-Za-z]\w*),", header, re.MULTILINE)
    return [name for name in dict.fromkeys(references) if name]


def _bears_trace(others: NDArray, names: Sequence[str], info: Any) -> bool:
    """Tell whether channels can have been measured against the first of `names`.

    They then share its signal, and its zeros fit its neighbours about as other channels do.
    """
    if len(others) < 2:
        return False
    if np.corrcoef(others)[np.triu_indices(len(others), 1)].mean() < _LEAST_CORRELATION:
        return False
    if len(others) < 2 * _NEIGHBOURS:
        return True
    try:
        cap = spherical_cap([str(name) for name in names], 1.0, info)
    except ValueError:  # without positions, the shared signal is all the evidence there is
        return True
    points = np.array([channel["loc"][:3] for channel in cap["chs"]])
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1 : _NEIGHBOURS + 1]
    signals = np.insert(others, 0, 0, axis=0)
    misfits = [
        np.median(np.abs(signal - signals[near].mean(axis=0)))
        for signal, near in zip(signals, nearest, strict=True)
    ]
    return bool(misfits[0] < _MOST_MISFIT * np.median(misfits))
