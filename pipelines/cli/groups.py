"""``ressm groups``: a folder of EEG and a design in, contrasts and a report out."""

import argparse
import math
import sys
from dataclasses import replace
from typing import Any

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
from . import data, options, roles, values
from .command import Command, Option, Section, UsageError
from .data import check_output_folder
from .options import FOLDER, QUIET, flag, given


def _weights(text: str) -> dict[str, float]:
    pairs = [term.rpartition("=") for term in values.names(text)]
    try:
        weights = {name.strip(): float(weight) for name, _, weight in pairs}
    except ValueError:
        weights = {}
    whole = len(weights) == len(pairs) and all(weights) and any(weights.values())
    if not (whole and all(map(math.isfinite, weights.values()))):
        raise argparse.ArgumentTypeError(
            f"give each group once with its weight, as in patient=1,control=-1, not {text!r}"
        )
    return weights


_INFERENCE = [
    Option(
        "--contrast",
        "A=1,B=-1",
        "groups and their weights; may be repeated (default: each group minus the reference)",
        _weights,
        action="append",
    ),
    Option(
        "--adjust",
        "METHOD",
        f"the report's adjustment for multiple comparisons: {', '.join(ADJUSTMENTS)} "
        "(default: bonferroni)",
        choices=ADJUSTMENTS,
    ),
    Option(
        "--threshold",
        "B",
        "the smallest |B| that the graphs draw as an edge (default: what gives a mean degree of 4)",
        values.positive,
    ),
]
_COLUMNS = ("covariates", "categorical", "person", "site", "confirmed")
_HELP = {
    "covariates": "the columns to adjust for",
    "site": "the site, which is adjusted for, and within which rows are permuted",
}
_DESIGN = [
    Option("--slope", "COLUMN", "a column of numbers, in place of --group"),
    Option(
        "--reference-group",
        "LABEL",
        "the group that the others are compared with (default: the first in sorted order)",
        alias="--control",
    ),
    Option(
        "--baseline-eeg",
        "NAME",
        "one of two --condition: alone it gives the change from it within persons, and with "
        "--group or --slope each feature is adjusted for its value in it",
    ),
    *(replace(o, help=_HELP.get(o.name, o.help)) for o in roles.COLUMNS if o.name in _COLUMNS),
    Option(
        "--features",
        "SET",
        "the RESSM's families, such as power,B, or a named set, such as markers or log-power "
        "(default: the interpretable features of the RESSM's default set)",
        values.names,
        dest="feature_set",
    ),
    Option("--n-permutations", "N", "the permutations behind the p-values (default: 1999)", int),
]
#: The options that the hierarchical model would ignore.
_IGNORED = ("covariates", "site", "person", "baseline_eeg", "slope")
_FILES = ("contrasts.csv", "group_spectra.csv", *FILES, data.PREPARATION)
COMMAND = Command(
    summary="estimate how the EEG differs between groups, along a score, or over time",
    usage="%(prog)s FOLDER [--group COLUMN | --slope COLUMN] [--baseline-eeg NAME] [options]",
    description="Contrast each interpretable feature of the EEG, and write contrasts.csv and a "
    "report. For groups without any adjustment, the paper's hierarchical analysis follows.",
    epilog="Example: ressm groups study/ --group diagnosis --control healthy --covariates age,sex",
    sections=[
        Section("input and output", [FOLDER, options.output_folder("ressm-groups"), QUIET]),
        Section("design", _DESIGN),
        Section("hierarchical analysis", _INFERENCE),
        *options.data_sections(Option("--group", "COLUMN", "the column of the groups to compare")),
        options.model_section(leave_out=["features"]),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, contrast and write."""
    left_out = _check_options(args)
    check_output_folder(args.output, _FILES, data.input_files(args))
    rows = data.read_subject_table(args)
    design, features = _design(args, rows), _features(args)
    categorical = [data.find(rows, name, "categorical") for name in args.categorical]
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
        result = contrast_eeg(table, features=features, n_jobs=args.n_jobs, **design)
    except ValueError as error:  # the hierarchical model can take smaller groups
        if left_out or given(args, "feature_set", "n_permutations"):
            raise
        warn(text := f"The contrasts of the features are left out. {error}")
        page.add("shared/notice.html", text=text)
    else:
        result.add_to(page)
        files |= result.files()
        if not args.quiet:
            print(result, flush=True)
    recordings = data.describe_data(args, cohort)
    if left_out:
        page.add("model/left_out.html", reason=left_out, recordings=recordings)
        report = write_page(page, args.output, files)
    else:
        report = write_group_report(
            RESSMFeatures(**options.model_parameters(args)).fit(cohort["eeg"]),
            cohort["eeg"],
            args.output,
            contrasts=contrasts,
            recordings=recordings,
            extra_files=files,
            page=page,
            **given(args, "adjust", "threshold"),
        )
    written = {report.name, *files, *(() if left_out else FILES)}
    for earlier in (args.output / name for name in _FILES if name not in written):
        if earlier.is_file() and is_ours(earlier):
            earlier.unlink()
    if not args.quiet:
        print(f"{left_out}\nWrote {report}, and the tables beside it.", file=sys.stderr)


def _check_options(args: argparse.Namespace) -> str:
    """Refuse options that conflict, and say why the hierarchical analysis is left out, if it is."""
    terms, conditions = given(args, "group", "slope"), list(data.conditions(args))
    if len(terms) > 1 or not (terms or "baseline_eeg" in args):
        raise UsageError("give either --group or --slope, or --baseline-eeg alone for a change")
    if "reference_group" in args and "group" not in args:
        raise UsageError("--reference-group needs --group")
    if getattr(args, "reference", None) not in (None, "average"):
        raise UsageError("--reference is the EEG's: average or none. For a group, use --control")
    if ("baseline_eeg" in args or len(conditions) > 1) and (
        len(conditions) != 2 or getattr(args, "baseline_eeg", None) not in conditions
    ):
        raise UsageError("give --condition twice, and one of the two names as --baseline-eeg")
    check_counts(**given(args, "n_permutations"))
    if not (ignored := [flag(name) for name in _IGNORED if getattr(args, name, None)]):
        return ""
    reason = f"The paper's hierarchical analysis is left out: it would ignore {in_words(ignored)}."
    if idle := given(args, *(option.name for option in _INFERENCE)):
        raise ValueError(f"{reason} So leave out {in_words(map(flag, idle))}.")
    return reason


def _design(args: argparse.Namespace, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the arguments of `contrast_eeg`, spelled as in the table."""
    design: dict[str, Any] = {"term": None, **given(args, "n_permutations")}
    design["random_state"] = getattr(args, "random_state", options.DEFAULT_SEED)
    for name in "covariates", "confirmed":
        design[name] = [data.find(rows, typed, name) for typed in getattr(args, name)]
    for name in "site", "person":
        design[name] = getattr(args, name) and data.find(rows, getattr(args, name), name)
    if "baseline_eeg" in args:
        (design["eeg"],) = data.conditions(args).keys() - {args.baseline_eeg}
        design["baseline"] = args.baseline_eeg
    if "slope" in args:
        design["term"] = data.find(rows, args.slope, "slope")
        refuse_strays(numbers := rows[design["term"]])
        if numbers.dtype.kind not in "fiu":
            raise ValueError(f"--slope: column {numbers.name} holds labels. Use --group.")
    if "group" in args:
        design["term"] = data.find(rows, args.group, "group")
        _check_groups(groups := rows[design["term"]])
        design["reference"] = None
        if "reference_group" in args:
            design["reference"] = data.label(groups, args.reference_group, "--control", "group")
    return design


def _features(args: argparse.Namespace) -> Any:
    """Return the named set, or a RESSM with the named families."""
    names, parameters = getattr(args, "feature_set", ["default"]), options.model_parameters(args)
    if len(names) == 1 and (key := find_set(names[0])) and key != "covariates":
        return named_set(key, "once", **parameters)
    resolve_families(names)  # refuse an unknown one before any EEG is read
    return RESSMFeatures(features=names, **parameters)


def _hierarchical_contrasts(args: argparse.Namespace, groups: pd.Series) -> list[dict[Any, float]]:
    """Check what the hierarchical analysis needs, and return the weights that were given."""
    run = check_settings(RESSMFeatures(**options.model_parameters(args))).run
    if run.n_draws < MIN_DRAWS or run.n_chains * run.n_draws < LEAST_FOR_INTERVALS:
        raise ValueError(
            f"Intervals need {LEAST_FOR_INTERVALS} draws in all, and diagnostics {MIN_DRAWS} in "
            f"each chain. Raise `n_draws`."
        )
    # No error yet, since these rows may have no recording.
    counts = groups.value_counts()
    if len(alone := groups.index[~groups.isin(counts.index[counts > 1])]):
        warn(
            f"Column {groups.name} puts subject {listing(alone)} in no group, or in one alone. "
            "The fit will refuse any of them who has EEG: fill in the group, or merge groups.",
            stacklevel=2,
        )
    return [_respelt(weights, groups) for weights in getattr(args, "contrast", [])]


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
