"""False claims, power and the average effect with dropout, censoring or ordered categories.

All trials are simulated. Each has ten features, of which the first is prognostic. In the studies of
power, the second is a planted modifier of the effect, and the same trial is also analysed with its
complete outcome: had nobody left or been censored, or before it was cut into categories.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent
from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.study.effects import estimate_effects
from ressm_pipelines.study.study import Roles, Study, read_study

from .common import make_parser, rate_with_error, show

KINDS = ("dropout", "censoring", "ordinal")
FEATURES = [f"x{number}" for number in range(10)]
LEVELS = ["much worse", "worse", "unchanged", "better", "much better"]
HORIZON = 1.0
POPULATION = 10_000  # subjects from whose two potential outcomes the true effect is computed


class Design(NamedTuple):
    """The settings of a trial. The defaults lose 25% of the subjects, most of them controls."""

    kind: str
    n: int
    treated_share: float = 0.5
    loss: tuple[float, float] = (0.4, 0.1)  # among the controls, and among the treated
    selection: float = 1.5  # how strongly the last score, or a covariate, predicts leaving
    prognosis: float = 0.8  # the first feature's slope, where the noise has an SD of 1
    effect: float = 0.5
    modifier: float = 0.0
    n_covariates: int = 2
    n_visits: int = 4
    correlation: float = 0.6  # of the noise at neighbouring visits
    gaps: float = 0.0  # the share of earlier visits, and of the first covariate, that is missing
    baseline: bool = False
    heavy_tails: bool = False


def fixed_design(kind: str, n: int) -> Design:
    """Return the design with 25% dropout, 30% censoring or five ordered categories."""
    return (
        Design(kind, n, loss=(0.45, 0.15), selection=0) if kind == "censoring" else Design(kind, n)
    )


def random_design(kind: str, rng: np.random.Generator) -> Design:
    """Draw every setting of a trial at random, within the assumptions of its analysis."""
    return Design(
        kind,
        n=int(rng.integers(60, 201)),
        treated_share=rng.choice([1 / 3, 1 / 2, 1 / 2, 2 / 3]),
        loss=(rng.uniform(0.05, 0.45), rng.uniform(0.05, 0.45)),
        selection=rng.uniform(-1, 1) * (1 if kind == "censoring" else 2),
        prognosis=rng.uniform(0, 1.2),
        effect=rng.uniform(-0.8, 0.8),
        n_covariates=int(rng.integers(0, 7)),
        n_visits=int(rng.integers(2, 6)),
        correlation=rng.uniform(0.2, 0.85),
        gaps=rng.choice([0, 0.1]),
        baseline=rng.random() < 0.5,
        heavy_tails=rng.random() < 0.3,
    )


def potential_outcomes(design: Design, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the features, the covariates, and the complete outcomes as (arm, subject, visit)."""
    features, covariates = rng.normal(size=(n, 10)), rng.normal(size=(n, design.n_covariates))
    signal = (
        design.prognosis * features[:, 0]
        + covariates @ 0.5 ** np.arange(1, 7)[: design.n_covariates]
    )
    signal = signal + np.outer([0, 1], design.effect + design.modifier * features[:, 1])
    if design.kind == "censoring":  # Weibull times, of which about half pass the horizon
        return features, covariates, (1.2 * np.exp(0.6 * signal) * rng.weibull(1.5, n))[..., None]
    shape = n, design.n_visits + 1
    noise = rng.standard_t(5, shape) * 0.6**0.5 if design.heavy_tails else rng.normal(size=shape)
    for visit in range(1, shape[1]):
        noise[:, visit] *= np.sqrt(1 - design.correlation**2)
        noise[:, visit] += design.correlation * noise[:, visit - 1]
    return features, covariates, signal[..., None] * np.linspace(0, 1, shape[1]) + noise


def endpoint(design: Design, outcomes: np.ndarray) -> np.ndarray:
    """Return the numbers whose means the effect compares."""
    if design.kind == "censoring":
        return np.minimum(outcomes[..., 0], HORIZON)
    if design.kind == "ordinal":
        return 1.0 + np.digitize(outcomes[..., -1], [-1.5, -0.5, 0.3, 1.5])
    return outcomes[..., -1] - design.baseline * outcomes[..., 0]


def dropped_out(
    scores: np.ndarray, loss: float, slope: float, rng: np.random.Generator
) -> np.ndarray:
    """Mark the visits of one arm after its subjects left, which they do by their last score."""

    def staying(intercept: float) -> np.ndarray:
        return expit(intercept + slope * scores[:, :-1]).cumprod(axis=1)

    intercept = brentq(lambda value: staying(value)[:, -1].mean() - (1 - loss), -100, 100)
    left = rng.random((len(scores), 1)) > staying(intercept)
    return np.column_stack([np.zeros(len(scores), dtype=bool), left])


