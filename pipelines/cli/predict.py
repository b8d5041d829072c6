"""``ressm predict``: a locked predictor and new patients in, their predictions out."""

import argparse
import sys
from typing import Any

import pandas as pd

from ressm_features import Preparation, read_recording
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing, repeated
from ressm_features.tables.ids import spellings
from ressm_features.tables.reading import read_table

from ..predictor.comparability import describe_flags
from ..predictor.locked import Predictor
from ..report.spreadsheet import to_csv
from . import locked, options
from .command import Command, Option, Section
from .options import flag, given


def _cell(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"give COLUMN=VALUE, such as age=43, not {text!r}")
    return name.strip(), value.strip()


_SINGLE_FILE = [
    Option("--subject", "ID", "the patient's id, and row of --table (default: the file's name)"),
    Option(
        "--set",
        "COLUMN=VALUE",
        "a covariate, in place of a table; repeat it, and leave VALUE empty if it is missing",
        _cell,
        action="append",
    ),
]
COMMAND = Command(
    summary="apply a locked predictor to new patients",
    usage="%(prog)s PREDICTOR [FOLDER|FILE] -o FILE [options]",
    description="Write each patient's predicted outcome and, for a trial, the predicted effect "
    "with its interval and the recommended arm. Files are prepared as the training files were. "
    "A patient whose inputs are missing or implausible gets the reason instead, and so does a "
    "group that differs from the training cohort.",
    epilog="Examples: 'ressm predict predictor.nc clinic/ --table clinic.csv -o out.csv', "
    "'ressm predict predictor.nc patient.edf --set age=43 --set sex=F -o out.csv'",
    sections=[
        locked.input_and_output("the CSV file to write"),
        Section("a single patient", _SINGLE_FILE),
        *options.data_sections(),
    ],
)


def run(args: argparse.Namespace) -> None:
    """Load, read, predict and write."""
    predictor, preparation = locked.open_predictor(args)
    if args.folder.is_file() if args.folder else given(args, "subject", "set"):
        cohort = _read_patient(args, predictor, preparation)
    elif args.folder and args.folder.exists() and (idle := given(args, "subject", "set")):
        raise ValueError(f"{listing(map(flag, idle))} is for one patient. Use --table.")
    else:
        cohort = locked.read_folder(args, predictor, preparation, predictor.covariates)
    table = predictor.predict(cohort, **given(args, "confirmed"))
    locked.write(args, {args.output: to_csv(table)}, cohort)
    if len(flagged := table[table["flag"] & (table["reason"] == "")]):
        warn(
            "The prediction is an extrapolation for a subject who is unlike the training cohort "
            f"({len(flagged)} of {len(table)}). {describe_flags(flagged['unusual'].to_dict())}"
        )
    if not args.quiet:
        who = f"{len(table)} subjects" if len(table) > 1 else f"subject {table.index[0]}"
        print(f"Wrote the predictions of {who} to {args.output}.", file=sys.stderr)


def _read_patient(
    args: argparse.Namespace, predictor: Predictor, preparation: Preparation
) -> pd.DataFrame:
    of_table = ("table", *options.TABLE_OPTIONS) if getattr(args, "table", None) else ()
    if idle := [name for name in given(args, *options.FOLDER_OPTIONS) if name not in of_table]:
        raise ValueError(f"{listing(map(flag, idle))} can only be used with a folder.")
    if len(predictor.eeg_columns) > 1:
        raise ValueError(
            f"This predictor takes {len(predictor.eeg_columns)} recordings of each patient, not "
            "one file. Give a folder."
        )
    subject, eeg = getattr(args, "subject", None), {}
    for column in predictor.eeg_columns:
        with locked.fixed_preparation():
            eeg[column] = read_recording(args.folder, subject=subject, preparation=preparation)
        subject = eeg[column].subject
    subject = subject or "patient"
    cells = _table_row(args, str(subject)) if of_table else {}
    cells = {
        name: cells[found[0]]
        for name in predictor.covariates
        if (found := spellings(list(cells), name))
    }
    if twice := repeated(name for name, _ in getattr(args, "set", ())):
        raise ValueError(f"--set names {listing(twice)} twice. Keep one.")
    for name, value in getattr(args, "set", ()):
        if not (found := spellings(predictor.covariates, name)):
            known = listing(predictor.covariates, 30) or "none"
            raise ValueError(f"--set: the predictor has no covariate {name}. It has {known}.")
        cells[found[0]] = value or None
    if absent := [name for name in predictor.covariates if name not in cells]:
        raise ValueError(
            f"The predictor needs {listing(absent, 30)}. Give each as in --set {absent[0]}=VALUE, "
            "or in a --table."
        )
    return pd.DataFrame([cells | eeg], index=pd.Index([subject], name="subject"))


def _table_row(args: argparse.Namespace, subject: str) -> dict[Any, Any]:
    rows = read_table(args.table, **given(args, *options.TABLE_OPTIONS))
    if len(found := spellings(list(rows.index), subject)) != 1:
        raise ValueError(
            f"{args.table} has no single row for {subject}; it has {listing(rows.index)}. Name "
            "the row with --subject."
        )
    return rows.loc[found].to_dict("records")[0]
