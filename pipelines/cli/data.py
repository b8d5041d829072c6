"""Reading what the data options describe, and checking that the results can be written."""

import dataclasses
import difflib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import parallel_config

from ressm_features import Preparation, preparation_report, read_cohort
from ressm_features._utils.atomic import Content
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.channels import MissingChannelsError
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
from ressm_features.tables.rows import refuse_inconsistent

from ..report.spreadsheet import to_csv
from . import options
from .command import Args, flag, given, refuse

#: In a folder of results, the table of what preparation did to each subject.
PREPARATION = "preparation.csv"

#: Files of signals, which no result is ever written over.
_EEG_ENDINGS = (*EXTENSIONS, *COMPANION_EXTENSIONS, ".npy", ".mat")
_SIDECARS = ("participants.tsv", "_channels.tsv", "_events.tsv", "_scans.tsv", ".json")


def read_data(
    args: Args, preparation: Preparation | None = None, *, several_columns: bool = False
) -> pd.DataFrame:
    """Read the cohort, prepared as the options say unless `preparation` is given."""
    check_folder(args["folder"])
    named = conditions(args)
    if len(named) > 1 and not several_columns:
        raise ValueError("This command fits one model. Run it once for each --condition.")
    with parallel_config("loky"):  # a cluster's workers may not see the files
        return read_cohort(
            args["folder"],
            table=(args["table"] or False) if "table" in args else None,
            table_options=options.table_options(args),
            conditions={k if several_columns else "eeg": own for k, own in named.items()} or None,
            preparation=preparation or options.preparation(args),
            verbose=not args["quiet"],
            **given(args, "group", "task", "session", "run", "pattern"),
            **given(args, "several", "on_error", "n_jobs"),
        )


def conditions(args: Args) -> dict[str, dict[str, str]]:
    """Return each ``--condition`` by its name."""
    pairs = [options.condition(text) for text in args.get("condition", ())]
    if twice := repeated(name for name, _ in pairs):
        raise ValueError(f"--condition names {listing(twice)} twice. Give each its own name.")
    return dict(pairs)


def table_path(args: Args) -> Path | None:
    """Return the ``--table``, or else the folder's own, if there is one."""
    if "folder" not in args:
        return args.get("table")
    check_folder(args["folder"])
    default = args["folder"] / "participants.tsv"
    return args.get("table", default if default.is_file() else None)


def read_subject_table(args: Args) -> pd.DataFrame:
    """Read the table alone, which is quick and needs no folder."""
    if (path := table_path(args)) is None:
        raise ValueError("This needs a table with a row for each subject. Name it with --table.")
    return read_table(path, **options.table_options(args))


def refuse_eeg_options(args: Args) -> None:
    """Refuse the options that concern recordings, if no folder was given."""
    if "folder" not in args:
        reason = "can only be used with EEG. Give the folder of recordings."
        refuse(args, options.EEG_OPTIONS, reason)


def check_folder(folder: Path) -> None:
    """Refuse a path that is no folder."""
    if folder.is_file():
        raise NotADirectoryError(
            f"{folder} is a file, and this needs a folder of subjects. To score one file with "
            "a saved model, use 'ressm features FILE --model MODEL'. Give a table with --table."
        )
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder or file {folder}. Check the path.")


def find(table: pd.DataFrame, name: str, option: str) -> str:
    """Respell a column as the table does, and refuse an unknown one."""
    refuse_inconsistent(table, name)
    known = list(table.columns)
    if not spellings(known, name):
        close = difflib.get_close_matches(name, known, n=1)
        advice = f"Did you mean {close[0]}?" if close else f"It has {listing(known, 20)}."
        raise ValueError(f"{flag(option)}: the table has no column {name}. {advice}")
    return find_column(known, name, f"{flag(option)}: the table")


def label(column: pd.Series, text: str, option: str, kind: str, owner: str = "") -> Any:
    """Find the label that was typed, which the column may hold as a number or a truth value."""
    labels = column.dropna().unique().tolist()
    number = pd.to_numeric(text, errors="coerce")
    if len(found := spellings(labels, text) or [each for each in labels if each == number]) != 1:
        raise ValueError(
            f"{option}: {owner or f'column {column.name}'} has no {kind} {text}. It has "
            f"{listing(labels) or 'none'}."
        )
    return found[0]


def fixed_preparation(
    args: Args, path: Path, model: Any, kept: Preparation | None, free: Collection[str]
) -> Preparation:
    """Return the preparation that a saved file `kept`, changed by the options that are `free`."""
    settings = options.given_preparation(args)
    known: dict[str, Any] = {"channels": model.ch_names_, "sfreq": model.sfreq_}
    refuse_conflicts(path, settings, kept.to_dict() if kept else known, free)
    if kept is None:
        warn(
            f"{path} does not record how its training data were prepared, beyond their "
            "channels and rate. Check that the preparation options, and their defaults, match."
        )
    return dataclasses.replace(kept, **settings) if kept else Preparation(**settings | known)


