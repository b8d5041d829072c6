"""The middle stages of a fit: the starting values, the prior and the chains."""

import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.parallel import in_order, in_parallel, one_blas_thread, usable_jobs
from .._utils.progress import FIRST_RUN, Progress
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording
from ..sampler.chain import Chain, Study, Watcher, run_chain
from ..sampler.frozen import freeze
from ..sampler.signs import scramble_signs
from ..sampler.simd import Array
from ..sampler.start import (
    LeastSquaresFit,
    channel_covariance,
    choose_anchors,
    fit_least_squares,
    lagged_covariance,
    leading_components,
    rotate_to_anchors,
    start_chain,
)
from ..sampler.structures import Signal
from .inputs import TrainingData
from .population import Frame, Population
from .priors import adaptive_prior, by_state, fixed_prior
from .settings import Run, Settings, is_by_state

_ROUNDING = 1e-10  # of the mean variance of the channels


class CohortStart(NamedTuple):
    """All in the model's channel order, anchors first."""

    channel_order: Array  # the signals' rows, in that order
    subjects: list[LeastSquaresFit]
    shared_loadings: Array  # (Q, P): one Θ fitted to everybody
    covariance: Array  # (P, P): of a typical subject's channels


def subject_start(
    signal: Signal, n_states: int, order: int, label: str
) -> tuple[LeastSquaresFit, Array]:
    """Return a subject's own least-squares fit, and the covariance of its channels."""
    covariance = signal.gain**2 * channel_covariance(signal.samples, signal.rows)
    variances, rank = np.linalg.eigvalsh(covariance), signal.rank
    if variances[:-n_states].mean() < _ROUNDING * variances.mean():  # even if no rank was detected
        rank = int(np.sum(variances > _ROUNDING * variances.sum()))
    if rank <= n_states:
        raise ValueError(
            f"Subject {label} has only {rank} independent signals in {len(covariance)} channels "
            "(re-referencing, ICA and interpolation remove some), so "
            f"`n_states={n_states}` leaves no noise to model. Use fewer than {rank} "
            "states, or leave this subject out."
        )
    axes, noise_var = leading_components(covariance, n_states, rank)
    lagged = lagged_covariance(signal.samples, signal.rows, signal.gain * axes, order)
    return fit_least_squares(axes, lagged, noise_var), covariance


@once_per_recording
def _unscaled_start(
    recording: Recording, frame: Frame, label: str
) -> tuple[LeastSquaresFit, Array]:
    return subject_start(frame.signal(recording, label), frame.n_states, frame.order, label)


def own_start(recording: Recording, frame: Frame, label: str) -> tuple[LeastSquaresFit, Array]:
    """Do as `subject_start`, with the channels in alphabetical order, once for all folds."""
    channels = tuple(sorted(frame.model_channels))
    common = frame._replace(model_channels=channels, scale=1.0, partial_sweeps=False)
    start, covariance = _unscaled_start(recording, common, label)
    loadings, noise_var = start.loadings / frame.scale, start.noise_var / frame.scale**2
    return start._replace(loadings=loadings, noise_var=noise_var), covariance / frame.scale**2


def cohort_start(data: TrainingData, anchors: Sequence[int] | None) -> CohortStart:
    """Fit one Θ to everybody, and give each subject's own fit its signs.

    Every subject weighs the same in the shared fit, whatever its amplitude.
    """
    frame, signals = data.frame, data.signals
    n_channels, n_states, order = len(frame.ch_names), frame.n_states, frame.order
    starts, powers, pooled = [], [], np.zeros((n_channels, n_channels))
    for recording, label in zip(data.cohort.recordings, data.labels, strict=True):
        start, covariance = own_start(recording, frame, label)
        starts.append(start)
        powers.append(covariance.diagonal().mean())
        pooled += covariance / covariance.diagonal().mean()
    typical = np.median(powers) / len(signals)
    pooled *= typical
    axes, noise_var = leading_components(pooled, n_states)
    lagged = sum(
        typical / power * lagged_covariance(signal.samples, signal.rows, signal.gain * axes, order)
        for signal, power in zip(signals, powers, strict=True)
    )

    if anchors is None:
        anchors = choose_anchors([start.loadings for start in starts])
    channel_order = np.array([*anchors, *(row for row in range(n_channels) if row not in anchors)])
    shared = rotate_to_anchors(
        fit_least_squares(axes, np.asarray(lagged), noise_var), channel_order
    ).loadings
    subjects = [rotate_to_anchors(start, channel_order, shared) for start in starts]
    return CohortStart(
        channel_order, subjects, shared, pooled[np.ix_(channel_order, channel_order)]
    )


