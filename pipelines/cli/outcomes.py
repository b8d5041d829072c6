"""The options that say what kind of outcome a column is, and which direction is better."""

import argparse
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ressm_features._utils.words import listing, repeated
from ressm_features.tables.cells import refuse_strays
from ressm_features.tables.ids import columns_like

from ..study.endpoints import (
    OrderedCategories,
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    outcome_columns,
    outcome_name,
)
from ..study.outcomes import read_column, require_direction
from . import data, values
from .command import Option
from .options import flag

#: The options that list outcomes, and what each means for ``higher_is_better``.
DIRECTIONS = {"higher_is_better": True, "lower_is_better": False}
#: Each describes one outcome. With several outcomes, its value starts with ``OUTCOME=``.
DESCRIBING = [
    Option("--good-label", "LABEL", "the better of a binary outcome's two labels", action="append"),
    Option(
        "--levels",
        "A,B,C",
        "the labels of an ordered outcome, from the lowest to the highest",
        action="append",
    ),
    Option(
        "--visits",
        "A,B,C",
        "for repeated measures, the visits after baseline, ending with the endpoint; give their "
        "columns, or their labels if --visit-column is given",
        action="append",
    ),
    Option("--baseline", "VISIT", "analyse the change from this visit", action="append"),
    Option(
        "--event",
        "COLUMN",
        "for a time to an event, the column that is 1 for an event and 0 for a censored time",
        action="append",
    ),
]
OPTIONS = [
    *DESCRIBING,
    Option(
        "--horizon",
        "TIME",
        "compare the restricted mean survival time up to this time; needed with --event",
        values.positive,
    ),
]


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


def described(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Gather each outcome's options, and refuse those that contradict each other."""
    if not args.outcome:
        raise ValueError("--outcome is empty. Name a column of the table.")
    found: dict[str, dict[str, Any]] = {outcome: {} for outcome in args.outcome}
    for name in (option.name for option in DESCRIBING if option.name in args):
        for outcome, texts in by_outcome(name, getattr(args, name), list(found)).items():
            is_list = name in ("levels", "visits")
            if len(texts) > 1 and not is_list:
                raise ValueError(f"{flag(name)} is given twice for {outcome}. Keep one.")
            found[outcome][name] = values.names(",".join(texts)) if is_list else texts[0].strip()
    for outcome, own in found.items():
        if len(own) > 1 and own.keys() != {"visits", "baseline"}:
            raise ValueError(
                f"{listing(map(flag, own))} describe different kinds of outcome. Keep the one that "
                f"suits {outcome}."
            )
        if empty := [name for name, value in own.items() if not value]:
            raise ValueError(f"{flag(empty[0])} is empty. Give it a value, or leave it out.")
    for key in DIRECTIONS:
        for name in getattr(args, key):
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


def needs_direction(args: argparse.Namespace) -> bool:
    """Tell whether the command will recommend arms or value rules."""
    return args.treatment is not None and getattr(args, "n_repeats", None) != 0


def check_directions(args: argparse.Namespace) -> None:
    """Refuse an outcome whose direction is needed but not stated."""
    for outcome, own in described(args).items():
        if needs_direction(args) and not own.keys() & {*DIRECTIONS, "good_label"}:
            raise ValueError(
                f"The direction of the outcome {outcome} is not stated, so no arm can be "
                f"recommended. Add --higher-is-better {outcome} or --lower-is-better {outcome}, or "
                "name the better of two labels with --good-label."
            )


def read(args: argparse.Namespace, rows: pd.DataFrame) -> tuple[list[Spec], dict[str, Any]]:
    """Return the outcomes as the library takes them, and ``higher_is_better`` for each."""
    specs = []
    directions: dict[str, str | bool | None] = {}
    for typed, own in described(args).items():
        specs.append(spec := _declared(typed, own, getattr(args, "horizon", 0), rows))
        for column in outcome_columns(spec) * ("levels" not in own):  # levels may be 1, 2 and 2b
            refuse_strays(rows[column])
        name = outcome_name(spec)
        directions[name] = next((DIRECTIONS[key] for key in DIRECTIONS if key in own), None)
        if "good_label" in own:
            directions[name] = _good_label(rows[name], own["good_label"])
        elif needs_direction(args) and isinstance(spec, str) and rows[spec].nunique() == 2:
            # Of two labels, it may be unclear which is the higher.
            require_direction({name: read_column(spec, rows[spec], directions[name])})
    if twice := repeated(map(outcome_name, specs)):
        raise ValueError(f"--outcome names {listing(twice)} twice. Keep one.")
    check_directions(args)
    return specs, directions


def _declared(typed: str, own: dict[str, Any], horizon: float, rows: pd.DataFrame) -> Spec:
    if own.keys() & {"visits", "baseline"}:
        visits = own.get("visits") or [data.find(rows, typed, "outcome")]
        return _repeated_measures(typed, visits, own.get("baseline"), rows)
    column = data.find(rows, typed, "outcome")
    if "event" in own:
        return TimeToEvent(column, data.find(rows, own["event"], "event"), horizon)
    if "levels" in own:
        numbers = pd.to_numeric(pd.Series(own["levels"]), errors="coerce")
        numeric = pd.api.types.is_numeric_dtype(rows[column]) and numbers.notna().all()
        return OrderedCategories(column, numbers.tolist() if numeric else own["levels"])
    return column


def _repeated_measures(
    typed: str, visits: list[str], baseline: str | None, rows: pd.DataFrame
) -> RepeatedMeasures:
    known = list(rows)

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
