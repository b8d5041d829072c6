"""The roles of the table's columns, which ``ressm compare`` and ``ressm lock`` share."""

import argparse
from typing import Any

import pandas as pd

from ressm_features._utils.words import listing
from ressm_features.recordings.provenance import eeg_columns
from ressm_features.tables.cells import refuse_strays
from ressm_features.tables.ids import columns_like

from ..study.validity import later_recordings
from . import data, feature_sets, options, outcomes, values
from .command import Option, UsageError


def columns_option(flag: str, text: str) -> Option:
    """Return an option that lists columns, and may be repeated."""
    return Option(flag, "A,B", text, values.names, action="extend", default=[])


COLUMNS = [
    columns_option("--covariates", "baseline variables, which every model includes"),
    columns_option("--categorical", "the columns whose numbers are codes of categories"),
    Option("--person", "COLUMN", "the person, if some people have several rows", default=None),
    columns_option("--strata", "the variables by which the randomisation was stratified"),
    Option("--site", "COLUMN", "the site, within which EEG features are centred", default=None),
    columns_option("--confounds", "possible confounders to check, such as the amplifier"),
    columns_option("--confirmed", "the columns whose extreme values you have checked"),
    Option("--treatment", "COLUMN", "the arm (default: predict the outcome alone)", default=None),
]
BASELINE_EEG = columns_option(
    "--baseline-eeg", "the --condition that was recorded before treatment; the others are later"
)
CONTROL = Option("--control", "LABEL", "the control arm")
PROPENSITY = Option(
    "--propensity",
    "P",
    "the known probability of the treated arm, or of every arm: placebo=0.5,low=0.25,high=0.25",
    values.propensity,
)
COST = Option("--cost", "C", "the smallest benefit worth treating, in the outcome's units", float)


def check(args: argparse.Namespace) -> None:
    """Refuse the mistakes that can be found without the table."""
    if args.folder is None and getattr(args, "table", None) is None:
        raise UsageError("give a FOLDER of EEG, or a --table to analyse without EEG")
    data.refuse_eeg_options(args)
    later_recordings(list(data.conditions(args)), args.baseline_eeg)
    outcomes.described(args)
    if (shares := getattr(args, "propensity", None)) is not None and not all(
        0 < p < 1 for p in (shares.values() if isinstance(shares, dict) else [shares])
    ):
        raise ValueError(f"--propensity must lie between 0 and 1, not {shares}.")
    features = [name for own in feature_sets.column_sets(args).values() for name in own]
    known = [*args.covariates, *args.confounds, *features, args.site or ""]
    if strays := [name for name in args.categorical if not columns_like(known, name)]:
        raise ValueError(
            f"--categorical names {listing(strays)}, which --covariates does not. Add it."
        )


def read(args: argparse.Namespace) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Check the options against the table, and only then read any EEG.

    Returns the cohort, and the arguments that `compare` and `fit_predictor` have in common. The
    lists of ``--columns`` are respelled in place, as the table spells them.
    """
    rows = data.read_subject_table(args)
    categorical = [data.find(rows, name, "categorical") for name in args.categorical]

    def find(typed: Any, option: str) -> Any:
        if isinstance(typed, list):
            return [find(name, option) for name in typed]
        if typed is not None and (typed := data.find(rows, typed, option)) not in categorical:
            refuse_strays(rows[typed])
        return typed

    arguments = {option.name: find(getattr(args, option.name), option.name) for option in COLUMNS}
    del arguments["categorical"]
    if "group" in args:
        args.group = find(args.group, "group")
    for columns in feature_sets.column_sets(args).values():
        columns[:] = find(columns, "columns")
    control, shares = getattr(args, "control", None), getattr(args, "propensity", None)
    if args.treatment is not None:
        arms = rows[arguments["treatment"]]
        if control is not None:
            control = data.label(arms, control, "--control", "arm")
        if isinstance(shares, dict):
            shares = {data.label(arms, arm, "--propensity", "arm"): p for arm, p in shares.items()}
    arguments["outcome"], arguments["higher_is_better"] = outcomes.read(args, rows)

    cohort = rows if args.folder is None else data.read_data(args, several_columns=True)
    return cohort.astype(dict.fromkeys(categorical, "category")), arguments | {
        "control": control,
        "propensity": shares,
        "eeg": [] if args.folder is None else eeg_columns(cohort),
        "baseline_eeg": args.baseline_eeg,
        "random_state": getattr(args, "random_state", options.DEFAULT_SEED),
    }
