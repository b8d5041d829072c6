"""``ressm compare``: a table and a folder of EEG in, tests and a cross-validated comparison out."""

import inspect
from pathlib import Path
from typing import Any

import click

from ressm_features import RESSMFeatures
from ressm_features._utils.atomic import write_files
from ressm_features._utils.words import in_words
from ressm_features.baselines.markers import MARKERS

from ..comparison.feature_sets import (
    DEFAULT_SETS,
    NAMED_SETS,
    PRIMARY,
    find_set,
    first_test,
    named_set,
)
from ..comparison.learners import LEARNERS
from ..comparison.run import compare
from ..report.comparison import FILES, PLAN, write_report
from ..study.checks import LEAST_COUNTS, check_counts
from ..study.endpoints import outcome_name
from ..treatment.forest import CausalForest
from ..treatment.policy import PolicyTree
from . import data, options, plan, roles
from .command import Args, Option, Section, given, refuse, tell
from .options import ListOption

#: The subfolder of the output that keeps finished folds.
CACHE = "cache"
#: Where the command that a report shows writes, so that it computes everything afresh.
REPEAT = "repeat"
KNOWN_SETS = f"{', '.join(NAMED_SETS)}, or a name from --columns"
FOLDER = options.folder("; leave it out to use a --table alone", required=False)

#: The options that go to `compare` under their own names, and their defaults there.
_PASSED_ON = {
    name: inspect.signature(compare).parameters[name].default
    for name in (
        "n_splits", "n_repeats", "refit", "n_imputations", "n_permutations", "primary_question",
    )
}  # fmt: skip
_TREE_OPTIONS = ("max_depth", "min_samples_leaf", "cost")

_TREATMENT = [
    *roles.TREATMENT,
    Option("--n-estimators", "N", "the number of trees in the causal forest (default: 400)", int),
    Option("--max-depth", "N", "the greatest depth of the policy tree (default: 2)", int),
    Option("--min-samples-leaf", "N", "the fewest subjects in its leaves (default: 10)", int),
]
_SECTIONS = [
    Section(
        "Input and output",
        [
            FOLDER,
            options.output("FOLDER", "where to write the results"),
            options.QUIET,
            Option(
                "--plan",
                "FILE",
                "take the options from this TOML file, such as an earlier run's plan.toml; an "
                "option given beside it replaces the plan's, and the report says so",
                Path,
            ),
            Option("--write-plan", "FILE", "write the plan and stop, reading no data", Path),
        ],
    ),
    Section(
        "Outcomes",
        [
            ListOption("--outcome", "the columns to predict", required=True),
            ListOption("--higher-is-better", "the outcomes for which a higher value is better"),
            ListOption("--lower-is-better", "the outcomes for which a lower value is better"),
            *roles.OUTCOME_KINDS,
            Option("--units", "UNIT", "the outcome's unit, such as points", multiple=True),
        ],
        "An outcome is continuous or binary, unless these options say otherwise. With several "
        "outcomes, say which one an option describes, as in --event days=relapsed. A trial "
        "needs each outcome's direction, unless --n-repeats is 0.",
    ),
    Section("Other columns of the table", roles.COLUMNS),
    Section("Treatment", _TREATMENT),
    Section(
        "Feature sets",
        [
            Option(
                "--feature-sets",
                "A,B",
                f"the sets to compare (default: covariates, {', '.join(DEFAULT_SETS)})",
                options.list_of(str.lower),
            ),
            *roles.FEATURES,
            Option(
                "--primary",
                "SET",
                "the prespecified set, which is given 80% of the significance level, or none for "
                "equal shares (default: predictive, or none with --feature-sets)",
                str.lower,
            ),
            Option(
                "--primary-question",
                "QUESTION",
                "effect or prognosis: the primary set's test that gets the whole significance "
                "level, and that must be significant before any other can be; or none (default: "
                "auto, which is effect in a trial whose --primary is one column or one marker)",
                click.Choice(["auto", "effect", "prognosis", "none"]),
            ),
        ],
        f"A set is one of {KNOWN_SETS}.",
    ),
    Section(
        "Tests and cross-validation",
        [
            Option("--n-permutations", "N", "the permutations in each test (default: 1999)", int),
            Option("--n-splits", "N", "the number of folds (default: 5)", int),
            Option(
                "--n-repeats",
                "N",
                "the repeats of the cross-validation, or 0 for the tests and estimates alone "
                "(default: 4)",
                int,
            ),
            Option(
                "--refit",
                "fold|once",
                "fit the EEG features in each training fold (the default), or once to the full "
                "sample",
                click.Choice(["fold", "once"]),
            ),
            Option(
                "--n-imputations", "N", "the imputations of missing covariates (default: 1)", int
            ),
            ListOption(
                "--leave-out-learners",
                f"do not fit these, among {', '.join(LEARNERS)}",
                lambda name: click.Choice(list(LEARNERS))(name.lower().replace("-", "_")),
            ),
        ],
    ),
    *options.data_sections(),
    options.model_section(
        "With --refit once, the chains are as long as in 'ressm fit'.", short_chains=True
    ),
]


