"""Section 4.2: bias, relative error, coverage and the detection of group differences."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ressm_features import RESSMFeatures, convergence_table, simulate_cohort

from ..common import as_float32, show
from .replicates import run_replicates, study_parser, with_errors

# The true A refers to states that the first channels define.
SETTINGS = {
    "defaults": {"anchors": "first"},
    "published": {"anchors": "first", "prior": "paper", "scale": None},
}


def covered(draws: xr.DataArray, truth: xr.DataArray | float) -> xr.DataArray:
    """Say where mean ± 1.96 SD, the paper's interval, holds the truth. Fixed zeros give NaN."""
    mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"], ddof=1)
    return (abs(mean - truth) <= 1.96 * sd).where(sd > 0)


def rows(measure: str, values: xr.DataArray) -> pd.DataFrame:
    """List a measure by entry of A, averaged over everything else."""
    entry = [dim for dim in ("lag", "state", "source") if "lag" in values.dims]
    means = values.mean([dim for dim in values.dims if dim not in entry]).expand_dims("one")
    return means.to_dataframe("value").reset_index()[[*entry, "value"]].assign(measure=measure)


def replicate(seed: int, n_controls: int, settings: str) -> pd.DataFrame:
    """Simulate 75 cases and some controls, and compare the posterior with the truth."""
    cohort, truth = simulate_cohort([75, n_controls], label_groups=True, random_state=seed)
    model = RESSMFeatures(2, 2, n_chains=1, random_state=seed, **SETTINGS[settings])
    model.fit(as_float32(cohort["eeg"]))
    posterior = model.posterior_
    means = posterior.mean(["chain", "draw"]).merge(model.segments_, compat="override")
    parts = []
    for level in ("group", "subject", "segment"):
        dynamics, loadings = f"A_{level}", f"Theta_{level}"
        parts.append(rows(f"bias, {dynamics}", means[dynamics] - truth[dynamics]))
        error = ((means[loadings] - truth[loadings]) ** 2).sum("channel")
        relative = np.sqrt(error / (truth[loadings] ** 2).sum("channel"))
        parts.append(rows(f"relative error, {loadings}", relative))
        for name in [dynamics, loadings] if level != "segment" else []:
            parts.append(rows(f"coverage, {name}", covered(posterior[name], truth[name])))
    for mixing in convergence_table(model).itertuples():
        parts.append(rows(f"median ESS, {mixing.variable}", xr.DataArray(mixing.ess_median)))
    difference = posterior["A_group"].diff("group")
    return pd.concat([*parts, rows("difference found", 1 - covered(difference, 0.0))])


def yardstick(seed: int, n_controls: int) -> float:
    """Return the coverage of the groups' A by t intervals from the subjects' true A.

    They are exact, so what they miss beyond 5% is the luck of the simulated subjects.
    """
    cohort, truth = simulate_cohort([75, n_controls], n_times=2, random_state=seed)  # same truth
    hits = []
    for group, centre in truth["A_group"].groupby("group"):
        own = truth["A_subject"].to_numpy()[cohort["group"] == group]
        hits.append(stats.ttest_1samp(own, centre.to_numpy()).pvalue > 0.05)
    return float(np.mean(hits))


if __name__ == "__main__":
    parser = study_parser(__doc__, 30)
    parser.add_argument("--settings", choices=SETTINGS, default="defaults")
    options = parser.parse_args()
    table = run_replicates(replicate, options, n_controls=[75, 20], settings=[options.settings])
    for n_controls, own in table.groupby("n_controls", sort=False):
        n_warned = own.groupby("seed")["warned"].any().sum()
        print(f"\n75 + {n_controls} subjects, {options.settings}; {n_warned} fits warned")
        found, bias = own["measure"] == "difference found", own["measure"].str.startswith("bias")
        show("Means", with_errors(own[~found & ~bias], ["measure"]), 4)
        exact = pd.Series([yardstick(seed, int(n_controls)) for seed in range(options.replicates)])
        show("Coverage of A_group from the true subjects", exact.agg(["mean", "sem"]), 4)
        entries = with_errors(own[bias], ["measure", "lag", "state", "source"])
        worst = entries["mean"].abs().groupby("measure").idxmax()
        show("The most biased entry", entries.loc[worst], 4)
        real = own["state"] == own["source"]
        show("Real differences found", with_errors(own[found & real], ["lag", "state"]))
        show("Absent differences found", with_errors(own[found & ~real], ["measure"]))
