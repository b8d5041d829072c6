"""``ressm compare``: a table and a folder of EEG in, tests and a cross-validated comparison out."""

import argparse
import inspect
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ressm_features import RESSMFeatures
from ressm_features._utils.atomic import write_files
from ressm_features._utils.words import listing

from ..comparison import run as comparison_run
from ..comparison.feature_sets import DEFAULT_SETS, first_test
from ..comparison.learners import LEARNERS
from ..comparison.run import compare
from ..report.comparison import FILES, PLAN, write_report
from ..study.checks import LEAST_COUNTS, check_counts
from ..treatment.forest import CausalForest
from ..treatment.policy import PolicyTree
from . import data, feature_sets, options, outcomes, plan, roles, values
from .command import Command, Option, Section, UsageError
from .options import flag, given

#: The subfolder of the output that keeps finished folds.
CACHE = "cache"
#: Where the command that a report shows writes, so that it computes everything afresh.
REPEAT = "repeat"

_PASSED_ON = (
    "n_splits",
    "n_repeats",
    "refit",
    "n_imputations",
    "n_permutations",
    "primary_question",
)
_TREE_OPTIONS = ("max_depth", "min_samples_leaf", "cost")


def _learners(text: str) -> list[str]:
    names = values.names(text.lower().replace("-", "_"))
    if not names or not set(names) <= set(LEARNERS):
        raise argparse.ArgumentTypeError(f"choose among {', '.join(LEARNERS)}, not {text!r}")
    return names


