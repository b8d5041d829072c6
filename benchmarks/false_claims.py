"""How often the tests of ``compare`` claim anything about features that add nothing.

Every claim of a verdict needs one of these tests, so no folds are run. All outcomes are simulated.
So are the features, unless --cohort names a real one, which gives the default feature sets.
"""

import warnings
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ressm_pipelines.comparison.extraction import extract, plan_sources
from ressm_pipelines.comparison.feature_sets import (
    DEFAULT_SETS,
    NAMED_SETS,
    PRIMARY,
    error_shares,
    named_set,
)
from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.design.columns import Column, describe_columns, labelled
from ressm_pipelines.study.study import Roles, read_study

from .common import COHORTS, make_parser, rate_with_error, read_labelled, show

SIZES = (36, 74, 128, 300)
N_PERMUTATIONS = 199
Sets = Mapping[str, pd.DataFrame]
#: Each is a trial, but for the first. Where the EEG is prognostic, only claims on the effect count.
NULLS = (
    "prediction",
    "trial",
    "constant effect",
    "binary outcome",
    "rare outcome, prediction",
    "2:1",
    "2:1, unequal variances",
    "2:1, unequal variances, prognostic EEG",
    "heavy tails",
    "several recordings",
    "crossover",
    "mirrors a covariate",
    "mirrors a covariate, both curved",
    "variances follow a covariate",
    "strata with their own allocation",
    "arm follows a covariate",
)


def simulated_sets(n: int, rng: np.random.Generator) -> Sets:
    """Draw a narrow set, and a wide one of three families, from eight common factors."""
    factors = rng.normal(size=(n, 8)) / np.sqrt(np.arange(1, 9))
    columns = {
        "narrow": [Column(f"a{i}", "eeg") for i in range(32)],
        "wide": [
            Column(f"{family}{i}", "eeg", family=family, readable=width < 100)
            for family, width in (("b", 10), ("c", 80), ("d", 400))
            for i in range(width)
        ],
    }
    return {
        name: labelled(
            factors @ rng.normal(size=(8, len(own))) + rng.normal(size=(n, len(own))),
            own,
            pd.RangeIndex(n),
        )
        for name, own in columns.items()
    }


def default_sets(cohort: pd.DataFrame) -> Sets:
    """Compute the default feature sets of real recordings."""
    sources = plan_sources({NAMED_SETS[key].label: named_set(key) for key in DEFAULT_SETS})
    found = (extract(each, cohort[["eeg"]], np.arange(len(cohort)), None, 0) for each in sources)
    return {name: own["eeg"] for members in found for name, own in members.items()}


def null_study(null: str, sets: Sets, rng: np.random.Generator) -> tuple[pd.DataFrame, Sets]:
    """Draw a table whose outcome the features say nothing about, and adapt the features."""
    first = next(iter(sets.values())).to_numpy()
    n = len(first)
    age, sex, site = rng.normal(size=n), rng.integers(2, size=n), np.zeros(n, dtype=int)
    arm = rng.permutation(n) < n * (2 / 3 if "2:1" in null else 1 / 2)
    rows, noise, shift, spread = np.arange(n), rng.normal(size=n), np.zeros(n), np.ones(n)
    if null.startswith("strata"):
        site = rng.integers(3, size=n)
        arm, shift = rng.random(n) < np.array([0.25, 0.5, 0.75])[site], 1.0 * site
    if null.startswith("arm follows"):
        arm, shift = rng.random(n) < 1 / (1 + np.exp(-1.5 * age)), age
    if "mirrors" in null:
        shift = age + ("curved" in null) * age**2
    if "variances follow" in null:
        spread = 1.0 + sex
    if "heavy" in null:
        noise = rng.standard_t(2.5, n)
    effect = 0 if null == "trial" else 1 + ("mirrors" in null) * shift
    outcome = (
        0.5 * age + shift + arm * effect + spread * noise * (1 + 2 * ("unequal" in null) * ~arm)
    )
    if "prognostic" in null:
        outcome += (first[:, 0] - first[:, 0].mean()) / first[:, 0].std()
    if "binary" in null or "rare" in null:
        outcome = outcome > np.quantile(outcome, 0.8 if "rare" in null else 0.5)
    if null in ("several recordings", "crossover"):
        rows = np.repeat(rows, 2 if null == "crossover" else rng.integers(1, 4, n))
    table = pd.DataFrame({"y": outcome, "arm": arm, "age": age, "sex": sex, "site": site})
    table = table.iloc[rows].assign(eeg=0)
    if null == "crossover":
        now = table["arm"].to_numpy() ^ (np.arange(len(rows)) % 2 == 1)
        table["y"] += 1.0 * now - table["arm"] + rng.normal(size=len(rows)) / 2
        table["arm"] = now

    def adapted(features: pd.DataFrame) -> pd.DataFrame:
        values = ((features - features.mean()) / features.std()).to_numpy()
        values = spread[:, None] * values + np.outer(shift, rng.normal(size=values.shape[1]))
        values = values[rows] + (len(rows) > n) * rng.normal(size=(len(rows), values.shape[1])) / 3
        return labelled(values, describe_columns(features), pd.RangeIndex(len(rows)))

    return table, {name: adapted(features) for name, features in sets.items()}


def claims(null: str, make_sets: Callable[[np.random.Generator], Sets], seed: int) -> bool:
    """Say whether one study makes a false claim."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, NULLS.index(null)])
    table, sets = null_study(null, make_sets(rng), rng)
    treatment = None if "prediction" in null else "arm"
    roles = Roles(["y"], treatment, ["age", "sex"], ["eeg"], None, ["site"])
    study, _ = read_study(table, roles, None, True)
    features = {name: {"eeg": own} for name, own in sets.items()}
    weights = error_shares(sets, PRIMARY if PRIMARY in sets else None)
    tests, _ = run_tests(
        study, features, weights, None, N_PERMUTATIONS, seed, with_detectable=False
    )
    false = tests[tests["question"] == "effect"] if "prognostic" in null else tests
    return bool((false["p_adjusted"] <= 0.05).any())  # exactly 10 of the 200 draws


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--nulls", nargs="+", default=NULLS, choices=NULLS, metavar="NULL")
    parser.add_argument("--sizes", nargs="+", type=int, help="default: all for the first two nulls")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--cohort", choices=COHORTS)
    args = parser.parse_args()
    real = default_sets(read_labelled(args.data, args.cohort)[0]) if args.cohort else None
    sizes = [len(real[PRIMARY])] if real else args.sizes
    for null in args.nulls:
        rates = {
            n: rate_with_error(
                Parallel(args.n_jobs)(
                    delayed(claims)(null, lambda rng, n=n: real or simulated_sets(n, rng), seed)
                    for seed in range(args.studies)
                )
            )
            for n in sizes or (SIZES if null in NULLS[:2] else [74])
        }
        show(f"{null}: false claims by number of subjects", pd.Series(rates))
