"""Scoring subjects against a frozen population."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._utils.parallel import in_order, in_parallel
from .._utils.progress import FIRST_RUN, Progress
from ..recordings.inputs import Cohort, channel_rows
from ..recordings.recording import Recording
from ..sampler.chain import run_subject
from ..sampler.simd import Array
from ..sampler.start import rotate_to_anchors, start_chain
from ..sampler.structures import Subject
from .families import summarise
from .fitting import own_start
from .misfit import Profile, profile_of
from .population import Frame, Population, SubjectDraws, subject_draws
from .settings import Run

Result = TypeVar("Result")

#: What is kept of one subject's draws, which are too many to hold for everybody.
Summary: TypeAlias = Callable[[Frame, SubjectDraws, Recording], Result]


class Scorer:
    """Samples subjects' own A, Θ and segments, one subject at a time, given the population."""

    def __init__(self, population: Population, run: Run) -> None:
        self.population, self.run = population, run
        self._parents = lru_cache(maxsize=8)(population.parents)  # most subjects share theirs

    def __reduce__(self) -> tuple[type, tuple[Population, Run]]:
        return Scorer, (self.population, self.run)

    def sample(
        self, recording: Recording, label: str, watcher: Callable[[Subject], object] | None = None
    ) -> SubjectDraws:
        """Run the chains of one subject in turn, and show ``watcher`` every draw that is kept."""
        frame, run, n_segments = self.population.frame, self.run, recording.n_segments
        parents = self._parents(recording.group, n_segments)
        signal = frame.signal(recording, label)
        start, _ = own_start(recording, frame, label)
        channel_order = np.argsort(np.argsort(frame.model_channels))
        start = rotate_to_anchors(start, channel_order, parents.columns.group_mean)
        # A new subject's signs must be the population's, whatever `sign_stages` left out.
        schedule = run._replace(track_signs=True).schedule(partial=frame.partial_sweeps)
        traces = []
        for chain in range(run.n_chains):
            rng = run.generator(chain, scoring=True)
            subject = start_chain(start, n_segments, chain, run.n_chains, rng)
            arguments = signal, subject, parents, schedule, rng
            traces.append(
                run_subject(*arguments, sign_threshold=run.sign_threshold, watcher=watcher)
            )
        return subject_draws(frame, traces, n_segments)


def score_cohort(
    scorer: Scorer,
    cohort: Cohort,
    summary: Summary[Result],
    n_jobs: int | None,
    verbose: bool | None,
    known: Mapping[int, SubjectDraws] | None = None,
) -> list[Result]:
    """Sample every subject but those whose draws are `known` by position, and summarise each."""
    subjects = enumerate(zip(cohort.recordings, cohort.labels, strict=True))
    tasks = [(*subject, known.get(at) if known else None) for at, subject in subjects]
    with Progress("Scoring", len(tasks), "subject", verbose, FIRST_RUN) as progress:
        results = in_parallel(_score_subject, (scorer, summary), tasks, n_jobs)
        return in_order(progress.counting(results))


def features_and_profile(
    frame: Frame, draws: SubjectDraws, recording: Recording, families: Sequence[str]
) -> tuple[Array, Profile]:
    """Return a subject's features, and what tells a misfit."""
    return summarise(frame, draws, _samples(frame, recording), families), profile_of(draws)


def means_and_sds(
    frame: Frame, draws: SubjectDraws, recording: Recording, families: Sequence[str]
) -> list[Array]:
    """Return a subject's features, and their posterior standard deviations."""
    samples = _samples(frame, recording)
    return [summarise(frame, draws, samples, families, sd=sd) for sd in (False, True)]


def _samples(frame: Frame, recording: Recording) -> Array:
    return recording.data.take(channel_rows(recording, frame.ch_names, str(recording.subject)), 1)


def _score_subject(
    shared: tuple[Scorer, Summary[Result]],
    recording: Recording,
    label: str,
    draws: SubjectDraws | None,
) -> Any:
    scorer, summary = shared
    draws = draws or scorer.sample(recording, label)
    return summary(scorer.population.frame, draws, recording.replace(subject=label))