_INPUT_AND_OUTPUT = [
    options.OPTIONAL_FOLDER,
    options.output("FOLDER", "where to write the results", required=False),
    options.QUIET,
    plan.file_option(
        "take the options from this TOML file, such as an earlier run's plan.toml; an option given "
        "beside it replaces the plan's, and the report says so"
    ),
    Option("--write-plan", "FILE", "write the plan and stop, reading no data", Path, default=None),
]
_OUTCOMES = [
    replace(roles.columns_option("--outcome", "the columns to predict"), required=True),
    roles.columns_option("--higher-is-better", "the outcomes for which a higher value is better"),
    roles.columns_option("--lower-is-better", "the outcomes for which a lower value is better"),
    *outcomes.OPTIONS,
]
_TREATMENT = [
    roles.CONTROL,
    roles.PROPENSITY,
    roles.COST,
    Option("--n-estimators", "N", "the number of trees in the causal forest (default: 400)", int),
    Option("--max-depth", "N", "the greatest depth of the policy tree (default: 2)", int),
    Option("--min-samples-leaf", "N", "the fewest subjects in its leaves (default: 10)", int),
]
_FEATURES = [
    Option(
        "--feature-sets",
        "A,B",
        f"the sets to compare (default: covariates, {', '.join(DEFAULT_SETS)})",
        values.lower_case_names,
        default=None,
    ),
    feature_sets.COLUMNS,
    roles.BASELINE_EEG,
    Option(
        "--primary",
        "SET",
        "the prespecified set, which is given 80% of the significance level, or none for equal "
        "shares (default: predictive, or none with --feature-sets)",
        str.lower,
    ),
    Option(
        "--primary-question",
        "QUESTION",
        "effect or prognosis: the primary set's test that gets the whole significance level, and "
        "that must be significant before any other can be; or none (default: auto, which is effect "
        "in a trial whose --primary is one column or one marker)",
        choices=["auto", "effect", "prognosis", "none"],
    ),
]
_COMPARISON = [
    Option("--n-permutations", "N", "the permutations in each test (default: 1999)", int),
    Option("--n-splits", "N", "the number of folds (default: 5)", int),
    Option(
        "--n-repeats",
        "N",
        "the repeats of the cross-validation, or 0 for the tests and estimates alone (default: 10)",
        int,
    ),
    Option(
        "--refit",
        "fold|once",
        "fit the EEG features in each training fold (the default), or once to the full sample",
        choices=["fold", "once"],
    ),
    Option("--n-imputations", "N", "the imputations of missing covariates (default: 1)", int),
    Option(
        "--leave-out-learners",
        "A,B",
        f"do not fit these, among {', '.join(LEARNERS)}",
        _learners,
        action="extend",
    ),
]
COMMAND = Command(
    summary="test whether EEG features predict an outcome or a treatment's effect",
    usage="%(prog)s [FOLDER] --outcome COLUMN -o FOLDER [options]\n"
    "       %(prog)s --plan FILE [-o FOLDER]",
    epilog="Example: ressm compare study/ --table trial.csv --outcome response "
    "--treatment arm --control placebo --covariates age,sex -o results/",
    description="Test each feature set, compare the sets by cross-validation, and write tables "
    "and a report. Run the same command again to resume an interrupted comparison.",
    sections=[
        Section("input and output", _INPUT_AND_OUTPUT),
        Section(
            "outcomes",
            _OUTCOMES,
            "An outcome is continuous or binary, unless these options say otherwise. With several "
            "outcomes, say which one an option describes, as in --event days=relapsed. A trial "
            "needs each outcome's direction, unless --n-repeats is 0.",
        ),
        Section("other columns of the table", roles.COLUMNS),
        Section("treatment", _TREATMENT),
        Section("feature sets", _FEATURES, f"A set is one of {feature_sets.KNOWN}."),
        Section("tests and cross-validation", _COMPARISON),
        *options.data_sections(),
        options.model_section(
            "With --refit once, the chains are as long as in 'ressm fit'.", short_chains=True
        ),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, compare and write."""
    if args.output is None and args.write_plan is None:
        raise UsageError("the following arguments are required: -o/--output")
    roles.check(args)
    arguments = _arguments(args)
    if args.write_plan is not None:  # the data may still be blinded, or not yet collected
        outcomes.check_directions(args)
        data.check_outputs([args.write_plan], data.input_files(args))
        write_files({args.write_plan: whole_plan(args).seen_from(args.write_plan.parent).toml()})
        if not args.quiet:
            print(f"Wrote {args.write_plan}. No data were read.", file=sys.stderr)
        return
    data.check_output_folder(args.output, [*FILES, data.PREPARATION], data.input_files(args))
    kept = _plan_to_keep(args)
    departures = plan.warn_of_departures(args)

    cohort, columns = roles.read(args)
    preparation = data.preparation_csv(cohort)
    result = compare(
        cohort, **columns, **arguments, cache=args.output / CACHE, verbose=not args.quiet
    )
    report = write_report(
        result,
        args.output,
        preface=departures,
        recordings=data.describe_data(args, cohort) if args.folder else None,
        extra_files={data.PREPARATION: preparation, PLAN: kept},
        command=f"ressm compare --plan {PLAN} -o {REPEAT}\n\n# The same, without the plan:\n"
        + args.this_plan.seen_from(args.output, output=REPEAT).command(),
    )
    if not args.quiet:
        print(result, flush=True)
        announce(report)


def announce(report: Path) -> None:
    """Say where the report is."""
    print(f"\nWrote {report}, and the tables beside it.", file=sys.stderr)


def whole_plan(args: argparse.Namespace) -> plan.Plan:
    """Spell out the defaults too, so that the plan outlasts a change in them."""
    names, primary = feature_sets.chosen(args)
    sets = {name: feature_sets.build(args, name) for name in names}
    models = [each for each in sets.values() if isinstance(each, RESSMFeatures)]
    standard = inspect.signature(comparison_run.compare).parameters
    defaults = (
        (models[0].get_params() if models else {})
        | {"features": sets["ressm"].features if "ressm" in sets else None}
        | (options.preparation(args).to_dict() if args.folder else {})  # its sfreq comes last
        | {name: standard[name].default for name in _PASSED_ON}
        | {"feature_sets": names, "primary": primary or "none"}
        | {"random_state": options.DEFAULT_SEED}
    )
    if args.treatment is not None:
        defaults["n_estimators"] = CausalForest().n_estimators
        defaults |= {name: getattr(PolicyTree(), name) for name in _TREE_OPTIONS}
    return args.this_plan.completed(defaults)


def _arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Check and return those arguments of `compare` that do not depend on the data."""
    check_counts(**given(args, *LEAST_COUNTS))
    if args.treatment is None and (idle := given(args, *(option.name for option in _TREATMENT))):
        flags = listing(map(flag, idle))
        raise ValueError(f"{flags} can only be used with --treatment. Name the column of arms.")
    names, primary = feature_sets.chosen(args)
    # Folds run side by side under one progress bar, so each model is quiet and has one thread.
    n_jobs = args.n_jobs if getattr(args, "refit", None) == "once" else None
    question = getattr(args, "primary_question", "auto")
    question = None if question == "none" else question
    sets = {
        feature_sets.label(name): feature_sets.build(args, name, verbose=False, n_jobs=n_jobs)
        for name in names
    }
    if question != "auto":  # refuse it before any EEG is read
        tested = dict.fromkeys(feature_sets.tested(names))
        first_test(tested, primary, question, trial=args.treatment is not None)
    return given(args, *_PASSED_ON, "n_jobs") | {
        "feature_sets": sets,
        "primary_question": question,
        "primary": primary and feature_sets.label(primary),
        "learners": dict.fromkeys(getattr(args, "leave_out_learners", ())),
        "forest": _template(CausalForest, given(args, "n_estimators")),
        "policy": _template(PolicyTree, given(args, *_TREE_OPTIONS)),
    }


def _template(estimator: type, parameters: dict[str, Any]) -> Any:
    template = estimator(**parameters)
    template.check_parameters()
    return template if parameters else None


def _plan_to_keep(args: argparse.Namespace) -> str:
    """Give the text of the output's plan. The plan that is being run may be a registered one."""
    target = args.output / PLAN
    if args.plan is None or not (target.exists() and target.samefile(args.plan)):
        return whole_plan(args).seen_from(args.output, output=".").toml()
    if args.this_plan.departures:
        raise ValueError(
            f"This run would rewrite its plan, {args.plan}. Give another folder with -o."
        )
    return target.read_bytes().decode()
