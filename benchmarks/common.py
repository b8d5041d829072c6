"""What the benchmarks share: their cohorts, their command line, and the loop over studies."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from ressm_features import Recording, read_cohort, simulate_cohort

COHORTS = ("schizophrenia", "dementia", "depression", "alcoholism", "arithmetic_rest")
FIVE_BANDS = ["delta", "theta", "alpha", "beta", "gamma"]
N_SUBJECTS, N_SEGMENTS = 147, 40  # of the paper's study


def read_labelled(data: Path, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Read a real cohort, and name its binary labels."""
    if name == "arithmetic_rest":
        table = data / name / "subject-info.csv"
        return read_cohort(data / name, table), ["Gender", "Count quality"]
    if name == "depression":  # two subjects are copies of others
        return read_cohort(data / name, task="closed").drop(["sub-36", "sub-45"]), ["diagnosis"]
    cohort = read_cohort(data / name)
    if name != "dementia":
        return cohort, ["diagnosis"]
    diagnosis, kinds = cohort["diagnosis"], ["AD", "FTD"]
    labels = {k: diagnosis.map({k: 1, "control": 0}) for k in kinds}  # missing for the other kind
    return cohort.assign(**labels), kinds


def as_float32(eeg: pd.Series) -> list[Recording]:
    """Store simulated EEG as the readers store theirs, which is quicker to sample."""
    return [each.replace(data=each.data.astype("float32")) for each in eeg]


def paper_cohort(n_subjects: int = N_SUBJECTS, n_channels: int = 54, seed: int = 0) -> pd.DataFrame:
    """Simulate five states of order 1."""
    cohort, _ = simulate_cohort(n_subjects, N_SEGMENTS, n_channels, 5, 1, random_state=seed)
    return cohort.assign(eeg=as_float32(cohort["eeg"]))


def make_parser(description: str | None, trials: int | None = None) -> argparse.ArgumentParser:
    """Start a benchmark's command line. One that repeats a study gives its number of `trials`."""
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("--data", type=Path, default=default, help="the folder of real cohorts")
    if trials:
        parser.add_argument("--trials", type=int, default=trials, help="for each figure")
        parser.add_argument("--n-jobs", type=int, default=-1)
    return parser


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 3) -> None:
    """Print a table of results."""
    rounded = table.map(lambda cell: round(cell, digits) if isinstance(cell, float) else cell)
    print(f"\n{title}\n{rounded.to_string()}", flush=True)


def repeat(
    study: Callable[..., Mapping[Any, Any]], seeds: Iterable[int], *args: Any, n_jobs: int = 1
) -> pd.DataFrame:
    """Return a row for each ``study(seed, *args)``. What a study leaves out is missing there."""

    def quietly(seed: int) -> Mapping[Any, Any]:
        warnings.simplefilter("ignore")
        return study(seed, *args)

    return pd.DataFrame(Parallel(n_jobs)(map(delayed(quietly), seeds)))


def with_error(results: pd.Series) -> str:
    """Give the percentage of events, or the mean of numbers, with its Monte Carlo error."""
    results = results.dropna().infer_objects()
    if results.dtype == bool:
        rate = results.mean()
        return f"{100 * rate:.1f}% ({100 * (rate * (1 - rate) / len(results)) ** 0.5:.1f})"
    return f"{results.mean():.3f} ({results.sem():.3f})" if len(results) else ""


def show_rates(title: str, cases: Mapping[Any, pd.DataFrame]) -> None:
    """Print a row for each table of `repeat`."""
    rows = {
        case: {"trials": len(results), **results.apply(with_error)}
        for case, results in cases.items()
    }
    show(title, pd.DataFrame(rows).T.fillna(""))
