"""Power of the tests, gain of the rules and patients' intervals, for effects planted on real EEG.

The arms (1:1) and outcomes are simulated: y = 0.4 alpha + (arm - 1/2)(0.3 + modifier) + N(0, 1).
Alpha is the normal score of occipital alpha power. The modifier has an SD of 1, and is the
diagnosis, the normal score of frontal theta power, or nothing. Features are fitted once on
everybody, without labels. A rule's gain is its true held-out value less that of treating everyone.
The parts "intervals" and "econml" give the coverage and width of the 95% intervals of `EffectRidge`
and of econml's causal forest, for the effects of a fifth of the cohort that is held out.
"""

from itertools import product

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from joblib import Memory
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import StratifiedKFold

from ressm_features import BandPower, RESSMFeatures, read_cohort
from ressm_pipelines import (
    SHORT_CHAINS,
    CausalForest,
    EconML,
    EffectRidge,
    PolicyTree,
    heterogeneity_test,
    make_features,
    modifier_test,
)

from .common import FIVE_BANDS, make_parser, repeat, show_rates

AVERAGE_EFFECT = 0.3
MODIFIERS = ("diagnosis", "theta", "none")
FOREST = CausalForestDML(model_y=RidgeCV(np.logspace(0, 5, 11)), model_t=DummyClassifier())
WITH_INTERVALS = {
    "intervals": EffectRidge(random_state=0),
    "econml": EconML(FOREST, random_state=0),
}


@Memory("benchmark-results", verbose=0).cache
def prepare(folder: str, features: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the design matrix, and the prognostic factor and the modifiers."""
    cohort = read_cohort(folder)
    log_power = BandPower(FIVE_BANDS, relative=False, log=True).set_output(transform="pandas")
    power = log_power.fit_transform(cohort["eeg"])

    def normal_score(band: str, *channels: str) -> np.ndarray:
        values = power[[f"log_power_{band}_{name}" for name in channels if name in kept]]
        return stats.norm.ppf((stats.rankdata(values.mean(axis=1)) - 0.5) / len(values))

    kept = log_power.ch_names_
    patient = 1.0 * (cohort["diagnosis"] != "control")
    truth = {
        "alpha": normal_score("alpha", "O1", "O2"),
        "diagnosis": stats.zscore(patient),
        "theta": normal_score("theta", "F3", "Fz", "F4"),
        "none": 0 * patient,
    }
    model = RESSMFeatures(features=features, random_state=0, **SHORT_CHAINS)
    design = make_features(log_power if features == "log power" else model)
    return design.fit_transform(cohort), pd.DataFrame(truth, index=cohort.index)


def intervals(seed: int, X: pd.DataFrame, truth: pd.DataFrame, modifier: str, part: str) -> dict:
    """Simulate one trial, and compare the held-out patients' intervals with their effects."""
    rng, n = np.random.default_rng([seed, MODIFIERS.index(modifier)]), 4 * len(X) // 5
    order, arm = rng.permutation(len(X)), np.arange(len(X)) % 2
    effect = AVERAGE_EFFECT + truth[modifier].to_numpy()[order]
    outcome = 0.4 * truth["alpha"].to_numpy()[order] + (arm - 0.5) * effect
    y = np.column_stack([outcome + rng.normal(size=len(X)), arm])
    model = WITH_INTERVALS[part].fit(X.iloc[order[:n]], y[:n])
    low, high = map(np.ravel, model.predict_interval(X.iloc[order[n:]]))
    covered = (low <= effect[n:]) & (effect[n:] <= high)
    return {f"{part}: coverage": covered.mean(), f"{part}: width": np.mean(high - low)}


def trial(seed: int, X: pd.DataFrame, truth: pd.DataFrame, modifier: str, parts: list[str]) -> dict:
    """Simulate one trial, and apply the tests and rules that `parts` names."""
    rng = np.random.default_rng([seed, MODIFIERS.index(modifier)])
    arm, effect = rng.permutation(len(X)) % 2, AVERAGE_EFFECT + truth[modifier].to_numpy()
    outcome = 0.4 * truth["alpha"].to_numpy() + (arm - 0.5) * effect + rng.normal(size=len(X))
    y, forest = np.column_stack([outcome, arm]), CausalForest(0.5, n_estimators=100, random_state=0)
    tests = {
        "modifier_test": lambda: modifier_test(X, y, n_permutations=199, random_state=seed),
        "heterogeneity_test": lambda: heterogeneity_test(forest, X, y, random_state=seed),
    }
    found = {name: test().p_value <= 0.05 for name, test in tests.items() if name in parts}
    for part in WITH_INTERVALS.keys() & parts:
        found |= intervals(seed, X, truth, modifier, part)
    learners = {
        "ridge": EffectRidge(0.5),
        "forest": forest,
        "tree": PolicyTree(propensity=0.5, choose_depth=True, random_state=seed),
    }
    treat = {name: np.empty(len(X)) for name in ["constant", *learners] if name in parts}
    for train, test in StratifiedKFold(5, shuffle=True, random_state=seed).split(arm, arm):
        for name in treat:
            if name == "constant":
                treat[name][test] = np.cov(outcome[train], arm[train])[0, 1] > 0
            else:
                treat[name][test] = (
                    learners[name].fit(X.iloc[train], y[train]).predict(X.iloc[test]) > 0
                )
    return found | {name: np.mean((rule - 1) * effect) for name, rule in treat.items()}


if __name__ == "__main__":
    parser = make_parser(__doc__, 200)
    usual = ["modifier_test", "heterogeneity_test", "constant", "ridge", "forest", "tree"]
    parser.add_argument("cohorts", nargs="*", default=["schizophrenia", "dementia"])
    parser.add_argument("--features", nargs="+", default=["log power", "full", "predictive"])
    parser.add_argument("--parts", nargs="+", default=usual, choices=[*usual, *WITH_INTERVALS])
    args = parser.parse_args()
    for name, features in product(args.cohorts, args.features):
        data, seeds = prepare(str(args.data / name), features), range(args.trials)
        cases = {
            m: repeat(trial, seeds, *data, m, args.parts, n_jobs=args.n_jobs) for m in MODIFIERS
        }
        show_rates(f"{name}, {features}", cases)
