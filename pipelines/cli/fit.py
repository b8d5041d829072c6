"""``ressm fit``: a folder of EEG in, a saved model out."""

import argparse
import sys
from pathlib import Path

from ressm_features import RESSMFeatures
from ressm_features._utils.atomic import Content, write_files

from . import data, options
from .command import Command, Section
from .data import check_outputs
from .options import FOLDER, QUIET, REPORT

COMMAND = Command(
    summary="fit the model to a folder of EEG and save it",
    usage="%(prog)s FOLDER -o FILE [options]",
    description="Fit the model to a folder of EEG and save it, with its preparation settings, "
    "as one netCDF file. 'ressm features --model' then scores new subjects with it.",
    epilog="Example: ressm fit study/ --features predictive --report losses.csv -o model.nc",
    sections=[
        Section(
            "input and output", [FOLDER, options.output("FILE", "such as model.nc"), REPORT, QUIET]
        ),
        *options.data_sections(),
        options.model_section(),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, fit and save."""
    check_outputs(filter(None, [args.output, args.report]), data.input_files(args))
    model = RESSMFeatures(**options.model_parameters(args))
    cohort = data.read_data(args)
    contents: dict[Path, Content] = {args.output: model.save}
    if args.report:
        contents[args.report] = data.preparation_csv(cohort)

    model.fit(cohort["eeg"])
    model.set_params(n_jobs=None, verbose=None)  # they belong to this run, not to the model
    write_files(contents)
    if not args.quiet:
        size = f"{len(cohort)} subjects and {len(model.ch_names_)} channels"
        print(f"Wrote a model of {size} to {args.output}.", file=sys.stderr)
