"""The commands that use a locked predictor: ``predict``, ``validate`` and ``recalibrate``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ressm_features import Preparation, read_recording
from ressm_features._utils.atomic import write_files
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.base import FILE_SETTINGS
from ressm_features.tables.ids import spellings
from ressm_features.tables.reading import read_table

from ..predictor.comparability import describe_flags
from ..predictor.inputs import LOCAL_SETTINGS
from ..predictor.locked import Predictor, load_predictor
from ..predictor.validation import validate
from ..report.page import REPORT
from ..report.spreadsheet import to_csv
from ..report.validation import write_validation
from ..study.endpoints import RepeatedMeasures, Spec, TimeToEvent, outcome_columns
from . import data, options
from .command import Args, Command, Option, Section, given, refuse, tell

_FREE = (*FILE_SETTINGS, *LOCAL_SETTINGS)  # all else is the predictor's to say
_ABOUT_CHANNELS = (
    "If only a few are missing, restore them from their neighbours with "
    "--missing-channels interpolate."
)
_COLUMNS = Section(
    "Columns of the table",
    [
        Option("--outcome", "COLUMN", "the outcome"),
        Option("--event", "COLUMN", "for a time to an event, the column that is 1 for an event"),
        Option(
            "--visits",
            "A,B,C",
            "for repeated measures, the columns of the visits, ending with the endpoint",
            options.names,
        ),
        Option("--baseline", "COLUMN", "for a change from baseline, the column of the baseline"),
        Option("--treatment", "COLUMN", "the arm"),
        Option("--person", "COLUMN", "the person, if some people have several rows"),
    ],
    "The outcome's and the treatment's columns need naming only if the training study called them "
    "otherwise.",
)


def _input_and_output(output: str, *others: Option) -> Section:
    """Return the options that name the predictor, the study and the `output`."""
    return Section(
        "Input and output",
        [
            click.Argument(["predictor"], type=Path, help="the file that 'ressm lock' wrote"),
            options.folder("; a predictor that reads no EEG needs only a --table", required=False),
            options.output("FILE", output, required=True),
            *others,
            options.REPORT,
            Option(
                "--confirmed", "A,B", "columns whose extreme values you have checked", options.names
            ),
            options.QUIET,
            options.N_JOBS,
        ],
    )


def _cell(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise ValueError(f"give COLUMN=VALUE, such as age=43, not {text!r}")
    return name.strip(), value.strip()


@click.command(
    "predict",
    cls=Command,
    sections=[
        _input_and_output("the CSV file to write"),
        Section(
            "A single patient",
            [
                Option("--subject", "ID", "the id, and row of --table (default: the file's name)"),
                Option(
                    "--set",
                    "COLUMN=VALUE",
                    "a covariate, in place of a table; repeat it, and leave VALUE empty if it is "
                    "missing",
                    _cell,
                    multiple=True,
                ),
            ],
            "Give the patient's file in place of FOLDER.",
        ),
        *options.data_sections(),
    ],
    epilog="\b\nExamples:\n"
    "  ressm predict predictor.nc clinic/ --table clinic.csv -o out.csv\n"
    "  ressm predict predictor.nc patient.edf --set age=43 --set sex=F -o out.csv",
)
def predict_command(**args: Any) -> None:
    """Write each patient's predicted outcome.

    For a trial, add the predicted effect with its interval, and the recommended arm. Files are
    prepared as the training files were. A patient whose inputs are missing or implausible gets
    the reason instead, and so does a group that differs from the training cohort.
    """
    predictor, preparation = _open_predictor(args)
    if args["folder"].is_file() if "folder" in args else given(args, "subject", "set"):
        cohort = _read_patient(args, predictor, preparation)
    else:
        if "folder" in args and args["folder"].exists():
            refuse(args, ["subject", "set"], "is for one patient. Use --table.")
        cohort = _read_folder(args, predictor, preparation, predictor.covariates)
    table = predictor.predict(cohort, **given(args, "confirmed"))
    write_files(data.with_report(args, cohort, {args["output"]: to_csv(table)}))
    if len(flagged := table[table["flag"] & (table["reason"] == "")]):
        warn(
            "The prediction is an extrapolation for a subject who is unlike the training cohort "
            f"({len(flagged)} of {len(table)}). {describe_flags(flagged['unusual'].to_dict())}"
        )
    who = f"{len(table)} subjects" if len(table) > 1 else f"subject {table.index[0]}"
    tell(args, f"Wrote the predictions of {who} to {args['output']}.")


@click.command(
    "validate",
    cls=Command,
    sections=[
        _input_and_output(
            "the CSV file of scores to write",
            Option(
                "--report-folder",
                "FOLDER",
                "where to write report.html and its figures (default: scores-report, for -o "
                "scores.csv)",
                Path,
            ),
        ),
        _COLUMNS,
        Section(
            "Validation",
            [
                click.Option(["--no-effects"], is_flag=True, help="score the outcome alone"),
                Option(
                    "--thresholds",
                    "P,Q",
                    "risk thresholds for the net benefit (default: 0.5)",
                    options.list_of(click.FLOAT),
                ),
                Option("--level", "P", "the intervals' confidence level (default: 0.95)", float),
            ],
        ),
        *options.data_sections(),
    ],
    epilog="\b\nExample:\n  ressm validate predictor.nc other/ --table other.csv -o scores.csv",
)
def validate_command(no_effects: bool, **args: Any) -> None:
    """Score a predictor on new people, without refitting, and write a report.

    Recordings that it was trained or recalibrated on are refused, whatever their names.
    """
    predictor, preparation = _open_predictor(args)
    output = args["output"]
    folder = args.get("report_folder", output.with_name(f"{output.stem}-report"))
    taken = [*data.output_files(args), *data.input_files(args, preparation)]
    data.check_output_folder(folder, [REPORT], taken)
    cohort, columns = _read_study(args, predictor, preparation)
    choices = given(args, "thresholds", "level")
    result = validate(predictor, cohort, effects=not no_effects, **columns, **choices)
    files = data.with_report(args, cohort, {output: to_csv(result.scores)})
    page = write_validation(
        predictor, result, folder, {str(path.absolute()): text for path, text in files.items()}
    )
    scores = result.scores.to_string(index=False, float_format="{:.3f}".format)
    tell(args, f"Wrote the scores to {output}, and the report to {page}.", scores)


@click.command(
    "recalibrate",
    cls=Command,
    sections=[
        _input_and_output("the new predictor's file, such as local.nc"),
        _COLUMNS,
        Section(
            "Recalibration",
            [
                Option(
                    "--prevalence",
                    "P",
                    "for a binary outcome, the share of future patients who have the predicted "
                    "label (default: the local share if each class has ten people, and otherwise "
                    "that of the training study)",
                    float,
                )
            ],
        ),
        *options.data_sections(),
    ],
    epilog="\b\nExample:\n"
    "  ressm recalibrate predictor.nc controls/ --table controls.csv -o local.nc",
)
def recalibrate_command(**args: Any) -> None:
    """Update the level of the predictions from a few local subjects whose outcome is known.

    They may all be controls. With ten people in each class, or twenty for a numeric outcome, the
    slope is updated too. In a trial, the predicted effects are centred on these subjects, who must
    then be typical patients.
    """
    predictor, preparation = _open_predictor(args)
    cohort, columns = _read_study(args, predictor, preparation)
    updated = predictor.recalibrate(cohort, **columns, **given(args, "prevalence"))
    write_files(data.with_report(args, cohort, {args["output"]: updated.save}))
    tell(args, f"{updated}\nWrote it to {args['output']}.")


def _open_predictor(args: Args) -> tuple[Predictor, Preparation]:
    """Load the predictor, decide how files are prepared, and check where results will go."""
    predictor = load_predictor(path := args["predictor"])
    preparation = options.preparation(args)
    if predictor.eeg_columns:
        if "folder" not in args:
            raise ValueError(f"{path} predicts from EEG. Give the folder of recordings.")
        model = predictor.design.eeg_[predictor.eeg_columns[0]]
        preparation = data.fixed_preparation(args, path, model, predictor.preparation_, _FREE)
    elif "report" in args:
        raise ValueError("This predictor reads no EEG, so there is no --report. Leave it out.")
    elif "folder" in args and args["folder"].is_file():
        raise ValueError(
            f"{path} reads no EEG. If {args['folder']} is the table, give it as --table."
        )
    data.refuse_eeg_options(args)
    data.check_outputs(data.output_files(args), data.input_files(args, preparation))
    return predictor, preparation


def _read_folder(
    args: Args, predictor: Predictor, preparation: Preparation, needed: Sequence[str]
) -> pd.DataFrame:
    """Read a study that has the `needed` columns, which are looked for before any EEG is read."""
    columns = predictor.eeg_columns
    if needed or not columns:
        rows = data.read_subject_table(args)
        if absent := [name for name in needed if not spellings(list(rows), name)]:
            raise ValueError(
                f"The table has no column {listing(absent)}, which the predictor needs; it has "
                f"{listing(rows.columns, 20)}. Add or rename it."
            )
        if not columns:
            return rows
    if len(columns) > 1 and data.conditions(args).keys() != set(columns):
        raise ValueError(f"The predictor needs a --condition for each of {listing(columns)}.")
    with data.reading_for("predictor", _FREE, _ABOUT_CHANNELS):
        cohort = data.read_data(args, preparation, several_columns=len(columns) > 1)
    return cohort if len(columns) > 1 else cohort.rename(columns={"eeg": columns[0]})


def _read_study(
    args: Args, predictor: Predictor, preparation: Preparation
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read subjects whose outcome is known. Return them, and the arguments that name columns."""
    outcome = _outcome(args, predictor)
    needed = [name for name in predictor.covariates if name != predictor.definition.baseline]
    needed += outcome_columns(outcome)
    if predictor.arms:
        needed.append(args.get("treatment", str(predictor.treatment)))
    columns = given(args, "treatment", "person", "confirmed") | {"outcome": outcome}
    return _read_folder(args, predictor, preparation, needed), columns


