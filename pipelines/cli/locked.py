"""What the commands that use a locked predictor share: loading it, and reading files for it."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features import Preparation
from ressm_features._utils.atomic import Content, write_files
from ressm_features._utils.words import listing
from ressm_features.recordings.base import FILE_SETTINGS
from ressm_features.tables.ids import spellings

from ..predictor.inputs import LOCAL_SETTINGS
from ..predictor.locked import Predictor, load_predictor
from ..study.endpoints import RepeatedMeasures, Spec, TimeToEvent, outcome_columns
from . import data, options, saved_model, values
from .command import Option, Section

_FREE = (*FILE_SETTINGS, *LOCAL_SETTINGS)
_FIXED = [name for name in Preparation().to_dict() if name not in _FREE]

_FOLDER = replace(
    options.OPTIONAL_FOLDER,
    help=f"{options.FOLDER.help}; a predictor that reads no EEG needs only a --table",
)
CONFIRMED = Option(
    "--confirmed", "A,B", "columns whose extreme values you have checked", values.names
)
COLUMNS = Section(
    "columns of the table",
    [
        Option("--outcome", "COLUMN", "the outcome"),
        Option("--event", "COLUMN", "for a time to an event, the column that is 1 for an event"),
        Option(
            "--visits",
            "A,B,C",
            "for repeated measures, the columns of the visits, ending with the endpoint",
            values.names,
        ),
        Option("--baseline", "COLUMN", "for a change from baseline, the column of the baseline"),
        Option("--treatment", "COLUMN", "the arm"),
        Option("--person", "COLUMN", "the person, if some people have several rows"),
    ],
    "The outcome's and the treatment's columns need naming only if the training study called them "
    "otherwise.",
)


def input_and_output(output: str, *others: Option) -> Section:
    """Return the options that name the predictor, the study and the `output`."""
    predictor = Option("predictor", "PREDICTOR", "the file that 'ressm lock' wrote", Path)
    files = [predictor, _FOLDER, options.output("FILE", output), *others, options.REPORT, CONFIRMED]
    return Section("input and output", [*files, options.QUIET, options.N_JOBS])


def open_predictor(args: argparse.Namespace) -> tuple[Predictor, Preparation]:
    """Load the predictor, decide how files are prepared, and check where results will go."""
    predictor = load_predictor(args.predictor)
    preparation = options.preparation(args)
    if predictor.eeg_columns:
        if args.folder is None:
            raise ValueError(f"{args.predictor} predicts from EEG. Give the folder of recordings.")
        transformer = predictor.design.eeg_[predictor.eeg_columns[0]]
        preparation = saved_model.fixed_preparation(
            args.predictor,
            transformer,
            predictor.preparation_,
            options.given_preparation(args),
            _FREE,
        )
    elif args.report:
        raise ValueError("This predictor reads no EEG, so there is no --report. Leave it out.")
    elif args.folder and args.folder.is_file():
        raise ValueError(
            f"{args.predictor} reads no EEG. If {args.folder} is the table, give it as --table."
        )
    data.refuse_eeg_options(args)
    outputs = filter(None, [args.output, args.report])
    data.check_outputs(outputs, [args.predictor, *data.input_files(args, preparation)])
    return predictor, preparation


@contextmanager
def fixed_preparation() -> Iterator[None]:
    """Replace the readers' advice on the settings that a predictor fixes, and so would refuse."""
    try:
        yield
    except ValueError as error:
        fixed = [f"`{name}" for name in _FIXED]
        sentences = []
        for sentence in re.split(r"(?<=\.) (?=\S)", str(error)):
            if sentence.startswith("Choose among") and "lacks channels" in str(error):
                sentence = (
                    "The predictor needs them. If only a few are missing, restore them from their "
                    "neighbours with --missing-channels interpolate."
                )
            elif any(name in sentence for name in fixed):
                sentence = (
                    "The predictor fixes the preparation, so it cannot use this recording as it "
                    "is. Leave it out, or lock another predictor with settings that suit it."
                )
            sentences.append(sentence)
        raise ValueError(" ".join(dict.fromkeys(sentences))) from error


def read_folder(
    args: argparse.Namespace, predictor: Predictor, preparation: Preparation, needed: Sequence[str]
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
    if len(columns) > 1 and {name for name, _ in getattr(args, "conditions", ())} != set(columns):
        raise ValueError(f"The predictor needs a --condition for each of {listing(columns)}.")
    with fixed_preparation():
        cohort = data.read_data(args, preparation, several_columns=len(columns) > 1)
    return cohort if len(columns) > 1 else cohort.rename(columns={"eeg": columns[0]})


def read_study(
    args: argparse.Namespace, predictor: Predictor, preparation: Preparation
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read subjects whose outcome is known. Return them, and the arguments that name columns."""
    if args.folder and args.folder.is_file():
        raise NotADirectoryError(f"{args.folder} is a file. Give the folder of a study.")
    columns = options.given(args, "treatment", "person", "confirmed")
    columns["outcome"] = _outcome(args, predictor)
    needed = [name for name in predictor.covariates if name != predictor.definition.baseline]
    needed += outcome_columns(columns["outcome"])
    if predictor.arms:
        needed.append(getattr(args, "treatment", str(predictor.treatment)))
    return read_folder(args, predictor, preparation, needed), columns


def _outcome(args: argparse.Namespace, predictor: Predictor) -> Spec:
    """Return the predictor's outcome, in the columns that the options name."""
    own, named = predictor.definition.spec, options.given(args, "event", "visits", "baseline")
    name = getattr(args, "outcome", predictor.outcome)
    if isinstance(own, TimeToEvent):
        own = TimeToEvent(name, named.pop("event", own.event), own.horizon)
    elif isinstance(own, RepeatedMeasures):
        visits = named.pop("visits", [*own.sources[-len(own.columns) : -1], name])
        baseline = None if own.baseline is None else named.pop("baseline", own.sources[0])
        own = RepeatedMeasures(visits, baseline)
    else:
        own = name
    if named:
        raise ValueError(
            f"{args.predictor} predicts {predictor.definition.prediction}, for which "
            f"{listing(map(options.flag, named))} has no use. Leave it out."
        )
    return own


def write(args: argparse.Namespace, results: dict[Path, Content], cohort: pd.DataFrame) -> None:
    """Write the results and the report on preparation: all of them, or none."""
    report = {args.report: data.preparation_csv(cohort)} if args.report else {}
    write_files({**results, **report})
