"""The options that several commands share."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ressm_features import Preparation, RESSMFeatures
from ressm_features.recordings.settings import PRESETS
from ressm_features.recordings.subjects import CHOICES

from ..comparison.feature_sets import SHORT_CHAINS
from . import values
from .command import Option, Section
from .values import keyword_or_names, names, or_none

DEFAULT_SEED = 0


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that the user gave."""
    return {name: getattr(args, name) for name in names if name in args}


def flag(name: str) -> str:
    """Spell the option whose value is kept under `name`."""
    return "--" + {"random_state": "seed", "conditions": "condition", "run_label": "run"}.get(
        name, name
    ).replace("_", "-")


def _with_defaults(defaults: dict[str, Any], *options: Option) -> list[Option]:
    """Add the library's default to the help of each option that has one."""
    return [
        dataclasses.replace(option, help=f"{option.help} (default: {defaults[option.name]})")
        if defaults.get(option.name)
        else option
        for option in options
    ]


FOLDER = Option("folder", "FOLDER", "the study's EEG files, in any subfolders or in BIDS", Path)
OPTIONAL_FOLDER = dataclasses.replace(
    FOLDER, help=f"{FOLDER.help}; leave it out to use a --table alone", optional_value=True
)
QUIET = Option(
    "--quiet", None, "show no progress or summary", alias="-q", action="store_true", default=False
)
N_JOBS = Option("--n-jobs", "N", "the number of cores (default: all)", values.n_jobs, default=-1)
SEED = Option(
    "--seed",
    "N",
    f"the random seed; the same seed gives the same result (default: {DEFAULT_SEED})",
    values.seed,
    dest="random_state",
)
REPORT = Option(
    "--report",
    "FILE",
    "also write a CSV file that gives, for each subject, the segments kept, the channels repaired "
    "or left out, and any reason for exclusion",
    Path,
    default=None,
)

#: The arguments of `read_table`.
_TABLE = [
    Option("--id-column", "COLUMN", "the column of subject ids"),
    Option("--sheet", "NAME", "the workbook's sheet, if several list the subjects"),
    Option("--decimal", "MARK", "the decimal mark, . or , if it is ambiguous", choices=[".", ","]),
    Option("--encoding", "NAME", "the text encoding, such as cp1251, if it is unusual"),
    Option("--text-columns", "A,B", "columns to read as text, such as stages 1, 2 and 2b", names),
    Option(
        "--na-values",
        "[COLUMN=]A,B",
        "numbers or words that mean missing, as in --na-values=-99,999; may be repeated",
        action=values.ByColumn,
    ),
    Option(
        "--value-labels",
        "yes|no",
        "read the value labels of an SPSS or Stata file in place of its codes (default: yes)",
        values.yes_or_no,
    ),
    Option(
        "--subset",
        "CONDITION",
        "keep only these rows, such as diagnosis=AD,FTD or 'age>=60'; may be repeated",
        action="append",
    ),
    Option("--visit-column", "COLUMN", "the column of visits, if each visit has its own row"),
    Option(
        "--change",
        "COLUMN=FROM,TO",
        "add COLUMN_change, the value at visit TO minus that at visit FROM; may be repeated",
        action=values.ByColumn,
    ),
]
_GROUP = Option(
    "--group", "COLUMN", "the column of groups for the model; never an outcome you will predict"
)
_FILES = [
    Option("--task", "LABEL", "read only this BIDS task"),
    Option("--session", "LABEL", "read only this BIDS session"),
    Option("--run", "LABEL", "read only this BIDS run", dest="run_label"),
    Option("--pattern", "GLOB", "read only the files that match, such as '*_closed.edf'"),
    Option(
        "--condition",
        "NAME:KEY=VALUE",
        "repeat it to read several recordings of each subject, as in --condition "
        f"closed:task=closed --condition open:task=open; KEY is one of {', '.join(CHOICES)}",
        values.condition,
        alias="--conditions",
        dest="conditions",
        action="append",
    ),
    Option(
        "--several",
        "error|join",
        "if a subject still has several files, stop (the default) or pool their segments",
        choices=["error", "join"],
    ),
    Option(
        "--on-error",
        "raise|exclude",
        "if a subject's EEG is unusable, stop (the default) or exclude the subject and say why",
        choices=["raise", "exclude"],
    ),
]
TABLE_OPTIONS = tuple(option.name for option in _TABLE)
#: The options that a single recording has no use for.
FOLDER_OPTIONS = ("table", *TABLE_OPTIONS, "group", *(option.name for option in _FILES))

