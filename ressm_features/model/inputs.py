"""The first stage of a fit: checking and aligning the recordings. No later stage sees ``X``."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.messages import warn
from .._utils.words import listing
from ..recordings.base import shared_preparation
from ..recordings.inputs import Cohort, as_recordings, check_signals, check_units, common_channels
from ..recordings.recording import Recording
from ..recordings.settings import Preparation
from ..sampler.simd import Array
from ..sampler.structures import Signal
from .limits import Size, check_limits
from .population import Frame
from .settings import Settings, resolve_anchors

MIN_SUBJECTS = 2  # in each group: fewer say nothing about how subjects vary
MIN_SEGMENTS = 2  # of each subject, likewise


class TrainingData(NamedTuple):
    """All that a fit uses of its subjects."""

    frame: Frame  # its channels are in the order of their names, until the anchors are chosen
    signals: list[Signal]
    labels: list[str]
    amplitudes: Array
    groups: tuple[Hashable, ...]
    group_numbers: Array  # of each subject
    anchors: list[str] | None  # None if the data are to choose them
    preparation: Preparation | None
    cohort: Cohort  # checked, for the full-rank families


def training_data(X: Any, sfreq: float | None, settings: Settings) -> TrainingData:
    """Check the subjects, with the quick checks first, and put their channels in one order."""
    n_states, order = settings.n_states, settings.order
    cohort = as_recordings(X, sfreq)
    ch_names, sfreq = common_channels(cohort), cohort.recordings[0].sfreq
    check_memory(cohort.recordings, settings)
    check_size(cohort, len(ch_names), n_states, order)
    _warn_if_few_channels(len(ch_names), n_states, order)
    anchors = resolve_anchors(settings, ch_names)
    amplitudes = check_signals(cohort, ch_names, sfreq, MIN_SEGMENTS)
    check_units(amplitudes, cohort.labels)
    preparation = shared_preparation(cohort, ch_names)
    scale = float(np.median(amplitudes)) if settings.rescale else 1.0
    frame = Frame(
        ch_names, tuple(sorted(ch_names)), n_states, order, sfreq, scale,
        detects_rank=True, partial_sweeps=False, paired_poles=False,
    )  # fmt: skip
    signals = list(map(frame.signal, cohort.recordings, cohort.labels))
    return TrainingData(
        frame,
        signals,
        cohort.labels,
        amplitudes,
        *_number_groups(cohort),
        anchors,
        preparation,
        cohort,
    )


def check_memory(recordings: Sequence[Recording], settings: Settings, n_fits: int = 1) -> None:
    """Refuse a model beyond the limits."""
    check_limits(fit_size(recordings, settings), n_fits)


def fit_size(recordings: Sequence[Recording], settings: Settings) -> Size:
    """Return the sizes of a fit. Without recordings, the smallest cohort is assumed."""
    n_groups = len({recording.group for recording in recordings}) or 1
    run = settings.fitting_run(n_groups)
    return Size(
        max((recording.n_channels for recording in recordings), default=settings.n_states + 1),
        settings.n_states,
        settings.order,
        run.n_draws,
        run.n_chains,
        [recording.n_segments for recording in recordings] or [MIN_SEGMENTS],
        n_groups,
        sum(recording.data.size for recording in recordings) if settings.dic else 0,
    )


def check_size(cohort: Cohort, n_channels: int, n_states: int, order: int) -> None:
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
