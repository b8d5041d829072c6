"""How often a ridge's pattern peaks at the band and region of an effect planted on real EEG.

z is the normal score of frontal theta or of occipital alpha power. As an outcome, y = z + N(0, 1).
As a modifier, y = 0.4 alpha + (arm - 1/2)(0.3 + z) + N(0, 1), as in `planted`. The peak is the
largest absolute correlation, and counts only if it is positive. A planted size of 0 leaves z out.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features import FullRankFeatures, read_cohort
from ressm_pipelines import BlockRidge, EffectRidge, make_features
from ressm_pipelines.prediction.patterns import log_powers, pattern_of

from .common import make_parser, repeat, show, show_rates

PLANTED = {"theta": ["F3", "Fz", "F4"], "alpha": ["O1", "O2"]}
REGIONS = {"theta": "F", "alpha": "O"}  # the first letter of a channel's name


def normal_score(powers: pd.DataFrame, band: str) -> np.ndarray:
    """Give the normal score of the mean log power of a band's planted channels."""
    values = powers[band].filter(PLANTED[band]).mean(axis=1)
    return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))


def peak(seed: int, X: pd.DataFrame, powers: pd.DataFrame, role: str, band: str, size: int) -> dict:
    """Simulate one study, and say whether its pattern peaks in the band and its region."""
    z = size * normal_score(powers, band)
    rng = np.random.default_rng(seed)
    noise, arm = rng.normal(size=len(X)), rng.permutation(len(X)) % 2
    if role == "outcome":
        model = BlockRidge().fit(X, z + noise)
    else:
        outcome = 0.4 * normal_score(powers, "alpha") + (arm - 0.5) * (0.3 + z) + noise
        model = EffectRidge(0.5).fit(X, np.column_stack([outcome, arm]))
    correlation = pattern_of(model.predict(X), powers)["correlation"]
    where = correlation.abs().idxmax()
    in_band = where[0] == band and correlation[where] > 0
    in_region = in_band and where[1].startswith(REGIONS[band])
    return {"band": in_band, "band and region": in_region, "size": abs(correlation[where])}


if __name__ == "__main__":
    parser = make_parser(__doc__, 50)
    parser.add_argument("cohorts", nargs="*", default=["schizophrenia", "dementia"])
    args = parser.parse_args()
    for name in args.cohorts:
        cohort = read_cohort(args.data / name)
        data = make_features(FullRankFeatures()).fit_transform(cohort), log_powers(cohort["eeg"])
        cases = {
            case: repeat(peak, range(args.trials), *data, *case, n_jobs=args.n_jobs)
            for case in product(["outcome", "modifier"], PLANTED, [1, 0])
        }
        show_rates(f"{name}, by role, band and planted size", cases)
        show("Median size", pd.Series({case: own["size"].median() for case, own in cases.items()}))
