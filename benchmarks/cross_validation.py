"""Time and memory of the default comparison of a simulated trial, memory-mapped. Needs Linux.

It uses only what the first release has, so that it can time that release too, but for
``--repeats 0``. With the default, it also notes when the tests' results were shown.
"""

import io
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from ressm_features import Recording
from ressm_pipelines import compare

from .common import N_SUBJECTS, make_parser, paper_cohort, show


def write_eeg(path: Path, n_subjects: int, n_channels: int) -> None:
    """Simulate the EEG in batches."""
    for start in range(0, n_subjects, N_SUBJECTS):
        eeg = paper_cohort(min(N_SUBJECTS, n_subjects - start), n_channels, seed=start)["eeg"]
        if not start:
            shape = n_subjects, *eeg.iloc[0].data.shape
            samples = np.lib.format.open_memmap(path, "w+", np.float32, shape)
        samples[start : start + len(eeg)] = [each.data for each in eeg]
    samples.flush()


def mapped_eeg(path: Path, n_subjects: int, n_channels: int) -> np.ndarray:
    """Simulate the EEG, and map it from its file."""
    with ProcessPoolExecutor(1) as pool:  # so that the simulation's memory does not count
        pool.submit(write_eeg, path, n_subjects, n_channels).result()
    return np.load(path, mmap_mode="r")


def mapped_trial(path: Path, n_subjects: int, n_channels: int) -> pd.DataFrame:
    """Give the EEG a table that it does not predict."""
    rng, names = np.random.default_rng(0), paper_cohort(2, n_channels)["eeg"].iloc[0].ch_names
    return pd.DataFrame(
        {
            "eeg": [
                Recording(each, 125, names) for each in mapped_eeg(path, n_subjects, n_channels)
            ],
            "response": rng.integers(2, size=n_subjects),
            "arm": rng.permutation(n_subjects) % 2,
            "age": rng.normal(40, 10, n_subjects),
        }
    )


class Stamped(io.TextIOBase):
    """Notes when a result that names the people analysed first reaches standard error."""

    shown = np.nan

    def write(self, text: str) -> int:
        """Pass the text on."""
        if "The analysis of" in text and np.isnan(self.shown):
            self.shown = time.perf_counter()
        return sys.__stderr__.write(text)


def watch(peak: list[float], seconds: dict[int, float], pause: float = 0.5) -> None:
    """Follow this process and its workers: their memory apart from mapped files, and their time."""
    while True:
        held = 0
        for process in [here := psutil.Process(), *here.children(recursive=True)]:
            with suppress(psutil.Error):
                held += process.memory_info().rss - process.memory_info().shared
                seconds[process.pid] = sum(process.cpu_times()[:2])
        peak[0] = max(peak[0], held / 1e9)
        time.sleep(pause)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    defaults = {"subjects": N_SUBJECTS, "channels": 54, "splits": 5, "repeats": 4, "n-jobs": 2}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cohort = mapped_trial(Path(folder, "eeg.npy"), args.subjects, args.channels)
        peak, seconds, before, start = [0.0], {}, time.process_time(), time.perf_counter()
        threading.Thread(target=watch, args=[peak, seconds], daemon=True).start()
        folds = {"n_splits": args.splits, "n_repeats": args.repeats, "verbose": True}
        with redirect_stderr(stream := Stamped()):
            compare(
                cohort, "response", "arm", ["age"], **folds, n_jobs=args.n_jobs, random_state=0,
                higher_is_better=True,
            )  # fmt: skip
    figures = {
        "minutes": (time.perf_counter() - start) / 60,
        "minutes until the tests were shown": (stream.shown - start) / 60,
        "processor minutes": (sum(seconds.values()) - before) / 60,
        "peak memory (GB)": peak[0],
    }
    show(f"{args.repeats} × {args.splits} folds", pd.Series(figures), 2)
