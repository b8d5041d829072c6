"""False findings and coverage of `contrast_eeg`, on real EEG with drawn labels.

The features are the default ones, fitted once. Each study draws its subjects and labels anew, and
runs the regressions of `contrast_eeg`. For coverage, a difference of half an SD is planted in every
feature. ``--signals`` plants a gain in the recordings instead, and runs `contrast_eeg` whole.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features import RESSMFeatures, read_cohort
from ressm_pipelines import contrast_eeg
from ressm_pipelines.contrast.regression import Model, regress

from .common import make_parser, repeat, show_rates

FAMILIES = ["paper", "B_in", "B_out", "power"]
DESIGNS = (
    "two groups",
    "three groups at two sites",
    "groups that follow a covariate",
    "10 against 78",
    "10 against 78, twice the SD",
    "10 against 78, half the SD",
    "a skewed score that follows a covariate",
    "a change",
    "a change in 12 people",
    "a term that varies within people",
    "a trial with a baseline",
    "random",
)


def draw(design: str, data: dict[str, Any], rng: np.random.Generator) -> tuple[np.ndarray, Model]:
    """Return features that do not depend on the term, given the covariates, and the model."""
    values, n = data["dementia"], len(data["dementia"])
    # The covariates are age, and whether the person is a patient, on which the EEG does depend.
    others, sites = np.column_stack([np.ones(n), data["age"], data["ill"]]), np.zeros(n, dtype=int)
    ranks, share, ratio, slope = rng.permutation(n), 0.5, 1.0, 0.0
    if "10 against" in design:
        share, ratio = 10 / n, 2 if "twice" in design else 0.5 if "half" in design else 1
    elif design == "random":
        share, ratio, slope = rng.uniform(0.15, 0.5), 2 ** rng.uniform(-1, 1), rng.uniform(0, 1.5)
    elif "follow" in design:
        slope = 1.5
    latent = slope * (data["age"] + data["ill"]) / 2 + rng.logistic(size=n)
    terms = 1.0 * (stats.rankdata(latent) > n - round(share * n))[:, None]
    fitted = others @ np.linalg.lstsq(others, values)[0]
    values = fitted + (values - fitted) * ratio**terms
    if "score" in design:
        terms = np.exp(latent / 3)[:, None]
    elif "three" in design:
        sites, terms = rng.integers(2, size=n), np.eye(3)[ranks % 3, 1:]
        others = np.column_stack([others, sites])
    elif any(word in design for word in ("change", "within", "trial")):
        closed, opened = data["closed"], data["open"]
        n = 12 if "12" in design else len(closed)
        rows, sites = rng.permutation(len(closed))[:n], np.zeros(n, dtype=int)
        coin, ones = 1.0 * (rng.random((n, 1)) < 0.5), np.ones((n, 1))
        if "trial" in design:
            return opened, Model(coin, ones, stats.zscore(closed), np.arange(n), sites)
        if "change" in design:
            changes = (2 * coin - 1) * (opened - closed)[rows]
            return changes, Model(ones, ones[:, :0], None, np.arange(n), sites)
        persons, terms = np.tile(np.arange(n), 2), np.vstack([coin, 1 - coin])
        model = Model(terms, np.vstack([ones, ones]), None, persons, 0 * persons)
        return np.vstack([closed, opened]), model
    return values, Model(terms, others, None, np.arange(n), sites)


def study(seed: int, design: str, data: dict[str, Any]) -> dict[str, float]:
    """Say whether anything is found under the null, and how often a planted effect is covered."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    values, model = draw(design, data, rng)
    found = regress(values, model, 99, rng)
    # Least squares is linear, so a planted difference moves the interval by exactly its size.
    covered = np.mean((found.low <= 0) & (found.high >= 0))
    planted = values + model.terms.sum(axis=1, keepdims=True) * values.std(axis=0) / 2
    power = (regress(planted, model, 19, rng).p_adjusted <= 0.05).any()
    return {"false": (found.p_adjusted <= 0.05).any(), "covered": covered, "power": power}


def planted_in_signals(seed: int, cohort: pd.DataFrame) -> dict[str, float]:
    """Multiply half the subjects' EEG by 1.3, and score the intervals of log power."""
    group, gain = np.random.default_rng(seed).permutation(len(cohort)) % 2, np.float32(1.3)
    pairs = zip(cohort["eeg"], group.tolist(), strict=True)
    cohort = cohort.assign(eeg=[r.replace(data=r.data * gain**g) for r, g in pairs], group=group)
    table = contrast_eeg(cohort, "group", ["age"], features="power", n_permutations=19).table
    truth = np.where(table["feature"].str.startswith("power"), 2 * np.log10(gain), 0)
    covered = (table["low"] <= truth) & (truth <= table["high"])
    return {"covered": covered.mean(), "bias": (table["estimate"] - truth)[truth > 0].mean()}


if __name__ == "__main__":
    parser = make_parser(__doc__, 400)
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--signals", type=int, default=0, help="the number of studies")
    args = parser.parse_args()
    dementia = read_cohort(args.data / "dementia")
    conditions = {name: {"task": name} for name in ("closed", "open")}
    pairs = read_cohort(args.data / "depression", conditions=conditions)[list(conditions)]
    pairs = pairs.drop(["sub-36", "sub-45"]).dropna()  # which are copies of others
    model = RESSMFeatures(features=FAMILIES, random_state=0)
    data = {
        "dementia": model.fit_transform(dementia["eeg"]),
        "age": stats.zscore(dementia["age"].to_numpy()),
        "ill": stats.zscore(1.0 * (dementia["diagnosis"] != "control").to_numpy()),
    }
    model.fit(pd.concat([pairs[name] for name in pairs]))
    data |= {name: model.transform(pairs[name]) for name in pairs}
    seeds = range(1000, 1000 + args.trials)
    show_rates(
        "By design", {d: repeat(study, seeds, d, data, n_jobs=args.n_jobs) for d in args.designs}
    )
    if args.signals:
        found = repeat(planted_in_signals, range(args.signals), dementia)
        show_rates("A gain planted in the signals", {"power": found})
