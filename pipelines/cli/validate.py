"""``ressm validate``: a locked predictor and an outside study in, its scores and a report out."""

import argparse
import sys
from pathlib import Path

from ..predictor.validation import validate
from ..report.page import REPORT
from ..report.spreadsheet import to_csv
from ..report.validation import write_validation
from . import data, locked, options, values
from .command import Command, Option, Section
from .options import given


def numbers(text: str) -> list[float]:
    """Accept numbers separated by commas."""
    return [float(name) for name in values.names(text)]


_REPORT_FOLDER = Option(
    "--report-folder",
    "FOLDER",
    "where to write report.html and its figures (default: scores-report, for -o scores.csv)",
    Path,
    default=None,
)
_VALIDATION = [
    Option("--no-effects", None, "score the outcome alone", dest="effects", action="store_false"),
    Option("--thresholds", "P,Q", "risk thresholds for the net benefit (default: 0.5)", numbers),
    Option("--level", "P", "the confidence level of the intervals (default: 0.95)", float),
]
COMMAND = Command(
    summary="score a locked predictor on an outside study",
    usage="%(prog)s PREDICTOR [FOLDER] -o FILE [options]",
    description="Score a predictor on new people, without refitting, and write a "
    "report. Recordings that it was trained or recalibrated on are refused, whatever their names.",
    epilog="Example: ressm validate predictor.nc other/ --table other.csv -o scores.csv",
    sections=[
        locked.input_and_output("the CSV file of scores to write", _REPORT_FOLDER),
        locked.COLUMNS,
        Section("validation", _VALIDATION),
        *options.data_sections(),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Load, read, score and write."""
    predictor, preparation = locked.open_predictor(args)
    folder = args.report_folder or args.output.with_name(f"{args.output.stem}-report")
    taken = filter(None, [args.predictor, args.output, args.report])
    data.check_output_folder(folder, [REPORT], [*taken, *data.input_files(args, preparation)])
    choices = given(args, "effects", "thresholds", "level")
    cohort, columns = locked.read_study(args, predictor, preparation)
    result = validate(predictor, cohort, **columns, **choices)
    files = {str(args.output.absolute()): to_csv(result.scores)}
    if args.report:
        files[str(args.report.absolute())] = data.preparation_csv(cohort)
    page = write_validation(predictor, result, folder, files)
    if not args.quiet:
        print(result.scores.to_string(index=False, float_format="{:.3f}".format))
        print(f"Wrote the scores to {args.output}, and the report to {page}.", file=sys.stderr)
