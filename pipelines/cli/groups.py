"""``ressm groups``: a folder of EEG and a design in, contrasts and a report out."""

import math
from typing import Any

import click
import pandas as pd

from ressm_features import RESSMFeatures
from ressm_features._utils.atomic import is_ours
from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing
from ressm_features.inference.contrasts import ADJUSTMENTS
from ressm_features.model.convergence import MIN_DRAWS
from ressm_features.model.families import resolve_families
from ressm_features.model.settings import LEAST_FOR_INTERVALS, check_settings
from ressm_features.recordings.provenance import eeg_columns
from ressm_features.tables.cells import refuse_strays

from ..comparison.feature_sets import find_set, named_set, suited_to
from ..contrast.run import contrast_eeg
from ..report.model import FILES, write_group_report
from ..report.page import Page, write_page
from ..study.checks import check_counts
from . import data, options
from .command import Args, Command, Option, Section, flag, given, refuse, tell
from .options import ListOption


def _weights(text: str) -> dict[str, float]:
    pairs = [term.rpartition("=") for term in options.names(text)]
    try:
        weights = {name.strip(): float(weight) for name, _, weight in pairs}
    except ValueError:
        weights = {}
    whole = len(weights) == len(pairs) and all(weights) and any(weights.values())
    if not (whole and all(map(math.isfinite, weights.values()))):
        raise ValueError(
            f"give each group once with its weight, as in patient=1,control=-1, not {text!r}"
        )
    return weights


_INFERENCE = [
    Option(
        "--contrast",
        "A=1,B=-1",
        "groups and their weights; may be repeated (default: each group minus the reference)",
        _weights,
        multiple=True,
    ),
    Option(
        "--adjust",
        "METHOD",
        f"the report's adjustment for multiple comparisons: {', '.join(ADJUSTMENTS)} "
        "(default: bonferroni)",
        click.Choice(ADJUSTMENTS),
    ),
    Option(
        "--threshold",
        "B",
        "the smallest |B| that the graphs draw as an edge (default: what gives a mean degree of 4)",
        options.positive,
    ),
]
_DESIGN = [
    Option("--slope", "COLUMN", "a column of numbers, in place of --group"),
    Option(
        "--reference-group --control",
        "LABEL",
        "the group that the others are compared with (default: the first in sorted order)",
    ),
    Option(
        "--baseline-eeg",
        "NAME",
        "one of two --condition: alone it gives the change from it within persons, and with "
        "--group or --slope each feature is adjusted for its value in it",
    ),
    ListOption("--covariates", "the columns to adjust for"),
    ListOption("--categorical", "the columns whose numbers are codes of categories"),
    Option("--person", "COLUMN", "the person, if some people have several rows"),
    Option(
        "--site", "COLUMN", "the site, which is adjusted for, and within which rows are permuted"
    ),
    ListOption("--confirmed", "the columns whose extreme values you have checked"),
    Option(
        "--features",
        "SET",
        "the RESSM's families, such as power,B, or a named set, such as markers or log-power "
        "(default: the interpretable features of the RESSM's default set)",
        options.names,
        default="",
    ),
    Option("--n-permutations", "N", "the permutations behind the p-values (default: 1999)", int),
]
#: The options that the hierarchical model would ignore.
_IGNORED = ("covariates", "site", "person", "baseline_eeg", "slope")
_FILES = ("contrasts.csv", "group_spectra.csv", *FILES, data.PREPARATION)


