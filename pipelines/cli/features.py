"""``ressm features``: a folder of EEG in, one row of features per subject out."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ressm_features import RESSMFeatures, preparation_report

from ..report.files import write_files
from ..report.spreadsheet import to_csv
from . import options
from .output import check_outputs


def add_parser(subparsers: Any) -> None:
    """Add this command and its options."""
    parser = subparsers.add_parser(
        "features",
        help="fit the model to a folder of EEG and write each subject's features",
        description="Fit the model to a folder of EEG and write one row of features per subject.",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the CSV file to write"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="a CSV of what each subject had left out"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    options.add_data_options(parser)
    options.add_model_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Read, fit and write."""
    check_outputs(filter(None, [args.output, args.report]), options.input_files(args))
    cohort = options.read_data(args)
    model = RESSMFeatures(**options.model_parameters(args))
    features = model.set_output(transform="pandas").fit_transform(cohort["eeg"])

    contents = {args.output: to_csv(features)}
    if args.report:
        report = preparation_report(cohort)
        report["channels_left_out"] = report["channels_left_out"].map("; ".join)
        contents[args.report] = to_csv(report)
    write_files(contents)
    if not args.quiet:
        n_subjects, n_features = features.shape
        message = f"Wrote {n_features} features of {n_subjects} subjects to {args.output}."
        print(message, file=sys.stderr)
