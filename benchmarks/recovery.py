"""The paper's section 4.2: bias, relative error, coverage and the detection of group differences.

``--real`` instead splits the controls of the schizophrenia cohort at random into two groups.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ressm_features import RESSMFeatures, read_cohort, simulate_cohort

from .common import as_float32, make_parser, repeat, show, show_rates

# The true A refers to states that the first channels define.
SETTINGS = {
    "defaults": {"anchors": "first"},
    "published": {"anchors": "first", "prior": "paper", "scale": None},
}


def covered(draws: xr.DataArray, truth: xr.DataArray | float) -> xr.DataArray:
    """Say where mean ± 1.96 SD, the paper's interval, holds the truth. Fixed zeros give NaN."""
    mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"], ddof=1)
    return (abs(mean - truth) <= 1.96 * sd).where(sd > 0)


def study(seed: int, n_controls: int, settings: str) -> dict[str, float]:
    """Simulate 75 cases and some controls, and compare the posterior with the truth."""
    cohort, truth = simulate_cohort([75, n_controls], label_groups=True, random_state=seed)
    model = RESSMFeatures(2, 2, n_chains=1, random_state=seed, **SETTINGS[settings])
    posterior = model.fit(as_float32(cohort["eeg"])).posterior_
    means = posterior.mean(["chain", "draw"]).merge(model.segments_, compat="override")
    found = {}
    for level in ("group", "subject", "segment"):
        dynamics, loadings = f"A_{level}", f"Theta_{level}"
        bias = (means[dynamics] - truth[dynamics]).to_series().groupby(["lag", "state", "source"])
        found |= {f"bias, {dynamics}{list(entry)}": own.mean() for entry, own in bias}
        error = ((means[loadings] - truth[loadings]) ** 2).sum("channel")
        relative = np.sqrt(error / (truth[loadings] ** 2).sum("channel"))
        found[f"relative error, {loadings}"] = relative.mean().item()
        for name in [dynamics, loadings] if level != "segment" else []:
            found[f"coverage, {name}"] = covered(posterior[name], truth[name]).mean().item()
    differs = 1 - covered(posterior["A_group"].diff("group"), 0.0)
    real = differs.where(differs["state"] == differs["source"]).to_series().dropna()
    found |= {f"found, {list(entry)}": own.mean() for entry, own in real.groupby(["lag", "state"])}
    found["found, absent"] = differs.where(differs["state"] != differs["source"]).mean().item()
    # t intervals from the subjects' true A are exact, so they show the luck of the subjects drawn.
    exact = [
        stats.ttest_1samp(
            truth["A_subject"].to_numpy()[cohort["group"] == group], centre.to_numpy()
        )
        for group, centre in truth["A_group"].groupby("group")
    ]
    return found | {"coverage, exact": np.mean([test.pvalue > 0.05 for test in exact])}


def split_controls(seed: int, data: Path) -> dict[str, float]:
    """Give the share of the 95% intervals for the difference in A that exclude zero."""
    cohort = read_cohort(data / "schizophrenia")
    controls = cohort.loc[cohort["diagnosis"] == "control", "eeg"]
    # Not the splits of default_rng(seed), on which the adaptive prior was worked out.
    halves = np.random.default_rng([seed, 1]).permutation(len(controls)) % 2
    eeg = [recording.replace(group=half) for recording, half in zip(controls, halves, strict=True)]
    difference = RESSMFeatures(random_state=seed).fit(eeg).posterior_["A_group"].diff("group")
    differs, diagonal = 1 - covered(difference, 0.0), difference["state"] == difference["source"]
    parts = {
        "all": differs,
        "diagonal": differs.where(diagonal),
        "others": differs.where(~diagonal),
    }
    return {name: own.mean().item() for name, own in parts.items()}


if __name__ == "__main__":
    parser = make_parser(__doc__, 30)
    parser.add_argument("--settings", choices=SETTINGS, default="defaults")
    parser.add_argument("--real", action="store_true")
    args = parser.parse_args()
    seeds = range(args.trials)
    if args.real:
        found = repeat(split_controls, seeds, args.data, n_jobs=args.n_jobs)
        show_rates("Intervals that exclude zero", {"controls": found})
    else:
        found = {n: repeat(study, seeds, n, args.settings, n_jobs=args.n_jobs) for n in (75, 20)}
        tables = {f"75 + {n}": own.agg(["mean", "sem"]).T for n, own in found.items()}
        show(args.settings, pd.concat(tables, axis=1), 4)
