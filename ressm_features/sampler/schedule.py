"""What each sweep of a chain does, and which sweeps are kept."""

from typing import NamedTuple

import numpy as np

from .simd import Array

_EARLY_SWEEPS = 15  # in which more hyperparameters are redrawn
_TRACK_EVERY = 5  # sweeps between checks of the signs
RELAXATION = -0.4  # α of Adler's overrelaxation, which makes up for the partial sweeps


class Schedule(NamedTuple):
    """One entry for each sweep, from the first of warm-up."""

    draws: Array  # the number of the draw that is kept, or -1
    whole: Array  # whether the states are redrawn; a partial sweep keeps their cross-products
    scattered: Array  # whether the covariance of Θ between segments is redrawn afterwards
    tracked: Array  # whether the signs are checked afterwards
    n_hyper_steps: Array  # the hyperparameters that are redrawn, at each level
    relaxation: float

    @property
    def n_draws(self) -> int:
        """The number of sweeps that are kept."""
        return int(self.draws[-1]) + 1


def make_schedule(
    n_warmup: int, n_draws: int, thin: int = 1, *, track: bool = True, partial: bool = False
) -> Schedule:
    """Keep the last of every ``thin`` sweeps after warm-up, and check signs in its first 3/4.

    With ``partial``, only the first and the fourth of every five sweeps are whole. A whole sweep
    so follows every check, as it must: a flip leaves the states' cross-products wrong.
    """
    sweeps = np.arange(n_warmup + n_draws * thin)
    later, position = sweeps - n_warmup, sweeps % _TRACK_EVERY
    whole = np.isin(position, (0, 3)) | (not partial)
    return Schedule(
        np.where((later >= 0) & ((later + 1) % thin == 0), later // thin, -1),
        whole,
        whole | (later < 0),
        (position == _TRACK_EVERY - 1) & (later + 1 <= -n_warmup / 4) & track,
        # Hyperparameters are costly: all are redrawn at first, and later one in every third sweep.
        np.where(sweeps < _EARLY_SWEEPS, 4, later % 3 == 0),
        RELAXATION if partial else 0.0,
    )
