"""One sweep over a subject, given everything above it.

Fitting alternates this, for every subject, with ``hierarchy.draw_hierarchy``. Scoring a new
subject repeats it with the parents frozen.
"""

import numpy as np

from .column import close_column, open_column
from .compiled import helper, kernel
from .dynamics import draw_segment_dynamics, draw_subject_dynamics, shift_dynamics
from .loadings import draw_column, draw_subject_loadings
from .noise import draw_noise
from .schedule import Schedule
from .shear_stretch import move_segments, move_subject, prepare_moves
from .simd import WIDTH, Array
from .states import draw_states
from .structures import Moments, Parents, Signal, Subject
from .trace import Trace, record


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
    loadings = np.empty((n_segments, n_states * n_channels - n_states * (n_states - 1) // 2))
    for segment in range(n_segments):
        block, index = divmod(segment, WIDTH)
        entry = 0
        for q in range(n_states):
            for i in range(n_lagged):
                own = subject.segment_dynamics[block, q, i, index]
                dynamics[segment, q * n_lagged + i] = own - subject.dynamics[q, i]
            for channel in range(q, n_channels):
                own = subject.segment_loadings[block, q, channel, index]
                loadings[segment, entry] = own - subject.loadings[q, channel]
                entry += 1
    return dynamics, loadings
