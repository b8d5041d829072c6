"""Options that the commands share: which data to read, how to prepare them, and the model."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features import Preparation, read_cohort
from ressm_features.recordings.files import COMPANION_EXTENSIONS, EXTENSIONS
from ressm_features.recordings.provenance import describe_losses
from ressm_features.recordings.tables import read_table

# Options that are not given stay out of the namespace, so that the library's defaults apply.
_UNSET = argparse.SUPPRESS

_MODEL_OPTIONS = (
    "n_states", "order", "features", "prior", "anchors", "scale",
    "n_warmup", "n_draws", "n_chains", "n_jobs", "random_state",
)  # fmt: skip


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the folder, its table and the preparation settings."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="one EEG file per subject")
    add = parser.add_argument_group("subjects").add_argument
    add(
        "--table",
        type=_or_none(Path),
        default=_UNSET,
        metavar="FILE",
        help="CSV or TSV with a row per subject, or 'none' (default: FOLDER/participants.tsv)",
    )
    add("--id-column", metavar="COLUMN", help="the table's column of subject ids")
    add(
        "--group",
        metavar="COLUMN",
        help="the table's column of groups for the model; never an outcome you will predict",
    )

    add = parser.add_argument_group(
        "preparation", "'none' switches a step off.", argument_default=_UNSET
    ).add_argument
    add("--channels", type=names, metavar="A,B", help="channels to keep (default: all scalp)")
    add("--exclude", type=names, metavar="A,B", help="channels to leave out")
    standard = Preparation()
    steps: list[tuple[str, Callable[[str], Any], str, str]] = [
        ("sfreq", _or_none(float), "HZ", "rate to resample to"),
        ("l_freq", _or_none(float), "HZ", "lower edge of the band-pass"),
        ("h_freq", _or_none(float), "HZ", "upper edge of the band-pass"),
        ("reference", _or_none(str), "NAME", "reference"),
        ("segment_seconds", float, "S", "length of a segment"),
        ("flat_ratio", _or_none(float), "R", "drop segments with a channel this much weaker"),
        ("outlier_ratio", _or_none(float), "R", "drop segments with a channel this much stronger"),
        ("max_segments", _or_none(int), "N", "clean segments to keep"),
    ]
    for name, parse, metavar, text in steps:
        text += f" (default: {getattr(standard, name)})"
        add(f"--{name.replace('_', '-')}", type=parse, metavar=metavar, help=text)


def read_data(args: argparse.Namespace) -> pd.DataFrame:
    """Read the cohort that the data options describe."""
    return read_cohort(
        args.folder,
        (args.table or False) if "table" in args else None,
        id_column=args.id_column,
        group=args.group,
        preparation=_preparation(args),
        verbose=not args.quiet,
    )


def read_subject_table(args: argparse.Namespace) -> pd.DataFrame:
    """Read the table alone, which is quick, for a command that cannot do without it."""
    default = args.folder / "participants.tsv"
    if not args.folder.is_dir():
        raise FileNotFoundError(f"There is no folder {args.folder}. Check the path.")
    path = getattr(args, "table", default if default.is_file() else None)
    if path is None:
        raise ValueError("This needs a table with a row for each subject. Name it with --table.")
    return read_table(path, args.id_column)


def describe_data(args: argparse.Namespace, cohort: pd.DataFrame) -> dict[str, Any]:
    """Say, for a report, what was read and how it was prepared."""
    recordings = list(cohort["eeg"])
    channels = dict.fromkeys(name for recording in recordings for name in recording.ch_names)
    return {
        "files": len(cohort),
        **dataclasses.asdict(_preparation(args)),
        "channels": list(channels),
        "cleaning": describe_losses(recordings) or "left nothing out",
    }


def input_files(args: argparse.Namespace) -> list[Path]:
    """List the files that the data options may read, which no output may replace."""
    tables = [getattr(args, "table", None), args.folder / "participants.tsv"]
    signals = [
        path
        for path in args.folder.glob("*")
        if path.name.lower().endswith((*EXTENSIONS, *COMPANION_EXTENSIONS))
    ]
    return [path for path in tables if path is not None] + signals


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the parameters of `RESSMFeatures`."""
    add = parser.add_argument_group(
        "model", "The parameters of RESSMFeatures.", argument_default=_UNSET
    ).add_argument
    add("--n-states", type=int, metavar="Q", help="latent states (default: 5)")
    add("--order", type=int, metavar="M", help="lags of the states' dynamics (default: 2)")
    add(
        "--features",
        type=_keyword_or_names("paper", "default", "full"),
        metavar="SET",
        help="paper, default, full, or feature families separated by commas",
    )
    add("--prior", choices=["adaptive", "paper"], help="(default: adaptive)")
    add(
        "--anchors",
        type=_keyword_or_names("auto", "first"),
        metavar="RULE",
        help="channels that define the states: auto (default), first, or names separated by commas",
    )
    add("--scale", type=_or_none(str), metavar="RULE", help="auto (default) or none")
    add("--n-warmup", type=int, metavar="N", help="sweeps discarded at the start of each chain")
    add("--n-draws", type=int, metavar="N", help="sweeps kept from each chain")
    add("--n-chains", type=int, metavar="N", help="chains")
    add("--n-jobs", type=int, default=-1, metavar="N", help="cores to use (default: all)")
    add("--seed", dest="random_state", type=int, default=0, metavar="N", help="(default: 0)")


def model_parameters(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `RESSMFeatures` that the model options describe."""
    given = {name: value for name, value in vars(args).items() if name in _MODEL_OPTIONS}
    return given | {"verbose": not args.quiet}


def _preparation(args: argparse.Namespace) -> Preparation:
    fields = [field.name for field in dataclasses.fields(Preparation)]
    return Preparation(**{name: getattr(args, name) for name in fields if name in args})


def names(text: str) -> list[str]:
    """Split a list separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def _keyword_or_names(*keywords: str) -> Callable[[str], str | list[str]]:
    return lambda text: text if text in keywords else names(text)


def _or_none(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse_or_none(text: str) -> Any:
        return None if text.lower() == "none" else parse(text)

    parse_or_none.__name__ = parse.__name__  # argparse says "invalid float value"
    return parse_or_none
