"""The published model against the posterior that the authors' R code gave for the same data."""

from pathlib import Path

import numpy as np
import pandas as pd

from ressm_features import Recording, RESSMFeatures

from .common import make_parser, show


def agreement(data: Path, n_warmup: int = 500, n_draws: int = 2000) -> pd.DataFrame:
    """Compare means, in units of the reference's SD, and SDs, over the free entries."""
    reference = np.load(data / "reference" / "two_groups_q2_m2.npz")
    subjects = zip(reference["data"], reference["group"], strict=True)
    model = RESSMFeatures(2, 2, prior="paper", anchors="first", scale=None, random_state=0)
    model.set_params(n_warmup=n_warmup, n_draws=n_draws)
    model.fit([Recording(samples, 125, group=group) for samples, group in subjects])
    rows = {}
    for name in ("A_subject", "A_group", "Theta_subject", "Theta_group"):
        draws, sd = model.posterior_[name].to_numpy(), reference[f"{name}_sd"]
        z = np.abs(draws.mean(axis=(0, 1)) - reference[f"{name}_mean"])[sd > 0] / sd[sd > 0]
        ratio = draws.std(axis=(0, 1))[sd > 0] / sd[sd > 0]
        rows[name] = np.median(z), np.percentile(z, 95), np.median(ratio)
    return pd.DataFrame(rows, index=["median_z", "95th_z", "sd_ratio"]).T


if __name__ == "__main__":
    show("Against the authors' code", agreement(make_parser(__doc__).parse_args().data), 2)
