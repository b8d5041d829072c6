"""Subjects whose recordings are the same or overlap, and who therefore count as one person."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from ressm_features import Recording
from ressm_features._utils.messages import warn
from ressm_features._utils.parallel import usable_jobs
from ressm_features._utils.progress import Progress
from ressm_features.recordings.duplicates import overlapping, signature
from ressm_features.recordings.settings import Preparation

from .study import Study

Duplicates = tuple[tuple[str, ...], ...]


def merge_duplicates(study: Study, n_jobs: int | None = None) -> tuple[Study, Duplicates]:
    """Make one person of the rows that share EEG, in any columns, and name each such group."""
    persons, groups = find_duplicates(study.eeg, study.persons, n_jobs)
    for text in describe_duplicates(groups):
        warn(text, kind="duplicates", subjects=[who for group in groups for who in group])
    return replace(study, persons=persons), groups


def find_duplicates(
    eeg: pd.DataFrame, persons: np.ndarray, n_jobs: int | None = None
) -> tuple[np.ndarray, Duplicates]:
    """Return each row's person once those who share EEG are one, and the groups that share it."""
    cells, width, subjects = eeg.to_numpy().ravel(), eeg.shape[1], eeg.index.to_flat_index()
    same = DisjointSet(range(len(cells)))
    # Exact copies are searched for once, since their pairs grow with the square of their number.
    distinct: dict[bytes, tuple[int, np.ndarray]] = {}
    progress = Progress("Checking the recordings", len(cells), "recording")
    with progress, ThreadPoolExecutor(usable_jobs(n_jobs)) as pool:  # here, even with a cluster
        for cell, hashes in enumerate(progress.counting(pool.map(_signature, cells))):
            if len(hashes):
                same.merge(cell, distinct.setdefault(hashes.tobytes(), (cell, hashes))[0])
    searched = list(distinct.values())
    for i, j in overlapping([hashes for _, hashes in searched]):
        same.merge(searched[i][0], searched[j][0])

    people, groups = DisjointSet(persons), []
    for group in sorted(map(sorted, same.subsets())):
        rows, columns = np.divmod(group, width)
        # One person's rows may well share a Recording, as the periods of a crossover do.
        if len({(persons[cell // width], id(cells[cell])) for cell in group}) == 1:
            continue
        for row in rows:
            people.merge(persons[rows[0]], persons[row])
        where = [f" ({name})" if width > 1 else "" for name in eeg.columns[columns]]
        groups.append(tuple(f"{a}{b}" for a, b in zip(subjects[rows], where, strict=True)))
    firsts = [min(people.subset(person)) for person in persons]
    return np.unique(firsts, return_inverse=True)[1], tuple(groups)


def _signature(item: Any) -> np.ndarray:
    return signature(recording) if (recording := as_recording(item)) else np.empty(0)


def describe_duplicates(groups: Sequence[Sequence[str]]) -> Iterator[str]:
    """Name the duplicates, if there are any."""
    if groups:
        names = "; ".join(f"{', '.join(group[:-1])} and {group[-1]}" for group in groups)
        yield (
            "These recordings are duplicates, which contain the same EEG in whole or in part: "
            f"{names}. Each group counts as one person throughout the analysis. Check "
            "the files, and remove the copies."
        )


def as_recording(item: Any) -> Recording | None:
    """View a cell of an EEG column as a Recording, if it holds segments."""
    if isinstance(item, Recording):
        return item
    if hasattr(item, "get_data") and hasattr(item, "events") and "eeg" in item:
        data, rate = item.get_data(picks="eeg", verbose="error"), item.info["sfreq"]
    else:  # an array does not tell its rate, and any rate serves if the copies share it
        data, rate = item, Preparation.sfreq
    segments = isinstance(data, np.ndarray) and data.ndim == 3 and data.dtype.kind in "fiu"
    return Recording(np.asarray(data), rate) if segments and data.size else None
