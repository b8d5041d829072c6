"""The work on one split of the subjects, and running the splits that are not yet on disk."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple
from uuid import UUID, uuid4

import numpy as np
import pandas as pd

from ressm_features import MisfitWarning, Recording
from ressm_features._utils.memory import release_freed_memory
from ressm_features._utils.messages import Note, recording_warnings
from ressm_features._utils.parallel import in_parallel
from ressm_features._utils.progress import Progress
from ressm_features.recordings.reuse import keep_results

from ...study.study import Study
from ..feature_sets import Features, Source, extract_supervised, extract_unsupervised
from ..models import Analysis, Models
from .cache import Cache

#: The name of the split in which nobody is held out.
EVERYBODY = "everybody"


class Plan(NamedTuple):
    """What is done with every split."""

    weights: dict[str, float]  # each feature set, with its share of the tests' error rate
    sources: list[Source]
    models: Models
    n_permutations: int
    once: bool  # whether the features are fitted once, to the full sample
    first_test: tuple[str, str] | None = None  # the set and the question that get the whole rate
    baseline_eeg: tuple[str, ...] = ()  # empty if the user has not said
    changes: tuple[str, ...] = ()  # the sets that use a later recording, and say nothing of effects


class Split(NamedTuple):
    """The held-out rows, and the seed of what is fitted to the others."""

    held_out: np.ndarray
    seed: int
    skipped: tuple[str, ...] = ()  # outcomes of which the training rows have too few


class Finished(NamedTuple):
    """A split's tables by name, and its warnings."""

    tables: dict[str, pd.DataFrame]
    notes: list[Note]


def run_split(study: Study, plan: Plan, split: Split, ready: dict[str, Features]) -> Finished:
    """Fit to the training rows and score the held-out ones; with none, describe the models.

    Feature sets in `ready` are taken as they are. The others are computed once for all models,
    outcomes and imputations, unless they need the outcome.
    """
    tables, everybody = defaultdict(list), not split.held_out.any()
    with recording_warnings() as notes:
        shared, supervised = dict(ready), []
        for source in plan.sources:
            if source.members.keys() <= ready.keys():
                continue
            train = np.flatnonzero(~split.held_out)
            if (found := extract_unsupervised(source, study, train, split.seed)) is None:
                supervised.append(source)
            else:
                shared |= found

        for outcome in study.outcomes:
            if outcome in split.skipped:
                continue
            analysis = Analysis(study, outcome, plan.models, split.held_out, split.seed)
            if not (everybody or len(analysis.test)):
                continue
            own: dict[str, Features] = {}
            for source in supervised:
                own |= extract_supervised(
                    source, study, outcome, analysis.y, analysis.train, split.seed
                )
            work = analysis.describe if everybody else analysis.predict
            by_set = {
                name: work(
                    (shared | own).get(name, {}), supervised=name in own, later=name in plan.changes
                )
                for name in plan.weights
            }
            reference = {} if everybody else analysis.reference()
            for name, parts in by_set.items():
                for kind, table in parts.items():
                    common = reference if kind == "predictions" else {}
                    tables[kind].append(table.assign(**common, features=name, outcome=outcome))
    joined = {kind: pd.concat(each, ignore_index=True) for kind, each in tables.items()}
    # Every fold would name much the same misfits as the fit to the full sample does.
    notes = [note for note in notes if everybody or note.category is not MisfitWarning]
    return Finished(joined, list(dict.fromkeys(notes)))


def run_splits(
    study: Study,
    plan: Plan,
    splits: Mapping[str, Split],
    full_sample: dict[str, Features],
    cache: Cache,
    *,
    n_jobs: int | None,
    verbose: bool | None,
) -> dict[str, Finished]:
    """Return every split's result, in the order of `splits`.

    The features of the `full_sample` serve the split `EVERYBODY`, and with ``plan.once`` all the
    others. This process saves each result as it arrives, so workers need no shared disk.
    """
    done = {name: found for name in splits if (found := cache.load(name)) is not None}
    if verbose and done:
        print(f"{len(done)} of the fits are already in {cache.folder}.", file=sys.stderr)
    if pending := [name for name in splits if name not in done]:
        pending.sort(key=EVERYBODY.__eq__)  # the shortest fit goes last, so workers end together
        release_freed_memory()  # this process only waits while its workers need the memory
        run, shared = uuid4(), (study, plan, full_sample if plan.once else {})
        tasks = [
            (splits[name], run, full_sample if name == EVERYBODY and not plan.once else {})
            for name in pending
        ]
        results = in_parallel(_run, shared, tasks, n_jobs, prefer="processes")
        progress = Progress("Cross-validating", len(pending), "fit", verbose)
        with progress, warnings.catch_warnings(), ExitStack() as afterwards:
            afterwards.callback(_STUDIES.clear)
            # Between folds, joblib replaces a worker that has grown by 300 MB. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            for number, finished in results:
                cache.save(pending[number], finished)
                done[pending[number]] = finished
                progress.advance()
    return {name: done[name] for name in splits}


def remembering(study: Study) -> Study:
    """Return a copy that keeps what is computed from each recording, for as long as it lives."""
    copy = replace(study, eeg=study.eeg.map(_own_copy))
    keep_results(copy.eeg.to_numpy().ravel())
    return copy


#: The latest run's study in this process. A worker is sent a new copy with every split, but what
#: has been computed from the recordings is kept with the first.
_STUDIES: dict[UUID, Study] = {}


def _run(
    shared: tuple[Study, Plan, dict[str, Features]],
    split: Split,
    run: UUID,
    own: dict[str, Features],
) -> Finished:
    sent, plan, ready = shared
    if run not in _STUDIES:
        _STUDIES.clear()
        _STUDIES[run] = remembering(sent)
    return run_split(_STUDIES[run], plan, split, ready | own)


def _own_copy(item: Any) -> Any:
    return item.replace() if type(item) is Recording else item
