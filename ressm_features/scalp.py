"""A schematic cap and smooth scalp maps, for simulation."""

import numpy as np
from numpy.typing import NDArray

# The 10-10 system from nose to neck, each row from the left ear to the right.
_ROWS = (
    "Fp1 Fpz Fp2",
    "AF7 AF3 AFz AF4 AF8",
    "F7 F5 F3 F1 Fz F2 F4 F6 F8",
    "FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8",
    "T7 C5 C3 C1 Cz C2 C4 C6 T8",
    "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8",
    "P7 P5 P3 P1 Pz P2 P4 P6 P8",
    "PO7 PO3 POz PO4 PO8",
    "O1 Oz O2",
)


def schematic_cap(n_channels: int) -> tuple[list[str], NDArray[np.float64]]:
    """Lay out channels on the unit disc, each as far as possible from those before it.

    Up to 61 channels have 10-10 names, starting with Cz; larger caps are numbered E1, E2, ...

    Returns
    -------
    names : list of str
    positions : ndarray of shape (n_channels, 2)
    """
    names, points = [], []
    for row, y in zip(_ROWS, np.linspace(0.95, -0.95, len(_ROWS)), strict=True):
        names += row.split()
        points += [(x * np.sqrt(1 - y**2), y) for x in np.linspace(-1, 1, len(row.split()))]
    if n_channels <= len(names):
        chosen = _spread_out(np.array(points), n_channels)
        return [names[i] for i in chosen], np.array(points)[chosen]
    steps = np.arange(n_channels)
    angles = steps * np.pi * (3 - np.sqrt(5))  # a sunflower spiral covers the disc evenly
    spiral = np.sqrt(steps / n_channels)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return [f"E{step + 1}" for step in steps], spiral[_spread_out(spiral, n_channels)]


def _spread_out(points: NDArray[np.float64], count: int) -> list[int]:
    distances = np.linalg.norm(points[:, None] - points, axis=-1).round(9)  # ties go to the first
    chosen = [int(np.linalg.norm(points, axis=1).argmin())]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    return chosen


def smooth_maps(positions: NDArray[np.float64], n_states: int) -> NDArray[np.float64]:
    """Make lower-triangular loadings Θ, of shape (channels, states), with Θ[0, 0] = 0.5.

    Each of the first `n_states` channels is the centre of a Gaussian bump, narrow enough to keep
    the triangle well conditioned. Rotating the bumps into triangular form leaves them smooth.
    """
    distances = np.linalg.norm(positions[:, None] - positions[:n_states], axis=-1)
    spacing = distances[np.triu_indices(n_states, k=1)].min(initial=1.0)
    bumps = np.exp(-0.5 * (distances / (0.6 * spacing)) ** 2)
    rotation, triangle = np.linalg.qr(bumps[:n_states].T)
    maps = np.tril(bumps @ rotation * np.sign(np.diag(triangle)))
    return 0.5 * maps / maps[0, 0]
