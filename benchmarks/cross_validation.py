"""The time of the default comparison, 10 × 5 folds refitted, on a simulated study."""

import time

import numpy as np

from ressm_features import BandPower, RESSMFeatures
from ressm_pipelines import SHORT_CHAINS, compare

from .common import make_parser, paper_cohort

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    options = parser.parse_args()
    cohort = paper_cohort()
    rng = np.random.default_rng(0)
    cohort = cohort.assign(
        response=rng.integers(2, size=len(cohort)),
        arm=rng.permutation(len(cohort)) % 2,
        age=rng.normal(40, 10, len(cohort)),
    )
    sets = {
        "covariates": None,
        "band power": BandPower(),
        "RESSM": RESSMFeatures(5, 1, **SHORT_CHAINS),
    }
    start = time.perf_counter()
    compare(cohort, "response", "arm", ["age"], sets, 5, options.repeats, n_jobs=2, random_state=0)
    print(f"{options.repeats} × 5 folds: {(time.perf_counter() - start) / 60:.1f} minutes")
