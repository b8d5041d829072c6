"""``--model``: scoring new subjects with a saved model, prepared as its training files were."""

import argparse
import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ressm_features import Preparation, RESSMFeatures, load, read_recording
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.recordings.base import FILE_SETTINGS

from . import data, options
from .command import Option, Section
from .options import flag, given

_FREE = ("features", "n_jobs", *FILE_SETTINGS)  # all else is the model's to say
_FILE_OPTIONS = ("subject", "group_label")


SECTION = Section(
    "saved model",
    [
        Option("--model", "FILE", "score with this model and fit nothing", Path, default=None),
        Option("--subject", "ID", "the subject's id, for a single file (default: its name)"),
        Option("--group-label", "LABEL", "the subject's group in the model, for a single file"),
    ],
    "A saved model fixes the preparation and the parameters, and options that contradict it are "
    "refused. You may still set --features, --n-jobs, --line-freq and the options of plain arrays.",
)


def check_options(args: argparse.Namespace) -> None:
    """Refuse options for a folder when there is a single file, and the reverse."""
    if args.model and "conditions" in args:
        raise ValueError(
            "A saved model is of one condition. In place of --condition, choose its files with "
            "--task, --session, --run or --pattern."
        )
    if args.model and args.folder.is_file():
        if idle := given(args, *options.FOLDER_OPTIONS):
            raise ValueError(
                f"{listing(map(flag, idle))} can only be used with a folder. For a single file, "
                "use --subject and --group-label."
            )
    elif args.folder.exists() and (idle := given(args, *_FILE_OPTIONS)):
        raise ValueError(
            f"{listing(map(flag, idle))} can only be used with --model and a single file. For a "
            "folder, use --table and --group."
        )


def open_model(args: argparse.Namespace) -> tuple[RESSMFeatures, Preparation]:
    """Load the model, and decide how new files are prepared."""
    model = load(args.model)
    parameters = options.given_parameters(args)
    _refuse_conflicts(args.model, parameters, model.get_params(), _FREE)
    settings = options.given_preparation(args)
    preparation = fixed_preparation(args.model, model, model.preparation_, settings, _FREE)
    model.set_params(**parameters, verbose=not args.quiet).check_parameters()
    return model, preparation


def fixed_preparation(
    path: Path, model: Any, kept: Preparation | None, settings: dict[str, Any], free: Sequence[str]
) -> Preparation:
    """Return the preparation that a file `kept`, with those of the `settings` that are `free`."""
    known: dict[str, Any] = {"channels": model.ch_names_, "sfreq": model.sfreq_}
    _refuse_conflicts(path, settings, kept.to_dict() if kept else known, free)
    if kept is None:
        warn(
            f"{path} does not record how its training data were prepared, beyond their "
            "channels and rate. Check that the preparation options, and their defaults, match."
        )
    return dataclasses.replace(kept, **settings) if kept else Preparation(**settings | known)


def _refuse_conflicts(
    path: Path, asked: dict[str, Any], fixed: dict[str, Any], free: Sequence[str]
) -> None:
    conflicts = [
        f"{flag(name)} {_spelled(value)} (the model has {_spelled(fixed[name])})"
        for name, value in asked.items()
        if name in fixed and name not in free and _plain(value) != _plain(fixed[name])
    ]
    if conflicts:
        raise ValueError(
            f"{path} fixes the preparation and the model. Leave out {listing(conflicts)}, "
            "or fit a new model."
        )


@contextmanager
def needing_channels() -> Iterator[None]:
    """Reword the reader's advice, which takes the model's channels for the user's own choice."""
    try:
        yield
    except ValueError as error:
        advice = "The model needs them: fit one with --channels among"
        raise ValueError(str(error).replace("Choose among", advice)) from error


def read_subjects(
    args: argparse.Namespace, model: RESSMFeatures, preparation: Preparation
) -> pd.DataFrame:
    """Read a folder, or one file, as a cohort."""
    with needing_channels():
        if args.folder.is_file():
            cohort = _read_file(args, model, preparation)
        else:
            cohort = data.read_data(args, preparation)
    strays = [subject for subject, eeg in cohort["eeg"].items() if eeg.group not in model.groups_]
    if strays and len(model.groups_) > 1:
        warn(
            f"Subject {listing(strays)} is in none of the model's groups "
            f"({listing(model.groups_)}), and is scored against the pooled population. "
            f"{'--group-label' if args.folder.is_file() else '--group'} gives the group."
        )
    return cohort


def _read_file(
    args: argparse.Namespace, model: RESSMFeatures, preparation: Preparation
) -> pd.DataFrame:
    recording = read_recording(
        args.folder,
        subject=getattr(args, "subject", None),
        group=_group(model, args.group_label) if "group_label" in args else None,
        preparation=preparation,
    )
    return pd.DataFrame({"eeg": [recording]}, pd.Index([recording.subject], name="subject"))


def _group(model: RESSMFeatures, text: str) -> Hashable:
    """Find the group that was typed, which the model may hold as a number."""
    for group in model.groups_:
        if text == str(group) or pd.to_numeric(text, errors="coerce") == group:
            return group
    raise ValueError(
        f"--group-label: the model has no group {text}. Choose among {listing(model.groups_)}, "
        "or leave it out to score against the pooled population."
    )


def _plain(value: Any) -> Any:
    return list(value) if pd.api.types.is_list_like(value) else value


def _spelled(value: Any) -> str:
    if pd.api.types.is_list_like(value):
        return listing(value, 4) or "none"
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)
