"""The commands that simulate trials, and so need no data: ``demo`` and ``power``."""

from typing import Any

import click
import pandas as pd

from ressm_features import BandPower, RESSMFeatures

from ..comparison.feature_sets import SHORT_CHAINS
from ..comparison.result import Comparison
from ..comparison.run import compare
from ..report.comparison import FILES, write_report
from ..significance.modifier import LARGEST, modifier_power, power_curve
from ..simulation import simulate_trial
from . import data, options
from .command import Command, Option, Section, tell
from .compare import CACHE, REPEAT

_N_SEGMENTS = 5
# Subjects differ alike in all entries of A, so that band power is a poor stand-in for any one.
_DYNAMICS_SD = 0.12
_CAVEAT = (
    "These data are simulated, and favour RESSM by construction: the EEG is drawn from its own "
    "model, and the drug's effect depends on a parameter (A_mean_lag1_state1) that it estimates "
    "and that band power reflects only weakly. They show how the analysis works, and say nothing "
    "about real patients."
)


@click.command(
    "demo",
    cls=Command,
    help=f"Simulate a randomised trial and write its report.\n\n{_CAVEAT}",
    sections=[
        Section("Output", [options.output_folder("ressm-demo"), options.QUIET]),
        Section(
            "Simulation",
            [
                Option("--n-subjects", "N", "the trial's size (default: 300)", int, default=300),
                Option(
                    "--n-repeats",
                    "N",
                    "the cross-validation's repeats (default: 2)",
                    int,
                    default=2,
                ),
                options.N_JOBS,
                options.SEED,
            ],
        ),
    ],
)
def demo_command(n_subjects: int, n_repeats: int, seed: int, **args: Any) -> None:
    """Simulate, compare and write."""
    data.check_output_folder(args["output"], FILES, [])
    cohort, truth = simulate_trial(
        n_subjects, _N_SEGMENTS, noise_sd=2, dynamics_subject_sd=_DYNAMICS_SD, random_state=seed
    )
    tell(args, f"A trial of {len(cohort)} subjects. {_CAVEAT}\n")
    model = RESSMFeatures(n_states=2, anchors="first", **SHORT_CHAINS)
    result = compare(
        cohort,
        "improvement",
        "treatment",
        ["age", "sex", "severity"],
        {"covariates": None, "band power": BandPower(), "RESSM": model},
        n_repeats=n_repeats,
        control="placebo",
        propensity=0.5,
        higher_is_better=True,
        units="points",
        n_jobs=args["n_jobs"],
        random_state=seed,
        cache=args["output"] / CACHE,
        verbose=not args["quiet"],
    )
    known = describe_truth(result, truth)
    report = write_report(
        result,
        args["output"],
        title="A simulated trial",
        preface=[_CAVEAT, " ".join(known)],
        command=f"ressm demo --n-subjects {n_subjects} --n-repeats {n_repeats} "
        f"--seed {seed} -o {REPEAT}",
    )
    findings = "\n".join([str(result), "", *known])
    tell(args, f"Wrote {report}, and the tables beside it.", findings)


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
        lines.append(f"The truth confirms {right} of the {len(named)} wins in the held-out scores.")
    return lines


_TRIAL = [
    Option(
        "--effect-sd",
        "SD",
        "the standard deviation of the treatment effect among subjects (default: 1)",
        options.positive,
        default=1.0,
    ),
    Option(
        "--outcome-sd",
        "SD",
        "the residual standard deviation of the outcome, given the arm, the covariates and the "
        "modifier (default: 1)",
        options.positive,
        default=1.0,
    ),
    Option("--power", "P", "the power to reach (default: 0.8)", float, default=0.8),
    Option("--n-subjects", "N", "give the power at this sample size instead", int),
]
_SIMULATION = [
    Option("--n-features", "N", "the number of candidate features (default: 100)", int),
    Option("--reliability", "R", "the reliability of the modifier's feature (default: 1)", float),
    Option("--propensity", "P", "the proportion who are treated (default: 0.5)", float),
    Option("--alpha", "A", "the significance level (default: 0.05)", float),
    Option("--n-trials", "N", "the trials simulated at each size (default: 200)", int, default=200),
    options.SEED,
]


@click.command(
    "power",
    cls=Command,
    sections=[Section("Trial", _TRIAL), Section("Simulation", _SIMULATION)],
    epilog="\b\nExample:\n  ressm power --effect-sd 4 --outcome-sd 6 --reliability 0.8",
)
def power_command(
    effect_sd: float,
    outcome_sd: float,
    power: float,
    seed: int,
    n_subjects: int | None = None,
    **settings: Any,
) -> None:
    """Search for the size at which a trial finds an effect modifier. No data are needed.

    The trials are simulated. They have two arms, and one of many correlated features modifies the
    effect.
    """
    strength, settings["random_state"] = effect_sd / outcome_sd, seed
    if n_subjects is None:
        curve = power_curve(strength, power, **settings)
    else:
        curve = pd.Series({n_subjects: modifier_power(n_subjects, strength, **settings)})
    error = (curve * (1 - curve) / settings["n_trials"]) ** 0.5
    table = pd.DataFrame({"subjects": curve.index, "power": curve, "Monte Carlo SE": error})
    print(table.round(2).to_string(index=False))
    if n_subjects is None:
        enough = curve.index[curve >= power]
        size = f"about {enough.min()}" if len(enough) else f"more than {LARGEST}"
        print(
            f"\nFor {power:.0%} power, a trial needs {size} subjects in all, if the effect's "
            f"SD is {strength:.2g} times the outcome's. These trials are simulated."
        )