#: Makes a chain's watcher from the study, the number of draws, and random numbers of its own.
Watch: TypeAlias = Callable[[Study, int, np.random.Generator], Watcher]


class Setup(NamedTuple):
    """A cohort made ready for the sampler."""

    frame: Frame
    groups: tuple[Hashable, ...]
    study: Study
    starts: Sequence[LeastSquaresFit]


def set_up(data: TrainingData, settings: Settings) -> Setup:
    """Choose the anchors, the starting values and the prior."""
    frame, n_states, order = data.frame, settings.n_states, settings.order
    rows = None if data.anchors is None else list(map(frame.model_channels.index, data.anchors))
    with one_blas_thread():
        start = cohort_start(data, rows)
    channels = tuple(frame.model_channels[row] for row in start.channel_order)
    signals = [signal._replace(rows=signal.rows[start.channel_order]) for signal in data.signals]
    if settings.prior is None:
        shapes = np.array([signal.samples.shape[::2] for signal in signals])
        sizes = np.bincount(data.group_numbers)
        prior = adaptive_prior(start.subjects, start.covariance, shapes, sizes)
    else:
        prior = fixed_prior(settings.prior, n_states, order, len(channels))
    if separate := is_by_state(settings, len(channels)):
        prior = by_state(prior, n_states, len(channels))
    study = Study(signals, data.group_numbers, prior, start.shared_loadings)
    frame = frame._replace(model_channels=channels, partial_sweeps=separate)
    return Setup(frame, data.groups, study, start.subjects)


def run_chains(
    setup: Setup, run: Run, n_jobs: int | None, verbose: bool | None, watch: Watch | None = None
) -> tuple[list[Chain], list[Any]]:
    """Return the chains, and the watcher that ``watch`` made for each.

    Chains run side by side as far as the threads divide evenly, and each on the rest.
    """
    n_threads = usable_jobs(n_jobs)
    at_once = math.gcd(n_threads, run.n_chains)
    n_sweeps = run.n_chains * (run.n_warmup + run.n_draws * run.thin)
    with Progress("Fitting", n_sweeps, "sweep", verbose, FIRST_RUN) as progress:
        tasks = [(run, n, n_threads // at_once, progress, watch) for n in range(run.n_chains)]
        results = in_order(in_parallel(_run_chain, setup, tasks, at_once))
    return [chain for chain, _ in results], [watcher for _, watcher in results]


def _run_chain(
    setup: Setup, run: Run, number: int, n_threads: int, progress: Progress, watch: Watch | None
) -> tuple[Chain, Watcher | None]:
    rng = run.generator(number, scoring=False)
    subjects = [
        start_chain(start, len(signal.samples), number, run.n_chains, rng)
        for start, signal in zip(setup.starts, setup.study.signals, strict=True)
    ]
    if not run.aligned_start:
        for subject in subjects:
            scramble_signs(subject, rng)
    watcher = watch(setup.study, run.n_draws, run.spare_generator(number)) if watch else None
    schedule = run.schedule(partial=setup.frame.partial_sweeps)
    with ThreadPoolExecutor(n_threads) as pool:
        map_ = pool.map if n_threads > 1 else map
        arguments = setup.study, subjects, schedule, rng, map_, progress.advance
        chain = run_chain(*arguments, sign_threshold=run.sign_threshold, watcher=watcher)
    return chain, watcher


def freeze_population(setup: Setup, chains: Sequence[Chain]) -> Population:
    """Keep what scoring needs."""
    sizes = np.bincount(setup.study.groups)
    dynamics = freeze([chain.dynamics for chain in chains], sizes)
    loadings = freeze([chain.loadings for chain in chains], sizes)
    segment_prior = setup.study.prior.segment
    return Population(setup.frame, setup.groups, sizes, dynamics, loadings, segment_prior)
