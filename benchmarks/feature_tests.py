"""Error rates, coverage and power of the tests of single features, in simulated trials.

The features are independent and have unit variance. The reference for a single marker is
statsmodels' least squares with HC3 standard errors, for ``y ~ arm * (marker + covariates)`` and for
the smaller model ``y ~ arm * marker + covariates``.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.design.columns import Column, labelled
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, show
from .random_trials import draw_settings, draw_trial

N_PERMUTATIONS = 199
DESIGNS = ("normal", "skewed, 2:1", "binary", "three arms", "repeated recordings")


def simulate(
    design: str, n: int, width: int, slope: float, rng: np.random.Generator, n_covariates: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame, Roles]:
    """Let the first feature modify the effect of arm 1 by `slope`, and change no other arm."""
    X, covariates = rng.normal(size=(n, width)), rng.normal(size=(n, n_covariates))
    arm, noise = rng.permutation(n) % (3 if "three" in design else 2), rng.normal(size=n)
    if "skewed" in design:
        X, arm = (rng.gamma(2, size=X.shape) - 2) / np.sqrt(2), 1 * (rng.permutation(n) % 3 > 0)
        noise = (rng.exponential(size=n) - 1) * (1.5 - 0.75 * arm)
    y = 0.4 * covariates.sum(axis=1) + 0.5 * arm + slope * (arm == 1) * X[:, 0] + noise
    if design == "binary":  # the risk is linear in a feature that is uniform
        X = rng.uniform(-np.sqrt(3), np.sqrt(3), X.shape)
        y = 1 * (rng.random(n) < 0.3 + 0.2 * arm + slope / 4 * arm * X[:, 0])
    rows = np.repeat(np.arange(n), rng.integers(1, 4, n) if "repeated" in design else 1)
    names = [f"c{j}" for j in range(n_covariates)]
    table = pd.DataFrame(covariates, columns=names).assign(y=y, arm=arm, eeg=0).iloc[rows]
    columns = [Column(f"x{j}", "eeg", family=f"f{j // 20}", readable=j < 20) for j in range(width)]
    features = labelled(X[rows], columns, pd.RangeIndex(len(rows)))
    return table, features, Roles(["y"], "arm", names, ["eeg"], None, [])


def tested(table: pd.DataFrame, X: pd.DataFrame, roles: Roles, seed: int) -> pd.DataFrame:
    """Return the table of feature tests."""
    study, _ = read_study(table, roles, None, True)
    return run_tests(
        study, {"X": {"eeg": X}}, {"X": 1.0}, None, N_PERMUTATIONS, seed, with_detectable=False
    )[1]


def many_features(design: str, n: int, slope: float, seed: int) -> dict[str, bool]:
    """Test 20 interpretable features and two other families."""
    table, X, roles = simulate(design, n, 60, slope, np.random.default_rng([seed, 3]))
    found = tested(table, X, roles, seed)
    is_first = found["feature"] == "x0"
    first = found[is_first & (found["question"] == "effect")].iloc[0]
    truth = slope / (4 if design == "binary" else 1) * X["x0"].std()
    return {
        "any false feature": (found.loc[~is_first | (slope == 0), "p_adjusted"] <= 0.05).any(),
        "first feature found": first["p_adjusted"] <= 0.05,
        "its interval covers": first["low"] <= truth <= first["high"],
    }


def random_trial(seed: int) -> dict[str, bool]:
    """Test all the features of a null trial of random design, and then one that mirrors."""
    rng = np.random.default_rng([seed, 4])
    table, X, roles = draw_trial(draw_settings(rng), 0, rng)
    claims = tested(table, X[["x0"]], roles, seed).set_index("question")["p_adjusted"] <= 0.05
    return {
        "any false feature": (tested(table, X, roles, seed)["p_adjusted"] <= 0.05).any(),
        **{
            f"one marker, {kind}": claims.get([kind], pd.Series()).any()
            for kind in ("prognosis", "effect")
        },
    }


def single_marker(
    design: str, n: int, n_covariates: int, size: float, seed: int
) -> dict[str, bool]:
    """Test one marker, whose interaction is about `size` standard errors."""
    rng = np.random.default_rng([seed, 5])
    table, X, roles = simulate(design, n, 1, 2 * size / np.sqrt(n), rng, n_covariates)
    ours = tested(table, X, roles, seed).set_index("question")["p_adjusted"]["effect"]
    arm, x = table["arm"].to_numpy(), X["x0"].to_numpy()
    covariates = table[roles.covariates].to_numpy()
    terms = np.column_stack([arm * x, arm, x, np.ones(n), covariates])
    models = {"HC3": np.hstack([terms, arm[:, None] * covariates]), "HC3, smaller model": terms}
    fits = {
        k: sm.OLS(table["y"].to_numpy(), own).fit(cov_type="HC3", use_t=True)
        for k, own in models.items()
    }
    return {"ours": ours <= 0.05} | {name: fit.pvalues[0] <= 0.05 for name, fit in fits.items()}


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parts = ["many", "random", "single"]
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS, metavar="DESIGN")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(args.studies)
    if "many" in args.parts:
        rows = {
            (design, slope): pd.DataFrame([many_features(design, 74, slope, s) for s in seeds])
            for design in args.designs
            for slope in (0.0, 1.0)
        }
        table = pd.DataFrame({key: own.apply(rate_with_error) for key, own in rows.items()})
        show("74 subjects, by design and the modifier's slope", table.T)
    if "random" in args.parts:
        trials = pd.DataFrame([random_trial(s) for s in seeds])
        show("Null trials of random design", trials.apply(rate_with_error))
    if "single" in args.parts:
        cases = [("normal", 74, 3), ("skewed, 2:1", 160, 1)]
        rows = {
            (*case, size): pd.DataFrame([single_marker(*case, size, s) for s in seeds])
            for case in cases
            for size in (0.0, 2.8)
        }
        table = pd.DataFrame({key: own.apply(rate_with_error) for key, own in rows.items()})
        show("A single marker, by design, subjects, covariates and size", table.T)
