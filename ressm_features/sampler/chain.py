"""Markov chains: over a whole cohort, or over one subject with the levels above it frozen."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .hierarchy import (
    Hierarchy,
    HierarchyPrior,
    Scatter,
    Spread,
    draw_hierarchy,
    expected_covariances,
    scatter_of,
)
from .simd import Array
from .start import dynamics_signs, signs_towards, track_signs, upper_threshold
from .structures import (
    GroupLaw,
    Moments,
    Parents,
    SegmentPrior,
    Signal,
    Subject,
    fill_loadings,
    free_entries,
    make_moments,
    make_parents,
)
from .sweep import Schedule, Trace, advance, make_trace

Map: TypeAlias = Callable[..., Iterable[Any]]  # the built-in ``map``, or a thread pool's

_BATCH = 4  # subjects to a task; fixed, so that sums do not depend on the number of threads
_EMPTY = Scatter(np.zeros(()), 0)


class ModelPrior(NamedTuple):
    """Every prior of the model."""

    dynamics: HierarchyPrior
    loadings: HierarchyPrior
    segment: SegmentPrior


class Study(NamedTuple):
    """What stays the same throughout a fit."""

    signals: Sequence[Signal]
    groups: Array  # (subject,): numbered from 0
    prior: ModelPrior
    shared_loadings: Array  # (Q, P): the shared Θ, whose signs every chain keeps


class State(NamedTuple):
    """Where a chain is. All that belongs to the subjects changes in place."""

    subjects: Sequence[Subject]
    dynamics: Hierarchy
    loadings: Hierarchy
    moments: Sequence[Moments]
    traces: Sequence[Trace]
    rngs: Sequence[np.random.Generator]  # one for each subject, and two for the hierarchies


#: Called as ``watcher(study, state, draw, map_)`` after every sweep that is kept.
Watcher: TypeAlias = Callable[[Study, State, int, Map], object]


class UpperDraws(NamedTuple):
    """What a chain keeps of one hierarchy."""

    population: Array  # (draw, size)
    group_means: Array  # (draw, group, size)
    covariances: Array  # (subject or segment level, group, size, size): posterior means


class Chain(NamedTuple):
    """The result of one chain."""

    traces: Sequence[Trace]
    dynamics: UpperDraws
    loadings: UpperDraws
    n_flips: Array  # columns flipped in warm-up: in segments, in subjects, in groups


def run_chain(
    study: Study,
    subjects: Sequence[Subject],
    schedule: Schedule,
    rng: np.random.Generator,
    map_: Map = map,
    on_sweep: Callable[[], object] = lambda: None,
    *,
    sign_threshold: float | None = None,
    watcher: Watcher | None = None,
) -> Chain:
    """Run a chain from ``subjects``."""
    n_draws = schedule.n_draws
    state = init(study, subjects, n_draws, rng)
    priors = study.prior.dynamics, study.prior.loadings
    kept = [_allocate_draws(hierarchy, n_draws) for hierarchy in (state.dynamics, state.loadings)]
    n_flips = np.zeros(3, dtype=int)
    for sweep, draw in enumerate(schedule.draws.tolist()):
        state = step(study, state, schedule, sweep, map_)
        if schedule.tracked[sweep]:
            n_flips += _track_signs(study, state, sign_threshold)
        if draw >= 0:
            for upper, now, prior in zip(
                kept, (state.dynamics, state.loadings), priors, strict=True
            ):
                upper.population[draw], upper.group_means[draw] = now.population, now.group_means
                upper.covariances[...] += expected_covariances(now, prior) / n_draws
            if watcher is not None:
                watcher(study, state, draw, map_)
        on_sweep()
    return Chain(state.traces, kept[0], kept[1], n_flips)


def init(
    study: Study, subjects: Sequence[Subject], n_draws: int, rng: np.random.Generator
) -> State:
    """Put the groups at their subjects' means, with covariances wide enough to shrink from."""
    dynamics, loadings = _members(study, subjects)
    return State(
        subjects,
        _init_hierarchy(dynamics, study.prior.dynamics, 0.1**2),
        _init_hierarchy(loadings, study.prior.loadings, 0.3**2 * np.mean(np.vstack(loadings) ** 2)),
        [make_moments(subject) for subject in subjects],
        [make_trace(subject, n_draws) for subject in subjects],
        rng.spawn(len(subjects) + 2),
    )


