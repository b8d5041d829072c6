"""Score one subject with everything above it frozen at what a fit learned."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .chain import UpperDraws
from .parents import GroupLaw
from .schedule import Schedule
from .signs import track_signs
from .simd import Array
from .structures import Parents, Signal, Subject, make_moments
from .sweep import advance
from .trace import Trace, make_trace


class Frozen(NamedTuple):
    """The predictive distribution of a new subject's A, or Θ, in each group."""

    means: Array  # (group, size)
    subject_covariances: Array  # (group, size, size)
    segment_covariances: Array  # (group, size, size)


def freeze(chains: Sequence[UpperDraws], group_sizes: Array) -> Frozen:
    """Take the posterior means. A group's own uncertainty, Σ/N, adds to its subjects' spread."""
    means = np.mean([chain.group_means.mean(axis=0) for chain in chains], axis=0)
    subject, segment = np.mean([chain.covariances for chain in chains], axis=0)
    return Frozen(means, subject * (1 + 1 / group_sizes)[:, None, None], segment)


def frozen_law(frozen: Frozen, shares: Array) -> GroupLaw:
    """Match the moments of a mixture of the groups: of one alone, or of the pooled population."""
    mean = shares @ frozen.means
    gaps = frozen.means - mean
    subject = np.tensordot(shares, frozen.subject_covariances, axes=1) + (shares * gaps.T) @ gaps
    segment = np.tensordot(shares, frozen.segment_covariances, axes=1)
    return GroupLaw(mean, _invert(subject), _invert(segment))


def run_subject(
    signal: Signal,
    subject: Subject,
    parents: Parents,
    schedule: Schedule,
    rng: np.random.Generator,
    *,
    sign_threshold: float | None = None,
    watcher: Callable[[Subject], object] | None = None,
) -> Trace:
    """Run one chain over one subject, and show ``watcher`` every draw that is kept."""
    trace, moments = make_trace(subject, schedule.n_draws), make_moments(subject)
    # Between these sweeps there is one call, which never waits for the GIL.
    pauses = schedule.tracked | (schedule.draws >= (0 if watcher else schedule.n_draws - 1))
    for start, stop in pairwise([0, *(np.flatnonzero(pauses) + 1).tolist()]):
        advance(signal, subject, parents, moments, rng, trace, schedule, start, stop)
        if schedule.tracked[stop - 1]:
            track_signs(subject, signal.weight, parents.columns.group_mean, sign_threshold)
        elif watcher is not None:
            watcher(subject)
    return trace


def _invert(covariance: Array) -> Array:
    precision = np.linalg.inv(covariance)
    return (precision + precision.T) / 2
