"""``ressm select``: a folder of EEG in, the criteria of a grid of models out."""

import argparse
import sys

from ressm_features import RESSMFeatures, select_model
from ressm_features._utils.atomic import Content
from ressm_features.selection.search import CRITERIA, check_grid

from ..report.model import selection_page
from ..report.page import write_page
from ..report.spreadsheet import to_csv
from . import data, options, values
from .command import Command, Option, Section
from .data import check_output_folder
from .options import FOLDER, QUIET

_TABLE, _REPORT, _MODEL = "criteria.csv", "report.html", "model.nc"


_GRID = [
    Option(
        "--n-states",
        "N,N",
        "the numbers of states to try (default: 2,3,4,5,6)",
        values.counts,
        dest="states",
        default="2,3,4,5,6",
    ),
    Option(
        "--order",
        "N,N",
        "the orders to try (default: 1,2)",
        values.counts,
        dest="orders",
        default="1,2",
    ),
    Option(
        "--criterion",
        "NAME",
        f"one of {', '.join(CRITERIA)} (default: held_out)",
        choices=CRITERIA,
        default="held_out",
    ),
    Option(
        "--held-out",
        "SHARE",
        "the proportion at the end of each segment that is held out of the fits (default: 0.25)",
        float,
        default=0.25,
    ),
]
COMMAND = Command(
    summary="choose the number of states and the order",
    usage="%(prog)s FOLDER [options]",
    description="Fit a grid of models, and write their criteria, a report, and the chosen "
    "model fitted to all the data.",
    epilog="Example: ressm select study/ --n-states 3,4,5,6,8 --order 1,2,3 -o selection/",
    sections=[
        Section("input and output", [FOLDER, options.output_folder("ressm-select"), QUIET]),
        Section("grid", _GRID),
        *options.data_sections(),
        options.model_section(leave_out=["n_states", "order"]),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, fit the grid and write."""
    names = [_TABLE, _REPORT, _MODEL, data.PREPARATION]
    check_output_folder(args.output, names, data.input_files(args))
    parameters = options.model_parameters(args, check=False)
    check_grid(RESSMFeatures(**parameters), args.states, args.orders, args.criterion, args.held_out)

    cohort = data.read_data(args)
    rule = options.given(args, "criterion", "held_out")
    selection = select_model(cohort["eeg"], args.states, args.orders, **rule, **parameters)
    model = selection.best_estimator_.set_params(n_jobs=None, verbose=None)
    contents: dict[str, Content] = {
        _TABLE: to_csv(selection.table),
        _MODEL: model.save,
        data.PREPARATION: data.preparation_csv(cohort),
    }
    write_page(selection_page(selection, data.describe_data(args, cohort)), args.output, contents)
    if not args.quiet:
        print(selection, flush=True)
        print(f"\nWrote {args.output / _REPORT}, with the table and the model.", file=sys.stderr)