@click.command(
    "compare",
    cls=plan.PlannedCommand,
    sections=_SECTIONS,
    epilog="\b\nExamples:\n"
    "  ressm compare study/ --table trial.csv --outcome response --covariates age,sex \\\n"
    "      --treatment arm --control placebo --higher-is-better response -o results/\n"
    "  ressm compare --plan registered.toml -o results/",
)
def compare_command(**args: Any) -> None:
    """Test each feature set, compare the sets by cross-validation, and write tables and a report.

    Run the same command again to resume an interrupted comparison.
    """
    if not given(args, "output", "write_plan"):
        raise click.UsageError("the following arguments are required: -o/--output")
    roles.check(args)
    arguments = _arguments(args)
    units = roles.by_outcome("units", args.get("units", ()), args["outcome"])
    if path := args.get("write_plan"):  # the data may still be blinded, or not yet collected
        roles.check_directions(args)
        data.check_outputs([path], data.input_files(args))
        write_files({path: plan.to_toml(with_defaults(args), path.parent)})
        tell(args, f"Wrote {path}. No data were read.")
        return
    output = args["output"]
    data.check_output_folder(output, [*FILES, data.PREPARATION], data.input_files(args))
    kept = _plan_to_keep(args)
    plan.warn_of_departures()

    cohort, columns, column_sets = roles.read(args)
    arguments["feature_sets"] |= column_sets
    names = dict(zip(args["outcome"], map(outcome_name, columns["outcome"]), strict=True))
    arguments["units"] = {names[typed]: texts[-1] for typed, texts in units.items()}
    files = {data.PREPARATION: data.preparation_csv(cohort), PLAN: kept}
    result = compare(cohort, **columns, **arguments, cache=output / CACHE)
    report = write_report(
        result,
        output,
        preface=plan.departures(),
        recordings=data.describe_data(args, cohort) if "folder" in args else None,
        extra_files=files,
        command=f"ressm compare --plan {PLAN} -o {REPEAT}\n\n# The same, without the plan:\n"
        + plan.to_command(args, output, REPEAT),
    )
    tell(args, f"Wrote {report}, and the tables beside it.", result)


def _arguments(args: Args) -> dict[str, Any]:
    """Check and return those arguments of `compare` that do not depend on the data."""
    check_counts(**given(args, *LEAST_COUNTS))
    if "treatment" not in args:
        reason = "can only be used with --treatment. Name the column of arms."
        refuse(args, options.names_of(*_TREATMENT), reason)
    names, primary = chosen_sets(args)
    # Folds run side by side under one progress bar, so each model is quiet and has one thread.
    n_jobs = args["n_jobs"] if args.get("refit") == "once" else None
    sets = {_label(name): build_set(args, name, verbose=False, n_jobs=n_jobs) for name in names}
    question = args.get("primary_question", "auto")
    question = None if question == "none" else question
    if question != "auto":  # refuse it before any EEG is read
        first_test(dict.fromkeys(tested(names)), primary, question, trial="treatment" in args)
    return given(args, *_PASSED_ON, "n_jobs") | {
        "feature_sets": sets,
        "primary_question": question,
        "primary": primary and _label(primary),
        "learners": dict.fromkeys(args["leave_out_learners"]),
        "forest": _template(CausalForest, given(args, "n_estimators")),
        "policy": _template(PolicyTree, given(args, *_TREE_OPTIONS)),
    }


