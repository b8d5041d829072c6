"""Running the splits that are not yet on disk, with progress."""

import sys
from collections.abc import Mapping

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from .cache import Cache
from .feature_sets import Features
from .study import Study
from .work import Finished, Plan, Split, run_split

EVERYBODY = "everybody"


def run_splits(
    study: Study,
    plan: Plan,
    splits: Mapping[str, Split],
    cache: Cache,
    *,
    once: bool,
    n_jobs: int | None,
    verbose: bool,
) -> dict[str, Finished]:
    """Return every split's result, in the order of `splits`.

    With `once`, the split named `EVERYBODY` runs first and lends its features to the others.
    This process saves each result as it arrives, so workers need no shared disk.
    """
    done = {name: found for name in splits if (found := cache.load(name)) is not None}
    if verbose:
        kept = f" {len(done)} of them are already in {cache.folder}." if done else ""
        print(
            f"{len(splits) - 1} folds and a fit on everybody.{kept} "
            "The time left is estimated as they finish.",
            file=sys.stderr,
        )
    ready: dict[str, Features] = {}
    for stage in ([EVERYBODY], list(splits)) if once else (list(splits),):
        if pending := [name for name in stage if name not in done]:
            tasks = (delayed(_named)(name, study, plan, splits[name], ready) for name in pending)
            workers = n_jobs if len(pending) > 1 else 1
            results = Parallel(workers, batch_size=1, return_as="generator_unordered")(tasks)
            label = "Fitting on everybody" if pending == [EVERYBODY] else "Comparing"
            # No smoothing: parallel folds finish in bursts, which would swing the estimate.
            with tqdm(
                desc=label, total=len(pending), unit="fit", smoothing=0, disable=not verbose
            ) as progress:
                for name, finished in results:
                    cache.save(name, finished)
                    done[name] = finished
                    progress.update()
        ready = done[EVERYBODY].features
    return {name: done[name] for name in splits}


def _named(
    name: str, study: Study, plan: Plan, split: Split, ready: dict[str, Features]
) -> tuple[str, Finished]:
    return name, run_split(study, plan, split, ready)