def _outcome(args: Args, predictor: Predictor) -> Spec:
    """Return the predictor's outcome, in the columns that the options name."""
    own, named = predictor.definition.spec, given(args, "event", "visits", "baseline")
    name = args.get("outcome", predictor.outcome)
    if isinstance(own, TimeToEvent):
        own = TimeToEvent(name, named.pop("event", own.event), own.horizon)
    elif isinstance(own, RepeatedMeasures):
        visits = named.pop("visits", [*own.sources[-len(own.columns) : -1], name])
        baseline = None if own.baseline is None else named.pop("baseline", own.sources[0])
        own = RepeatedMeasures(visits, baseline)
    else:
        own = name
    predicts = f"{args['predictor']} predicts {predictor.definition.prediction}"
    refuse(args, named, f"has no use, since {predicts}. Leave it out.")
    return own


def _read_patient(args: Args, predictor: Predictor, preparation: Preparation) -> pd.DataFrame:
    """Read one file, and the covariates from ``--set`` and a row of the table."""
    of_table = ["table", *options.TABLE_OPTIONS] if args.get("table") else []
    idle = [name for name in options.FOLDER_OPTIONS if name not in of_table]
    refuse(args, idle, "can only be used with a folder.")
    if len(predictor.eeg_columns) > 1:
        raise ValueError(
            f"This predictor takes {len(predictor.eeg_columns)} recordings of each patient, not "
            "one file. Give a folder."
        )
    subject, eeg = args.get("subject"), {}
    for column in predictor.eeg_columns:
        with data.reading_for("predictor", _FREE, _ABOUT_CHANNELS):
            eeg[column] = read_recording(args["folder"], subject=subject, preparation=preparation)
        subject = eeg[column].subject
    subject = subject or "patient"
    row = _table_row(args, str(subject)) if of_table else {}
    cells = {k: row[found[0]] for k in predictor.covariates if (found := spellings(row, k))}
    if twice := repeated(name for name, _ in args.get("set", ())):
        raise ValueError(f"--set names {listing(twice)} twice. Keep one.")
    for name, value in args.get("set", ()):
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


def _table_row(args: Args, subject: str) -> dict[Any, Any]:
    rows = read_table(args["table"], **options.table_options(args))
    if len(found := spellings(list(rows.index), subject)) != 1:
        raise ValueError(
            f"{args['table']} has no single row for {subject}; it has {listing(rows.index)}. Name "
            "the row with --subject."
        )
    return rows.loc[found].to_dict("records")[0]
