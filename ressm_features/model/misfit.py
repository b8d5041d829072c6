"""Detecting a subject who is unlike those that the model was fitted on.

Each measure is one number, so that a few dozen training subjects can calibrate it. A distance under
the model's own covariance could not be: it has more dimensions than there are subjects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from .._utils.messages import warn
from ..sampler.simd import Array
from ..saving.values import RECORDS
from .population import SubjectDraws

MEASURES = ("dynamics", "maps", "amplitude", "noise")

# For each measure, if it is Gaussian among subjects. The amplitude has two tails, and the dynamics
# of sound recordings have a far longer tail than a Gaussian.
_FALSE_ALARMS = np.array([1e-5, 0.001, 0.0005, 0.001])
_MAD_EFFICIENCY = 0.37  # the MAD of n values is as steady as the SD of 0.37 n
_LEAST_SPREAD = 0.1  # of a logarithm: a 30% difference is no misfit, however alike the others are


class MisfitWarning(UserWarning):
    """A subject is far from the training population, so its features are an extrapolation."""


class Profile(NamedTuple):
    """Posterior means of a subject, or along a first axis of several."""

    dynamics: Array  # (lag, state, source)
    loadings: Array  # (channel, state)
    log_noise: Array


def profile_of(draws: SubjectDraws) -> Profile:
    """Average a subject's draws."""
    return Profile._make(getattr(draws, field).mean(axis=(0, 1)) for field in Profile._fields)


class MisfitLimits(NamedTuple):
    """All that telling a misfit needs of the training subjects. It has no value of a single one."""

    centres: list[Array]  # the groups' means of A, and of the direction of Θ
    median: Array  # of each measure
    reach: Array

    def scores(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Return each measure of new subjects as a share of its limit."""
        new = Profile._make(map(np.array, zip(*profiles, strict=True)))
        shares = (_measures(new, self.centres) - self.median) / self.reach
        table = pd.DataFrame(shares, columns=list(MEASURES))
        return table.assign(amplitude=table["amplitude"].abs()).clip(lower=0)


RECORDS.update(MisfitLimits=MisfitLimits)


def prediction_bound(values: Array, false_alarms: Array | float) -> tuple[Array, Array]:
    """Return the median of each column of logarithms, and how far above it a new one may lie."""
    count = len(values)
    spread = np.maximum(stats.median_abs_deviation(values, scale="normal"), _LEAST_SPREAD)
    reach = stats.t.isf(false_alarms, max(_MAD_EFFICIENCY * (count - 1), 1))
    return np.median(values, axis=0), reach * spread * np.sqrt(1 + 1 / count)


def misfit_limits(posterior: xr.Dataset) -> MisfitLimits:
    """Learn prediction bounds from the median and MAD of the training subjects."""
    names = "A_subject", "Theta_subject", "log_noise_var_subject"
    training = Profile._make(posterior[name].to_numpy().mean(axis=(0, 1)) for name in names)
    groups = posterior["subject_group"].to_numpy()
    members = (groups == np.unique(groups)[:, None]).astype(float)
    sizes = members.sum(axis=1, keepdims=True)
    centres = [members @ shape / sizes for shape in _shapes(training)]
    # A member is this much further from the mean of the others.
    usual = _measures(training, centres, 1 + members / (sizes - 1))
    return MisfitLimits(centres, *prediction_bound(usual, _FALSE_ALARMS))


def warn_of_misfits(
    limits: MisfitLimits, profiles: Sequence[Profile], labels: Sequence[str]
) -> None:
    """Name the subjects beyond a limit, and in what."""
    beyond = limits.scores(profiles) > 1
    misfits = {
        label: ", ".join(np.compress(row, MEASURES))
        for label, row in zip(labels, beyond.to_numpy(), strict=True)
        if row.any()
    }
    if misfits:
        who = ", ".join(f"{label} ({measures})" for label, measures in misfits.items())
        warn(
            f"Far from the training population: subject {who}. Check the recording, its channel "
            "names and its reference before you trust its features.",
            MisfitWarning,
            stacklevel=6,
            kind="misfit",
            subjects=misfits,
        )


def _measures(subjects: Profile, centres: Sequence[Array], stretch: Array | float = 1.0) -> Array:
    """Return the (subject, measure) logarithms. Distances are to the nearest group's mean."""
    columns = []
    for own, means in zip(_shapes(subjects), centres, strict=True):
        distances = stretch * np.array([np.linalg.norm(own - mean, axis=1) for mean in means])
        columns.append(np.log(distances.min(axis=0) + np.finfo(float).tiny))
    amplitude = np.log(np.mean(subjects.loadings**2, axis=(1, 2))) / 2
    return np.column_stack([*columns, amplitude, subjects.log_noise / 2 - amplitude])


def _shapes(profiles: Profile) -> tuple[Array, Array]:
    """Return A and the direction of Θ, as rows."""
    count = len(profiles.dynamics)
    maps = profiles.loadings.reshape(count, -1)
    return profiles.dynamics.reshape(count, -1), maps / np.linalg.norm(maps, axis=1, keepdims=True)
