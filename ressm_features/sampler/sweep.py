"""The sweeps over one subject, given everything above it: their steps, schedule and record.

Fitting alternates a sweep, for every subject, with ``hierarchy.draw_hierarchy``. Scoring a new
subject repeats it with the parents frozen.
"""

import math
from typing import NamedTuple

import numpy as np

from .algebra import add, copy
from .compiled import helper, kernel
from .dynamics import draw_segment_dynamics, draw_subject_dynamics, shift_dynamics
from .loadings import close_column, draw_column, draw_subject_loadings, open_column
from .shear_stretch import move_segments, move_subject, prepare_moves
from .simd import WIDTH, Array, as_simd, broadcast, total
from .states import draw_states
from .structures import Moments, Parents, Signal, Subject, column_span

_EARLY_SWEEPS = 15  # in which more hyperparameters are redrawn
_TRACK_EVERY = 5  # sweeps between checks of the signs
RELAXATION = -0.4  # α of Adler's overrelaxation, which makes up for the partial sweeps

_ROUNDING = 1e-12  # of a segment's energy: a difference of sums resolves no smaller residual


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


class Trace(NamedTuple):
    """Filled in place, one draw at a time."""

    dynamics: Array  # (draw, Q, mQ)
    loadings: Array  # (draw, Q, P)
    dynamics_sd: Array  # (draw, Q, mQ): the SD of A across the segments
    log_noise: Array  # (draw,): the mean of log σ² across the segments
    segment_dynamics: Array  # (block, Q, mQ, WIDTH): posterior means, as are the next two
    segment_loadings: Array  # (block, Q, P, WIDTH)
    noise_var: Array  # (block, WIDTH)


def make_trace(subject: Subject, n_draws: int) -> Trace:
    """Allocate the arrays for ``n_draws`` draws of a subject."""
    return Trace(
        np.zeros((n_draws, *subject.dynamics.shape)),
        np.zeros((n_draws, *subject.loadings.shape)),
        np.zeros((n_draws, *subject.dynamics.shape)),
        np.zeros(n_draws),
        np.zeros_like(subject.segment_dynamics),
        np.zeros_like(subject.segment_loadings),
        np.zeros_like(subject.noise_var),
    )


@helper
def record(trace: Trace, draw: int, signal: Signal, subject: Subject, expected: Array) -> None:
    """Store one draw. ``expected`` holds the conditional means of the segments' A."""
    n_segments, share = len(signal.double), 1.0 / len(trace.log_noise)
    copy(trace.dynamics[draw].reshape(-1), subject.dynamics.reshape(-1))
    copy(trace.loadings[draw].reshape(-1), subject.loadings.reshape(-1))
    add(trace.segment_dynamics.reshape(-1), expected.reshape(-1), share)
    add(trace.segment_loadings.reshape(-1), subject.segment_loadings.reshape(-1), share)
    add(trace.noise_var.reshape(-1), subject.noise_var.reshape(-1), share)

    for noise_var in subject.noise_var.reshape(-1)[:n_segments]:
        trace.log_noise[draw] += math.log(noise_var) / n_segments
    segments = as_simd(subject.segment_dynamics).reshape(len(signal.weight), -1)
    weight, spread = as_simd(signal.weight), trace.dynamics_sd[draw].reshape(-1)
    for index in range(len(spread)):
        sums = squares = broadcast(0.0)
        for block in range(len(weight)):
            sums += weight[block] * segments[block, index]
            squares += weight[block] * segments[block, index] * segments[block, index]
        scatter = max(total(squares) - total(sums) ** 2 / n_segments, 0.0)
        spread[index] = math.sqrt(scatter / (n_segments - 1))


