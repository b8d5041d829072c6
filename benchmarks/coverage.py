"""Coverage of simulated truth, for training subjects and for new ones, at 54 channels."""

from typing import Any

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, simulate_cohort
from ressm_features.recordings.bands import BANDS

from .common import make_parser, read_labelled, show

N_TRAINING, N_NEW = 40, 20


def true_power(truth: Any, sfreq: float) -> np.ndarray:
    """Return each subject's mean log power by band and channel, by inverting dense matrices."""
    dynamics, loadings = truth["A_segment"].to_numpy(), truth["Theta_segment"].to_numpy()
    lags, logs = np.arange(1, dynamics.shape[2] + 1), []
    for low, high in BANDS.values():
        phases = np.exp(-2j * np.pi * np.outer(np.arange(low + 0.25, high, 0.5), lags) / sfreq)
        filters = np.eye(dynamics.shape[-1]) - np.einsum("fh,ijhqr->ijfqr", phases, dynamics)
        density = np.sum(np.abs(loadings[:, :, None] @ np.linalg.inv(filters)) ** 2, axis=-1)
        density = density.mean(axis=2) + truth["noise_var"].to_numpy()[..., None]
        logs.append(np.log10(2 * (high - low) / sfreq * density).mean(axis=1))
    return np.hstack(logs)


def coverage(seed: int, **settings: Any) -> pd.DataFrame:
    """Return how often mean ± 1.96 SD covers, and the features' spread over the truth's."""
    cohort, truth = simulate_cohort(N_TRAINING + N_NEW, 8, 54, 5, n_groups=1, random_state=seed)
    true = {
        "A_mean": np.diagonal(truth["A_subject"].to_numpy(), axis1=2, axis2=3).reshape(60, -1),
        "theta_norm": np.linalg.norm(truth["Theta_subject"], axis=2),
        "power": true_power(truth, cohort["eeg"].iloc[0].sfreq),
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
            estimate, error = (
                table.filter(regex=f"^{family}").to_numpy()[span] for table in (mean, sd)
            )
            covered = np.abs(estimate - values[span]) <= 1.96 * error
            spread = np.mean(estimate.std(axis=0) / values[span].std(axis=0))
            rows[family, subjects] = covered.mean(), spread
    return pd.DataFrame(rows, index=["coverage", "spread"]).T


def split_half(eeg: pd.Series) -> pd.Series:
    """Return how often the features of the odd and the even segments agree within 1.96 SE."""
    model = RESSMFeatures(features=["power", "spectrum"], random_state=0).fit(eeg)
    halves = [[each.replace(data=each.data[start::2]) for each in eeg[:20]] for start in (0, 1)]
    gaps = np.subtract(*map(model.transform, halves)) / np.hypot(*map(model.transform_std, halves))
    agree = pd.Series(np.mean(np.abs(gaps) <= 1.96, axis=0))
    return agree.groupby(model.describe_features()["family"].to_numpy()).mean()


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--replicates", type=int, default=5)
    parser.add_argument("--prior", default="adaptive")
    options = parser.parse_args()
    tables = pd.concat(coverage(seed, prior=options.prior) for seed in range(options.replicates))
    show(f"{options.prior} prior", tables.groupby(level=[0, 1]).agg(["mean", "min", "max"]))
    show(
        "Depression, split halves", split_half(read_labelled(options.data, "depression")[0]["eeg"])
    )
