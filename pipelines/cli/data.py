"""Reading what the data options describe, and checking that the results can be written."""

import argparse
import difflib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import parallel_config

from ressm_features import Preparation, Recording, preparation_report, read_cohort
from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.formats.arrays import states_rate
from ressm_features.recordings.formats.kinds import (
    COMPANION_EXTENSIONS,
    COMPRESSIONS,
    EXTENSIONS,
    TEXT_EXTENSIONS,
)
from ressm_features.recordings.provenance import describe_losses, eeg_columns
from ressm_features.tables.ids import find_column, spellings
from ressm_features.tables.reading import read_table

from ..report.spreadsheet import to_csv
from . import options
from .options import flag, given

#: In a folder of results, the table of what preparation did to each subject.
PREPARATION = "preparation.csv"

_SIDECARS = ("participants.tsv", "_channels.tsv", "_events.tsv", "_scans.tsv", ".json")


def read_data(
    args: argparse.Namespace,
    preparation: Preparation | None = None,
    *,
    several_columns: bool = False,
) -> pd.DataFrame:
    """Read the cohort, prepared as the options say unless `preparation` is given."""
    if args.folder is None:
        raise ValueError("This needs EEG. Give the folder of recordings.")
    check_folder(args.folder)
    choices = given(args, *options.FOLDER_OPTIONS)
    if "table" in choices:
        choices["table"] = choices["table"] or False
    if "conditions" in choices:
        named = conditions(args)
        if not several_columns and len(args.conditions) > 1:
            raise ValueError("This command fits one model. Run it once for each --condition.")
        only = {"eeg": args.conditions[0][1]}
        choices["conditions"] = named if several_columns else only
    table_options = {name: choices.pop(name) for name in given(args, *options.TABLE_OPTIONS)}
    with parallel_config("loky"):  # a cluster's workers may not see the files
        return read_cohort(
            args.folder,
            table_options=table_options,
            run=choices.pop("run_label", None),
            preparation=preparation or options.preparation(args),
            n_jobs=args.n_jobs,
            verbose=not args.quiet,
            **choices,
        )


def conditions(args: argparse.Namespace) -> dict[str, dict[str, str]]:
    """Return each ``--condition`` by its name."""
    pairs = getattr(args, "conditions", [])
    if twice := repeated(name for name, _ in pairs):
        raise ValueError(f"--condition names {listing(twice)} twice. Give each its own name.")
    return dict(pairs)


def read_subject_table(args: argparse.Namespace) -> pd.DataFrame:
    """Read the table alone, which is quick and needs no folder."""
    default = None
    if args.folder is not None:
        check_folder(args.folder)
        default = args.folder / "participants.tsv"
    path = getattr(args, "table", default if default and default.is_file() else None)
    if path is None:
        raise ValueError("This needs a table with a row for each subject. Name it with --table.")
    return read_table(path, **given(args, *options.TABLE_OPTIONS))


def refuse_eeg_options(args: argparse.Namespace) -> None:
    """Refuse the options that concern recordings, if no folder was given."""
    idle = [*given(args, *options.EEG_OPTIONS), *["report"] * bool(getattr(args, "report", None))]
    if args.folder is None and idle:
        raise ValueError(
            f"{listing(map(flag, idle))} can only be used with EEG. Give the folder of recordings."
        )


def check_folder(folder: Path) -> None:
    """Refuse a path that is no folder."""
    if folder.is_file():
        raise NotADirectoryError(
            f"{folder} is a file, and fitting needs a folder of subjects. To score one file with "
            "a saved model, use 'ressm features FILE --model MODEL'. Give a table with --table."
        )
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder or file {folder}. Check the path.")