def censoring_times(
    times: np.ndarray, loss: float, risk: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw exponential times that censor a share of one arm before the event and the horizon."""
    exposure = risk * np.minimum(times, HORIZON)
    rate = brentq(lambda value: np.exp(-value * exposure).mean() - (1 - loss), 0, 1e4)
    return rng.exponential(1 / (rate * risk))


def simulate(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, Any, list[str]]:
    """Return a trial, its outcome and its covariates. The column "complete" has lost nothing."""
    n = design.n
    features, covariates, both = potential_outcomes(design, n, rng)
    arm = rng.permutation(np.arange(n) < design.treated_share * n).astype(int)
    outcomes, names = both[arm, np.arange(n)], [f"c{k}" for k in range(design.n_covariates)]
    trial = pd.DataFrame(np.hstack([features, covariates]), columns=[*FEATURES, *names])
    trial = trial.assign(arm=arm, complete=endpoint(design, outcomes))
    if names:
        trial.loc[rng.random(n) < design.gaps, names[0]] = np.nan
    if design.kind == "ordinal":
        trial["state"] = np.take(LEVELS, trial["complete"].astype(int) - 1)
        trial["complete"] = outcomes[:, -1]
        return trial, OrderedCategories("state", LEVELS), names
    if design.kind == "censoring":
        times, ends = outcomes[:, 0], np.empty(n)
        risk = np.exp(-design.selection * covariates[:, 0]) if names else np.ones(n)
        for own, loss in zip((arm == 0, arm == 1), design.loss, strict=True):
            ends[own] = censoring_times(times[own], loss, risk[own], rng)
        trial = trial.assign(time=np.minimum(times, ends), event=times <= ends)
        return trial, TimeToEvent("time", "event", HORIZON), names
    missed = rng.random(outcomes.shape) < design.gaps
    missed[:, [0, -1]] = False
    for own, loss in zip((arm == 0, arm == 1), design.loss, strict=True):
        missed[own] |= dropped_out(outcomes[own], loss, design.selection, rng)
    visits = [f"y{visit}" for visit in range(outcomes.shape[1])]
    trial[visits] = np.where(missed, np.nan, outcomes)
    if design.baseline:
        return trial, RepeatedMeasures(visits[1:], baseline=visits[0]), names
    return trial, RepeatedMeasures(visits), names


def analyse(trial: pd.DataFrame, outcome: Any, covariates: list[str]) -> tuple[Study, pd.Series]:
    """Run the tests as ``compare`` does, and say which of them find something.

    The set "noise" is the last five features, which have no relation to the outcome.
    """
    study, _ = read_study(trial, Roles([outcome], "arm", covariates, [], None, []), 0, True)
    sets = {"all": {"": trial[FEATURES]}, "noise": {"": trial[FEATURES[5:]]}}
    tests, _ = run_tests(study, sets, dict.fromkeys(sets, 0.5), None, 99, 0, with_detectable=False)
    return study, tests.set_index(["features", "question"])["p_value"] <= 0.05


def run_study(design: Design, rng: np.random.Generator) -> dict[str, Any]:
    """Simulate and analyse one trial, drawing again if its follow-up ends before the horizon."""
    trial, outcome, covariates = simulate(design, rng)
    while design.kind == "censoring" and trial.groupby("arm")["time"].max().min() < HORIZON:
        trial, outcome, covariates = simulate(design, rng)
    study, claims = analyse(trial, outcome, covariates)
    found = estimate_effects(study, None, 0).average_effects.iloc[0]
    control, treated = endpoint(design, potential_outcomes(design, POPULATION, rng)[2])
    truth = (treated - control).mean()
    return {
        "claim": claims["all", "effect"],
        "prognosis": claims["noise", "prognosis"],
        "error": (found["estimate"] - truth) / control.std(),
        "covered": found["low"] <= truth <= found["high"],
        "complete": design.modifier != 0
        and analyse(trial, "complete", covariates)[1]["all", "effect"],
    }


def run_studies(kind: str, size: str, count: int, seed: int, *, planted: bool) -> pd.DataFrame:
    """Run the studies of one row of the tables."""
    rows = []
    for number in range(count):
        rng = np.random.default_rng([seed, KINDS.index(kind), planted, number, *size.encode()])
        design = random_design(kind, rng) if size == "random" else fixed_design(kind, int(size))
        if planted:  # of a size that the complete outcome finds in most studies
            design = design._replace(modifier=(20 if kind == "censoring" else 10) / design.n**0.5)
        elif kind != "dropout":  # on a bounded scale, any effect varies with the prognosis
            design = design._replace(effect=0)
        rows.append(run_study(design, rng))
    return pd.DataFrame(rows)


def summarise(studies: pd.DataFrame, *, planted: bool) -> dict[str, str]:
    """Give the rates and the bias, each with its Monte Carlo standard error."""
    row = {"power" if planted else "false modifier": rate_with_error(studies["claim"].tolist())}
    if planted:
        found, complete = studies["claim"].astype(float), studies["complete"].astype(float)
        share = found.mean() / complete.mean()
        row["complete outcome"] = rate_with_error(studies["complete"].tolist())
        row["share"] = f"{share:.2f} ({(found - share * complete).sem() / complete.mean():.2f})"
    else:
        row["false prognosis"] = rate_with_error(studies["prognosis"].tolist())
    row["bias in SD"] = f"{studies['error'].mean():.3f} ({studies['error'].sem():.3f})"
    return row | {"coverage": rate_with_error(studies["covered"].tolist())}


def main() -> None:
    """Print a table for the trials without a modifier, and one for those with a planted one."""
    parser = make_parser(__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--sizes", nargs="+", default=["74", "160", "random"])
    parser.add_argument("--n-null", type=int, default=400)
    parser.add_argument("--n-planted", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for planted, count in ((False, args.n_null), (True, args.n_planted)):
        rows = {
            (kind, size): summarise(
                run_studies(kind, size, count, args.seed, planted=planted), planted=planted
            )
            for kind in args.kinds
            for size in args.sizes
            if count
        }
        if count:
            title = f"{'A planted' if planted else 'No'} modifier, {count} studies in each row"
            show(title, pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
