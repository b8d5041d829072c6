"""Bias, coverage and power of the average effect, in simulated trials of many designs.

The effect is planted. The p-value is below 0.05 exactly when the interval excludes zero, so with
--effect 0, the share of significant results is the rate of false findings.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ressm_pipelines import RepeatedMeasures
from ressm_pipelines.study.effects import estimate_effects
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, show


class Design(NamedTuple):
    """The settings of a trial, whose first covariate is prognostic along a curve."""

    n: int = 74  # participants
    shares: tuple[float, ...] = (1 / 2, 1 / 2)
    n_covariates: int = 3
    gaps: float = 0.0
    n_sites: int = 1  # they differ in their means, their effects and their allocation
    most_rows: int = 1  # of one participant, which stands for a cluster
    crossover: bool = False
    spread: float = 1.0  # of the noise in the treated arms
    confounding: float = 0.0  # the first covariate's slope on the log odds of treatment
    binary: bool = False
    dropout: bool = False


DESIGNS = {
    "two arms": Design(),
    "30 subjects, no covariates": Design(30, n_covariates=0),
    "15 covariates with 20% gaps": Design(n_covariates=15, gaps=0.2),
    "1:3, the smaller arm twice as noisy": Design(shares=(3 / 4, 1 / 4), spread=2),
    "three arms": Design(120, shares=(1 / 3,) * 3),
    "five sites": Design(120, n_sites=5),
    "24 clusters of 1 to 15 rows": Design(24, most_rows=15),
    "crossover": Design(30, crossover=True),
    "a covariate predicts the arm": Design(160, confounding=1),
    "binary": Design(160, binary=True),
    "30 clusters with dropout": Design(30, most_rows=8, dropout=True),
}


def random_design(rng: np.random.Generator) -> Design:
    """Draw every setting of a trial at random."""
    shares = rng.uniform(1, 2, rng.choice([2, 2, 3]))
    rows = rng.choice(["one", "one", "clusters", "crossover"])
    return Design(
        n=int(rng.integers(70, 161)),
        shares=tuple(shares / shares.sum()),
        n_covariates=int(rng.integers(0, 9)),
        gaps=rng.choice([0, 0.2]),
        n_sites=int(rng.integers(1, 5)),
        most_rows=5 if rows == "clusters" else 1,
        crossover=rows == "crossover",
        spread=rng.uniform(0.5, 2),
        binary=(kind := rng.integers(4)) == 0,
        dropout=kind == 1,
    )


def simulate(design: Design, effect: float, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Return a trial, and the true average effect of each treated arm."""
    n, n_arms = design.n, len(design.shares)
    site, covariates = np.arange(n) % design.n_sites, rng.normal(size=(n, 15))
    by_site = np.linspace(-1, 1, design.n_sites) * (design.n_sites > 1)
    score = rng.logistic(size=n) + design.confounding * covariates[:, 0] + by_site[site]
    arm = np.digitize(score, np.quantile(score, np.cumsum(design.shares)[:-1]))
    sizes = np.full(n, n_arms) if design.crossover else rng.integers(1, design.most_rows + 1, n)
    person = np.repeat(np.arange(n), sizes)
    arm = np.arange(len(person)) % n_arms if design.crossover else arm[person]
    site, covariates = site[person], covariates[person]
    noise = 0.5**0.5 * (rng.normal(size=n)[person] + rng.normal(size=len(person)))
    signal = 0.6 * covariates[:, 0] + 0.2 * covariates[:, 0] ** 2 + by_site[site]
    if design.binary:
        risk = 0.15 + 0.4 * expit(signal) + effect / 3 * (arm > 0)
        y, effect = 1.0 * (ndtr(noise) < risk), effect / 3
    else:
        benefit = effect + 0.3 * by_site[site] + 0.2 * covariates[:, 0]
        y = signal + np.where(arm > 0, benefit + design.spread * noise, noise)
    covariates = np.where(rng.random(covariates.shape) < design.gaps, np.nan, covariates)
    trial = pd.DataFrame(covariates).add_prefix("c").assign(y=y, arm=arm, site=site, person=person)
    if design.dropout:  # controls who do badly are the most likely to leave
        trial["early"] = 0.7 * (signal + noise + rng.normal(size=len(y)))
        trial.loc[rng.logistic(size=len(y)) < -1.2 - trial["early"] * (arm == 0), "y"] = np.nan
    return trial, effect


def run_study(design: Design, effect: float, rng: np.random.Generator) -> dict[str, Any]:
    """Simulate and analyse one trial, and judge its last arm's estimate."""
    trial, truth = simulate(design, effect, rng)
    outcome = RepeatedMeasures(["early", "y"]) if design.dropout else "y"
    covariates = [f"c{number}" for number in range(design.n_covariates)]
    site = "site" if design.n_sites > 1 else None
    roles = Roles([outcome], "arm", covariates, [], "person", [], site)
    found = estimate_effects(read_study(trial, roles, 0, True)[0], None, 0).average_effects.iloc[-1]
    return {
        "found": found["p_value"] < 0.05,
        "error": (found["estimate"] - truth) / trial["y"].std(),
        "covered": found["low"] <= truth <= found["high"],
    }


def main() -> None:
    """Print a row for each design."""
    parser = make_parser(__doc__)
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, "random"])
    parser.add_argument("--effect", type=float, default=0.6, help="in SDs of the noise")
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for name in args.designs:
        rng = np.random.default_rng([args.seed, *name.encode()])
        designs = [DESIGNS.get(name) or random_design(rng) for _ in range(args.studies)]
        studies = pd.DataFrame([run_study(design, args.effect, rng) for design in designs])
        rows[name] = {
            "bias in SD": f"{studies['error'].mean():.3f} ({studies['error'].sem():.3f})",
            "coverage": rate_with_error(studies["covered"].tolist()),
            "significant": rate_with_error(studies["found"].tolist()),
        }
    show(f"The average effect, {args.studies} studies in each row", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
