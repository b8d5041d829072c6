"""Finding the channels of a cap that stand for the sites of the 10-20 system."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._utils.parameters import is_mne
from .._utils.words import listing
from ..recordings.channels import VERTEX, builtin_caps, electrodes, is_scalp
from ..recordings.cleaning.interpolation import spherical_cap

if TYPE_CHECKING:
    from mne.channels import DigMontage

Montage: TypeAlias = "str | DigMontage | Mapping[str, ArrayLike] | None"
_Positions = tuple[tuple[str, tuple[float, ...]], ...]  # hashable, so that a cap is placed once

# Consecutive sites of these chains are the neighbours of the 10-20 system.
_CHAINS = (
    "Fp1 Fp2 F8 T8 P8 O2 O1 P7 T7 F7 Fp1",
    *("Fp1 F3 C3 P3 O1", "Fp1 Fz Cz Pz O1", "Fp2 F4 C4 P4 O2", "Fp2 Fz", "Pz O2"),
    *("F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P7 P3 Pz P4 P8"),
)
# The numbered nets that are recognised by their labels, from the smallest to the largest.
_NETS = (
    *("GSN-HydroCel-32", "GSN-HydroCel-65_1.0", "GSN-HydroCel-129", "GSN-HydroCel-257"),
    *("biosemi128", "biosemi160", "biosemi256"),
)
_LEAST_SHARE = 0.7  # of a net's labels must be present for it to be recognised

# Angles at the centre of the head, in degrees. Adjacent 10-20 sites are 30 to 45 degrees apart.
_SUBSTITUTE = 21  # a channel may stand for a site that is this near
_MIRROR = 8  # a left and a right channel are homologous if their positions agree this well
_TILT = 20  # a montage whose axes are further from those of its fiducials is turned


class Scalp:
    """The positions of a cap's channels, as far as they are known.

    Parameters
    ----------
    ch_names : sequence of str
        The channels.
    montage : str, DigMontage or mapping, optional
        As for `SpectralMarkers`.
    source_labels : sequence of str
        All the labels in the recording's file. They identify a net of which a part was read.
    """

    def __init__(
        self, ch_names: Sequence[str], montage: Montage = None, source_labels: Sequence[str] = ()
    ) -> None:
        self.ch_names = tuple(ch_names)
        names = ["Cz" if name.casefold() in VERTEX else name for name in electrodes(ch_names)[0]]
        if montage is None:
            montage = _recognised_net(names) or _recognised_net(electrodes(source_labels)[0])
        self._is_named = montage is None
        if montage is None:
            known = set().union(*(cap for kind, cap in builtin_caps().items() if "1005" in kind))
            placed = [name for name in names if name.lower() in known and is_scalp(name)]
            directions = _directions(tuple(placed))
        else:
            directions = _directions((), _positions(montage))
        self._directions = {
            channel: directions[_key(name)]
            for channel, name in sorted(zip(ch_names, names, strict=True))
            if _key(name) in directions
        }

    @property
    def is_placed(self) -> bool:
        """Whether the position of any channel is known."""
        return bool(self._directions)

    def nearest(self, sites: Sequence[str]) -> tuple[str, ...]:
        """Return the channel nearest to each site, omitting the sites that have none nearby."""
        return tuple(dict.fromkeys(near[0] for site in sites if (near := self._near(site))))

    def homologous(self, left: str, right: str) -> tuple[str, ...]:
        """Return the symmetric pair of channels nearest to two sites, or nothing."""
        for first in self._near(left):
            mirrored = self._directions[first] * [-1, 1, 1]
            angles = {name: _angle(mirrored, self._directions[name]) for name in self._near(right)}
            if angles and min(angles.values()) <= _MIRROR:
                return first, min(angles, key=angles.__getitem__)
        return ()

    def neighbours(self) -> tuple[tuple[str, str], ...]:
        """Return the pairs of channels that stand for adjacent sites of the 10-20 system."""
        pairs = (self.nearest(sites) for chain in _CHAINS for sites in pairwise(chain.split()))
        unique = {tuple(sorted(pair)) for pair in pairs if len(pair) == 2}
        return tuple((first, second) for first, second in sorted(unique))

    def _near(self, site: str) -> list[str]:
        """Return the channels that may stand for a site, the nearest first."""
        if self._is_named:
            target = _directions((site,))[_key(site)]
        else:  # the nets' positions are idealised, so the site's must be too
            target = builtin_caps()["biosemi64"][_key(site)]
            target = target / np.linalg.norm(target)
        angles = _angle(np.reshape(list(self._directions.values()), (-1, 3)), target)
        names = list(self._directions)
        return [names[row] for row in angles.argsort(kind="stable") if angles[row] <= _SUBSTITUTE]


def _angle(first: NDArray, second: NDArray) -> Any:
    return np.degrees(np.arccos(np.clip(first @ second, -1, 1)))


def _key(name: str) -> str:
    return name.lower().replace(" ", "")


def _recognised_net(names: Sequence[str]) -> str | None:
    """Name the smallest numbered net that has these labels, if most of its own are present."""
    nets = {kind: builtin_caps()[kind].keys() for kind in _NETS}
    numbered = set(map(_key, names)) & set().union(*nets.values())
    for kind, labels in nets.items():
        # EGI numbers the reference at the vertex after the last electrode, as in E129.
        others = numbered - labels - {f"e{len(labels)}"}
        if not others and len(numbered) >= _LEAST_SHARE * len(labels):
            return kind
    return None


def _positions(montage: Any) -> _Positions:
    """Return the coordinates of a montage, which may be given by its name."""
    from mne.channels import compute_native_head_t

    if isinstance(montage, str):  # MNE has renamed its standard montages
        caps = builtin_caps()
        montage = caps.get(montage) or caps.get(montage.replace("standard_", "colin27_"))
    elif is_mne(montage, "DigMontage"):
        turn = compute_native_head_t(montage, on_missing="ignore")["trans"][:3, :3]
        if np.degrees(np.arccos(np.clip((turn.trace() - 1) / 2, -1, 1))) < _TILT:
            turn = np.eye(3)  # so that a built-in montage gives what its name gives
        montage = {name: turn @ xyz for name, xyz in montage.get_positions()["ch_pos"].items()}
    if not isinstance(montage, Mapping) or {np.shape(xyz) for xyz in montage.values()} != {(3,)}:
        raise ValueError(
            f"`montage` must map each channel's name to its (x, y, z) position, or be a "
            f"DigMontage or one of {listing(builtin_caps(), 50)}."
        )
    points = zip(electrodes(list(montage))[0], np.array(list(montage.values()), float), strict=True)
    return tuple((name, tuple(xyz)) for name, xyz in points if np.isfinite(xyz).all() and xyz.any())


@lru_cache(maxsize=64)
def _directions(names: tuple[str, ...], positions: _Positions = ()) -> dict[str, NDArray]:
    """Return unit vectors from the head's centre, for 10-05 names or for given positions."""
    from mne import create_info
    from mne.channels import make_dig_montage

    info = None
    if positions:
        names = tuple(dict(positions))
        montage = make_dig_montage(dict(positions), coord_frame="head")
        info = create_info(list(names), 1.0, "eeg").set_montage(montage, verbose="error")
    if not names:
        return {}
    channels = spherical_cap(list(dict.fromkeys(names)), 1.0, info)["chs"]
    points = {_key(channel["ch_name"]): channel["loc"][:3] for channel in channels}
    return {name: xyz / np.linalg.norm(xyz) for name, xyz in points.items()}
