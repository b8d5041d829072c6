"""Run the sampler's joint-distribution test at length, and then with faults planted in it.

The test itself is ``tests/sampler/geweke.py``. The exit status is 1 if the sampler fails it, or if
a planted fault passes. It takes several minutes.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "sampler"))

from geweke import DEFAULT_PRIOR, THRESHOLD, z_scores
from mutations import MUTATIONS


def report(label: str, n_chains: int, n_steps: int, seed: int, **options: Any) -> float:
    """Run the test, print a row of the table, and return the largest |z|."""
    scores = z_scores(n_chains, n_steps, seed, **options)
    sizes = np.abs(list(scores.values()))
    print(
        f"{label:30}{n_chains:7}{n_steps:6}{np.sqrt(np.mean(sizes**2)):8.2f}{sizes.max():9.2f}"
        f"{np.sum(sizes > THRESHOLD):5}/{len(sizes)}  {list(scores)[sizes.argmax()]}",
        flush=True,
    )
    return float(sizes.max())


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=500, help="for the intact sampler")
    parser.add_argument("--steps", type=int, default=16, help="in each of those chains")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print(f"A statistic fails at |z| > {THRESHOLD}.")
    print(f"{'planted fault':30} chains steps   RMS z  max |z|  failed  worst statistic")
    with threadpool_limits(1):
        size = args.chains, args.steps, args.seed
        as_expected = report("none", *size) < THRESHOLD
        as_expected &= report("none, default prior", *size, prior=DEFAULT_PRIOR) < THRESHOLD
        as_expected &= report("none, partial sweeps", *size, partial=True) < THRESHOLD
        for fault, plant in MUTATIONS.items():
            with plant():
                as_expected &= report(fault, 200, 10, args.seed) > THRESHOLD
    return 0 if as_expected else 1


if __name__ == "__main__":
    sys.exit(main())
