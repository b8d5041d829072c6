"""The options that several commands share, and the values that they take."""

import copy
import csv
import dataclasses
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from ressm_features import Preparation, RESSMFeatures
from ressm_features.recordings.settings import PRESETS
from ressm_features.recordings.subjects import CHOICES

from ..comparison.feature_sets import SHORT_CHAINS
from .command import Args, Option, Section, given


def names(text: str) -> list[str]:
    """Split a list separated by commas. As in a CSV file, double quotes keep a name whole."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def joined(items: Iterable[Any]) -> str:
    """Write a list as `names` reads it."""
    csv.writer(text := io.StringIO()).writerow(items)
    return text.getvalue().removesuffix("\r\n")


def list_of(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Accept several values separated by commas."""
    return lambda text: [parse(name) for name in names(text)]


def positive(text: str) -> float:
    """Accept a finite number above zero."""
    if not 0 < (value := click.FLOAT(text)) < math.inf:
        raise ValueError(f"give a number above zero, not {text!r}")
    return value


def _keyword_or_names(*keywords: str) -> Callable[[str], str | list[str]]:
    return lambda text: text if text in keywords else names(text)


def _or_none(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: None if text.lower() == "none" else parse(text)


def _checked(parse: Callable[[str], Any]) -> Callable[[str], str]:
    """Accept what `parse` does, but keep it as text, which a plan can hold."""
    return lambda text: text if parse(text) else ""


def _n_jobs(text: str) -> int:
    if (count := click.INT(text)) == 0:
        raise ValueError("give a number of cores, or -1 for all, not 0")
    return count


def _change(text: str) -> str:
    if None in by_column([text]):
        raise ValueError("give a column and two visits: hamd=baseline,week_8")
    return text


def by_column(texts: Sequence[str]) -> dict[str | None, list[str]]:
    """Gather repeats of ``COLUMN=A,B``, under None where no column is named."""
    gathered: dict[str | None, list[str]] = {}
    for column, _, values in (text.rpartition("=") for text in texts):
        gathered.setdefault(column.strip() or None, []).extend(names(values))
    return gathered


def condition(text: str) -> tuple[str, dict[str, str]]:
    """Split ``NAME:KEY=VALUE,KEY=VALUE``. Without a name, the values give one."""
    key = f"(?:{'|'.join(CHOICES)})="
    if not (match := re.fullmatch(rf"(?:([^:=]+):)?\s*({key}.+)", text)):
        raise ValueError(
            f"give NAME:KEY=VALUE, such as closed:task=closed, not {text!r}; KEY is one of "
            + ", ".join(CHOICES)
        )
    pairs = [part.partition("=") for part in re.split(rf",\s*(?={key})", match[2])]
    choice = {name: value for name, _, value in pairs}
    return match[1] or "_".join(re.findall(r"[^\W_]+", " ".join(choice.values()))), choice


class ListOption(Option):
    """An option that lists names. It may be repeated, and is an empty list by default."""

    def __init__(self, flags: str, text: str, parse: Any = str, **more: Any) -> None:
        more = more or {"default": []}
        super().__init__(flags, "A,B", text, list_of(parse), multiple=True, **more)

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        """Join the lists of all repeats."""
        return [name for each in super().type_cast_value(ctx, value) for name in each]


def names_of(*options: click.Parameter) -> list[str]:
    """List the names under which options keep their values."""
    return [str(option.name) for option in options]


def folder(note: str = "", *, required: bool = True) -> click.Argument:
    """Return the argument that names the study."""
    text = f"the study's EEG files, in any subfolders or in BIDS{note}"
    return click.Argument(["folder"], required, type=Path, help=text)


def output(metavar: str, text: str, **more: Any) -> Option:
    """Return the option that says where to write."""
    return Option("--output -o", metavar, text, Path, **more)


def output_folder(default: str) -> Option:
    """Return the option for a folder of results that has a default."""
    return output("FOLDER", f"where to write the results (default: {default})", default=default)


def _with_defaults(defaults: dict[str, Any], options: Sequence[Option]) -> list[Option]:
    """Add the library's default to the help of each option that has one."""
    copies = [copy.copy(option) for option in options]
    for option in copies:
        if default := defaults.get(str(option.name)):
            option.help = f"{option.help} (default: {default})"
    return copies


QUIET = click.Option(["--quiet", "-q"], is_flag=True, help="show no progress or summary")
N_JOBS = Option("--n-jobs", "N", "the number of cores (default: all)", _n_jobs, default="-1")
SEED = Option(
    "--seed",
    "N",
    "the random seed; the same seed gives the same result (default: 0)",
    click.IntRange(0, 2**32 - 1),
    default=0,
)
REPORT = Option(
    "--report",
    "FILE",
    "also write a CSV file that gives, for each subject, the segments kept, the channels repaired "
    "or left out, and any reason for exclusion",
    Path,
)

#: The arguments of `read_table`.
_TABLE = [
    Option("--id-column", "COLUMN", "the column of subject ids"),
    Option("--sheet", "NAME", "the workbook's sheet, if several list the subjects"),
    Option(
        "--decimal", "MARK", "the decimal mark, . or , if it is ambiguous", click.Choice([".", ","])
    ),
    Option("--encoding", "NAME", "the text encoding, such as cp1251, if it is unusual"),
    Option("--text-columns", "A,B", "columns to read as text, such as stages 1, 2 and 2b", names),
    Option(
        "--na-values",
        "[COLUMN=]A,B",
        "numbers or words that mean missing, as in --na-values=-99,999; may be repeated",
        multiple=True,
    ),
    Option(
        "--value-labels",
        "yes|no",
        "read the value labels of an SPSS or Stata file in place of its codes (default: yes)",
        click.BOOL,
    ),
    Option(
        "--subset",
        "CONDITION",
        "keep only these rows, such as diagnosis=AD,FTD or 'age>=60'; may be repeated",
        multiple=True,
    ),
    Option("--visit-column", "COLUMN", "the column of visits, if each visit has its own row"),
    Option(
        "--change",
        "COLUMN=FROM,TO",
        "add COLUMN_change, the value at visit TO minus that at visit FROM; may be repeated",
        _change,
        multiple=True,
    ),
]
_GROUP = Option(
    "--group", "COLUMN", "the column of groups for the model; never an outcome you will predict"
)
_FILES = [
    Option("--task", "LABEL", "read only this BIDS task"),
    Option("--session", "LABEL", "read only this BIDS session"),
    Option("--run", "LABEL", "read only this BIDS run"),
    Option("--pattern", "GLOB", "read only the files that match, such as '*_closed.edf'"),
    Option(
        "--condition --conditions",
        "NAME:KEY=VALUE",
        "repeat it to read several recordings of each subject, as in --condition "
        f"closed:task=closed --condition open:task=open; KEY is one of {', '.join(CHOICES)}",
        _checked(condition),
        multiple=True,
    ),
    Option(
        "--several",
        "error|join",
        "if a subject still has several files, stop (the default) or pool their segments",
        click.Choice(["error", "join"]),
    ),
    Option(
        "--on-error",
        "raise|exclude",
        "if a subject's EEG is unusable, stop (the default) or exclude the subject and say why",
        click.Choice(["raise", "exclude"]),
    ),
]
TABLE_OPTIONS = names_of(*_TABLE)
#: The options that a single recording has no use for.
FOLDER_OPTIONS = ["table", *TABLE_OPTIONS, *names_of(_GROUP, *_FILES)]

_STEPS = [
    Option(
        "--preset",
        "NAME",
        "paper, for the paper's preparation (appendix D.1); other options override its settings",
        click.Choice(list(PRESETS)),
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
    Option("--sfreq", "HZ", "the sampling rate to resample to", _or_none(click.FLOAT)),
    Option("--l-freq", "HZ", "the lower edge of the band-pass filter", _or_none(click.FLOAT)),
    Option("--h-freq", "HZ", "the upper edge of the band-pass filter", _or_none(click.FLOAT)),
    Option("--reference", "NAME", "average, or none to keep the file's reference", _or_none(str)),
    Option("--segment-seconds", "S", "the length of a segment", float),
    Option(
        "--flat-ratio", "R", "drop segments with a channel this much weaker", _or_none(click.FLOAT)
    ),
    Option("--outlier-ratio", "R", "or with a channel this much stronger", _or_none(click.FLOAT)),
    Option("--max-segments", "N", "the number of clean segments to keep", _or_none(click.INT)),
]
_PLAIN_FILES = [
    Option("--source-sfreq", "HZ", "their sampling rate, without which they are not read", float),
    Option("--source-channels", "A,B", "the names of all their channels, if they have none", names),
    Option("--source-layout", "LAYOUT", "channels_first (in rows) or channels_last (in columns)"),
    Option("--source-unit", "V|mV|uV", "their unit, to convert them to volts"),
    Option("--source-variable", "NAME", "the matrix to take from a .mat file"),
]

#: Each sets the parameter of `RESSMFeatures` that has its name.
_MODEL = [
    Option("--n-states", "Q", "the number of latent states", int),
    Option("--order", "M", "the autoregressive order of the states", int),
    Option(
        "--features",
        "SET",
        "default, paper, full, predictive, or feature families separated by commas",
        _keyword_or_names("paper", "default", "full", "predictive"),
    ),
    Option("--prior", "NAME", "adaptive, or paper for the published prior"),
    Option(
        "--anchors",
        "RULE",
        "the channels that identify the states: auto, first, or their names",
        _keyword_or_names("auto", "first"),
    ),
    Option("--scale", "RULE", "auto, or none to keep the data's units", _or_none(str)),
    Option("--covariance", "FORM", "of the spatial maps: auto, full, or by_state for a dense cap"),
    Option("--n-warmup", "N", "the iterations discarded at the start of each chain", int),
    Option("--n-draws", "N", "the iterations kept from each chain; 160 allow intervals", int),
    Option("--thin", "N", "keep one iteration in N, which makes the chains N times as long", int),
    Option(
        "--sign-threshold",
        "RHO",
        "reverse a map's sign if its cosine with the map one level up is below this (default: "
        "none, which is 0 for segments and -0.1 for the higher levels)",
        _or_none(click.FLOAT),
    ),
    Option("--n-chains", "N", "the number of Markov chains", int),
]
MODEL_OPTIONS = names_of(*_MODEL)
#: The options that have no use without EEG.
EEG_OPTIONS = names_of(REPORT, _GROUP, *_FILES, *_STEPS, *_PLAIN_FILES, *_MODEL)


def data_sections(group: Option = _GROUP) -> list[Section]:
    """Return the options for the table, the choice of files and the preparation."""
    table = Option(
        "--table",
        "FILE",
        "a text, Excel, SPSS, Stata or SAS file, or none (default: FOLDER/participants.tsv)",
        _or_none(Path),
    )
    steps, plain = (_with_defaults(Preparation().to_dict(), own) for own in (_STEPS, _PLAIN_FILES))
    return [
        Section("Table of subjects", [table, *_TABLE, group]),
        Section("Choice of files", _FILES),
        Section("Preparation", steps, "The value none switches a step off."),
        Section("Plain arrays", plain, "These describe .npy, .mat and text files."),
    ]


def model_section(
    note: str = "", leave_out: Sequence[str] = (), *, short_chains: bool = False
) -> Section:
    """Return the options for the parameters of `RESSMFeatures`, and for where it is fitted."""
    scheduler = Option("--scheduler", "ADDRESS", "use this Dask cluster, such as tcp://host:8786")
    defaults = RESSMFeatures().get_params() | (SHORT_CHAINS if short_chains else {})
    own = _with_defaults(defaults, [option for option in _MODEL if option.name not in leave_out])
    description = f"These are the parameters of RESSMFeatures. {note}"
    return Section("Model", [*own, N_JOBS, scheduler, SEED], description)


def table_options(args: Args) -> dict[str, Any]:
    """Return the arguments for `read_table`."""
    gathered = {k: by_column(texts) for k, texts in given(args, "na_values", "change").items()}
    return given(args, *TABLE_OPTIONS) | gathered


def given_preparation(args: Args) -> dict[str, Any]:
    """Return the fields of `Preparation` that the user set, by a preset or one by one."""
    preset = PRESETS[args["preset"]] if "preset" in args else {}
    return preset | given(args, *(field.name for field in dataclasses.fields(Preparation)))


def preparation(args: Args) -> Preparation:
    """Return the preparation that the options describe."""
    return Preparation(**given_preparation(args))


def model_parameters(args: Args, *, check: bool = True) -> dict[str, Any]:
    """Return the arguments for `RESSMFeatures`, checked before any EEG is read."""
    run = {"random_state": args["seed"], "verbose": not args["quiet"]}
    parameters = given(args, *MODEL_OPTIONS, "n_jobs") | run
    if check:
        RESSMFeatures(**parameters).check_parameters()
    return parameters
