"""False claims, power and coverage of the tests and estimates of ``compare``, in simulated trials.

By default each trial draws its design at random. ``--fixed`` runs designs that those leave out or
seldom draw, and ``--detectable`` plants effects of the size that a verdict calls detectable.
``--estimates`` gives the coverage of the odds ratio, the hazard ratio and the sensitivity analyses.
"""

from typing import Any

import numpy as np
import pandas as pd

from ressm_pipelines import Comparison, compare
from ressm_pipelines.study.dropout import encode_covariates, standardise
from ressm_pipelines.study.effects import estimate_effects
from ressm_pipelines.study.ratios import ratios
from ressm_pipelines.study.study import Roles, Study, read_study

from .common import make_parser, repeat, show, show_rates
from .trials import CHOICES, PLAIN, POPULATION, draw_settings, draw_trial

FIXED: dict[str, dict[str, Any]] = {
    "no treatment, 36 subjects": {"allocation": "none", "subjects": 36},
    "four arms, 120 subjects": {"allocation": "four arms", "subjects": 120},
    "the arm follows a covariate": {"allocation": "by covariate", "subjects": 120},
    "one to three recordings": {"rows": "repeated"},
    "a crossover of 36 subjects": {"rows": "crossover", "subjects": 36},
    "24 unequal clusters": {"rows": "clusters", "subjects": 120},
    "two secondary outcomes with gaps": {"secondary": 2},
    "visits with dropout": {"outcome": "visits", "loss": "by covariate"},
    "censored times": {"outcome": "times", "loss": "by covariate"},
}
#: The kinds of outcome and of rows on which ``--estimates`` draws random designs.
ESTIMATES = {
    "numbers and visits": (["normal", "skewed", "ordinal", "visits"], "one"),
    "binary": (["binary", "rare"], "one"),
    "censored times": (["times"], "one"),
    "one to three recordings": (["binary", "times"], "repeated"),
    "24 unequal clusters, binary": (["normal"], "clusters"),
}


def analyse(table: pd.DataFrame, arguments: dict[str, Any], seed: int) -> Comparison:
    """Run the tests and the estimates, without folds."""
    return compare(table, **arguments, n_repeats=0, n_permutations=199, random_state=seed)


def claims(
    seed: int, design: dict[str, Any] | None, modifier: float, effect: float, width: int | None
) -> dict[str, Any]:
    """Return one trial's settings, and what its tests and its intervals claim."""
    rng = np.random.default_rng([seed, 1])
    settings = draw_settings(rng) | {"width": width} if design is None else PLAIN | design
    table, arguments, truth = draw_trial(settings, modifier, effect, rng)
    try:
        result = analyse(table, arguments, seed)
    except ValueError as error:
        return settings | {"refusal": str(error)[:60]}
    tests = result.tests
    found = (tests["p_adjusted"] <= 0.05).groupby(tests["question"]).any().to_dict()
    if settings["prognostic"]:  # that claim is true
        found["prognosis"] = False
    found |= {"any": any(found.values()), "untested": tests["p_adjusted"].isna().any()}
    singles = result.feature_tests[result.feature_tests["outcome"] == tests["outcome"][0]]
    if len(singles) and not (settings["prognostic"] or modifier):  # every true slope is zero
        found["any feature"] = (singles["p_adjusted"] <= 0.05).any()
        found["features covered"] = singles.dropna(subset="low").eval("low <= 0 <= high").mean()
    if arguments["treatment"]:
        average = result.average_effects.iloc[0]
        found["average effect"] = average["p_value"] <= 0.05
        found["covered"] = average["low"] <= truth <= average["high"]
    return settings | found | {"refusal": None}


def detected(seed: int) -> dict[str, bool]:
    """Read the detectable effects of a null trial, and plant each in new subjects."""
    n = (50, 74, 150)[seed % 3]
    settings = PLAIN | {"marker": True, "subjects": 2 * n}

    def tests(prognostic: float, modifier: float) -> pd.DataFrame:
        rng = np.random.default_rng([seed, 2])  # so that the covariates stay the same
        table, arguments, _ = draw_trial(settings | {"prognostic": prognostic}, modifier, 0, rng)
        half = table[n:] if prognostic or modifier else table[:n]
        return analyse(half, arguments, seed).tests.set_index("question")

    found = {}
    for question, size in tests(0, 0)["detectable"].replace(np.inf, np.nan).dropna().items():
        planted = (0, size) if question == "effect" else (size / np.sqrt(1 - size**2) / 0.8, 0)
        found[question] = tests(*planted)["p_adjusted"][question] < 0.05
    return found


