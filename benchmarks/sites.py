"""What re-centring gains at a site that was left out.

Three public cohorts with the same 19 channels stand for three sites. Every outcome is planted.
"""

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt
from sklearn.metrics import r2_score

from ressm_features import FullRankFeatures
from ressm_pipelines import BlockRidge, make_features

from .common import make_parser, read_labelled, show

SITES = ("dementia", "depression", "arithmetic_rest")
BANDS = ((1, 4), (4, 8), (8, 13), (13, 30))


def planted(cohort: pd.DataFrame, count: int) -> dict[str, np.ndarray]:
    """Let one random channel's log power in one band explain half of each outcome's variance."""
    rng, names, powers = np.random.default_rng(0), cohort["eeg"].iloc[0].ch_names, []
    for each in cohort["eeg"]:
        data = each.data[:, [each.ch_names.index(name) for name in names]]
        filters = [butter(4, band, "bandpass", fs=each.sfreq, output="sos") for band in BANDS]
        powers.append(np.log([np.hstack(sosfiltfilt(sos, data)).var(axis=1) for sos in filters]))
    powers = np.reshape(powers, (len(cohort), -1))
    raw = pd.DataFrame(powers[:, rng.choice(powers.shape[1], count, replace=False)])
    within, noise = raw - raw.groupby(cohort["site"]).transform("mean"), rng.normal(size=raw.shape)
    signals = {"equipment": within, "people": raw - raw.mean()}  # why the sites' means differ
    return {name: (x / within.std()).to_numpy() + noise for name, x in signals.items()}


if __name__ == "__main__":
    data = make_parser(__doc__).parse_args().data
    cohorts = [read_labelled(data, name)[0][["eeg"]].assign(site=name) for name in SITES]
    cohort = pd.concat(cohorts, ignore_index=True)
    outcomes, rows = planted(cohort, 10), []
    for label in SITES:
        train = (cohort["site"] != label).to_numpy()
        for method, site in {"as it is": None, "re-centred": "site"}.items():
            design = make_features(FullRankFeatures(), site=site)
            known, new = design.fit_transform(cohort[train]), design.transform(cohort[~train])
            for cause, values in outcomes.items():
                for y in values.T:
                    guess = BlockRidge().fit(known, y[train]).predict(new)
                    scores = r2_score(y[~train], guess), np.corrcoef(y[~train], guess)[0, 1]
                    rows.append((cause, method, *scores))
    table = pd.DataFrame(rows, columns=["sites differ by", "method", "R²", "correlation"])
    show("At the site left out", table.groupby(["sites differ by", "method"]).mean(), 2)
