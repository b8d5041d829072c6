"""``ressm groups``: a folder of EEG and a column of groups in, tables and a report out."""

import argparse
import math
import sys
from typing import Any

import pandas as pd

from ressm_features import RESSMFeatures
from ressm_features._utils.messages import arg, argument_error, listing, warn
from ressm_features.inference.contrasts import ADJUSTMENTS
from ressm_features.model.convergence import MIN_DRAWS
from ressm_features.model.settings import LEAST_FOR_INTERVALS, check_settings

from ..report.groups import FILES, write_group_report
from . import data, options, values
from .command import Command, Option, Section
from .data import check_output_folder
from .options import FOLDER, QUIET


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
        "groups and their weights; may be repeated (default: each group minus the first)",
        _weights,
        action="append",
        default=None,
    ),
    Option(
        "--adjust",
        "METHOD",
        f"the report's adjustment for multiple comparisons: {', '.join(ADJUSTMENTS)} "
        "(default: bonferroni)",
        choices=ADJUSTMENTS,
        default="bonferroni",
    ),
    Option(
        "--threshold",
        "B",
        "the smallest |B| that the graphs draw as an edge (default: what gives a mean degree of 4)",
        values.positive,
        default=None,
    ),
]
COMMAND = Command(
    summary="compare the dynamics, maps and connectivity of groups",
    usage="%(prog)s FOLDER --group COLUMN [options]",
    description="Fit the model with the groups in a column of the table, and write tables of "
    "estimates, contrasts and diagnostics, with a report.",
    epilog="Example: ressm groups study/ --table clinical.csv --group diagnosis -o groups/",
    sections=[
        Section("input and output", [FOLDER, options.output_folder("ressm-groups"), QUIET]),
        Section("inference", _INFERENCE),
        *options.data_sections(need_group=True),
        options.model_section(leave_out=["features"]),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, fit and write."""
    check_output_folder(args.output, [*FILES, data.PREPARATION], data.input_files(args))
    rows = data.read_subject_table(args)
    groups = rows[data.find(rows, args.group, "group")]
    _check_groups(groups)
    contrasts = [_respelt(weights, groups) for weights in args.contrast or []]
    model = RESSMFeatures(**options.model_parameters(args))
    run = check_settings(model).run
    if run.n_draws < MIN_DRAWS or run.n_chains * run.n_draws < LEAST_FOR_INTERVALS:
        raise argument_error(
            f"Intervals need {LEAST_FOR_INTERVALS} draws in all, and diagnostics {MIN_DRAWS} in "
            f"each chain. Raise {arg('n_draws')}."
        )

    cohort = data.read_data(args)
    present = {recording.group for recording in cohort["eeg"]}
    if len(present) < 2:
        raise ValueError(
            f"Only group {listing(present)} has usable EEG, so there is nothing to compare. "
            "Check the choice of files, and the subjects that were left out."
        )
    if empty := [name for weights in contrasts for name in weights if name not in present]:
        raise ValueError(f"--contrast names group {listing(empty)}, which has no usable EEG.")
    report = write_group_report(
        model.fit(cohort["eeg"]),
        cohort["eeg"],
        args.output,
        contrasts=contrasts or None,
        adjust=args.adjust,
        threshold=args.threshold,
        title=f"EEG by {groups.name}",
        recordings=data.describe_data(args, cohort),
        extra_files={data.PREPARATION: data.preparation_csv(cohort)},
    )
    if not args.quiet:
        print(f"Wrote {report}, and the tables beside it.", file=sys.stderr)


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
    # No error yet, since these rows may have no recording.
    if len(alone := groups.index[~groups.isin(counts.index[counts > 1])]):
        warn(
            f"Column {groups.name} puts subject {listing(alone)} in no group, or in one alone. "
            "The fit will refuse any of them who has EEG: fill in the group, or merge groups.",
            stacklevel=2,
        )


def _respelt(weights: dict[str, float], groups: pd.Series) -> dict[Any, float]:
    labels = [data.label(groups, name, "--contrast", "group") for name in weights]
    if len(set(labels)) < len(labels):
        raise ValueError(f"--contrast names a group twice among {listing(weights)}. Give it once.")
    return dict(zip(labels, weights.values(), strict=True))
