"""``ressm recalibrate``: a locked predictor and a few local subjects in, a new predictor out."""

import argparse
import sys

from . import locked, options
from .command import Command, Option, Section

_PREVALENCE = Option(
    "--prevalence",
    "P",
    "for a binary outcome, the share of future patients who have the predicted label (default: "
    "the local share if each class has ten people, and otherwise that of the training study)",
    float,
)
COMMAND = Command(
    summary="update a locked predictor's level for another laboratory",
    usage="%(prog)s PREDICTOR [FOLDER] -o FILE [options]",
    description="Update the level of the predictions from a few local subjects whose outcome is "
    "known. They may all be controls. With ten people in each class, or twenty for a numeric "
    "outcome, the slope is updated too. In a trial, the predicted effects are centred on these "
    "subjects, who must then be typical patients.",
    epilog="Example: ressm recalibrate predictor.nc controls/ --table controls.csv -o local.nc",
    sections=[
        locked.input_and_output("the new predictor's file, such as local.nc"),
        locked.COLUMNS,
        Section("recalibration", [_PREVALENCE]),
        *options.data_sections(),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Load, read, update and save."""
    predictor, preparation = locked.open_predictor(args)
    cohort, columns = locked.read_study(args, predictor, preparation)
    updated = predictor.recalibrate(cohort, **columns, **options.given(args, "prevalence"))
    locked.write(args, {args.output: updated.save}, cohort)
    if not args.quiet:
        print(f"{updated}\nWrote it to {args.output}.", file=sys.stderr)
