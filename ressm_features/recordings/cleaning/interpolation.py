"""Where electrodes lie, and repairing channels from their neighbours. This needs MNE alone."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.words import listing
from ..channels import builtin_caps, numbered_lookalikes

_MIN_GOOD_CHANNELS = 3
_MOST_MISFIT = 0.1  # root mean square difference between two caps' cosines
_HEAD_RADIUS = 0.095  # metres


def interpolate(
    signals: NDArray, ch_names: Sequence[str], bads: Iterable[str], *, info: Any = None
) -> NDArray[np.float64]:
    """Replace bad channels by spherical splines through the others.

    Parameters
    ----------
    signals : ndarray of shape (..., n_channels, n_times)
        Continuous or segmented EEG in any unit, left unchanged. Bad channels may hold NaN.
    ch_names : sequence of str
        The channels' standard names.
    bads : iterable of str
        The channels to replace.
    info : mne.Info, optional
        Has the file's own positions under the same names, for caps outside the 10-05 system.

    Returns
    -------
    ndarray
        A repaired copy of `signals`.

    Raises
    ------
    ValueError
        If a bad channel has no known position, or more than a third of the channels are bad. A
        good channel without a position is left as it is, and takes no part in the repair.
    """
    from mne.io import RawArray

    names, bads = list(ch_names), list(dict.fromkeys(bads))
    repaired = np.array(signals, dtype=np.float64)
    if not bads:
        return repaired
    check_repairable(names, bads)
    cap = spherical_cap(names, 1.0, info, required=bads)
    check_repairable(cap["ch_names"], bads)
    # Interpolation is linear, so applying it to the identity gives its weights.
    identity = RawArray(np.eye(cap["nchan"]), cap, verbose="error")
    identity.info["bads"] = bads
    weights = identity.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error").get_data()
    rows, bad = np.flatnonzero(np.isin(names, cap["ch_names"])), np.isin(cap["ch_names"], bads)
    repaired[..., rows[bad], :] = weights[np.ix_(bad, ~bad)] @ repaired[..., rows[~bad], :]
    return repaired


def repair_limit(n_channels: int) -> int:
    """Return how many channels of a cap may be interpolated at once."""
    return max(0, min(n_channels // 3, n_channels - _MIN_GOOD_CHANNELS))


def check_repairable(ch_names: Sequence[str], bads: Sequence[str]) -> None:
    """Refuse bad channels that are not in the cap, or are too many to infer from the rest."""
    if strangers := [name for name in bads if name not in ch_names]:
        raise ValueError(
            f"Cannot repair {listing(strangers)}: the channels are {listing(ch_names, 20)}."
        )
    limit = repair_limit(len(ch_names))
    if len(bads) > limit:
        raise ValueError(
            f"{len(bads)} of {len(ch_names)} channels are bad ({listing(bads, 30)}), and at most "
            f"{limit} can be repaired. Exclude these channels, or leave this recording out."
        )


def spherical_cap(
    ch_names: Sequence[str], sfreq: float, info: Any = None, required: Sequence[str] | None = None
) -> Any:
    """Build an ``mne.Info`` whose electrodes lie on a head-sized sphere about the origin.

    Every channel must have a position. If only some are `required`, a minority of the others may
    lack one, and the result leaves those out.
    """
    from mne import create_info
    from mne.channels import make_dig_montage

    found = _positions(ch_names, info)
    unknown = [name for name in ch_names if name not in found]
    if required is not None and 2 * len(found) > len(ch_names):
        unknown = [name for name in unknown if name in required]
    if unknown:
        raise ValueError(
            f"No position is known for channel {listing(unknown)}, and repairs and scalp maps need "
            "one. Use 10-05 names, give the recording positions (MNE's set_montage), or exclude "
            "these channels. Bipolar channels have no position."
        )
    points = np.array(list(found.values()))
    points = _HEAD_RADIUS * points / np.linalg.norm(points, axis=1, keepdims=True)
    montage = make_dig_montage(dict(zip(found, points, strict=True)), coord_frame="head")
    return create_info(list(found), sfreq, "eeg").set_montage(montage, verbose="error")


def _positions(ch_names: Sequence[str], info: Any) -> dict[str, NDArray]:
    """Return the positions from the one source that has most of them, about the head's centre.

    Standard positions come first, so that a subject is treated alike in every file format. Then
    come the file's own, and then those of the montage of MNE that agrees with them.
    """
    standard, own = _standard_positions(), _own_positions(info)
    numbered = numbered_lookalikes(ch_names)
    sources = [
        {n: standard[n.lower()] for n in ch_names if n.lower() in standard and n not in numbered}
    ]
    if own and len(sources[0]) < len(ch_names):
        centre = _centre(list(own.values()))
        sources.append({name: own[name] - centre for name in ch_names if name in own})
        if len(sources[1]) < len(ch_names) and (net := _matching_cap(ch_names, own)):
            centre = _centre(list(net.values()))
            sources.append({name: net[name.lower()] - centre for name in ch_names})
    return max(sources, key=len)


@cache
def _standard_positions() -> dict[str, NDArray]:
    """Return the 10-05 positions by lower-case name, about the centre of the head."""
    caps = builtin_caps()
    points = caps.get("colin27_1005") or caps["standard_1005"]  # MNE has renamed this montage
    centre = _centre(list(points.values()))
    return {name: point - centre for name, point in points.items()}


def _matching_cap(ch_names: Sequence[str], own: dict[str, NDArray]) -> dict[str, NDArray]:
    """Find the montage of MNE that has these names, and agrees with the positions known."""

    def cosines(points: list[NDArray]) -> NDArray:
        directions = np.array(points) - _centre(points)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return np.asarray(directions @ directions.T)

    def misfit(cap: dict[str, NDArray]) -> float:
        theirs = cosines([cap[name.lower()] for name in known])
        return float(np.sqrt(np.mean((theirs - cosines([own[name] for name in known])) ** 2)))

    known = [name for name in ch_names if name in own]
    caps = [cap for cap in builtin_caps().values() if all(n.lower() in cap for n in ch_names)]
    if len(known) < 2 * _MIN_GOOD_CHANNELS or not caps:
        return {}
    best = min(caps, key=misfit)
    return best if misfit(best) < _MOST_MISFIT else {}


def _own_positions(info: Any) -> dict[str, NDArray]:
    channels = [] if info is None else info["chs"]
    points = {channel["ch_name"]: channel["loc"][:3] for channel in channels}
    return {name: xyz for name, xyz in points.items() if np.isfinite(xyz).all() and xyz.any()}


def _centre(points: Sequence[NDArray]) -> NDArray:
    """Fit a sphere by least squares: |x|² = 2 c·x + constant."""
    xyz = np.array(points)
    return np.linalg.lstsq(np.c_[2 * xyz, np.ones(len(xyz))], (xyz**2).sum(axis=1))[0][:3]