def refuse_conflicts(
    path: Path, asked: dict[str, Any], fixed: dict[str, Any], free: Collection[str]
) -> None:
    """Refuse the settings that differ from those of a saved file, unless they are `free`."""
    conflicts = [
        f"`{name}={_spelled(value)}` (the model has {_spelled(fixed[name])})"
        for name, value in asked.items()
        if name in fixed and name not in free and _plain(value) != _plain(fixed[name])
    ]
    if conflicts:
        raise ValueError(
            f"{path} fixes the preparation and the model. Leave out {listing(conflicts)}, "
            "or fit a new model."
        )


def _plain(value: Any) -> Any:
    return list(value) if pd.api.types.is_list_like(value) else value


def _spelled(value: Any) -> str:
    if pd.api.types.is_list_like(value):
        return listing(value, 4) or "none"
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)


@contextmanager
def reading_for(saved: str, free: Collection[str], about_channels: str) -> Iterator[None]:
    """Add advice to the readers' errors, since a `saved` model or predictor fixes the preparation.

    The settings that it fixes lose their backticks, so that no flag is offered and then refused.
    """
    try:
        yield
    except MissingChannelsError as error:
        raise ValueError(
            f"{error.source} lacks channels {listing(error.missing)}. The {saved} needs them, and "
            f"the file has {listing(error.available, 20)}. {about_channels}"
        ) from error
    except ValueError as error:
        fixed = "|".join(Preparation().to_dict().keys() - set(free))
        text, n_named = re.subn(rf"`(({fixed})(=[^`]*)?)`", r"\1", str(error))
        if not n_named:
            raise
        raise ValueError(
            f"{text} But the {saved} fixes the preparation. Leave this recording out, or make "
            f"another {saved} with settings that suit it."
        ) from error


def preparation_csv(cohort: pd.DataFrame) -> str:
    """Tabulate by subject what preparation kept, repaired and left out."""
    if not eeg_columns(cohort):
        return to_csv(pd.DataFrame(columns=["subject"]))
    report = preparation_report(cohort).astype(object)
    return to_csv(report.map(lambda x: "; ".join(map(str, x)) if isinstance(x, tuple) else x))


def with_report(args: Args, cohort: pd.DataFrame, files: Mapping[Path, Content]) -> dict[Path, Any]:
    """Add any ``--report`` to the files to write."""
    return {**files, **({args["report"]: preparation_csv(cohort)} if "report" in args else {})}


def describe_data(args: Args, cohort: pd.DataFrame) -> dict[str, Any]:
    """Say, for a report, what was read and how it was prepared."""
    recordings = [each for name in eeg_columns(cohort) for each in cohort[name].dropna()]
    settings = options.preparation(args).to_dict()
    return {
        "subjects": len(cohort),
        **{
            f"condition {name}": listing(f"{key} {value}" for key, value in choice.items())
            for name, choice in conditions(args).items()
        },
        **{k: v for k, v in settings.items() if v is not None or not k.startswith("source_")},
        "channels": list(dict.fromkeys(name for each in recordings for name in each.ch_names)),
        "losses": describe_losses(cohort) or "left nothing out",
    }


def input_files(args: Args, preparation: Preparation | None = None) -> list[Path]:
    """List the files that the options may read, which no output may replace."""
    named = [path for path in given(args, "table", "model", "predictor").values() if path]
    if "folder" not in args:
        return named
    reads_text = (preparation or options.preparation(args)).source_sfreq is not None
    return [*named, args["folder"] / "participants.tsv"] + [
        path
        for path in [args["folder"], *args["folder"].rglob("*")]
        if path.is_file() and (path == args["folder"] or _may_be_read(path, reads_text))
    ]


def _may_be_read(path: Path, reads_text: bool) -> bool:
    return path.name.lower().endswith((*_EEG_ENDINGS, *_SIDECARS, *COMPRESSIONS)) or (
        path.suffix.lower() in TEXT_EXTENSIONS and bool(reads_text or states_rate(path))
    )


def output_files(args: Args) -> list[Path]:
    """List the files that the options name for writing."""
    return list(given(args, "output", "report", "quality").values())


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
        if any(each.exists() and not os.access(each, os.W_OK) for each in (target, target.parent)):
            raise PermissionError(
                f"Cannot write {path}: it or its folder is read-only. Choose another."
            )
        if path.name.lower().endswith(_EEG_ENDINGS):
            raise ValueError(f"{path} is named like an EEG file. Choose another extension.")
        taken.add(_identity(path))


def _identity(path: Path) -> object:
    """Tell files apart whatever their spelling, on disks that ignore case too."""
    if path.exists() and (status := path.stat()).st_ino:
        return status.st_dev, status.st_ino
    return path.resolve()


def check_output_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be made, or in which these files cannot be written."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Give the name of a folder to write into.")
    check_outputs([folder / name for name in names] if folder.is_dir() else [folder], inputs)
