"""False claims, power and coverage of the tests and estimates of ``compare``, in simulated trials.

By default each trial draws its design at random. ``--fixed`` runs designs that those leave out or
seldom draw, and ``--detectable`` plants effects of the size that a verdict calls detectable.
"""

from typing import Any

import numpy as np
import pandas as pd

from ressm_pipelines import Comparison, compare

from .common import make_parser, repeat, show, show_rates
from .trials import CHOICES, PLAIN, draw_settings, draw_trial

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
    """Read the detectable effects of a null trial, and plant each in one feature of a new trial."""
    rng, settings = np.random.default_rng([seed, 2]), PLAIN | {"marker": True}

    def tests(prognostic: float, modifier: float) -> pd.DataFrame:
        table, arguments, _ = draw_trial(settings | {"prognostic": prognostic}, modifier, 0, rng)
        return analyse(table, arguments, seed).tests.set_index("question")

    found = {}
    for question, size in tests(0, 0)["detectable"].dropna().items():
        planted = (0, size) if question == "effect" else (size / np.sqrt(1 - size**2) / 0.8, 0)
        found[question] = tests(*planted)["p_adjusted"][question] < 0.05
    return found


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
    args = parser.parse_args()
    seeds, sizes = (
        range(args.seed, args.seed + args.trials),
        (args.modifier, args.effect, args.width),
    )
    if args.detectable:
        show_rates("Power", {"at the detectable size": repeat(detected, seeds, n_jobs=args.n_jobs)})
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
