"""Mixing at the defaults on the real cohorts, and the agreement of two seeds."""

import time

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures
from ressm_features.model.convergence import ess, rhat
from ressm_features.model.derived import connectivity

from .common import COHORTS, make_parser, read_labelled, show


def mixing(model: RESSMFeatures, n_entries: int = 400) -> pd.DataFrame:
    """Return the median R-hat and ESS per draw of each family, over a sample of its entries."""
    posterior = model.posterior_
    dynamics, loadings = posterior["A_subject"].to_numpy(), posterior["Theta_subject"].to_numpy()
    strength = np.abs(connectivity(dynamics[:, :, :20], loadings[:, :, :20])).sum(axis=3)
    strength *= 1 - np.eye(strength.shape[-1])
    families = {
        "A": dynamics,
        "theta": loadings,
        "A_mean": np.diagonal(dynamics, axis1=-2, axis2=-1),
        "A_sd": np.diagonal(posterior["A_sd_subject"].to_numpy(), axis1=-2, axis2=-1),
        "theta_norm": np.linalg.norm(loadings, axis=-1),
        "B_in": strength.sum(axis=-1),
        "B_out": strength.sum(axis=-2),
        "noise": posterior["log_noise_var_subject"].to_numpy(),
    }
    rows = {}
    for name, values in families.items():
        draws = values.reshape(*values.shape[:2], -1)
        entries = np.random.default_rng(0).permutation(np.flatnonzero(draws[0, 0]))[:n_entries]
        draws = draws[..., entries]
        rows[name] = np.median(rhat(draws)), np.median(ess(draws)) / draws[..., 0].size
    return pd.DataFrame(rows, index=["rhat", "ess_per_draw"]).T


def study(eeg: pd.Series) -> pd.DataFrame:
    """Fit with two seeds. Correlations are across subjects, one for each feature."""
    start = time.perf_counter()
    models = [RESSMFeatures(n_draws=160, n_jobs=-1, random_state=seed).fit(eeg) for seed in (0, 1)]
    seconds = (time.perf_counter() - start) / 2
    table = mixing(models[0])
    n_draws = 2 * 160
    table["ess_per_second"] = table["ess_per_draw"] * n_draws / seconds
    first, second = (model.set_output(transform="pandas").transform(eeg) for model in models)
    correlations = first.corrwith(second)
    for family in ("A_mean", "A_sd", "theta_norm", "B_in", "B_out"):
        own = correlations.filter(like=family)
        table.loc[family, ["lowest_r", "median_r"]] = own.min(), own.median()
    return table.assign(fit_seconds=seconds)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohorts", nargs="*", default=COHORTS)
    options = parser.parse_args()
    for name in options.cohorts:
        show(name, study(read_labelled(options.data, name)[0]["eeg"]))
