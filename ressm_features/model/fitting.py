"""The stages of a fit: checking the recordings, the starting values, the prior and the chains."""

import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.messages import warn
from .._utils.parallel import in_order, in_parallel, one_blas_thread, usable_jobs
from .._utils.progress import FIRST_RUN, Progress
from .._utils.words import listing
from ..recordings.base import CheckedCohort, check_training
from ..recordings.inputs import Cohort, as_recordings, common_channels
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording
from ..sampler.chain import Chain, Study, Watcher, freeze, run_chain
from ..sampler.simd import Array
from ..sampler.start import (
    LeastSquaresFit,
    channel_covariance,
    choose_anchors,
    fit_least_squares,
    lagged_covariance,
    leading_components,
    rotate_to_anchors,
    scramble_signs,
    start_chain,
)
from ..sampler.structures import Signal
from .population import Frame, Population
from .priors import adaptive_prior, by_state, fixed_prior
from .settings import (
    MIN_SEGMENTS,
    Run,
    Settings,
    check_limits,
    fit_size,
    is_by_state,
    resolve_anchors,
)

MIN_SUBJECTS = 2  # in each group: fewer say nothing about how subjects vary
_ROUNDING = 1e-10  # of the mean variance of the channels


class TrainingData(NamedTuple):
    """All that a fit uses of its subjects."""

    checked: CheckedCohort
    frame: Frame  # its channels are in the order of their names, until the anchors are chosen
    signals: list[Signal]
    groups: tuple[Hashable, ...]
    group_numbers: Array  # of each subject
    anchors: list[str] | None  # None if the data are to choose them


def training_data(X: Any, sfreq: float | None, settings: Settings) -> TrainingData:
    """Check the subjects, with the quick checks first, and put their channels in one order."""
    n_states, order = settings.n_states, settings.order
    cohort = as_recordings(X, sfreq)
    ch_names = common_channels(cohort)
    check_limits(fit_size(cohort.recordings, settings))
    check_model_size(cohort, len(ch_names), n_states, order)
    _warn_if_few_channels(len(ch_names), n_states, order)
    anchors = resolve_anchors(settings, ch_names)
    checked = check_training(cohort, MIN_SEGMENTS)
    scale = checked.amplitude if settings.rescale else 1.0
    frame = Frame(
        ch_names, tuple(sorted(ch_names)), n_states, order, checked.sfreq, scale,
        detects_rank=True, partial_sweeps=False, paired_poles=False,
    )  # fmt: skip
    signals = list(map(frame.signal, cohort.recordings, cohort.labels))
    return TrainingData(checked, frame, signals, *_number_groups(cohort), anchors)


def check_model_size(cohort: Cohort, n_channels: int, n_states: int, order: int) -> None:
    """Refuse a model that is too large for the channels, or for the segments' length."""
    if n_states >= n_channels:
        raise ValueError(
            f"`n_states={n_states}` must be below the number of channels, and subject "
            f"{cohort.labels[0]} has {n_channels}. Use fewer states or more channels."
        )
    least = (order + 1) * n_states + order + 1  # a segment's own VAR is then determined
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
        if recording.n_times < least:
            raise ValueError(
                f"Subject {label} has segments of {recording.n_times} samples, but "
                f"`n_states={n_states}` and `order={order}` need {least}. Cut "
                "longer segments, and check that the data have shape (segments, channels, times)."
            )


def _warn_if_few_channels(n_channels: int, n_states: int, order: int) -> None:
    """Warn where the flat prior on the first states leaves the posterior improper.

    It gives a column of Θ the factor norm^(-order), and the last column has P - Q + 1 free entries.
    A strong state keeps the chain away from zero, but a weak one does not.
    """
    if order > n_channels - n_states:
        warn(
            f"With only {n_channels} channels, `n_states={n_states}` and "
            f"`order={order}` let the map of a weak state shrink without end. Keep "
            "their sum within the number of channels.",
            stacklevel=4,
        )


def _number_groups(cohort: Cohort) -> tuple[tuple[Hashable, ...], Array]:
    """Return the groups' names, and each subject's group as a number."""
    given = [recording.group for recording in cohort.recordings]
    if all(group is None for group in given):
        given = ["all"] * len(given)
    if missing := [label for label, g in zip(cohort.labels, given, strict=True) if g is None]:
        raise ValueError(
            f"Subject {listing(missing)} has no group, while others have one. "
            "For fitting, give every Recording a group, or none."
        )
    names = tuple(sorted(set(given), key=str))
    numbers = np.array([names.index(group) for group in given])
    for number in np.flatnonzero(np.bincount(numbers) < MIN_SUBJECTS):
        who = listing(cohort.labels[index] for index in np.flatnonzero(numbers == number))
        where = f"Group {names[number]!r}" if len(names) > 1 else "The cohort"
        raise ValueError(
            f"{where} has too few subjects: only {who}, where fitting needs {MIN_SUBJECTS}. "
            "Add subjects or merge groups. A fitted model can transform a single subject."
        )
    return names, numbers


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
    frame, signals, cohort = data.frame, data.signals, data.checked.cohort
    n_channels, n_states, order = len(frame.ch_names), frame.n_states, frame.order
    starts, powers, pooled = [], [], np.zeros((n_channels, n_channels))
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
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
