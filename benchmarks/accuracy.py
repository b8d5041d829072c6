"""Held-out AUC on the real cohorts, with every feature set refitted in each fold."""

from pathlib import Path

import pandas as pd

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    RESSMFeatures,
    SpectralMarkers,
)
from ressm_pipelines import SHORT_CHAINS, compare

from .common import COHORTS, FIVE_BANDS, make_parser, read_labelled, show

FEATURE_SETS = {
    "band power": BandPower(),
    "log power": BandPower(FIVE_BANDS, relative=False, log=True),
    "markers": SpectralMarkers(),
    "Riemann": FilterBankRiemann(FIVE_BANDS),
    **{
        features: RESSMFeatures(features=features, **SHORT_CHAINS)
        for features in ("paper", "full", "predictive")
    },
    "full rank": FullRankFeatures(),
}

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohorts", nargs="*", default=COHORTS)
    parser.add_argument("--sets", nargs="+", default=FEATURE_SETS, choices=FEATURE_SETS)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    means = {}
    for name in options.cohorts:
        cohort, outcomes = read_labelled(options.data, name)
        result = compare(
            cohort,
            outcomes,
            feature_sets={label: FEATURE_SETS[label] for label in options.sets},
            n_repeats=options.repeats,
            n_jobs=options.n_jobs,
            random_state=0,
            cache=options.results / f"accuracy-{name}",
        )
        means[name] = result.summary().droplevel("metric", axis=1)
        show(name, result.intervals().drop(columns=["model", "metric"]))
        if "Riemann" in options.sets:
            pairs = result.differences().query("baseline == 'Riemann'")
            show("Against Riemann", pairs[["outcome", "features", "difference", "se", "better"]])
    table = pd.concat(means, axis=1)
    show("AUC", table.join(table.mean(axis=1).rename(("mean", ""))))
