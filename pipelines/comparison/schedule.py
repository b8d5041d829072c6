"""Running a comparison's splits: in which order, in which process, and which are cached."""

import sys
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from uuid import UUID, uuid4

from ressm_features import Recording
from ressm_features._utils.memory import release_freed_memory
from ressm_features._utils.parallel import in_parallel
from ressm_features._utils.progress import Progress
from ressm_features.recordings.reuse import keep_results

from ..study.study import Study
from .cache import Cache
from .extraction import Features
from .memory import is_large
from .splits import Finished, Procedure, Split, run_split

#: The name of the split in which nobody is held out.
EVERYBODY = "everybody"
_MOST_REMEMBERED = 600  # subjects, beyond which each one's share of the memory holds too little
#: The latest run's study in this process. A worker is sent a new copy with every split, but what
#: has been computed from the recordings is kept with the first.
_STUDIES: dict[UUID, Study] = {}


def run_splits(
    study: Study,
    procedure: Procedure,
    splits: Mapping[str, Split],
    full_sample: dict[str, Features],
    cache: Cache,
    *,
    n_jobs: int | None,
    verbose: bool | None,
) -> dict[str, Finished]:
    """Return every split's result, in the order of `splits`.

    The features of the `full_sample` serve the split `EVERYBODY`, or all if they are fitted once.
    This process saves each result as it arrives, so workers need no shared disk.
    """
    done = {name: found for name in splits if (found := cache.load(name)) is not None}
    if verbose and done:
        print(f"{len(done)} of the fits are already in {cache.folder}.", file=sys.stderr)
    if pending := [name for name in splits if name not in done]:
        release_freed_memory()  # this process only waits while its workers need the memory
        # A large study's splits share the cores in turn, and it frees the full sample's features
        # first. Otherwise that shortest fit goes last, so that the workers end together.
        in_turn = is_large(study, procedure.sources)
        pending.sort(key=lambda name: (name == EVERYBODY) != in_turn)
        run, shared = uuid4(), (study, procedure, full_sample if procedure.once else {})
        tasks = [
            (splits[name], run, full_sample if name == EVERYBODY and not procedure.once else {},
             n_jobs if in_turn else None)
            for name in pending
        ]  # fmt: skip
        results = in_parallel(_run, shared, tasks, 1 if in_turn else n_jobs, prefer="processes")
        progress = Progress("Cross-validating", len(pending), "fit", verbose)
        with progress, warnings.catch_warnings(), ExitStack() as afterwards:
            afterwards.callback(_STUDIES.clear)
            # Between folds, joblib replaces a worker that has grown by 300 MB. Nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            for number, finished in results:
                cache.save(pending[number], finished)
                done[pending[number]] = finished
                if EVERYBODY in done and not procedure.once:
                    full_sample.clear()
                progress.advance()
    return {name: done[name] for name in splits}


def remembering(study: Study) -> Study:
    """Return a copy that keeps what is computed from each recording, for as long as it lives."""
    copy = replace(
        study, eeg=study.eeg.map(lambda cell: cell.replace() if type(cell) is Recording else cell)
    )
    if len(copy.eeg) <= _MOST_REMEMBERED:
        keep_results(copy.eeg.to_numpy().ravel())
    return copy


def _run(
    shared: tuple[Study, Procedure, dict[str, Features]],
    split: Split,
    run: UUID,
    own: dict[str, Features],
    n_threads: int | None,
) -> Finished:
    sent, procedure, ready = shared
    if run not in _STUDIES:
        _STUDIES.clear()
        _STUDIES[run] = remembering(sent)
    return run_split(_STUDIES[run], procedure, split, ready | own, n_threads)
