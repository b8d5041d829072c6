"""``ressm features``: EEG in, one row of features per subject out."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures
from ressm_features._utils.atomic import write_files
from ressm_features._utils.messages import Message, recording_warnings, warn
from ressm_features.recordings.provenance import eeg_columns

from ..report.page import Page
from ..report.spreadsheet import to_csv
from ..report.tables import quality_facts
from ..study.duplicates import find_duplicates
from ..study.quality import summarise_quality
from . import data, options, saved_model
from .command import Command, Option, Section, UsageError
from .data import check_outputs
from .options import FOLDER, QUIET, REPORT

_INPUT_AND_OUTPUT = [
    replace(FOLDER, help=f"{FOLDER.help}; with --model, a single file is accepted too"),
    options.output("FILE", "the CSV file to write", required=False),
    REPORT,
    Option(
        "--quality",
        "FILE",
        "write an HTML page on the quality of the recordings, with the flagged subjects first; "
        "without -o, no model is fitted",
        Path,
        default=None,
    ),
    QUIET,
]
COMMAND = Command(
    summary="write each subject's features, from a new fit or a saved model",
    usage="%(prog)s FOLDER -o FILE [--model FILE] [options]\n"
    "       %(prog)s FOLDER --quality FILE [options]",
    description="Write one row of features per subject. The model is fitted to the folder, "
    "unless --model names one that 'ressm fit' saved.",
    epilog="Examples: 'ressm features study/ --features predictive -o features.csv', "
    "'ressm features patient.edf --model model.nc -o patient.csv'",
    sections=[
        Section("input and output", _INPUT_AND_OUTPUT),
        saved_model.SECTION,
        *options.data_sections(),
        options.model_section(),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Check, read, fit or load, and write."""
    if not (args.output or args.quality):
        raise UsageError("the following arguments are required: -o/--output, or --quality")
    outputs = [path for path in (args.output, args.report, args.quality) if path]
    saved_model.check_options(args)
    if args.model:
        model, preparation = saved_model.open_model(args)
        check_outputs(outputs, [args.model, *data.input_files(args, preparation)])
        cohort = saved_model.read_subjects(args, model, preparation)
    else:
        check_outputs(outputs, data.input_files(args))
        model = RESSMFeatures(**options.model_parameters(args))
        cohort = data.read_data(args, several_columns=True)
    contents = {args.report: data.preparation_csv(cohort)} if args.report else {}

    notes: list[Message] = []
    done = []
    if args.output:
        with ExitStack() as stack:
            if args.quality:  # the misfits are read from the warnings, which are then passed on
                stack.callback(lambda: _pass_on(notes))
                notes = stack.enter_context(recording_warnings())
            features = _features(args, model, cohort)
        contents = {args.output: to_csv(features)} | contents
        done.append(f"{features.shape[1]} features of {_who(cohort)} to {args.output}")
    if args.quality:
        contents[args.quality] = _quality_page(args, cohort, notes).html()
        done.append(f"a page on the quality of the recordings to {args.quality}")
    write_files(contents)
    if not args.quiet:
        print(f"Wrote {', and '.join(done)}.", file=sys.stderr)


def _pass_on(notes: Sequence[Message]) -> None:
    for text in notes:
        warn(text)


def _who(cohort: pd.DataFrame) -> str:
    return f"{len(cohort)} subjects" if len(cohort) > 1 else f"subject {cohort.index[0]}"


def _features(args: argparse.Namespace, model: RESSMFeatures, cohort: pd.DataFrame) -> pd.DataFrame:
    model.set_output(transform="pandas")
    if not args.model:  # all conditions share one fit
        model.fit(pd.concat([cohort[name].dropna() for name in eeg_columns(cohort)]))
    blocks = [
        pd.DataFrame(model.transform(cohort[name].dropna())).add_prefix(
            f"{name}__" if "conditions" in args else ""
        )
        for name in eeg_columns(cohort)
    ]
    return pd.concat(blocks, axis=1).reindex(cohort.index)


def _quality_page(args: argparse.Namespace, cohort: pd.DataFrame, notes: Sequence[Message]) -> Page:
    eeg = cohort[eeg_columns(cohort)]
    # The model's groups, such as sites, are the peers among which a recording is judged.
    groups = eeg.map(lambda recording: str(recording.group), na_action="ignore")
    sites = pd.Series([row.dropna().iloc[0] for _, row in groups.iterrows()])
    _, duplicates = find_duplicates(eeg, np.arange(len(eeg)))
    quality = summarise_quality(eeg, sites if sites.nunique() > 1 else None, duplicates, notes)
    return Page("Data quality").add(
        "model/quality.html",
        quality=quality_facts(quality, "group"),
        model_ran=bool(args.output),
        excluded={k: fault["reason"] for k, fault in cohort.attrs.get("excluded", {}).items()},
    )
