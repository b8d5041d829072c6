"""Scoring subjects against a frozen population."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .features import summarise
from .inputs import Cohort, channel_rows
from .population import Population, SubjectDraws, subject_draws
from .recordings.recording import Recording
from .running import Progress, Run, in_parallel
from .sampler.frozen import run_subject
from .sampler.lanes import Array
from .sampler.start import anchor_sketch, start_chain
from .sketching import sketch_subject


class Scorer:
    """Samples subjects' own A, Θ and segments, one subject at a time, given the population."""

    def __init__(self, population: Population, run: Run) -> None:
        self.population, self.run = population, run
        self._parents = lru_cache(maxsize=8)(population.parents)  # most subjects share theirs

    def __reduce__(self) -> tuple[type, tuple[Population, Run]]:
        return Scorer, (self.population, self.run)

    def sample(self, recording: Recording, label: str) -> SubjectDraws:
        """Run the chains of one subject."""
        frame, run, n_segments = self.population.frame, self.run, recording.n_segments
        parents = self._parents(recording.group, n_segments)
        signal = frame.signal(recording, label)
        sketch, _ = sketch_subject(signal, frame.n_states, frame.order, label)
        sketch = anchor_sketch(sketch, np.arange(len(signal.rows)), parents.columns.group_mean)
        traces = []
        for chain in range(run.n_chains):
            rng = run.generator(chain, scoring=True)
            subject = start_chain(sketch, n_segments, chain, run.n_chains, rng)
            traces.append(run_subject(signal, subject, parents, run.n_warmup, run.n_draws, rng))
        return subject_draws(frame, traces, n_segments)


def score_cohort(
    scorer: Scorer,
    cohort: Cohort,
    families: Sequence[str],
    n_jobs: int | None,
    verbose: bool,
    *,
    sd: bool,
) -> Array:
    """Return every subject's features, or with ``sd`` their uncertainty, as rows."""
    with Progress(len(cohort.labels), "Scoring", "subject", verbose) as progress:
        subjects = zip(cohort.recordings, cohort.labels, strict=True)
        tasks = [(*subject, scorer, families, sd, progress) for subject in subjects]
        return np.array(in_parallel(_score_subject, tasks, n_jobs))


def _score_subject(
    recording: Recording,
    label: str,
    scorer: Scorer,
    families: Sequence[str],
    sd: bool,
    progress: Progress,
) -> Array:
    frame, draws = scorer.population.frame, scorer.sample(recording, label)
    samples = recording.data[:, channel_rows(recording, frame.ch_names, label)]
    summary = summarise(frame, draws, samples, families, sd=sd)
    progress.advance()
    return summary
