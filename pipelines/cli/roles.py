"""The roles of the table's columns, and each outcome's kind and direction."""

import re
from collections.abc import Sequence
from typing import Any

import click
import pandas as pd

from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.provenance import eeg_columns
from ressm_features.tables.cells import refuse_strays, regrouped
from ressm_features.tables.ids import columns_like

from ..comparison.feature_sets import find_set
from ..study.endpoints import (
    OrderedCategories,
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    outcome_columns,
    outcome_name,
)
from ..study.outcomes import read_column, require_direction
from ..study.validity import later_recordings
from . import data, options
from .command import Args, Option, flag, given
from .options import ListOption


def _propensity(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        parts = re.findall(r"(?:[^,=]*,)*[^,]+", text)  # an arm's label may hold a comma
        pairs = (part.lstrip(",").rsplit("=", 1) for part in parts)
        return {arm.strip(): float(share) for arm, share in pairs}
    except ValueError:
        raise ValueError(
            f"expected a number, or one for each arm as in a=0.5,b=0.25,c=0.25, not {text!r}"
        ) from None


COLUMNS = [
    ListOption("--covariates", "baseline variables, which every model includes"),
    ListOption("--categorical", "the columns whose numbers are codes of categories"),
    Option("--person", "COLUMN", "the person, if some people have several rows"),
    ListOption("--strata", "the variables by which the randomisation was stratified"),
    Option("--site", "COLUMN", "the site, within which EEG features are centred"),
    ListOption("--confounds", "possible confounders to check, such as the amplifier"),
    ListOption("--confirmed", "the columns whose extreme values you have checked"),
    Option("--treatment", "COLUMN", "the arm (default: predict the outcome alone)"),
]
FEATURES = [
    Option(
        "--columns",
        "NAME=A,B",
        "use these columns of the table as a feature set, as in blood=crp,il6; may be repeated",
        multiple=True,
    ),
    ListOption(
        "--baseline-eeg", "the --condition that was recorded before treatment; the others are later"
    ),
]
TREATMENT = [
    Option("--control", "LABEL", "the control arm"),
    Option(
        "--propensity",
        "P",
        "the known probability of the treated arm, or of every arm: placebo=0.5,low=0.25,high=0.25",
        _propensity,
    ),
    Option("--cost", "C", "the smallest benefit worth treating, in the outcome's units", float),
]
#: The options that list outcomes, and what each means for ``higher_is_better``.
DIRECTIONS = {"higher_is_better": True, "lower_is_better": False}
#: Each describes one outcome. With several outcomes, its value starts with ``OUTCOME=``.
DESCRIBING = ("good_label", "levels", "visits", "baseline", "event")
OUTCOME_KINDS = [
    Option("--good-label", "LABEL", "the better of a binary outcome's two labels", multiple=True),
    Option(
        "--levels",
        "A,B,C",
        "the labels of an ordered outcome, from the lowest to the highest",
        multiple=True,
    ),
    Option(
        "--visits",
        "A,B,C",
        "for repeated measures, the visits after baseline, ending with the endpoint; give their "
        "columns, or their labels if --visit-column is given",
        multiple=True,
    ),
    Option("--baseline", "VISIT", "analyse the change from this visit", multiple=True),
    Option(
        "--event",
        "COLUMN",
        "for a time to an event, the column that is 1 for an event and 0 for a censored time",
        multiple=True,
    ),
    Option(
        "--horizon",
        "TIME",
        "compare the restricted mean survival time up to this time; needed with --event",
        options.positive,
    ),
]


def check(args: Args) -> None:
    """Refuse the mistakes that can be found without the table."""
    if not (args.get("folder") or args.get("table")):
        raise click.UsageError("give a FOLDER of EEG, or a --table to analyse without EEG")
    data.refuse_eeg_options(args)
    later_recordings(list(data.conditions(args)), args["baseline_eeg"])
    described(args)
    shares = args.get("propensity", {})
    if not all(0 < p < 1 for p in (shares.values() if isinstance(shares, dict) else [shares])):
        raise ValueError(f"--propensity must lie between 0 and 1, not {shares}.")
    features = [name for own in column_sets(args).values() for name in own]
    if strays := [name for name in args["categorical"] if not is_used(args, features, name)]:
        raise ValueError(
            f"--categorical names {listing(strays)}, which --covariates does not. Add it."
        )


def is_used(args: Args, features: Sequence[str], name: str) -> bool:
    """Tell whether a column is a covariate, a confounder, the site or one of the `features`."""
    known = [*args["covariates"], *args["confounds"], *features, args.get("site", "")]
    return bool(columns_like(known, name))


def column_sets(args: Args) -> dict[str, list[str]]:
    """Return the lists of ``--columns`` by name. One that was given no name is called "columns"."""
    gathered = options.by_column(args.get("columns", ()))
    sets = [(name or "columns", own) for name, own in gathered.items()]
    for name, columns in sets:
        if find_set(name) or name.lower() == "none":
            raise ValueError(f"--columns: the name {name} is taken. Give the set another name.")
        if "," in name or not columns:
            raise ValueError("Give --columns one name and its columns, as in blood=crp,il6.")
    if twice := repeated(name.lower() for name, _ in sets):
        raise ValueError(f"--columns spells the name {twice[0]} in two ways. Keep one.")
    return dict(sets)


def read(args: Args) -> tuple[pd.DataFrame, dict[str, Any], dict[str, list[str]]]:
    """Check the options against the table, and only then read any EEG.

    Returns the cohort, the arguments that `compare` and `fit_predictor` have in common, and the
    lists of ``--columns``. All are spelled as in the table.
    """
    rows = data.read_subject_table(args)
    categorical = [data.find(rows, n, "categorical") for n in regrouped(args["categorical"], rows)]

    def find(typed: Any, option: str) -> Any:
        if isinstance(typed, list):
            return [find(name, option) for name in regrouped(typed, rows)]
        if typed is not None and (typed := data.find(rows, typed, option)) not in categorical:
            refuse_strays(rows[typed])
        return typed

    keys = [key for key in options.names_of(*COLUMNS) if key != "categorical"]
    arguments = {key: find(args.get(key), key) for key in keys}
    find(args.get("group"), "group")
    sets = {name: find(columns, "columns") for name, columns in column_sets(args).items()}
    control, shares = args.get("control"), args.get("propensity")
    if "treatment" in args:
        arms = rows[arguments["treatment"]]
        control = None if control is None else data.label(arms, control, "--control", "arm")
        if isinstance(shares, dict):
            shares = {data.label(arms, arm, "--propensity", "arm"): p for arm, p in shares.items()}
    arguments |= _read_outcomes(args, rows)

    cohort = data.read_data(args, several_columns=True) if "folder" in args else rows
    arguments |= {
        "control": control,
        "propensity": shares,
        "eeg": eeg_columns(cohort),
        "baseline_eeg": args["baseline_eeg"],
        "random_state": args["seed"],
        "verbose": not args["quiet"],
    }
    return cohort.astype(dict.fromkeys(categorical, "category")), arguments, sets


def by_outcome(name: str, texts: Sequence[str], outcomes: Sequence[str]) -> dict[str, list[str]]:
    """Sort the values of one of `DESCRIBING` by the outcome that they describe."""
    found: dict[str, list[str]] = {}
    for text in texts:
        prefix, equals, rest = text.partition("=")
        if equals and (named := columns_like(outcomes, prefix)):
            found.setdefault(named[0], []).append(rest)
        elif len(outcomes) == 1:
            found.setdefault(outcomes[0], []).append(text)  # a label may hold a "=" of its own
        else:
            raise ValueError(
                f"{flag(name)} {text} does not say which of the outcomes ({listing(outcomes)}) it "
                f"describes. Start it with that outcome, as in {outcomes[0]}={rest or text}."
            )
    return found


def described(args: Args) -> dict[str, dict[str, Any]]:
    """Gather each outcome's options, and refuse those that contradict each other."""
    if not args["outcome"]:
        raise ValueError("--outcome is empty. Name a column of the table.")
    found: dict[str, dict[str, Any]] = {outcome: {} for outcome in args["outcome"]}
    for name, typed in given(args, *DESCRIBING).items():
        for outcome, texts in by_outcome(name, typed, list(found)).items():
            is_list = name in ("levels", "visits")
            if len(texts) > 1 and not is_list:
                raise ValueError(f"{flag(name)} is given twice for {outcome}. Keep one.")
            # Each of several, as in a plan's list, may be one label that holds a comma.
            items = options.names(texts[0] if len(texts) == 1 else options.joined(texts))
            found[outcome][name] = items if is_list else texts[0].strip()
    for outcome, own in found.items():
        if len(own) > 1 and own.keys() != {"visits", "baseline"}:
            raise ValueError(
                f"{listing(map(flag, own))} describe different kinds of outcome. Keep the one that "
                f"suits {outcome}."
            )
        if empty := [name for name, value in own.items() if not value]:
            raise ValueError(f"{flag(empty[0])} is empty. Give it a value, or leave it out.")
    for key in DIRECTIONS:
        for name in args[key]:
            if not (named := columns_like(list(found), name)):
                raise ValueError(f"{flag(key)} names {name}, which --outcome does not. Add it.")
            if other := found[named[0]].keys() & {*DIRECTIONS, "good_label"} - {key}:
                raise ValueError(
                    f"Give either {flag(other.pop())} or {flag(key)} for {name}, not both."
                )
            found[named[0]][key] = True
    if any("event" in own for own in found.values()) != ("horizon" in args):
        raise ValueError(
            "A time to an event needs both --event, the column that is 1 for an event, and "
            "--horizon, the end of the period of interest."
        )
    return found


def _needs_direction(args: Args) -> bool:
    """Tell whether the command will recommend arms or value rules."""
    return "treatment" in args and args.get("n_repeats") != 0


def check_directions(args: Args) -> None:
    """Refuse an outcome whose direction is needed but not stated."""
    for outcome, own in described(args).items():
        if _needs_direction(args) and not own.keys() & {*DIRECTIONS, "good_label"}:
            raise ValueError(
                f"The direction of the outcome {outcome} is not stated, so no arm can be "
                f"recommended. Add --higher-is-better {outcome} or --lower-is-better {outcome}, or "
                "name the better of two labels with --good-label."
            )


def _read_outcomes(args: Args, rows: pd.DataFrame) -> dict[str, Any]:
    """Return the outcomes as the library takes them, and ``higher_is_better`` for each."""
    if len(whole := regrouped(args["outcome"], rows)) < len(args["outcome"]):
        raise ValueError(
            "--outcome separates names by commas, so put a name that holds a comma in double "
            f"quotes, here and in the outcome's direction: '{options.joined(whole)}'."
        )
    specs = []
    directions: dict[str, str | bool | None] = {}
    for typed, own in described(args).items():
        specs.append(spec := _declared(typed, own, args.get("horizon", 0), rows))
        for column in [] if "levels" in own else outcome_columns(spec):  # levels may be 1, 2, 2b
            refuse_strays(rows[column])
        name = outcome_name(spec)
        directions[name] = next((DIRECTIONS[key] for key in DIRECTIONS if key in own), None)
        if "good_label" in own:
            directions[name] = _good_label(rows[name], own["good_label"])
        elif _needs_direction(args) and isinstance(spec, str) and rows[spec].nunique() == 2:
            # Of two labels, it may be unclear which is the higher.
            require_direction({name: read_column(spec, rows[spec], directions[name])})
    if twice := repeated(map(outcome_name, specs)):
        raise ValueError(f"--outcome names {listing(twice)} twice. Keep one.")
    check_directions(args)
    return {"outcome": specs, "higher_is_better": directions}


def _declared(typed: str, own: dict[str, Any], horizon: float, rows: pd.DataFrame) -> Spec:
    if own.keys() & {"visits", "baseline"}:
        visits = own.get("visits") or [data.find(rows, typed, "outcome")]
        return _repeated_measures(typed, visits, own.get("baseline"), rows)
    column = data.find(rows, typed, "outcome")
    if "event" in own:
        return TimeToEvent(column, data.find(rows, own["event"], "event"), horizon)
    if "levels" in own:
        levels = regrouped(own["levels"], rows[column].unique())
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        numeric = pd.api.types.is_numeric_dtype(rows[column]) and numbers.notna().all()
        return OrderedCategories(column, numbers.tolist() if numeric else levels)
    return column


def _repeated_measures(
    typed: str, visits: list[str], baseline: str | None, rows: pd.DataFrame
) -> RepeatedMeasures:
    known = list(rows)
    visits = regrouped(visits, [*known, *(str(name).removeprefix(f"{typed}_") for name in known)])

    def labelled(visit: str) -> list[str]:
        """Find the column for a visit's label. A long table has been widened to such names."""
        return columns_like(known, f"{typed}_{visit}")

    def column(visit: str, option: str) -> str:
        if not (labelled(visit) or columns_like(known, visit)):
            raise ValueError(
                f"--{option}: the table has no column {visit} or {typed}_{visit}. It has "
                f"{listing(known, 30)}."
            )
        return data.find(rows, f"{typed}_{visit}" if labelled(visit) else visit, option)

    columns = [column(visit, "visits") for visit in visits]
    named = columns_like(known, typed)
    if named and columns[-1] not in named + labelled(visits[-1]):
        raise ValueError(
            f"--visits ends with {columns[-1]}, but --outcome is {typed}. List the visits in order "
            "of time, ending with the outcome."
        )
    return RepeatedMeasures(columns, baseline and column(baseline, "baseline"))


def _good_label(column: pd.Series, text: str) -> str | bool:
    if isinstance(label := data.label(column, text, "--good-label", "label"), str):
        return label
    if column.nunique() != 2:
        raise ValueError(
            f"--good-label needs a binary outcome, but column {column.name} has the values "
            f"{listing(column.dropna().unique())}. For numbers, use --higher-is-better or "
            "--lower-is-better."
        )
    # To the library, a label of 1 would mean True, even where the other label is 2.
    return bool(label == max(column.dropna()))
