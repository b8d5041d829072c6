"""The default features in a user's own Pipeline, refitted in each fold, on the real cohorts.

AUC is that of `StandardScaler` and one plain ridge. The effects are planted: y = 0.4 alpha +
(arm - 1/2)(0.3 + modifier) + N(0, 1), where the modifier has an SD of 1. A learner is scored by the
correlation of its held-out predictions with the modifier, within folds.
"""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from joblib import Memory, Parallel, delayed
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ressm_features import BandPower, FilterBankRiemann, RESSMFeatures, SpectralMarkers, read_cohort
from ressm_pipelines import EconML, EffectRidge, make_features

from .common import COHORTS, FIVE_BANDS, make_parser, read_labelled, show

SETS = {
    "default": RESSMFeatures(random_state=0),
    "band power": BandPower(),
    "log power": BandPower(FIVE_BANDS, relative=False, log=True),
    "Riemann": FilterBankRiemann(FIVE_BANDS, tol=0.1),
}
LEARNERS = {"ridge": EffectRidge, "forest": lambda: EconML(CausalForestDML(), random_state=0)}
RESTING = [name for name in COHORTS if name != "alcoholism"]


@Memory("benchmark-results", verbose=0).cache
def folds(data: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame, list[tuple]]:
    """Return the labels, the planted variables, and each fold's held-out rows and features."""
    warnings.simplefilter("ignore")
    cohort, labels = read_labelled(data, name)
    first = cohort["diagnosis" if "diagnosis" in cohort else labels[0]]
    found = []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(cohort, first):
        designs = {k: make_features(each).fit(cohort.iloc[train]) for k, each in SETS.items()}
        found.append((test, {k: design.transform(cohort) for k, design in designs.items()}))
    markers = SpectralMarkers(["posterior_alpha_power", "frontal_theta_power", "theta_beta_ratio"])
    ranks = stats.rankdata(markers.fit_transform(cohort["eeg"]), axis=0)
    planted = pd.DataFrame(stats.norm.ppf(ranks / (len(ranks) + 1)))
    planted.columns = ["alpha", "frontal theta", "theta/beta"]
    if "diagnosis" in cohort:
        planted["diagnosis"] = stats.zscore(1.0 * (first != "control").to_numpy())
    return cohort[labels], planted, found


def auc(label: pd.Series, found: list[tuple], features: str) -> float:
    """Return the mean held-out AUC."""
    y, known, scores = pd.factorize(label, sort=True)[0], label.notna().to_numpy(), []
    for test, matrices in found:
        X, held_out = matrices[features].to_numpy(), np.isin(np.arange(len(y)), test)
        model = make_pipeline(StandardScaler(), RidgeCV(X.shape[1] * np.logspace(-2, 2, 9)))
        model.fit(X[known & ~held_out], y[known & ~held_out])
        if len(set(y[rows := known & held_out])) == 2:
            scores.append(roc_auc_score(y[rows], model.predict(X[rows])))
    return float(np.mean(scores))


def recovery(planted: pd.DataFrame, found: list[tuple], case: tuple[str, str, str, int]) -> float:
    """Return the held-out correlation with the modifier in one planted trial."""
    warnings.simplefilter("ignore")
    learner, features, modifier, seed = case
    rng, n = np.random.default_rng([seed, planted.columns.get_loc(modifier)]), len(planted)
    arm, effect = rng.permutation(n) % 2, planted[modifier].to_numpy()
    outcome = 0.4 * planted["alpha"] + (arm - 0.5) * (0.3 + effect) + rng.normal(size=n)
    y, predicted = np.column_stack([outcome, arm]), np.empty(n)
    for test, matrices in found:
        X, train = matrices[features], np.setdiff1d(np.arange(n), test)
        own = LEARNERS[learner]().fit(X.iloc[train], y[train]).predict(X.iloc[test])
        predicted[test] = (own - own.mean()) / (own.std() + 1e-12)
    return float(np.nan_to_num(np.corrcoef(predicted, effect)[0, 1]))


def peak_agreement(folder: Path) -> dict[str, float]:
    """Correlate the model's peak frequency with the classical one, under several settings."""
    task = {"task": "closed"} if folder.name == "depression" else {"table": None}
    eeg = read_cohort(folder, **task)["eeg"]
    classical = SpectralMarkers("individual_alpha_frequency").fit_transform(eeg)[:, 0]
    found = {}
    for n_states, order in (5, 2), (3, 6):
        peaks = RESSMFeatures(n_states, order, features="power", random_state=0).fit_transform(eeg)
        found[f"{n_states} states, order {order}"] = np.corrcoef(peaks[:, -1], classical)[0, 1]
    return found


if __name__ == "__main__":
    parser = make_parser(__doc__, 10)
    parser.add_argument("parts", nargs="+", choices=["auc", *LEARNERS, "peak"])
    parser.add_argument("--cohorts", nargs="+", default=COHORTS)
    args = parser.parse_args()
    resting = [name for name in args.cohorts if name in RESTING]
    if "auc" in args.parts:
        rows = {}
        for name in args.cohorts:
            labels, _, found = folds(args.data, name)
            rows |= {(name, k): {s: auc(labels[k], found, s) for s in SETS} for k in labels}
        show("AUC", (table := pd.DataFrame(rows).T))
        show("Mean AUC", table.mean())
    for learner in LEARNERS.keys() & args.parts:
        rows = []
        for name in resting:
            _, planted, found = folds(args.data, name)
            cases = list(product([learner], SETS, planted.columns[1:], range(args.trials)))
            scores = Parallel(args.n_jobs)(delayed(recovery)(planted, found, c) for c in cases)
            rows += [(name, *case[1:], r) for case, r in zip(cases, scores, strict=True)]
        table = pd.DataFrame(rows, columns=["cohort", "features", "modifier", "trial", "r"])
        show(learner, table.pivot_table("r", "cohort", "features"))
        show(learner, table.pivot_table("r", "modifier", "features", margins=True))
    if "peak" in args.parts:
        show("Peak frequency", pd.DataFrame({n: peak_agreement(args.data / n) for n in resting}))
