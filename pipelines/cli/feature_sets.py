"""The feature sets of ``ressm compare`` and ``ressm lock``: named sets, and lists of columns."""

import argparse
from typing import Any

from ressm_features import RESSMFeatures
from ressm_features._utils.words import in_words, repeated
from ressm_features.baselines.markers import MARKERS

from ..comparison.feature_sets import DEFAULT_SETS, NAMED_SETS, PRIMARY, find_set, named_set
from . import options, values
from .command import Option, UsageError

COLUMNS = Option(
    "--columns",
    "NAME=A,B",
    "use these columns of the table as a feature set, as in blood=crp,il6; may be repeated",
    action=values.ByColumn,
)
KNOWN = f"{', '.join(NAMED_SETS)}, or a name from --columns"


def column_sets(args: argparse.Namespace) -> dict[str, list[str]]:
    """Return the lists of columns by name. A list that was given no name is called "columns"."""
    sets = [(name or "columns", own) for name, own in getattr(args, "columns", {}).items()]
    for name, columns in sets:
        if find_set(name) or name.lower() == "none":
            raise ValueError(f"--columns: the name {name} is taken. Give the set another name.")
        if "," in name or not columns:
            raise ValueError("Give --columns one name and its columns, as in blood=crp,il6.")
    if twice := repeated(name.lower() for name, _ in sets):
        raise ValueError(f"--columns spells the name {twice[0]} in two ways. Keep one.")
    return dict(sets)


def find(args: argparse.Namespace, typed: str, option: str) -> str:
    """Return the key of the named set, or the name of the list of columns, that was typed."""
    own = {name.lower(): name for name in column_sets(args)}
    if (name := own.get(typed.lower()) or find_set(typed)) is None:
        raise UsageError(f"argument {option}: choose among {KNOWN}, not {typed!r}")
    return name


def label(name: str) -> str:
    """Return what the results call a set."""
    return NAMED_SETS[name].label if name in NAMED_SETS else name


def chosen(args: argparse.Namespace) -> tuple[list[str], str | None]:
    """Return the names of the sets to compare, and the name of the primary one."""
    if args.feature_sets is None:
        names = [*["covariates"] * bool(args.covariates), *DEFAULT_SETS * bool(args.folder)]
    else:
        names = [find(args, typed, "--feature-sets") for typed in args.feature_sets]
    typed = getattr(args, "primary", PRIMARY if args.folder and not args.feature_sets else "none")
    primary = None if typed == "none" else find(args, typed, "--primary")
    if primary is not None and label(primary) in MARKERS:
        names.append(primary)  # as in `compare`, a single marker need not be listed
    names = list(dict.fromkeys([*names, *column_sets(args)]))
    if not names:
        raise UsageError("there is nothing to compare: give a FOLDER, --columns or --covariates")
    if primary not in (None, *tested(names)):
        raise ValueError(
            f"--primary {typed} is not a feature set that is tested. Choose among "
            f"{in_words([*tested(names), 'none'])}, or add the set to --feature-sets."
        )
    if "features" in args and "ressm" not in names:
        raise ValueError("--features describes the feature set ressm. Add it to --feature-sets.")
    return names, primary


def tested(names: list[str]) -> list[str]:
    """Leave out the covariates, which are tested only if there is no other set."""
    return [name for name in names if name != "covariates"] or names


def build(args: argparse.Namespace, name: str, **model: Any) -> Any:
    """Return a set as the library takes it. `model` overrides the options of a RESSM."""
    if name not in NAMED_SETS:
        return column_sets(args)[name]
    if name == "covariates" and not args.covariates:
        raise ValueError("The feature set covariates is empty. Name some with --covariates.")
    if name != "covariates" and args.folder is None:
        raise ValueError(f"The feature set {name} is computed from EEG. Give the study's folder.")
    parameters = options.model_parameters(args) | model
    transformer = named_set(name, getattr(args, "refit", "fold"), **parameters)
    # Given only the name, the library suits the frequency bands to the recordings.
    return transformer if isinstance(transformer, RESSMFeatures) else name
