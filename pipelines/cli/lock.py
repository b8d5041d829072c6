"""``ressm lock``: a table and a folder of EEG in, a locked predictor out."""

from pathlib import Path
from typing import Any

import click

from ressm_features import FullRankFeatures, RESSMFeatures
from ressm_features._utils.atomic import write_files
from ressm_features._utils.words import in_words
from ressm_features.tables.ids import columns_like

from ..comparison.feature_sets import NAMED_SETS, PRIMARY, named_set
from ..predictor.fitting import fit_predictor
from . import compare, data, options, plan, roles
from .command import Args, Option, Section, arguments, given, refuse, tell


class _LockCommand(plan.PlannedCommand):
    def read_plan(self, path: Path, typed: Args) -> Args:
        """Narrow a comparison's plan to one outcome and one feature set."""
        parent = click.get_current_context().parent
        ctx = compare.compare_command.make_context("lock", [f"--plan={path}"], parent)
        compared = compare.with_defaults(arguments(ctx))
        name, feature_set = _planned_set(compared, typed)
        replaced = ["output", "quiet", "columns", *_unused_options(name)]
        replaced += ["horizon", "units", *roles.DIRECTIONS, *roles.DESCRIBING]
        kept = {key: value for key, value in compared.items() if key not in replaced}
        return kept | _planned_outcome(compared, typed) | feature_set


def _planned_outcome(compared: Args, typed: Args) -> Args:
    wanted = typed.get("outcome", compared["outcome"][0])
    if not (found := columns_like(compared["outcome"], wanted)):
        # It takes nothing from the outcomes that were compared, and counts as a departure.
        return {"outcome": compared["outcome"][0]}
    own = roles.described(compared)[found[0]]
    restated = given(typed, *roles.DIRECTIONS, "good_label")
    return (
        {"outcome": wanted}
        | {key: "" for key in roles.DIRECTIONS if key in own and not restated}
        | {key: [own[key]] for key in roles.DESCRIBING if key in own}
        | (given(compared, "horizon") if "event" in own else {})
    )


def _planned_set(compared: Args, typed: Args) -> tuple[str, Args]:
    """Return the name of the feature set to lock, and the options that describe it."""
    names, name = compare.chosen_sets(compared)
    if "feature_set" in typed:
        name = compare.set_name(compared, typed["feature_set"], "--feature-set")
    elif name is None:
        name, *others = compare.tested(names)
        if others:
            raise ValueError(
                f"it has no primary feature set. Name {in_words([name, *others], 'or')} with "
                "--feature-set"
            )
    columns = roles.column_sets(compared).get(name, [])
    return name, (
        ({"feature_set": typed.get("feature_set", name)} if name in names else {})
        | ({"columns": f"{name}={','.join(columns)}"} if columns else {})
        | {
            "categorical": [
                c for c in compared["categorical"] if roles.is_used(compared, columns, c)
            ]
        }
    )


_SECTIONS = [
    Section(
        "Input and output",
        [
            compare.FOLDER,
            options.output("FILE", "the file to write, such as predictor.nc", required=True),
            options.REPORT,
            options.QUIET,
            Option(
                "--plan",
                "FILE",
                "lock what the comparison with this plan evaluated: its first outcome and primary "
                "feature set, unless --outcome or --feature-set names another",
                Path,
            ),
        ],
    ),
    Section(
        "Outcome",
        [
            Option("--outcome", "COLUMN", "the column to predict", required=True),
            *(
                Option(
                    f"--{end}-is-better",
                    "[COLUMN]",
                    f"a {end} outcome is better; its name may be left out",
                    is_flag=False,
                    flag_value="",
                )
                for end in ("higher", "lower")
            ),
            *roles.OUTCOME_KINDS,
        ],
        "It is continuous or binary, unless these say otherwise.",
    ),
    Section("Other columns of the table", roles.COLUMNS),
    Section("Treatment", roles.TREATMENT),
    Section(
        "Features",
        [
            Option(
                "--feature-set --feature-sets",
                "SET",
                f"one of {compare.KNOWN_SETS} (default: the set that --columns or --features "
                "describes, or else predictive; without a FOLDER, covariates)",
                str.lower,
            ),
            *roles.FEATURES,
        ],
    ),
    *options.data_sections(),
    options.model_section(short_chains=True),
]


@click.command(
    "lock",
    cls=_LockCommand,
    sections=_SECTIONS,
    epilog="\b\nExamples:\n"
    "  ressm lock study/ --table trial.csv --outcome response --covariates age,sex \\\n"
    "      --treatment arm --control placebo --higher-is-better -o predictor.nc\n"
    "  ressm lock --plan results/plan.toml -o predictor.nc",
)
@click.pass_context
def lock_command(ctx: click.Context, /, outcome: str, **args: Any) -> None:
    """Fit the features, the imputation, the outcome model and the treatment rule to all subjects.

    Save them with the preparation settings, for 'ressm predict' and 'ressm validate'.
    """
    args |= {key: [args[key] or outcome] if key in args else [] for key in roles.DIRECTIONS}
    # A comparison's --refit decided the default length of its chains, and so decides it here.
    args |= {"outcome": [outcome], "refit": ctx.lookup_default("refit") or "fold"}
    roles.check(args)
    name, features = _feature_set(args)
    inputs = [*data.input_files(args), *given(args, "plan").values()]
    data.check_outputs(data.output_files(args), inputs)
    plan.warn_of_departures()
    if "plan" in args:
        tell(
            args,
            f"Locking the outcome {outcome} and the feature set {name}, with the data and "
            f"settings of {args['plan']}. Use --outcome or --feature-set to choose others.",
        )

    cohort, columns, column_sets = roles.read(args)
    (columns["outcome"],) = columns["outcome"]
    (columns["higher_is_better"],) = columns["higher_is_better"].values()
    features = column_sets.get(name, features)
    predictor = fit_predictor(cohort, features=features, **given(args, "cost"), **columns)
    write_files(data.with_report(args, cohort, {args["output"]: predictor.save}))
    tell(args, f"{predictor}\nWrote it to {args['output']}.")


def _feature_set(args: Args) -> tuple[str, Any]:
    """Return the set's name, and the ``features`` of `fit_predictor`."""
    lists = list(roles.column_sets(args))
    default = "covariates" if "folder" not in args else "ressm" if "features" in args else PRIMARY
    name = compare.set_name(args, args.get("feature_set", [*lists, default][0]), "--feature-set")
    if others := [each for each in lists if each != name]:
        raise ValueError(
            f"A predictor has one feature set, but both {name} and {others[0]} are given. Keep "
            "one, or add the other's columns to --covariates."
        )
    refuse(args, _unused_options(name), f"has no use with --feature-set {name}.")
    features = compare.build_set(args, name)
    return name, FullRankFeatures(n_jobs=args["n_jobs"]) if name == "full-rank" else features


def _unused_options(name: str) -> list[str]:
    """List the options of the RESSM that have no effect on a feature set."""
    if name in NAMED_SETS and isinstance(named_set(name), RESSMFeatures):
        return [] if name == "ressm" else ["features"]
    return options.MODEL_OPTIONS