def _template(estimator: type, parameters: dict[str, Any]) -> Any:
    template = estimator(**parameters)
    template.check_parameters()
    return template if parameters else None


def with_defaults(args: Args) -> Args:
    """Spell out the library's defaults too, so that a plan outlasts a change in them."""
    names, primary = chosen_sets(args)
    sets = {name: build_set(args, name) for name in names}
    models = [each.get_params() for each in sets.values() if isinstance(each, RESSMFeatures)]
    defaults = (
        (models[0] if models else {})
        | {"features": sets["ressm"].features if "ressm" in sets else None}
        | (options.preparation(args).to_dict() if "folder" in args else {})  # its sfreq comes last
        | _PASSED_ON
        | {"feature_sets": names, "primary": primary or "none"}
    )
    if "treatment" in args:
        defaults |= given(CausalForest().get_params(), "n_estimators")
        defaults |= given(PolicyTree().get_params(), *_TREE_OPTIONS)
    return {key: value for key, value in defaults.items() if value not in (None, (), [])} | args


def _plan_to_keep(args: Args) -> str:
    """Give the text of the output's plan. The plan that is being run may be a registered one."""
    target = args["output"] / PLAN
    if not ("plan" in args and target.exists() and target.samefile(args["plan"])):
        return plan.to_toml(with_defaults(args), args["output"], output=".")
    if plan.departures():
        raise ValueError(
            f"This run would rewrite its plan, {args['plan']}. Give another folder with -o."
        )
    return target.read_bytes().decode()


def chosen_sets(args: Args) -> tuple[list[str], str | None]:
    """Return the names of the feature sets to compare, and the name of the primary one."""
    by_default = "folder" in args and "feature_sets" not in args
    defaults = ["covariates"] if args["covariates"] else []
    listed = args.get("feature_sets", [*defaults, *DEFAULT_SETS] if by_default else defaults)
    names = [set_name(args, typed, "--feature-sets") for typed in listed]
    typed = args.get("primary", PRIMARY if by_default else "none")
    primary = None if typed == "none" else set_name(args, typed, "--primary")
    if primary is not None and _label(primary) in MARKERS:
        names.append(primary)  # as in `compare`, a single marker need not be listed
    names = list(dict.fromkeys([*names, *roles.column_sets(args)]))
    if not names:
        raise click.UsageError(
            "there is nothing to compare: give a FOLDER, --columns or --covariates"
        )
    if primary not in (None, *tested(names)):
        raise ValueError(
            f"--primary {typed} is not a feature set that is tested. Choose among "
            f"{in_words([*tested(names), 'none'])}, or add the set to --feature-sets."
        )
    if "features" in args and "ressm" not in names:
        raise ValueError("--features describes the feature set ressm. Add it to --feature-sets.")
    return names, primary


def set_name(args: Args, typed: str, option: str) -> str:
    """Return the key of the named set, or the name of the list of columns, that was typed."""
    own = {name.lower(): name for name in roles.column_sets(args)}
    if (name := own.get(typed.lower()) or find_set(typed)) is None:
        raise click.UsageError(f"{option}: choose among {KNOWN_SETS}, not {typed!r}")
    return name


def tested(names: list[str]) -> list[str]:
    """Leave out the covariates, which are tested only if there is no other set."""
    return [name for name in names if name != "covariates"] or names


def build_set(args: Args, name: str, **model: Any) -> Any:
    """Return a set as the library takes it. `model` overrides the options of a RESSM."""
    if name not in NAMED_SETS:
        return roles.column_sets(args)[name]
    if name == "covariates" and not args["covariates"]:
        raise ValueError("The feature set covariates is empty. Name some with --covariates.")
    if name != "covariates" and "folder" not in args:
        raise ValueError(f"The feature set {name} is computed from EEG. Give the study's folder.")
    parameters = options.model_parameters(args) | model
    transformer = named_set(name, args.get("refit", "fold"), **parameters)
    # Given only the name, the library suits the frequency bands to the recordings.
    return transformer if isinstance(transformer, RESSMFeatures) else name


def _label(name: str) -> str:
    """Return what the results call a set."""
    return NAMED_SETS[name].label if name in NAMED_SETS else name
