"""Coverage of simulated truth, for training subjects and for new ones, at 54 channels."""

from typing import Any

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, simulate_cohort

from .common import make_parser, show

N_TRAINING, N_NEW = 40, 20


def coverage(seed: int, **settings: Any) -> pd.DataFrame:
    """Return how often mean ± 1.96 SD covers, and the features' spread over the truth's."""
    cohort, truth = simulate_cohort(N_TRAINING + N_NEW, 8, 54, 5, n_groups=1, random_state=seed)
    true = {
        "A_mean": np.diagonal(truth["A_subject"].to_numpy(), axis1=2, axis2=3).reshape(60, -1),
        "theta_norm": np.linalg.norm(truth["Theta_subject"], axis=2),
    }
    # The true A refers to states that the first channels define.
    model = RESSMFeatures(features=list(true), anchors="first", n_jobs=-1, random_state=seed)
    model.set_params(**settings).set_output(transform="pandas").fit(cohort["eeg"][:N_TRAINING])
    mean, sd = model.transform(cohort["eeg"]), model.transform_std(cohort["eeg"])
    rows = {}
    for family, values in true.items():
        for subjects, span in {
            "training": slice(N_TRAINING),
            "new": slice(N_TRAINING, None),
        }.items():
            estimate, error = (table.filter(like=family).to_numpy()[span] for table in (mean, sd))
            covered = np.abs(estimate - values[span]) <= 1.96 * error
            spread = np.mean(estimate.std(axis=0) / values[span].std(axis=0))
            rows[family, subjects] = covered.mean(), spread
    return pd.DataFrame(rows, index=["coverage", "spread"]).T


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--replicates", type=int, default=5)
    parser.add_argument("--prior", default="adaptive")
    options = parser.parse_args()
    tables = pd.concat(coverage(seed, prior=options.prior) for seed in range(options.replicates))
    show(f"{options.prior} prior", tables.groupby(level=[0, 1]).agg(["mean", "min", "max"]))
