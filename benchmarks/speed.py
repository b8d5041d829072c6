"""The cost of a whole sweep at the paper's size, in units of one 260 × 260 Cholesky."""

import resource
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf

from ressm_features import simulate_cohort
from ressm_features.fitting import set_up
from ressm_features.inputs import as_recordings
from ressm_features.population import Frame
from ressm_features.running import one_blas_thread
from ressm_features.sampler import chain
from ressm_features.sampler.start import disperse

from .common import make_parser, show


def unit_seconds() -> float:
    """Time the unit: LAPACK's factorisation alone, on one thread."""
    root = np.random.default_rng(0).standard_normal((260, 520))
    times = []
    for _ in range(200):
        matrix = np.asfortranarray(root @ root.T)
        start = time.perf_counter()
        dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def sweep_seconds(eeg: pd.Series, order: int, n_threads: int, n_sweeps: int = 20) -> float:
    """Time sweeps as a fit makes them after warm-up, the levels above the subjects included."""
    names = eeg.iloc[0].ch_names
    setup = set_up(as_recordings(eeg), Frame(names, names, 5, order, 125.0, 1.0), None, None)
    rng, stamps = np.random.default_rng(0), []
    subjects = [disperse(sketch, eeg.iloc[0].n_segments, 0, rng) for sketch in setup.sketches]
    with ThreadPoolExecutor(n_threads) as pool:
        map_ = pool.map if n_threads > 1 else map
        tick = lambda: stamps.append(time.perf_counter())  # noqa: E731
        chain.run_chain(setup.study, subjects, 16, n_sweeps, rng, map_, tick)
    return (stamps[-1] - stamps[-1 - n_sweeps]) / n_sweeps


if __name__ == "__main__":
    make_parser(__doc__).parse_args()
    eeg = simulate_cohort(147, 40, 54, 5, 1, random_state=0)[0]["eeg"]
    with one_blas_thread():
        unit = unit_seconds()
        base, second, threaded = (sweep_seconds(eeg, *case) for case in ((1, 1), (2, 1), (1, 2)))
    figures = {
        "unit (ms)": 1e3 * unit,
        "units per segment and sweep, order 1": base / (147 * 40) / unit,
        "order 2 over order 1": second / base,
        "two threads over one": base / threaded,
        "peak memory (GB)": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }
    show(f"147 simulated subjects × 40 segments, {eeg.iloc[0].data.dtype}", pd.Series(figures))
