"""``ressm lock``: a table and a folder of EEG in, a locked predictor out."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ressm_features import FullRankFeatures, RESSMFeatures
from ressm_features._utils.atomic import Content, write_files
from ressm_features._utils.words import in_words, listing
from ressm_features.tables.ids import columns_like

from ..comparison.feature_sets import NAMED_SETS, PRIMARY, named_set
from ..predictor.fitting import fit_predictor
from . import compare, data, feature_sets, options, outcomes, plan, roles
from .command import Command, Option, Parser, Section
from .options import flag


def _read_comparison(path: Path, typed: plan.Texts) -> plan.Texts:
    """Narrow a comparison's plan to one outcome and one feature set, as options of this command."""
    parser = compare.COMMAND.fill(Parser(prog="ressm lock"))
    compared = plan.parse(compare.COMMAND, parser, [f"--plan={path}"])
    planned = compare.whole_plan(compared).texts
    texts = {key: own for key, own in planned.items() if key in COMMAND.options}

    wanted = typed.get("outcome", compared.outcome)[-1 if "outcome" in typed else 0]
    outcome = next(iter(columns_like(compared.outcome, wanted)), compared.outcome[0])
    # An outcome that was not compared takes nothing from the plan's, and counts as a departure.
    own = outcomes.described(compared)[outcome] if columns_like([outcome], wanted) else {}
    texts["outcome"] = [wanted if columns_like([outcome], wanted) else outcome]
    restated = typed.keys() & {*outcomes.DIRECTIONS, "good_label"}
    for key in outcomes.DIRECTIONS:
        texts[key] = [""] if key in own and not restated else []
    for key in (option.key for option in outcomes.DESCRIBING):
        texts[key] = [plan.as_text(own[key])] if key in own else []
    texts["horizon"] = texts["horizon"] if "event" in own else []

    names, name = feature_sets.chosen(compared)
    if "feature_set" in typed:
        name = feature_sets.find(compared, typed["feature_set"][-1], "--feature-set")
    elif name is None:
        name, *others = feature_sets.tested(names)
        if others:
            raise ValueError(
                f"it has no primary feature set. Name {in_words([name, *others], 'or')} with "
                "--feature-set"
            )
    texts["feature_set"] = typed.get("feature_set", [name]) * (name in names)
    columns = feature_sets.column_sets(compared).get(name, [])
    texts["columns"] = [f"{name}={plan.as_text(columns)}"] * bool(columns)
    in_use = [*compared.covariates, *compared.confounds, *columns, compared.site or ""]
    texts["categorical"] = [each for each in compared.categorical if columns_like(in_use, each)]
    dropped = {"output", "quiet", *_unused_options(name)}
    return {key: own for key, own in texts.items() if own and key not in dropped}


_INPUT_AND_OUTPUT = [
    options.OPTIONAL_FOLDER,
    options.output("FILE", "the file to write, such as predictor.nc"),
    options.REPORT,
    options.QUIET,
    plan.file_option(
        "lock what the comparison with this plan evaluated: its first outcome and primary feature "
        "set, unless --outcome or --feature-set names another"
    ),
]
_OUTCOME = [
    Option("--outcome", "COLUMN", "the column to predict", default=None, required=True),
    *(
        Option(
            f"--{end}-is-better",
            "COLUMN",
            f"a {end} outcome is better; its name may be left out",
            default=None,
            optional_value=True,
        )
        for end in ("higher", "lower")
    ),
    *outcomes.OPTIONS,
]
_TREATMENT = [
    replace(roles.CONTROL, default=None),
    replace(roles.PROPENSITY, default=None),
    replace(roles.COST, default=0.0),
]
_FEATURE_SET = Option(
    "--feature-set",
    "SET",
    f"one of {feature_sets.KNOWN} (default: the set that --columns or --features describes, or "
    "else predictive; without a FOLDER, covariates)",
    str.lower,
    alias="--feature-sets",
    default=None,
)
COMMAND = Command(
    summary="fit a predictor of an outcome and a treatment's effect, and save it",
    usage="%(prog)s [FOLDER] --outcome COLUMN -o FILE [options]\n"
    "       %(prog)s --plan FILE -o FILE",
    description="Fit the features, the imputation, the outcome model and the treatment rule to "
    "the full sample. Save them with the preparation settings, for 'ressm predict' and "
    "'ressm validate'.",
    epilog="Example: ressm lock study/ --table trial.csv --outcome response --treatment arm "
    "--control placebo --covariates age,sex -o predictor.nc",
    sections=[
        Section("input and output", _INPUT_AND_OUTPUT),
        Section("outcome", _OUTCOME, "It is continuous or binary, unless these say otherwise."),
        Section("other columns of the table", roles.COLUMNS),
        Section("treatment", _TREATMENT),
        Section("features", [_FEATURE_SET, feature_sets.COLUMNS, roles.BASELINE_EEG]),
        *options.data_sections(),
        options.model_section(short_chains=True),
    ],
    read_plan=_read_comparison,
)


def run(args: argparse.Namespace) -> None:
    """Check, read, fit and save."""
    for key in outcomes.DIRECTIONS:
        typed = getattr(args, key)
        setattr(args, key, [] if typed is None else [typed or args.outcome])
    args.outcome = [args.outcome]
    roles.check(args)
    name, features = _feature_set(args)
    inputs = [*data.input_files(args), *filter(None, [args.plan])]
    data.check_outputs(filter(None, [args.output, args.report]), inputs)
    plan.warn_of_departures(args)
    if args.plan and not args.quiet:
        print(
            f"Locking the outcome {args.outcome[0]} and the feature set {name}, with the data and "
            f"settings of {args.plan}. Use --outcome or --feature-set to choose others.",
            file=sys.stderr,
        )

    cohort, arguments = roles.read(args)
    (arguments["outcome"],) = arguments["outcome"]
    (arguments["higher_is_better"],) = arguments["higher_is_better"].values()
    predictor = fit_predictor(
        cohort, features=features, cost=args.cost, verbose=not args.quiet, **arguments
    )
    contents: dict[Path, Content] = {args.output: predictor.save}
    if args.report:
        contents[args.report] = data.preparation_csv(cohort)
    write_files(contents)
    if not args.quiet:
        print(f"{predictor}\nWrote it to {args.output}.", file=sys.stderr)


def _feature_set(args: argparse.Namespace) -> tuple[str, Any]:
    """Return the set's name, and the ``features`` of `fit_predictor`."""
    lists = list(feature_sets.column_sets(args))
    default = "covariates" if args.folder is None else "ressm" if "features" in args else PRIMARY
    name = feature_sets.find(args, args.feature_set or [*lists, default][0], "--feature-set")
    if others := [each for each in lists if each != name]:
        raise ValueError(
            f"A predictor has one feature set, but both {name} and {others[0]} are given. Keep "
            "one, or add the other's columns to --covariates."
        )
    if idle := [option for option in _unused_options(name) if option in args]:
        raise ValueError(f"{listing(map(flag, idle))} has no use with --feature-set {name}.")
    features = feature_sets.build(args, name)
    return name, FullRankFeatures(n_jobs=args.n_jobs) if name == "full-rank" else features


def _unused_options(name: str) -> list[str]:
    """List the options of the RESSM that have no effect on a feature set."""
    if name in NAMED_SETS and isinstance(named_set(name), RESSMFeatures):
        return [] if name == "ressm" else ["features"]
    return list(options.MODEL_OPTIONS)
