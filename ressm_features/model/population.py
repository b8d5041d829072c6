"""What a fit learns about everybody, and the form of one subject's posterior."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..recordings.inputs import channel_rows
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording
from ..sampler.chain import Frozen, frozen_law
from ..sampler.simd import Array, pack, unpack
from ..sampler.start import channel_covariance
from ..sampler.structures import (
    Parents,
    SegmentPrior,
    Signal,
    Subject,
    make_parents,
    make_signal,
    sums_of_squares,
)
from ..sampler.sweep import Trace


class Frame(NamedTuple):
    """How the sampler's arrays relate to the user's channels and units."""

    ch_names: tuple[str, ...]  # as given to ``fit``
    model_channels: tuple[str, ...]  # as the sampler numbers them: the anchors, then by name
    n_states: int
    order: int
    sfreq: float
    scale: float  # the sampler sees the data divided by this
    detects_rank: bool  # otherwise all data are taken to have full rank
    partial_sweeps: bool  # whether some sweeps keep the states
    paired_poles: bool  # whether the features give each oscillation twice

    @property
    def anchors(self) -> tuple[str, ...]:
        """The channels that define the states."""
        return self.model_channels[: self.n_states]

    def signal(self, recording: Recording, label: str) -> Signal:
        """Show a recording to the sampler."""
        rows = channel_rows(recording, self.model_channels, label)
        rank = _rank(recording, frozenset(rows.tolist())) if self.detects_rank else len(rows)
        return make_signal(recording.data, rows, 1 / self.scale, rank, _squares(recording))

    def noise_axes(self, recording: Recording, rows: Array) -> Array:
        """Return the (channel, rank) directions in which these rows of a recording have noise."""
        return data_axes(recording.data, rows) if self.detects_rank else np.eye(len(rows))

    def dynamics(self, values: Array) -> Array:
        """Turn the sampler's (..., Q, mQ) into (..., lag, state, source)."""
        return values.reshape(*values.shape[:-1], self.order, self.n_states).swapaxes(-3, -2)

    def loadings(self, values: Array) -> Array:
        """Turn the sampler's (..., Q, P) into (..., channel, state), in the data's units."""
        rows = [self.model_channels.index(name) for name in self.ch_names]
        return self.scale * values.swapaxes(-1, -2)[..., rows, :]


@once_per_recording
def _squares(recording: Recording) -> Array:
    return sums_of_squares(np.ascontiguousarray(recording.data))


@once_per_recording
def _rank(recording: Recording, rows: frozenset[int]) -> int:
    return data_axes(recording.data, np.array(sorted(rows))).shape[1]


class Population(NamedTuple):
    """Everything above the subject, frozen. It is all that scoring a subject needs."""

    frame: Frame
    groups: tuple[Hashable, ...]
    group_sizes: Array
    dynamics: Frozen
    loadings: Frozen
    segment_prior: SegmentPrior

    def shares(self, group: Hashable | None) -> Array:
        """Weigh the groups for a subject: its own alone, or if that is unknown, all by size."""
        if group in self.groups:
            return np.eye(len(self.groups))[self.groups.index(group)]
        return self.group_sizes / self.group_sizes.sum()

    def parents(self, group: Hashable | None, n_segments: int) -> Parents:
        """Return the prior of a subject in `group`, in the form that a sweep reads."""
        shares = self.shares(group)
        laws = frozen_law(self.dynamics, shares), frozen_law(self.loadings, shares)
        shape = self.frame.n_states, len(self.frame.ch_names)
        return make_parents(*laws, self.segment_prior, shape, [n_segments])[n_segments]


class SubjectDraws(NamedTuple):
    """One subject's posterior, with the user's channels and units."""

    dynamics: Array  # (chain, draw, lag, state, source)
    loadings: Array  # (chain, draw, channel, state)
    dynamics_sd: Array  # (chain, draw, lag, state, source): across the segments
    log_noise: Array  # (chain, draw): the mean of log σ² across the segments
    segment_dynamics: Array  # (segment, lag, state, source): posterior means, as are the next two
    segment_loadings: Array  # (segment, channel, state)
    noise_var: Array  # (segment,)


def subject_draws(frame: Frame, traces: Sequence[Trace], n_segments: int) -> SubjectDraws:
    """Join one subject's chains."""
    joined = Trace(*map(np.array, zip(*traces, strict=True)))
    return SubjectDraws(
        frame.dynamics(joined.dynamics),
        frame.loadings(joined.loadings),
        frame.dynamics(joined.dynamics_sd),
        joined.log_noise + 2 * np.log(frame.scale),
        frame.dynamics(unpack(joined.segment_dynamics.mean(axis=0), n_segments)),
        frame.loadings(unpack(joined.segment_loadings.mean(axis=0), n_segments)),
        frame.scale**2 * unpack(joined.noise_var.mean(axis=0), n_segments),
    )


def at_posterior_means(
    frame: Frame, draws: SubjectDraws, recording: Recording
) -> tuple[Signal, Subject]:
    """Return a subject's EEG and its segments' posterior means, as the smoother takes them."""
    rows = [frame.ch_names.index(name) for name in frame.model_channels]
    noise_var = draws.noise_var / frame.scale**2
    dynamics = draws.segment_dynamics.swapaxes(1, 2).reshape(len(noise_var), frame.n_states, -1)
    loadings = draws.segment_loadings[:, rows].swapaxes(1, 2) / frame.scale
    centres = (np.ascontiguousarray(values.mean(axis=0)) for values in (dynamics, loadings))
    subject = Subject._make([*centres, *map(pack, (dynamics, loadings, noise_var))])
    return frame.signal(recording, str(recording.subject)), subject


# Of the median channel's variance. Rounding to float32 leaves about 1e-15 in a removed direction,
# and the 16 bits of an EDF file about 1e-7. Real EEG that ICA has not touched stays above 1e-3.
_TOLERANCE = 1e-5
_MIN_SAMPLES = 2  # for each channel; with fewer, a direction can be empty by chance


def data_axes(samples: Array, rows: Array) -> Array:
    """Return a (P, rank) orthonormal basis of the chosen rows of (segment, channel, time) EEG."""
    if len(samples) * samples.shape[2] < _MIN_SAMPLES * len(rows):
        return np.eye(len(rows))
    covariance = channel_covariance(samples, rows)
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, variances > _TOLERANCE * np.median(covariance.diagonal())]