_STEPS = _with_defaults(
    Preparation().to_dict(),
    Option(
        "--preset",
        "NAME",
        "paper, for the paper's preparation (appendix D.1); other options override its settings",
        choices=list(PRESETS),
    ),
    Option("--channels", "A,B", "channels to keep (default: the scalp channels in common)", names),
    Option("--exclude", "A,B", "channels to leave out", names),
    Option("--annotation", "LABEL", "use only the blocks with this label or trigger code"),
    Option("--annotation-end", "A,B", "the markers that end such a block (default: any)", names),
    Option("--missing-channels", "omit|interpolate", "what to do if some files lack a channel"),
    Option("--recorded-reference", "NAME", "the reference electrode, if it is stored as zeros"),
    Option(
        "--cleaning",
        "basic|full",
        "full adds a notch filter, repair of bad channels, ICA and learned rejection thresholds",
    ),
    Option("--line-freq", "HZ", "the mains frequency, 50 or 60 (default: the file's)", float),
    Option("--sfreq", "HZ", "the sampling rate to resample to", or_none(float)),
    Option("--l-freq", "HZ", "the lower edge of the band-pass filter", or_none(float)),
    Option("--h-freq", "HZ", "the upper edge of the band-pass filter", or_none(float)),
    Option("--reference", "NAME", "average, or none to keep the file's reference", or_none(str)),
    Option("--segment-seconds", "S", "the length of a segment", float),
    Option("--flat-ratio", "R", "drop segments with a channel this much weaker", or_none(float)),
    Option("--outlier-ratio", "R", "or with a channel this much stronger", or_none(float)),
    Option("--max-segments", "N", "the number of clean segments to keep", or_none(int)),
)
_PLAIN_FILES = _with_defaults(
    Preparation().to_dict(),
    Option("--source-sfreq", "HZ", "their sampling rate, without which they are not read", float),
    Option("--source-channels", "A,B", "the names of all their channels, if they have none", names),
    Option("--source-layout", "LAYOUT", "channels_first (in rows) or channels_last (in columns)"),
    Option("--source-unit", "V|mV|uV", "their unit, to convert them to volts"),
    Option("--source-variable", "NAME", "the matrix to take from a .mat file"),
)

#: Each sets the parameter of `RESSMFeatures` that has its name.
_MODEL = [
    Option("--n-states", "Q", "the number of latent states", int),
    Option("--order", "M", "the autoregressive order of the states", int),
    Option(
        "--features",
        "SET",
        "default, paper, full, predictive, or feature families separated by commas",
        keyword_or_names("paper", "default", "full", "predictive"),
    ),
    Option("--prior", "NAME", "adaptive, or paper for the published prior"),
    Option(
        "--anchors",
        "RULE",
        "the channels that identify the states: auto, first, or their names",
        keyword_or_names("auto", "first"),
    ),
    Option("--scale", "RULE", "auto, or none to keep the data's units", or_none(str)),
    Option("--covariance", "FORM", "of the spatial maps: auto, full, or by_state for a dense cap"),
    Option("--n-warmup", "N", "the iterations discarded at the start of each chain", int),
    Option("--n-draws", "N", "the iterations kept from each chain; 160 allow intervals", int),
    Option("--thin", "N", "keep one iteration in N, which makes the chains N times as long", int),
    Option(
        "--sign-threshold",
        "RHO",
        "reverse a map's sign if its cosine with the map one level up is below this (default: "
        "none, which is 0 for segments and -0.1 for the higher levels)",
        or_none(float),
    ),
    Option("--n-chains", "N", "the number of Markov chains", int),
]
MODEL_OPTIONS = tuple(option.name for option in _MODEL)
#: The options that have no use without EEG.
EEG_OPTIONS = tuple(option.name for option in [_GROUP, *_FILES, *_STEPS, *_PLAIN_FILES, *_MODEL])


def output(metavar: str, text: str, **settings: Any) -> Option:
    """Return the option that says where to write."""
    settings = {"default": None} | (settings or {"required": True})
    return Option("--output", metavar, text, Path, alias="-o", **settings)


def output_folder(default: str) -> Option:
    """Return the option for a folder of results that has a default."""
    return output("FOLDER", f"where to write the results (default: {default})", default=default)


def data_sections(group: Option = _GROUP) -> list[Section]:
    """Return the options for the table, the choice of files and the preparation."""
    table = Option(
        "--table",
        "FILE",
        "a text, Excel, SPSS, Stata or SAS file, or none (default: FOLDER/participants.tsv)",
        or_none(Path),
    )
    return [
        Section("table of subjects", [table, *_TABLE, group]),
        Section("choice of files", _FILES),
        Section("preparation", _STEPS, "The value none switches a step off."),
        Section("plain arrays", _PLAIN_FILES, "These describe .npy, .mat and text files."),
    ]


def model_section(
    note: str = "", leave_out: Sequence[str] = (), *, short_chains: bool = False
) -> Section:
    """Return the options for the parameters of `RESSMFeatures`, and for where it is fitted."""
    scheduler = Option("--scheduler", "ADDRESS", "use this Dask cluster, such as tcp://host:8786")
    defaults = RESSMFeatures().get_params() | (SHORT_CHAINS if short_chains else {})
    own = _with_defaults(defaults, *(option for option in _MODEL if option.name not in leave_out))
    description = f"These are the parameters of RESSMFeatures. {note}"
    return Section("model", [*own, N_JOBS, scheduler, SEED], description)


def given_preparation(args: argparse.Namespace) -> dict[str, Any]:
    """Return the fields of `Preparation` that the user set, by a preset or one by one."""
    preset = PRESETS[args.preset] if "preset" in args else {}
    return preset | given(args, *(field.name for field in dataclasses.fields(Preparation)))


def preparation(args: argparse.Namespace) -> Preparation:
    """Return the preparation that the options describe."""
    return Preparation(**given_preparation(args))


def given_parameters(args: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters of `RESSMFeatures` that the options set."""
    # --sfreq belongs to the preparation.
    return given(args, *(name for name in RESSMFeatures().get_params() if name != "sfreq"))


def model_parameters(args: argparse.Namespace, *, check: bool = True) -> dict[str, Any]:
    """Return the arguments for `RESSMFeatures`, checked before any EEG is read."""
    defaults: dict[str, Any] = {"random_state": DEFAULT_SEED, "verbose": not args.quiet}
    parameters = defaults | given_parameters(args)
    if check:
        RESSMFeatures(**parameters).check_parameters()
    return parameters