def input_files(args: argparse.Namespace, preparation: Preparation | None = None) -> list[Path]:
    """List the files that the data options may read, which no output may replace."""
    if args.folder is None:
        return list(filter(None, [getattr(args, "table", None)]))
    reads_text = (preparation or options.preparation(args)).source_sfreq is not None
    endings = (*EEG_ENDINGS, *_SIDECARS, *COMPRESSIONS, *(TEXT_EXTENSIONS if reads_text else ()))
    named = [getattr(args, "table", None), args.folder / "participants.tsv"]
    if args.folder.is_file():
        named.append(args.folder)
    found = [path for path in args.folder.rglob("*") if path.name.lower().endswith(endings)]
    texts = [path for path in args.folder.rglob("*") if path.suffix.lower() in TEXT_EXTENSIONS]
    found += [path for path in texts if path.is_file() and states_rate(path)]
    return [path for path in named if path is not None] + found


def preparation_csv(cohort: pd.DataFrame) -> str:
    """Tabulate by subject what preparation kept, repaired and left out."""
    if not eeg_columns(cohort):
        return to_csv(pd.DataFrame(columns=["subject"]))
    report = preparation_report(cohort).astype(object)
    return to_csv(report.map(lambda x: "; ".join(map(str, x)) if isinstance(x, tuple) else x))


def all_recordings(cohort: pd.DataFrame) -> list[Recording]:
    """List the recordings of every condition."""
    return [recording for name in eeg_columns(cohort) for recording in cohort[name].dropna()]


def describe_data(args: argparse.Namespace, cohort: pd.DataFrame) -> dict[str, Any]:
    """Say, for a report, what was read and how it was prepared."""
    recordings = all_recordings(cohort)
    channels = dict.fromkeys(name for recording in recordings for name in recording.ch_names)
    settings = options.preparation(args).to_dict()
    return {
        "subjects": len(cohort),
        **{
            f"condition {name}": listing(f"{key} {value}" for key, value in choice.items())
            for name, choice in getattr(args, "conditions", ())
        },
        **{k: v for k, v in settings.items() if v is not None or not k.startswith("source_")},
        "channels": list(channels),
        "losses": describe_losses(cohort) or "left nothing out",
    }


def find(table: pd.DataFrame, name: str, option: str) -> str:
    """Respell a column as the table does, and refuse an unknown one."""
    known = list(table.columns)
    if not spellings(known, name):
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"Did you mean {close[0]}?" if close else f"It has {listing(known, 20)}."
        raise ValueError(f"{flag(option)}: the table has no column {name}. {advice}")
    return find_column(known, name, f"{flag(option)}: the table")


def label(column: pd.Series, text: str, option: str, kind: str) -> Any:
    """Find the label that was typed, which the table may hold as a number or a truth value."""
    labels = column.dropna().unique().tolist()
    if len(alike := spellings(labels, text)) == 1:
        return alike[0]
    for each in labels:
        if pd.to_numeric(text, errors="coerce") == each:
            return each
    advice = f"It has {listing(labels)}." if labels else "The column is empty."
    raise ValueError(f"{option}: column {column.name} has no {kind} {text}. {advice}")


#: Files of signals, which no result is ever written over.
EEG_ENDINGS = (*EXTENSIONS, *COMPANION_EXTENSIONS, ".npy", ".mat")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, paths that cannot be written or are already in use."""
    taken = set(map(_identity, inputs))
    for path in outputs:
        target = path.resolve()
        if _identity(path) in taken:
            raise ValueError(f"{path} is an input or another output. Choose a different name.")
        if target.exists() and not target.is_file():
            raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
        if not os.access(target.parent, os.W_OK):
            raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")
        if path.name.lower().endswith(EEG_ENDINGS):
            raise ValueError(f"{path} is named like an EEG file. Choose another extension.")
        taken.add(_identity(path))


def _identity(path: Path) -> object:
    """Tell files apart whatever their spelling, on disks that ignore case too."""
    if path.exists() and (status := path.stat()).st_ino:
        return status.st_dev, status.st_ino
    return path.resolve()


def check_output_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be made, or in which these files cannot be written."""
    if folder.is_dir():
        check_outputs([folder / name for name in names], inputs)
    elif folder.exists():
        raise NotADirectoryError(f"{folder} is a file. Give the name of a folder to write into.")
    else:
        check_outputs([folder], inputs)
