"""Time and memory of whole fits on simulated, memory-mapped float32 data. Needs Linux."""

import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, convergence_table

from .common import N_SUBJECTS, make_parser, paper_cohort, show

BRIEF = {"n_warmup": 4, "n_draws": 8, "check_convergence": False}
#: Subjects, channels, and the chains if they are not the default ones.
CASES = {
    "paper": (N_SUBJECTS, 54, {"n_draws": 160}),
    "brief": (N_SUBJECTS, 54, BRIEF),
    "tenfold": (10 * N_SUBJECTS, 54, BRIEF),
    "128": (N_SUBJECTS, 128, BRIEF),
    "256": (N_SUBJECTS, 256, BRIEF),
}
_NEW_PROCESS = """
import sys, numpy, ressm_features
ressm_features.load(sys.argv[1]).transform(numpy.load(sys.argv[2], mmap_mode="r")[:1])
"""


def write_cohort(path: Path, n_subjects: int, n_channels: int) -> None:
    """Save a cohort of the paper's size, repeated as often as it takes."""
    eeg = paper_cohort(n_channels=n_channels)["eeg"]
    shape = n_subjects, *eeg.iloc[0].data.shape
    samples = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    for index in range(n_subjects):
        samples[index] = eeg.iloc[index % len(eeg)].data
    samples.flush()


def watch_memory(peak: list[float]) -> None:
    """Keep the most GB that this process has held, apart from mapped files."""
    while True:
        status = Path("/proc/self/status").read_text()
        peak[0] = max(peak[0], int(status.split("RssAnon:")[1].split()[0]) * 1024 / 1e9)
        time.sleep(0.05)


def measure(case: str, path: Path) -> None:
    """Fit on two threads, in a process that has done nothing else."""
    samples, peak = np.load(path, mmap_mode="r"), [0.0]
    threading.Thread(target=watch_memory, args=[peak], daemon=True).start()
    model = RESSMFeatures(5, 1, n_jobs=2, random_state=0, **CASES[case][2])
    start = time.perf_counter()
    model.fit(samples)
    figures = {
        "fit (s)": time.perf_counter() - start,
        "peak memory (GB)": peak[0],
        "input in float64 (GB)": 8 * samples.size / 1e9,
    }
    if case == "paper":
        start = time.perf_counter()
        model.transform(samples[:1])
        figures["one subject (s)"] = time.perf_counter() - start
        model.save(saved := path.with_suffix(".nc"))
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _NEW_PROCESS, saved, path], check=True)
        figures["a new process loads it and scores one (s)"] = time.perf_counter() - start
        show("Convergence", convergence_table(model).set_index("variable"))
    show(f"{case}: {samples.shape}", pd.Series(figures), 2)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--measure", type=Path, help="the file that the parent process wrote")
    options = parser.parse_args()
    for name in options.cases:
        if options.measure:
            measure(name, options.measure)
            continue
        with tempfile.TemporaryDirectory() as folder:
            write_cohort(file := Path(folder) / "cohort.npy", *CASES[name][:2])
            command = [sys.executable, "-m", "benchmarks.size", name, "--measure", file]
            subprocess.run(command, check=True)
