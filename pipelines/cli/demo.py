"""``ressm demo``: the whole analysis, on a simulated trial."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ressm_features import BandPower, RESSMFeatures

from ..comparison.feature_sets import SHORT_CHAINS
from ..comparison.result import Comparison
from ..comparison.run import compare
from ..report.comparison import FILES, write_report
from ..simulation import simulate_trial
from . import options
from .command import Command, Option, Section
from .compare import CACHE, REPEAT, announce
from .data import check_output_folder
from .options import QUIET

_N_SEGMENTS = 5
# Subjects differ alike in all entries of A, so that band power is a poor stand-in for any one.
_DYNAMICS_SD = 0.12
_CAVEAT = (
    "These data are simulated, and favour RESSM by construction: the EEG is drawn from its own "
    "model, and the drug's effect depends on a parameter (A_mean_lag1_state1) that it estimates "
    "and that band power reflects only weakly. They show how the analysis works, and say nothing "
    "about real patients."
)


_SIMULATION = [
    Option("--n-subjects", "N", "the size of the trial (default: 300)", int, default=300),
    Option("--n-repeats", "N", "repeats of the cross-validation (default: 2)", int, default=2),
    options.N_JOBS,
    replace(options.SEED, default=options.DEFAULT_SEED),
]
_OUTPUT = replace(options.output_folder("ressm-demo"), default=Path("ressm-demo"))
COMMAND = Command(
    summary="simulate a randomised trial and analyse it, in about a minute",
    description=f"Simulate a randomised trial and write its report. {_CAVEAT}",
    sections=[Section("output", [_OUTPUT, QUIET]), Section("simulation", _SIMULATION)],
)


def run(args: argparse.Namespace) -> None:
    """Simulate, compare and write."""
    check_output_folder(args.output, FILES, [])
    cohort, truth = simulate_trial(
        args.n_subjects,
        _N_SEGMENTS,
        noise_sd=2,
        dynamics_subject_sd=_DYNAMICS_SD,
        random_state=args.random_state,
    )
    if not args.quiet:
        print(f"A trial of {len(cohort)} subjects. {_CAVEAT}\n", file=sys.stderr)
    model = RESSMFeatures(n_states=2, anchors="first", **SHORT_CHAINS)
    result = compare(
        cohort,
        "improvement",
        "treatment",
        ["age", "sex", "severity"],
        {"covariates": None, "band power": BandPower(), "RESSM": model},
        n_repeats=args.n_repeats,
        control="placebo",
        propensity=0.5,
        higher_is_better=True,
        n_jobs=args.n_jobs,
        random_state=args.random_state,
        cache=args.output / CACHE,
        verbose=not args.quiet,
    )
    known = describe_truth(result, truth)
    report = write_report(
        result,
        args.output,
        title="A simulated trial",
        preface=[_CAVEAT, " ".join(known)],
        command=f"ressm demo --n-subjects {args.n_subjects} --n-repeats {args.n_repeats} "
        f"--seed {args.random_state} -o {REPEAT}",
    )
    if not args.quiet:
        print(result, "", *known, sep="\n", flush=True)
        announce(report)


def true_scores(result: Comparison, truth: pd.DataFrame) -> pd.DataFrame:
    """Score each set's held-out predictions against the truth, for the metrics of the verdict.

    Higher is better throughout. The errors are squared and negated, and a rule's score is its gain
    over treating everyone.
    """
    rows = result.predictions.join(truth, on="subject")
    effect = rows["effect"]
    expected = rows["baseline"] + effect * (rows["treatment"] == "drug")
    scores = {
        "r2": -((rows["ridge"] - expected) ** 2),
        "dr_loss": -((rows["cate"] - effect) ** 2),
        "ridge_dr_loss": -((rows["ridge_cate"] - effect) ** 2),
        "policy_value": effect * (rows["policy"] == "drug") - effect,
        "ridge_policy_value": effect * (rows["ridge_cate"] > 0) - effect,
    }
    return pd.DataFrame(scores).groupby(rows["features"], sort=False).mean()


def describe_truth(result: Comparison, truth: pd.DataFrame) -> list[str]:
    """Say what only a simulation can tell, and check the verdict's winners against it."""
    effect, scores = truth["effect"], true_scores(result, truth)
    lines = [
        f"The truth: the drug's effect has a mean of {effect.mean():.1f} and a standard deviation "
        f"of {effect.std(ddof=0):.1f} points, and harms {(effect < 0).mean():.0%} of subjects. It "
        "depends on the EEG alone, which RESSM reflects well and band power weakly. The EEG "
        "predicts the improvement only under the drug, and the covariates predict it alike in "
        "both arms."
    ]
    for metric, rule in [("policy_value", "tree"), ("ridge_policy_value", "ridge")]:
        gains = ", ".join(f"{name} {gain:+.2f}" for name, gain in scores[metric].items())
        lines.append(f"True gain of the {rule}'s held-out rules over treating everyone: {gains}.")
    lines.append(f"The best possible rule gains {(-effect).clip(lower=0).mean():.2f} points.")
    named = result.differences().dropna(subset="better")
    right = sum(
        scores.loc[[row["features"], row["baseline"]], row["metric"]].idxmax() == row["better"]
        for row in named.to_dict("records")
    )
    if len(named):
        lines.append(f"Wins that the truth confirms: {right} of the {len(named)} in the verdict.")
    return lines