@click.command(
    "groups",
    cls=Command,
    sections=[
        Section(
            "Input and output",
            [options.folder(), options.output_folder("ressm-groups"), options.QUIET],
        ),
        Section("Design", _DESIGN),
        Section("Hierarchical analysis", _INFERENCE),
        *options.data_sections(Option("--group", "COLUMN", "the column of the groups to compare")),
        options.model_section(leave_out=["features"]),
    ],
    epilog="\b\nExample:\n"
    "  ressm groups study/ --group diagnosis --control healthy --covariates age,sex",
)
def groups_command(features: Any, **args: Any) -> None:
    """Contrast each interpretable feature of the EEG, and write contrasts.csv and a report.

    Give --group or --slope, or --baseline-eeg alone for a change within persons. For groups
    without any adjustment, the paper's hierarchical analysis follows.
    """
    left_out = _check_options(args)
    required = left_out or features or "n_permutations" in args  # else the contrasts may be skipped
    data.check_output_folder(args["output"], _FILES, data.input_files(args))
    rows = data.read_subject_table(args)
    design, features = _design(args, rows), _features(args, features or ["default"])
    categorical = [data.find(rows, name, "categorical") for name in args["categorical"]]
    contrasts = [] if left_out else _hierarchical_contrasts(args, rows[design["term"]])

    cohort = data.read_data(args, several_columns="baseline_eeg" in args)
    if "group" in args:
        named = [design["reference"], *(name for weights in contrasts for name in weights)]
        groups = _recorded_groups(cohort, design["term"], named)
        reference = design["reference"] = groups[0] if named[0] is None else named[0]
        contrasts = contrasts or [{each: 1, reference: -1} for each in groups if each != reference]
    features = suited_to(features, "--features", cohort[eeg_columns(cohort)].dropna()) or features
    page = Page(f"EEG by {design['term'] or 'condition'}")
    files = {data.PREPARATION: data.preparation_csv(cohort)}
    try:
        table = cohort.astype(dict.fromkeys(categorical, "category"))
        result = contrast_eeg(table, features=features, **design)
    except ValueError as error:  # the hierarchical model can take smaller groups
        if required:
            raise
        warn(text := f"The contrasts of the features are left out. {error}")
        page.add("shared/notice.html", text=text)
    else:
        result.add_to(page)
        files |= result.files()
        if not args["quiet"]:
            print(result, flush=True)
    recordings = data.describe_data(args, cohort)
    if left_out:
        page.add("model/left_out.html", reason=left_out, recordings=recordings)
        report = write_page(page, args["output"], files)
    else:
        report = write_group_report(
            RESSMFeatures(**options.model_parameters(args)).fit(cohort["eeg"]),
            cohort["eeg"],
            args["output"],
            contrasts=contrasts,
            recordings=recordings,
            extra_files=files,
            page=page,
            **given(args, "adjust", "threshold"),
        )
    written = {report.name, *files, *(() if left_out else FILES)}
    for earlier in (args["output"] / name for name in _FILES if name not in written):
        if earlier.is_file() and is_ours(earlier):
            earlier.unlink()
    tell(args, f"{left_out}\nWrote {report}, and the tables beside it.")


def _check_options(args: Args) -> str:
    """Refuse options that conflict, and say why the hierarchical analysis is left out, if it is."""
    terms, conditions = given(args, "group", "slope"), list(data.conditions(args))
    if len(terms) > 1 or not (terms or "baseline_eeg" in args):
        raise click.UsageError(
            "give either --group or --slope, or --baseline-eeg alone for a change"
        )
    if "reference_group" in args and "group" not in args:
        raise click.UsageError("--reference-group needs --group")
    if args.get("reference") not in (None, "average"):
        raise click.UsageError(
            "--reference is the EEG's: average or none. For a group, use --control"
        )
    if ("baseline_eeg" in args or len(conditions) > 1) and (
        len(conditions) != 2 or args.get("baseline_eeg") not in conditions
    ):
        raise click.UsageError("give --condition twice, and one of the two names as --baseline-eeg")
    check_counts(**given(args, "n_permutations"))
    if not (ignored := [flag(name) for name in _IGNORED if args.get(name)]):
        return ""
    reason = f"The paper's hierarchical analysis is left out: it would ignore {in_words(ignored)}."
    refuse(args, options.names_of(*_INFERENCE), f"has no use. {reason}")
    return reason


