"""Checking that new patients are comparable with the training cohort, singly and as a group."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.words import in_words, listing

from ..design.columns import CLINICAL, TABLE, describe_columns
from ..design.matrix import as_list
from .inputs import recordings_of, site_indicators
from .model import FittedModel
from .shift import by_person
from .training import (
    FACTS,
    measures_of,
    people_by_family,
    tested_positions,
)

_FAMILIES_NAMED = 4


class Comparability(NamedTuple):
    """How some patients differ from the training cohort, or from those of a recalibration.

    Attributes
    ----------
    unusual : list of str
        For each row, what is unusual and its likely cause. It is empty if nothing is.
    incomparable : list of str
        For each row, why its EEG allows no prediction. It is empty if it does.
    facts : str
        Whose EEG was recorded in another way, and how.
    shift : str
        How the group differs as a whole. It is empty if it does not.
    differences : DataFrame or None
        The result of `Baseline.test`, with ``most`` in words, or None if no test could be made.
    """

    unusual: list[str]
    incomparable: list[str]
    facts: str = ""
    shift: str = ""
    differences: pd.DataFrame | None = None


def check_comparable(
    model: FittedModel, cohort: pd.DataFrame, X: pd.DataFrame, persons: np.ndarray
) -> Comparability:
    """Examine single patients, and test the group. Rows whose person is -1 are no part of it."""
    measures = measures_of(model.design, cohort)
    unusual, extreme = model.limits.exceeded(X, measures)
    # The limits are those of the training laboratory, which a recalibrated predictor has left.
    incomparable = [
        f"The EEG is far from that of every training subject, in {what}."
        if what and model.recalibration is None
        else ""
        for what in extreme
    ]
    if (laboratory := model.laboratory) is None:
        return Comparability(unusual, incomparable)

    facts, flagged, causes = [], np.zeros(len(X), dtype=bool), defaultdict(list)
    for column, usual in laboratory.acquisition.items():
        found = usual.departures(recordings_of(model.design, cohort, column).recordings)
        for name, values in found.dropna(axis=1, how="all").items():
            fact, rows = str(name), np.flatnonzero(values.notna())
            flagged[rows] |= FACTS[fact].flags
            who = listing(cohort.index[rows], 3)
            who = f"Subjects {who} have" if len(rows) > 1 else f"Subject {who} has"
            facts.append(f"{who} {usual.contrast(fact, values.dropna().tolist())}.")
            if fact != "rate":  # all files are resampled, so the rate makes no feature unusual
                for row in rows:
                    causes[row].append(usual.contrast(fact, [values.iloc[row]]))
    for row, own in causes.items():
        if unusual[row]:
            unusual[row] += f"; likely cause: {listing(own)}"
        if flagged[row]:
            unusual[row] = unusual[row] or listing(own)
            incomparable[row] = f"The EEG was recorded in another way: {listing(own)}."

    tested = persons >= 0
    people, persons = np.unique(persons[tested], return_inverse=True)
    if len(people) < 2:
        return Comparability(unusual, incomparable, " ".join(facts))
    X, measures = X[tested], {name: values[tested] for name, values in measures.items()}
    differences = laboratory.baseline.test(
        people_by_family(X, measures, model.limits, persons),
        by_person(site_indicators(model.design, cohort[tested]), persons),
    )
    positions = tested_positions(X)
    differences["most"] = [
        _most(X, positions[str(name)][at]) if name in positions else ""
        for name, at in differences["most"].to_dict().items()
    ]
    shift = _describe(model, differences, len(people)) if differences["differs"].any() else ""
    return Comparability(unusual, incomparable, " ".join(facts), shift, differences)


def describe_flags(unusual: Mapping[Any, str]) -> str:
    """Name the flagged subjects in sentences, with the reasons of the first two."""
    subjects = list(unusual)
    sentences = [f"What is unusual in subject {who}: {unusual[who]}." for who in subjects[:2]]
    others = f" Also flagged: {listing(subjects[2:])}." if len(subjects) > 2 else ""
    return " ".join(sentences) + others


def _most(X: pd.DataFrame, position: int) -> str:
    """Describe the feature of a family that differs most, if it is interpretable."""
    column, mean = describe_columns(X)[position], X.iloc[:, position].mean()
    if column.block in (CLINICAL, TABLE):
        own = column.center + column.scale * mean
        return f"{column.name} has a mean of {own:.3g}, against {column.center:.3g} in training"
    if not column.readable:
        return ""
    return (
        f"{column.name} is {abs(mean):.1f} SD {'above' if mean > 0 else 'below'} its training mean"
    )


def _describe(model: FittedModel, differences: pd.DataFrame, n_people: int) -> str:
    found = differences[differences["differs"]].sort_values("shift", ascending=False)
    parts = [f"{name} ({shift:.1f} SD)" for name, shift in found["shift"].items()]
    if (rest := len(parts) - _FAMILIES_NAMED) > 1:
        parts[_FAMILIES_NAMED:] = [f"{rest} more families of features"]
    recalibrated = "subjects on whom the predictor was recalibrated"
    source = "training cohort" if model.recalibration is None else recalibrated
    example = next((f" For example, {each}." for each in found["most"] if each), "")
    return (
        f"Taken together, these {n_people} subjects differ from the {source}. "
        f"They differ in {in_words(parts)}.{example}"
    )


def implausible_cells(
    model: FittedModel, cohort: pd.DataFrame, confirmed: Sequence[str]
) -> pd.DataFrame:
    """Mark the values outside their plausible range, except in the `confirmed` columns."""
    ranges = model.plausible
    if ranges is None:  # an earlier release stored only the range beyond which it flags
        ranges = {}
        for column in model.design.columns_:
            if ends := model.limits.ranges.get(column.name):
                low, high = column.center + column.scale * np.array(ends)
                ranges[column.name] = 2 * low - high, 2 * high - low
    marks = {}
    for name in model.covariates:
        if str(name) in ranges and name not in as_list(confirmed):
            values = pd.to_numeric(cohort[name], errors="coerce").astype(float)
            marks[name] = (
                np.isfinite(values.to_numpy()) & ~values.between(*ranges[str(name)]).to_numpy()
            )
    return pd.DataFrame(marks, cohort.index, dtype=bool)


def describe_implausible(cohort: pd.DataFrame, marks: pd.DataFrame, row: int) -> str:
    """Quote the marked values of one row, and say what to do."""
    names = marks.columns[marks.iloc[row].to_numpy()]
    values = listing(f"{name} is {float(cohort[name].iloc[row]):g}" for name in names)
    return (
        f"{values}, which is far outside the training range. Correct it, leave the cell empty if "
        "it means missing, or name the column as confirmed ('--confirmed' on the command line)."
    )


def describe_faults(
    model: FittedModel, cohort: pd.DataFrame, gaps: pd.DataFrame, marks: pd.DataFrame
) -> list[str]:
    """Give a reason for each row that has a marked value, or lacks most inputs or most features."""
    n_inputs = len(model.eeg_columns) + sum(name != model.design.site for name in gaps)
    features = gaps[as_list(model.design.columns)]
    lacking = (gaps.sum(axis=1) > n_inputs / 2) | (features.sum(axis=1) > features.shape[1] / 2)
    reasons = [""] * len(cohort)
    for row in np.flatnonzero(lacking):
        reasons[row] = f"Too many inputs are missing: {listing(gaps.columns[gaps.iloc[row]])}."
    for row in np.flatnonzero(marks.any(axis=1)):
        reasons[row] = f"The value of {describe_implausible(cohort, marks, int(row))}"
    return reasons
