"""Full cleaning of one subject, with MNE, PyPREP and autoreject.

The libraries see the channels in alphabetical order and at a fixed scale, with fixed seeds, so
the result depends on neither the file's channel order nor its unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .blinks import blink_filter
from .interpolation import check_repairable, interpolate, spherical_cap
from .messages import listing

__all__ = ["CleaningRecord", "clean_continuous", "interpolate", "reject_segments", "require_extra"]

_TYPICAL_VOLTS = 1e-5


@dataclass(frozen=True)
class CleaningRecord:
    """What `clean_continuous` did.

    Attributes
    ----------
    repaired : dict of str to str
        The reason for each channel that was interpolated.
    n_blink_components : int
        Independent components removed as blinks.
    """

    repaired: dict[str, str]
    n_blink_components: int


def require_extra() -> None:
    """Say what to install if a package that full cleaning needs is missing."""
    if missing := [name for name in ("pyprep", "autoreject", "picard") if not find_spec(name)]:
        raise ImportError(
            f"Full cleaning needs {listing(missing)}. "
            "Install the extra with: pip install 'ressm-features[clean]'"
        )


def clean_continuous(
    raw: Any,
    *,
    line_freq: float | None,
    l_freq: float | None,
    h_freq: float | None,
    sfreq: float | None,
) -> tuple[Any, CleaningRecord]:
    """Resample, notch, band-pass, repair bad channels and remove blinks (Raw or Epochs)."""
    raise NotImplementedError


def reject_segments(
    segments: NDArray, ch_names: Sequence[str], sfreq: float, *, info: Any = None
) -> tuple[NDArray, NDArray[np.bool_], tuple[str, ...]]:
    """Return ALL segments (repaired where needed), the mask of those to keep, repaired names."""
    raise NotImplementedError