@helper
def sweep(
    signal: Signal,
    subject: Subject,
    parents: Parents,
    moments: Moments,
    rng: np.random.Generator,
    whole: bool,
    relaxation: float,
) -> Array:
    """Update a subject and its segments in place. Return the conditional means of their A.

    A sweep that is not ``whole`` leaves the states, and so their ``moments``, as they are.
    """
    if whole:
        draw_states(signal, subject, parents.initial_precision, moments, rng)
    draw_noise(signal, subject, moments, parents, rng)

    for state in range(len(subject.loadings)):
        column = open_column(subject, parents.columns, state)
        if whole:
            inputs = prepare_moves(signal, subject, moments, parents, column)
            move_subject(inputs, column, rng, relaxation)
            move_segments(inputs, column, rng)
        draw_column(column, subject, signal.weight, moments, parents.columns, rng, relaxation)
        close_column(subject, parents.columns, column)
    if not relaxation:  # this draw would undo it, and independent columns need no joint one
        draw_subject_loadings(subject, signal.weight, parents.loadings, rng)

    expected = draw_segment_dynamics(subject, moments, parents.dynamics, rng)
    draw_subject_dynamics(subject, signal.weight, parents.dynamics, rng)
    shift_dynamics(subject, signal.weight, moments, parents.dynamics, rng, relaxation)
    return expected


@kernel
def advance(
    signal: Signal,
    subject: Subject,
    parents: Parents,
    moments: Moments,
    rng: np.random.Generator,
    trace: Trace,
    schedule: Schedule,
    start: int,
    stop: int,
) -> tuple[Array, Array]:
    """Make the sweeps ``start`` to ``stop - 1`` of the schedule. Return `segment_deviations`."""
    for number in range(start, stop):
        whole, draw = schedule.whole[number], schedule.draws[number]
        expected = sweep(signal, subject, parents, moments, rng, whole, schedule.relaxation)
        if draw >= 0:
            record(trace, draw, signal, subject, expected)
    return segment_deviations(subject, len(signal.double))


@helper
def segment_deviations(subject: Subject, n_segments: int) -> tuple[Array, Array]:
    """Return, as rows, how the segments' A and free entries of Θ differ from the subject's."""
    n_states, n_channels = subject.loadings.shape
    n_lagged = subject.dynamics.shape[1]
    dynamics = np.empty((n_segments, n_states * n_lagged))
    loadings = np.empty((n_segments, column_span(n_states, n_channels).start))
    for segment in range(n_segments):
        block, index = divmod(segment, WIDTH)
        for q in range(n_states):
            for i in range(n_lagged):
                own = subject.segment_dynamics[block, q, i, index]
                dynamics[segment, q * n_lagged + i] = own - subject.dynamics[q, i]
            offset = column_span(q, n_channels).start - q
            for channel in range(q, n_channels):
                own = subject.segment_loadings[block, q, channel, index]
                loadings[segment, offset + channel] = own - subject.loadings[q, channel]
    return dynamics, loadings


@helper
def draw_noise(
    signal: Signal, subject: Subject, moments: Moments, parents: Parents, rng: np.random.Generator
) -> None:
    """Draw σ² from its inverse gamma conditional."""
    shape = parents.noise_shape + signal.rank * signal.double.shape[2] / 2
    squares = residual_squares(signal, subject, moments)
    for block in range(len(squares)):
        for index in range(WIDTH):
            scale = parents.noise_scale + squares[block, index] / 2
            subject.noise_var[block, index] = scale / rng.standard_gamma(shape)


@helper
def residual_squares(signal: Signal, subject: Subject, moments: Moments) -> Array:
    """Return the sum of |y - Θx|² over each segment, from the cross-products alone."""
    squares = signal.energy.copy()
    sums, loadings = as_simd(squares), as_simd(subject.segment_loadings)
    gram, cross = as_simd(moments.gram), as_simd(moments.cross)
    n_blocks, n_states, n_channels = loadings.shape
    for block in range(n_blocks):
        for a in range(n_states):
            for channel in range(a, n_channels):
                fitted = broadcast(0.0)
                for b in range(n_states):
                    fitted += gram[block, a, b] * loadings[block, b, channel]
                sums[block] += loadings[block, a, channel] * (fitted - 2 * cross[block, a, channel])
        for index in range(WIDTH):
            floor = _ROUNDING * signal.energy[block, index]
            squares[block, index] = max(squares[block, index], floor)
    return squares
