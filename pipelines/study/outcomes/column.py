"""An outcome in one column, of numbers or of labels, and its direction of benefit."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.words import in_words, listing

from ...design.covariates import as_text
from ...design.targets import find_label
from ..endpoints import (
    OrderedCategories,
    Spec,
)
from .base import (
    Outcome,
    as_floats,
    cite,
    looks_censored,
    read_direction,
    read_numbers,
)

_ORDERED_PAIRS = {("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1"), ("absent", "present")}


def directions(higher_is_better: Any, outcomes: Sequence[str]) -> dict[str, Any]:
    """Give each outcome True if higher is better, False if lower, its best label, or None."""
    by_name = isinstance(higher_is_better, Mapping)
    given = dict(higher_is_better) if by_name else dict.fromkeys(outcomes, higher_is_better)
    given = {find_label(list(outcomes), name): value for name, value in given.items()}
    valid = all(isinstance(value, str | Real | np.bool_ | None) for value in given.values())
    if set(given) != set(outcomes) or not valid:
        raise ValueError(
            "higher_is_better must be True, False, the label of the better outcome, or a dict with "
            f"one of them for each outcome ({listing(outcomes)}), not {higher_is_better!r}."
        )
    return given


def require_direction(outcomes: Mapping[str, Outcome]) -> None:
    """Refuse outcomes of which the user has not said whether more or less is better."""
    for name, outcome in outcomes.items():
        if outcome.direction_stated:
            continue
        if outcome.labels and not _increasing(outcome.labels):
            ends = in_words(map(repr, (outcome.labels[0], outcome.labels[-1])), "or")
            how = (
                f"Name the better label, {ends}, as higher_is_better (--good-label on the "
                "command line)."
            )
        else:
            how = (
                "Pass higher_is_better=True or higher_is_better=False (--higher-is-better or "
                "--lower-is-better on the command line)."
            )
        raise ValueError(
            f"The direction of the outcome {name!r} is not stated, so no arm can be recommended "
            f"and no rule can be valued. {how}"
        )


def read_column(spec: Spec, column: pd.Series, better: Any) -> Outcome:
    """Read a column of numbers, of two labels, or of ordered labels."""
    name, known = column.name, column.notna().to_numpy()
    found = column[known].drop_duplicates().tolist()
    if len(found) < 2:
        raise ValueError(
            f"The outcome {name!r} is {listing(map(repr, found)) or 'missing'} in every row "
            f"({listing(column.index[known])}), so there is nothing to predict."
        )
    if isinstance(spec, OrderedCategories):
        return _read_labels(spec, column, list(spec.levels), better)
    if len(found) == 2 and not any(label in (np.inf, -np.inf) for label in found):
        try:  # a categorical keeps its own order
            found = column[known].drop_duplicates().sort_values().tolist()
        except TypeError:
            found.sort(key=str)
        return _read_labels(spec, column, found, better)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        levels = column.dtype.categories.tolist()
        if _increasing(levels) or np.isnan(as_floats(pd.Series(levels))).any():
            return _read_labels(spec, column, levels, better)
    if np.isnan(as_floats(column)).all() and not looks_censored(column):
        counts = column.astype(object).value_counts()
        rare = known & ~column.isin(counts.index[:2]).to_numpy()
        raise ValueError(
            f"The outcome {name!r} must hold finite numbers or two labels, but besides "
            f"{in_words(map(repr, counts.index[:2]))} it has {cite(column, rare)}. Correct those "
            "values, or leave them empty if they are missing. If the labels have an order, declare "
            f"it with `OrderedCategories`."
        )
    upward = read_direction(better, name)
    return Outcome(
        spec,
        "continuous",
        read_numbers(column, "finite numbers or two labels"),
        known,
        column.to_frame(),
        upward,
        scale="difference in means",
        direction=f"{'higher' if upward else 'lower'} values are better",
        definition=f"The outcome {name} was analysed as a continuous variable.",
    )


def _read_labels(spec: Spec, column: pd.Series, levels: list[Any], better: Any) -> Outcome:
    """Read a column whose labels are `levels`, from the lowest to the highest."""
    name, known, places = column.name, column.notna().to_numpy(), _places(column, levels)
    if (stray := known & (places < 0)).any():
        raise ValueError(
            f"The outcome {name!r} has {cite(column, stray)}, which is not among its levels "
            f"({listing(map(repr, levels), 20)}). Correct the value, or add it to the levels."
        )
    named = _places(pd.Series([better]), levels)[0]
    if better is None:
        upward, stated = True, False
    elif isinstance(better, bool | np.bool_) or (better in (0, 1) and named < 0):
        upward = bool(better)
        stated = isinstance(spec, OrderedCategories) or _have_an_order(column, levels)
    elif named in (0, len(levels) - 1):
        upward, stated = bool(named), True
        if len(levels) == 2 and not upward:  # the better label is coded 1
            levels, places, upward = levels[::-1], 1 - places, True
    else:
        raise ValueError(
            f"`higher_is_better` must be True, False, or the better of {levels[0]!r} and "
            f"{levels[-1]!r} for the outcome {name!r}, not {better!r}."
        )
    best = levels[-1 if upward else 0]
    if len(levels) == 2:
        kind, scores = "binary", [0, 1]
        scale = f"difference in risk of {levels[1]!r}"
        if _increasing(sorted(levels, key=str)):
            scale = f"difference in the probability that {name} is {levels[1]!r}"
        direction = f"{best!r} is the better outcome"
        definition = f"The outcome {name} was coded 1 for {levels[1]!r} and 0 for {levels[0]!r}."
    else:
        kind, scores = "ordered categories", list(range(1, len(levels) + 1))
        scale = f"difference in mean score (1 for {levels[0]!r} to {scores[-1]} for {levels[-1]!r})"
        coding = in_words(f"{score} for {level!r}" for score, level in enumerate(levels, 1))
        if _increasing(levels):
            scores, coding = levels, f"by their numbers ({in_words(levels)})"
            scale = f"difference in mean score (on a scale from {levels[0]} to {levels[-1]})"
        direction = f"{best!r} is the best outcome"
        definition = f"The ordered categories of {name} were scored {coding}."
    return Outcome(
        spec,
        kind,
        np.where(known, np.array(scores, dtype=float).take(places, mode="clip"), np.nan),
        known,
        column.to_frame(),
        upward,
        scale=scale,
        direction=direction if stated else "",
        definition=definition,
        labels=tuple(levels),
    )


def _have_an_order(column: pd.Series, levels: Sequence[Any]) -> bool:
    """Say whether it is certain that the last label is the higher one, as "yes" is to "no"."""
    declared = getattr(column.dtype, "ordered", False) and levels != sorted(levels, key=str)
    if _increasing(levels) or declared:
        return True
    low, high = (str(level).lower() for level in (levels[0], levels[-1]))
    negations = rf"(no|not|non)[ _-]?{re.escape(high)}"
    return (low, high) in _ORDERED_PAIRS or re.fullmatch(negations, low) is not None


def _increasing(levels: Sequence[Any]) -> bool:
    """Say whether the levels are numbers in their natural order."""
    numeric = all(isinstance(level, Real | np.bool_) for level in levels)
    return numeric and all(low < high for low, high in pairwise(levels))


def _places(column: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """Find each label among the levels, in any case or spacing, or give -1."""
    names = as_text(pd.Series(levels, dtype=object)).tolist()
    text = as_text(column).map(lambda label: find_label(names, label), na_action="ignore")
    return np.array([names.index(label) if label in names else -1 for label in text.fillna("")])
