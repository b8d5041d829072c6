"""``ressm demo``: the whole analysis, on a simulated trial."""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features import BandPower, RESSMFeatures

from ..comparison.feature_sets import SHORT_CHAINS
from ..comparison.result import Comparison
from ..comparison.run import compare
from ..report.writing import FILES, write_report
from ..simulation import simulate_trial
from . import options
from .compare import CACHE, REPEAT, announce
from .data import check_output_folder

_N_SEGMENTS = 5
# Subjects differ alike in all entries of A, so that band power is a poor stand-in for any one.
_DYNAMICS_SD = 0.12
_CAVEAT = (
    "These data are simulated, and favour RESSM by construction: the EEG is drawn from its own "
    "model, and the drug's effect depends on a parameter (A_mean_lag1_state1) that it estimates "
    "and that band power reflects only weakly. They show how the analysis works, and say nothing "
    "about real patients."
)


def add_parser(subparsers: Any) -> None:
    """Add this command and its options."""
    parser = subparsers.add_parser(
        "demo",
        help="simulate a randomised trial and analyse it, in about a minute",
        description=f"Simulate a randomised trial and write its report. {_CAVEAT}",
    )
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("ressm-demo"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )
    add("-q", "--quiet", action="store_true", help="show no progress or summary")
    add("--n-subjects", type=int, default=300, metavar="N", help="(default: %(default)s)")
    add("--n-repeats", type=int, default=2, metavar="N", help="of 5 folds (default: %(default)s)")
    add("--n-jobs", type=options.n_jobs, default=-1, metavar="N", help="(default: all cores)")
    add("--seed", type=options.seed, default=0, metavar="N", help="(default: %(default)s)")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Simulate, compare and write."""
    check_output_folder(args.output, FILES, [])
    cohort, truth = simulate_trial(
        args.n_subjects,
        _N_SEGMENTS,
        noise_sd=2,
        dynamics_subject_sd=_DYNAMICS_SD,
        random_state=args.seed,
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
        n_jobs=args.n_jobs,
        random_state=args.seed,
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
        f"--seed {args.seed} -o {REPEAT}",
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
