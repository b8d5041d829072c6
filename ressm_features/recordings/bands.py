"""Frequency bands, in Hz."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .._utils.words import listing, repeated
from .recording import Recording

Band = tuple[float, float]

BANDS: dict[str, Band] = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


def within(frequencies: NDArray, band: Band) -> NDArray[np.bool_]:
    """Mark the frequencies from a band's lower edge up to, but not including, its upper edge."""
    frequencies = frequencies.round(9)  # so that rounding cannot move a bin across an edge
    return (band[0] <= frequencies) & (frequencies < band[1])


def stated_band(highpass: float | None, lowpass: float | None, rate: float | None) -> Band:
    """Return the cutoffs in a header. MNE gives half the rate where no low-pass is stated."""
    return highpass or 0.0, lowpass if lowpass and lowpass < (rate or np.inf) / 2 else np.inf


def passband(recording: Recording) -> Band:
    """Return the cutoffs of the narrowest filters that a recording is known to have passed."""
    if (record := recording.provenance) is None:
        return 0.0, np.inf
    low, high = stated_band(record.highpass, record.lowpass, record.original_sfreq)
    own = record.preparation
    return max(low, own.l_freq or 0.0), min(high, own.h_freq or np.inf)


def overlap(bands: Sequence[Band]) -> Band:
    """Return the frequencies that all the bands hold."""
    return max(low for low, _ in bands), min(high for _, high in bands)


def contains(outer: Band, inner: Band) -> bool:
    """Tell whether one band lies within another, up to the rounding in a header."""
    return outer[0] - 1e-4 <= inner[0] and inner[1] <= outer[1] + 1e-4


def band_edges(bands: Sequence[str] | Mapping[str, Band]) -> dict[str, Band]:
    """Return the edges of bands that are given by name, or by their edges."""
    if not len(bands):
        raise ValueError(f"bands is empty. Choose among {listing(BANDS)}.")
    if isinstance(bands, Mapping):
        return {name: checked_edges(name, edges) for name, edges in bands.items()}
    names = [bands] if isinstance(bands, str) else [str(name) for name in bands]
    if unknown := [name for name in names if name not in BANDS]:
        raise ValueError(
            f"Unknown band {listing(unknown)}. Choose among {listing(BANDS)}, "
            "or give edges, as in bands={'mu': (8, 12)}."
        )
    if twice := repeated(names):
        raise ValueError(f"bands repeats {listing(twice)}. Name each band once.")
    return {name: BANDS[name] for name in names}


def checked_edges(name: str, edges: Band) -> Band:
    """Refuse anything but two rising frequencies."""
    if np.shape(edges) != (2,) or not 0 <= edges[0] < edges[1]:
        raise ValueError(f"Band {name} must be (low, high) in Hz, with low < high, not {edges!r}.")
    return float(edges[0]), float(edges[1])
