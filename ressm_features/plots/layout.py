"""Where the channels lie on a flat picture of the head."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..recordings.interpolation import spherical_cap
from ..sampler.lanes import Array


def scalp_positions(ch_names: Sequence[str], info: Any = None) -> Array:
    """Return (channel, 2) positions seen from above, nose up, inside a head of radius 1.

    Positions are those of the 10-05 system, or else those in the ``mne.Info``.
    """
    cap = spherical_cap(ch_names, 1.0, info)
    x, y, z = np.array([channel["loc"][:3] for channel in cap["chs"]]).T
    from_vertex = np.arctan2(np.hypot(x, y), z)
    radius = 0.92 * from_vertex / max(from_vertex.max(), np.radians(72))
    angle = np.arctan2(y, x)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def front_to_back(ch_names: Sequence[str], info: Any = None) -> tuple[list[str], str]:
    """Return the channels from front to back, and a phrase for the order.

    Channels of unknown position keep the order that they have.
    """
    try:
        y = scalp_positions(ch_names, info)[:, 1]
    except ValueError:
        return list(ch_names), "positions unknown"
    return [ch_names[row] for row in np.argsort(-y.round(6), kind="stable")], "front to back"
