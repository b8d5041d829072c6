"""Choosing the part of a comparison that a figure shows."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ressm_features._utils.words import listing

from ..comparison.findings import OutcomeFindings
from ..comparison.result import Comparison


def choose(argument: str, given: Any, available: Iterable[Any]) -> Any:
    """Return the `given` value if it is available, and by default the first that is."""
    if not (choices := list(dict.fromkeys(available))):
        raise ValueError(
            f"This comparison has no {argument} for which this figure can be drawn. A figure of "
            "held-out results needs folds (n_repeats of 1 or more) and a learner of its kind."
        )
    if given is not None and given not in choices:
        raise ValueError(
            f"This figure cannot be drawn for {argument}={given!r}. Choose among "
            f"{listing(map(repr, choices))}."
        )
    return choices[0] if given is None else given


def matching(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Keep the rows that have the given value in each named column."""
    for column, label in labels.items():
        table = table[table[column] == label]
    return table


def findings_of(result: Comparison, outcome: str | None) -> OutcomeFindings:
    """Return the findings of one outcome, by default the first."""
    found = {each.name: each for each in result.findings().outcomes}
    return found[choose("outcome", outcome, found)]


def models_of(result: Comparison, outcome: str, *roles: str) -> list[str]:
    """Name the learners of some roles that were scored, in the order of `Comparison.learners`."""
    scored = set(matching(result.scores, outcome=outcome)["model"])
    return [name for name, each in result.learners.items() if name in scored and each.role in roles]