def _design(args: Args, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the arguments of `contrast_eeg`, spelled as in the table."""
    design = {"term": None, "random_state": args["seed"], **given(args, "n_permutations", "n_jobs")}
    for name in "covariates", "confirmed":
        design[name] = [data.find(rows, typed, name) for typed in args[name]]
    for name, typed in given(args, "site", "person").items():
        design[name] = data.find(rows, typed, name)
    if "baseline_eeg" in args:
        (design["eeg"],) = data.conditions(args).keys() - {args["baseline_eeg"]}
        design["baseline"] = args["baseline_eeg"]
    if "slope" in args:
        design["term"] = data.find(rows, args["slope"], "slope")
        refuse_strays(numbers := rows[design["term"]])
        if numbers.dtype.kind not in "fiu":
            raise ValueError(f"--slope: column {numbers.name} holds labels. Use --group.")
    if "group" in args:
        design["term"] = data.find(rows, args["group"], "group")
        _check_groups(groups := rows[design["term"]])
        design["reference"] = None
        if "reference_group" in args:
            design["reference"] = data.label(groups, args["reference_group"], "--control", "group")
    return design


def _features(args: Args, names: list[str]) -> Any:
    """Return the named set, or a RESSM with the named families."""
    parameters = options.model_parameters(args)
    if len(names) == 1 and (key := find_set(names[0])) and key != "covariates":
        return named_set(key, "once", **parameters)
    resolve_families(names)  # refuse an unknown one before any EEG is read
    return RESSMFeatures(features=names, **parameters)


def _hierarchical_contrasts(args: Args, groups: pd.Series) -> list[dict[Any, float]]:
    """Check what the hierarchical analysis needs, and return the weights that were given."""
    run = check_settings(RESSMFeatures(**options.model_parameters(args))).run
    if run.n_draws < MIN_DRAWS or run.n_chains * run.n_draws < LEAST_FOR_INTERVALS:
        raise ValueError(
            f"Intervals need {LEAST_FOR_INTERVALS} draws in all, and diagnostics {MIN_DRAWS} in "
            "each chain. Raise `n_draws`."
        )
    # No error yet, since these rows may have no recording.
    counts = groups.value_counts()
    if len(alone := groups.index[~groups.isin(counts.index[counts > 1])]):
        warn(
            f"Column {groups.name} puts subject {listing(alone)} in no group, or in one alone. "
            "The fit will refuse any of them who has EEG: fill in the group, or merge groups.",
            stacklevel=2,
        )
    return [_respelt(weights, groups) for weights in args.get("contrast", ())]


def _recorded_groups(cohort: pd.DataFrame, term: str, named: list[Any]) -> list[Any]:
    """List the groups that have EEG, in sorted order. Those that were `named` must be there."""
    present = sorted(cohort[term].dropna().unique().tolist(), key=lambda g: str(g).casefold())
    if len(present) < 2:
        raise ValueError(
            f"Only group {listing(present)} has usable EEG, so there is nothing to compare. "
            "Check the choice of files, and the subjects that were left out."
        )
    if empty := [name for name in named if name not in [None, *present]]:
        raise ValueError(f"The options name group {listing(empty)}, which has no usable EEG.")
    return present


def _check_groups(groups: pd.Series) -> None:
    counts = groups.value_counts()
    if len(counts) < 2:
        raise ValueError(
            f"--group: column {groups.name} has fewer than two groups ({listing(counts.index)}). "
            "Name a column such as the diagnosis."
        )
    if 2 * (counts < 2).sum() > len(counts):
        raise ValueError(
            f"--group: most values of column {groups.name} belong to one subject each. Name a "
            "column of labels, such as the diagnosis."
        )


def _respelt(weights: dict[str, float], groups: pd.Series) -> dict[Any, float]:
    labels = [data.label(groups, name, "--contrast", "group") for name in weights]
    if len(set(labels)) < len(labels):
        raise ValueError(f"--contrast names a group twice among {listing(weights)}. Give it once.")
    return dict(zip(labels, weights.values(), strict=True))