def step(study: Study, state: State, schedule: Schedule, sweep: int, map_: Map = map) -> State:
    """Sweep every subject given its group, and then draw the hierarchies given the subjects."""
    n_groups = len(state.dynamics.group_means)
    by_group = [np.flatnonzero(study.groups == group) for group in range(n_groups)]

    def sweep_batch(batch: Array) -> tuple[Scatter, Scatter]:
        deviations = []
        for index in batch:
            signal, subject = study.signals[index], state.subjects[index]
            own = parents[study.groups[index]][len(signal.samples)]
            changing = state.moments[index], state.rngs[index], state.traces[index]
            deviations.append(advance(signal, subject, own, *changing, schedule, sweep, sweep + 1))
        dynamics, loadings = zip(*deviations, strict=True)
        if not schedule.scattered[sweep]:
            return scatter_of(np.vstack(dynamics)), _EMPTY
        blocks = study.prior.loadings.segment.blocks
        return scatter_of(np.vstack(dynamics)), scatter_of(np.vstack(loadings), blocks)

    def draw_upper(which: int) -> Hierarchy:
        current = (state.dynamics, state.loadings)[which]
        prior = (study.prior.dynamics, study.prior.loadings)[which]
        rng, n_hyper_steps = state.rngs[-1 - which], schedule.n_hyper_steps[sweep]
        return draw_hierarchy(current, prior, members[which], scatters[which], rng, n_hyper_steps)

    parents = list(map_(partial(group_parents, study, state), range(n_groups)))
    batches = [rows[i : i + _BATCH] for rows in by_group for i in range(0, len(rows), _BATCH)]
    scatters = [[_EMPTY] * n_groups for _ in range(2)]
    for batch, parts in zip(batches, map_(sweep_batch, batches), strict=True):
        group = study.groups[batch[0]]
        for sums, part in zip(scatters, parts, strict=True):
            sums[group] = Scatter(sums[group][0] + part.matrix, sums[group][1] + part.n_terms)
    members = _members(study, state.subjects)
    dynamics, loadings = map_(draw_upper, range(2))
    return state._replace(dynamics=dynamics, loadings=loadings)


def group_parents(study: Study, state: State, group: int) -> dict[int, Parents]:
    """Return the prior of a group's subjects, for each count of segments among them."""
    members = np.flatnonzero(study.groups == group).tolist()
    counts = [len(study.signals[index].samples) for index in members]
    laws = state.dynamics.law(group), state.loadings.law(group)
    return make_parents(*laws, study.prior.segment, study.shared_loadings.shape, counts)


def _members(study: Study, subjects: Sequence[Subject]) -> tuple[list[Array], list[Array]]:
    """Return the subjects' A and their Θ as vectors, in one array for each group."""
    free = free_entries(*subjects[0].loadings.shape)
    dynamics = np.array([subject.dynamics.ravel() for subject in subjects])
    loadings = np.array([subject.loadings[free] for subject in subjects])
    masks = [study.groups == group for group in range(study.groups.max() + 1)]
    return [dynamics[mask] for mask in masks], [loadings[mask] for mask in masks]


def _init_hierarchy(members: Sequence[Array], prior: HierarchyPrior, variance: float) -> Hierarchy:
    means = np.array([rows.mean(axis=0) for rows in members])
    identity = np.eye(means.shape[1])
    between = variance + np.vstack(members).var(axis=0).mean()
    subject = Spread([identity / between] * len(members), prior.subject.guess)
    segment = Spread([identity / variance] * len(members), prior.segment.guess)
    return Hierarchy(means.mean(axis=0), means, subject, segment)


def _allocate_draws(hierarchy: Hierarchy, n_draws: int) -> UpperDraws:
    n_groups, size = hierarchy.group_means.shape
    shapes = (n_draws, size), (n_draws, n_groups, size), (2, n_groups, size, size)
    return UpperDraws(*map(np.zeros, shapes))


def _track_signs(study: Study, state: State, threshold: float | None = None) -> Array:
    """Align each group with the shared Θ, each subject with its group, and so on down.

    The shared Θ stands in for the population's, which aligns the chains with each other too. A
    group is judged by the mean of its subjects, which is steadier than a draw of its own Θ.
    """
    n_states, n_channels = study.shared_loadings.shape
    order = state.subjects[0].dynamics.shape[1] // n_states
    centres = [rows.mean(axis=0) for rows in _members(study, state.subjects)[1]]
    groups = fill_loadings(np.array(centres), n_states, n_channels)
    n_free = free_entries(n_states, n_channels).sum(axis=1)
    n_flips = np.zeros(3, dtype=int)
    for group, loadings in enumerate(groups):
        signs = signs_towards(loadings, study.shared_loadings, upper_threshold(threshold))
        loadings *= signs[:, None]
        state.loadings.group_means[group] *= np.repeat(signs, n_free)
        state.dynamics.group_means[group] *= dynamics_signs(signs, order).ravel()
        n_flips[2] += np.sum(signs < 0)
    for subject, group, signal in zip(state.subjects, study.groups, study.signals, strict=True):
        n_flips[:2] += track_signs(subject, signal.weight, groups[group], threshold)
    return n_flips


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
