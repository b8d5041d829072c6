"""The mean cost of a sweep at the paper's size, in units of one 260 × 260 Cholesky."""

import time

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

from ressm_features import RESSMFeatures
from ressm_features.model.fitting import Setup, set_up, training_data
from ressm_features.model.settings import check_settings
from ressm_features.sampler.chain import run_chain
from ressm_features.sampler.start import start_chain
from ressm_features.sampler.sweep import make_schedule

from .common import N_SEGMENTS, make_parser, paper_cohort, show

N_WARMUP, N_TIMED, N_ROUNDS = 15, 15, 5


def unit_seconds() -> float:
    """Time the unit: LAPACK's factorisation alone, on one thread."""
    root = np.random.default_rng(0).standard_normal((260, 520))
    product, times = root @ root.T, []
    for _ in range(300):
        matrix = np.array(product, order="F")
        start = time.perf_counter()
        dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def prepare(eeg: pd.Series, order: int, *, separate: bool = True) -> Setup:
    """Set up a fit with five states. By default Θ's columns are separate at this size."""
    covariance = "by_state" if separate else "full"
    settings = check_settings(RESSMFeatures(5, order, scale=None, covariance=covariance))
    return set_up(training_data(eeg, None, settings), settings)


def sweep_seconds(setup: Setup, *, whole: bool = False) -> float:
    """Time one chain's sweeps after warm-up, the levels above the subjects included."""
    rng, stamps = np.random.default_rng(0), []
    subjects = [start_chain(start, N_SEGMENTS, 0, 1, rng) for start in setup.starts]
    schedule = make_schedule(N_WARMUP, N_TIMED, partial=setup.frame.partial_sweeps and not whole)
    run_chain(setup.study, subjects, schedule, rng, map, lambda: stamps.append(time.perf_counter()))
    return (stamps[-1] - stamps[-1 - N_TIMED]) / N_TIMED


def one_round(first: Setup, full: Setup, second: Setup) -> dict[str, float]:
    """Take every figure once."""
    base, unit, count = sweep_seconds(first), unit_seconds(), len(first.starts) * N_SEGMENTS
    return {
        "unit (ms)": 1e3 * unit,
        "units per segment and sweep": base / count / unit,
        "the same with only whole sweeps": sweep_seconds(first, whole=True) / count / unit,
        'the same with covariance="full"': sweep_seconds(full) / count / unit,
        "order 2 over order 1": sweep_seconds(second) / base,
    }


if __name__ == "__main__":
    make_parser(__doc__).parse_args()
    eeg = paper_cohort()["eeg"]
    with threadpool_limits(1):
        setups = prepare(eeg, 1), prepare(eeg, 1, separate=False), prepare(eeg, 2)
        rounds = pd.DataFrame([one_round(*setups) for _ in range(N_ROUNDS)])
    show(f"{N_ROUNDS} rounds", rounds.agg(["median", "min", "max"]).T)