def drawn_study(seed: int, settings: dict[str, Any], effect: float) -> tuple[Study, float]:
    """Return a trial and its true effect. One seed gives one population, whatever the size."""
    table, given, truth = draw_trial(settings, 0, effect, np.random.default_rng([seed, 4]))
    if settings["rows"] == "clusters":
        table["y"] = table["y"] > 0
    names = [given[key] for key in ("covariates", "person", "strata", "site")]
    roles = Roles([given["outcome"]], "arm", names[0], [], *names[1:])
    return read_study(table, roles, 0, True)[0], truth


def true_ratio(seed: int, settings: dict[str, Any], effect: float) -> float:
    """Fit the same model to the whole population, in which nothing is missing."""
    whole = {"subjects": POPULATION, "loss": "none", "gaps": "none", "rows": "one"}
    study = drawn_study(seed, settings | whole, effect)[0]
    terms = standardise(encode_covariates(study.covariates))[0]
    treated, rows = np.eye(len(study.arms))[study.treatment, 1:] > 0, np.ones(POPULATION, bool)
    return ratios(study.outcomes["y"], rows, treated, terms[:, :0], terms, study.persons)[0, 0]


def estimates_covered(seed: int, kinds: list[str], rows: str, effect: float) -> dict[str, Any]:
    """Say which intervals hold the truth."""
    rng = np.random.default_rng([seed, 3])
    settings = draw_settings(rng) | {"outcome": rng.choice(kinds), "rows": rows, "width": 4}
    if rows == "clusters":
        settings = PLAIN | {"rows": rows, "subjects": 120}
    try:
        study, truth = drawn_study(seed, settings, effect)
    except ValueError:
        return {"refused": True}
    result = estimate_effects(study, None, seed)
    own = result.sensitivity.query("arm == 1").dropna(subset="low")
    found = {row.analysis: row.low <= truth <= row.high for row in own.itertuples()}
    for row in result.ratios.query("arm == 1").itertuples():
        found["no ratio"] = np.isnan(row.estimate)
        if not found["no ratio"]:
            ratio = true_ratio(seed, settings, effect) if effect else 1
            found["ratio"] = row.low <= ratio <= row.high
    return found | {"refused": False}


def answered(trials: pd.DataFrame) -> pd.DataFrame:
    """Keep the trials that were not refused, without their settings."""
    return trials[trials["refusal"].isna()].drop(columns=[*PLAIN, "refusal"])


if __name__ == "__main__":
    parser = make_parser(__doc__, 1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    parser.add_argument("--modifier", type=float, default=0.0, help="the SD of a planted effect")
    parser.add_argument("--effect", type=float, default=1.0, help="0 for no effect in anybody")
    parser.add_argument("--width", type=int, help="the number of features; 1 for a single marker")
    parser.add_argument("--fixed", action="store_true")
    parser.add_argument("--detectable", action="store_true")
    parser.add_argument("--estimates", action="store_true")
    args = parser.parse_args()
    seeds, sizes = (
        range(args.seed, args.seed + args.trials),
        (args.modifier, args.effect, args.width),
    )
    if args.detectable:
        show_rates("Power", {"at the detectable size": repeat(detected, seeds, n_jobs=args.n_jobs)})
    elif args.estimates:
        cases = {
            name: repeat(
                estimates_covered,
                [s + k * args.trials for s in seeds],
                *own,
                args.effect,
                n_jobs=args.n_jobs,
            )
            for k, (name, own) in enumerate(ESTIMATES.items())
            if not (args.effect and "clusters" in own)  # whose true effect is not known
        }
        show_rates("Coverage", cases)
    elif args.fixed:  # each design has seeds of its own, so that all the trials are independent
        cases = {
            name: repeat(
                claims, [s + k * args.trials for s in seeds], own, *sizes, n_jobs=args.n_jobs
            )
            for k, (name, own) in enumerate(FIXED.items())
        }
        cases["all"] = pd.concat(cases.values())
        show("Refusals", cases["all"]["refusal"].value_counts())
        show_rates("Fixed designs", {name: answered(own) for name, own in cases.items()})
    else:
        trials = repeat(claims, seeds, None, *sizes, n_jobs=args.n_jobs)
        show("Refusals", trials["refusal"].value_counts())
        cases = {
            (k, value): own for k in CHOICES for value, own in answered(trials).groupby(trials[k])
        }
        show_rates("Random designs", {("all", ""): answered(trials)} | cases)
