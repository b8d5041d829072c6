"""Reading each kind of outcome as one number for each subject, with its direction of benefit."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing
from ressm_features.tables.cells import as_cell, label_key

from ..design.covariates import as_text
from ..design.targets import find_label
from .dropout import CensoredTimes, Visits, encode_covariates
from .endpoints import (
    OrderedCategories,
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    has_outcome,
    outcome_name,
)

#: The fewest participants of an arm who must reach the last visit, or should reach the horizon.
MIN_FOLLOWED = 5

_COMPLETE_CASES = (
    "The tests and the learners used the subjects with a recorded outcome. In a trial, the average "
    "effect is over all who were randomised: a missing outcome was predicted, within its arm, from "
    "the covariates and the features. This assumes that outcomes are missing at random."
)


_ORDERED_PAIRS = {("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1"), ("absent", "present")}


_EVENTS = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "y": 1}
_EVENTS |= {"0": 0, "0.0": 0, "false": 0, "no": 0, "n": 0}
_NO_EVENT = re.compile(r"(right.)?censored|alive$|not? (?!censored|known|data|answer|a[pv]|done)")
#: Names of columns in which 1 means no event. `cens` is not one: it usually has 1 for an event.
_CENSORING_FLAG = re.compile(r"cnsr|(?<!un)(?<!not.)censor|alive|survived|(event|relapse).?free")


class Outcome(NamedTuple):
    """One outcome of a study, with the words that describe it.

    Attributes
    ----------
    spec : str, RepeatedMeasures, TimeToEvent or OrderedCategories
        The outcome as the user gave it.
    kind : str
        "binary", "continuous", "ordered categories", "repeated measures" or "time to event".
    values : ndarray
        One number for each row, computed from the full sample, or NaN if the row cannot be used.
        Where an arm has dropout or censoring, these differ from the recorded values even for the
        subjects who were followed to the end, so describe and plot `table` instead.
    observed : ndarray of bool
        The rows whose endpoint was seen: the last visit, or the event or the horizon.
    table : DataFrame
        The recorded columns. Those of a time to an event are named ``time`` and ``event``.
    higher_is_better : bool
        Whether higher `values` are better.
    scale : str
        What an effect is, as a noun phrase.
    direction : str
        Which outcome is better, as a clause. It is empty if the user has not said so.
    definition, missing_data : str
        Sentences for a paper's Methods.
    labels : tuple
        The labels of a binary outcome that are coded 0 and 1, or the levels from the lowest.
    """

    spec: Spec
    kind: str
    values: np.ndarray
    observed: np.ndarray
    table: pd.DataFrame
    higher_is_better: bool
    scale: str
    direction: str
    definition: str
    missing_data: str = _COMPLETE_CASES
    labels: tuple[Any, ...] = ()
    incomplete: Visits | CensoredTimes | None = None  # what `values` were computed from
    arms: tuple[np.ndarray, ...] = ()  # the usable rows of each arm, as masks

    @property
    def binary(self) -> bool:
        """Whether the values are 1 for `positive` and 0 for the other label."""
        return self.kind == "binary"

    @property
    def direction_stated(self) -> bool:
        """Whether the user has said which outcome is better."""
        return bool(self.direction)

    @property
    def positive(self) -> Any:
        """The label of a binary outcome that is coded 1, and otherwise None."""
        return self.labels[1] if self.binary else None

    @property
    def known(self) -> np.ndarray:
        """Mark the rows that have a value."""
        return ~np.isnan(self.values)

    def learned_from(self, train: np.ndarray) -> np.ndarray:
        """Return all the rows' values in a fold whose training rows are marked by `train`.

        The training rows' values are computed from those rows alone. Held-out rows keep their
        values from the full sample, so that every fold is scored against the same numbers.
        """
        values = self.values.copy()
        for arm in self.arms:
            rows = arm & train
            if self.incomplete is not None and 0 < rows.sum() < arm.sum():
                values[rows] = self.incomplete.values(rows)
        return values

    @property
    def is_imputed(self) -> bool:
        """Whether some subjects' endpoints are predicted from their earlier visits."""
        return isinstance(self.incomplete, Visits) and not self.observed[self.known].all()

    def imputed_with(self, predictor: np.ndarray) -> np.ndarray:
        """Impute the missed visits again, with one more covariate, which may have gaps."""
        assert isinstance(self.incomplete, Visits)
        covariates = np.column_stack([self.incomplete.covariates, predictor])
        return self.completed(self.arms, covariates).values

    def completed(self, arms: Sequence[np.ndarray], covariates: np.ndarray) -> "Outcome":
        """Give every row of the `arms` a value, from a model of its arm with these covariates."""
        model = self.incomplete or Visits(self.values[:, None], np.ones(1), covariates)
        model, values = model._replace(covariates=covariates), self.values.copy()
        for arm in arms:
            values[arm] = model.values(arm)
        return self._replace(values=values, incomplete=model, arms=tuple(arms))


def read_direction(better: Any, name: Any) -> bool:
    """Say whether higher values are better, for an outcome that has no labels."""
    if better not in (True, False, None):
        raise ValueError(
            f"The outcome {name!r} has no labels, so `higher_is_better` must be True or "
            f"False for it, not {better!r}."
        )
    return better is None or bool(better)


def as_floats(column: pd.Series) -> np.ndarray:
    """Convert a column to numbers, with NaN for whatever is not one."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)


def read_numbers(column: pd.Series, wanted: str) -> np.ndarray:
    """Convert a column to numbers, or refuse it, saying that it must hold what is `wanted`."""
    numbers = as_floats(column)
    if (faulty := column.notna().to_numpy() & ~np.isfinite(numbers)).any():
        advice = "Recode them, or leave them empty if they are missing."
        if looks_censored(column[faulty]):
            advice = (
                "If these are censored times, put the time in one column and whether the event "
                "occurred in another, and use `TimeToEvent`."
            )
        raise ValueError(
            f"The outcome {column.name!r} must hold {wanted}, but has {cite(column, faulty)}. "
            + advice
        )
    return numbers


def looks_censored(column: pd.Series) -> bool:
    """Say whether any value is written as a lower bound, such as 8+ or >8."""
    return bool(column.astype(str).str.fullmatch(r"\s*([\d.,]+\s*\+|[>≥]=?\s*[\d.,]+)\s*").any())


def cite(column: pd.Series, rows: np.ndarray) -> str:
    """List the values of some rows, and the rows' labels, for an error message."""
    values = column[rows].drop_duplicates().tolist()
    return f"{listing(map(repr, values))} in rows {listing(column.index[rows])}"


def counts_by_arm(marked: np.ndarray, arms: Mapping[str, np.ndarray]) -> str:
    """Say in words how many subjects of each arm are marked."""
    return in_words(
        f"{(marked & rows).sum()} of {rows.sum()} subjects in {arm}" for arm, rows in arms.items()
    )


def read_outcome(
    spec: Spec,
    table: pd.DataFrame,
    better: Any = True,
    treatment: np.ndarray | None = None,
    covariates: pd.DataFrame | None = None,
    persons: np.ndarray | None = None,
) -> Outcome:
    """Check an outcome's columns, and turn them into one number for each row.

    Parameters
    ----------
    spec : str, RepeatedMeasures, TimeToEvent or OrderedCategories
    table : DataFrame
        The study's rows.
    better : bool or label
        What `directions` gives for this outcome.
    treatment : ndarray, optional
        Each row's arm. Dropout and censoring are dealt with separately in each.
    covariates : DataFrame, optional
        The covariates as recorded, on which dropout and censoring may depend.
    persons : ndarray, optional
        Each row's participant.
    """
    if not isinstance(spec, RepeatedMeasures | TimeToEvent):
        return read_column(spec, table[outcome_name(spec)], better)
    usable = has_outcome(spec, table)
    arms = {"the study": usable}
    if treatment is not None:
        labels = pd.unique(treatment[usable]).tolist()
        arms = {f"arm {label!r}": usable & (treatment == label) for label in labels}
    persons = np.arange(len(table)) if persons is None else persons
    read = read_times if isinstance(spec, TimeToEvent) else read_visits
    outcome = read(spec, table, read_direction(better, spec.name), arms, persons)  # type: ignore[arg-type]
    covariates = table[[]] if covariates is None else covariates
    others = encode_covariates(covariates.drop(columns=spec.sources, errors="ignore"))
    outcome = outcome.completed(list(arms.values()), others)
    return outcome._replace(direction="") if better is None else outcome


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
        direction="" if better is None else f"{'higher' if upward else 'lower'} values are better",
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
        scale = f"difference in the probability of {levels[1]!r}"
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


def read_visits(
    spec: RepeatedMeasures,
    table: pd.DataFrame,
    upward: bool,
    arms: Mapping[str, np.ndarray],
    persons: np.ndarray,
) -> Outcome:
    """Check and describe the visits. The caller computes the values, within each of the `arms`."""
    columns = spec.sources
    measured = np.column_stack([read_numbers(table[name], "finite numbers") for name in columns])
    contrast = np.zeros(len(columns))
    contrast[[0, -1]] = 0 if spec.baseline is None else -1, 1
    observed = ~np.isnan(measured[:, contrast != 0]).any(axis=1)
    endpoint = spec.name if spec.baseline is None else f"change from {columns[0]} to {spec.name}"
    for arm, rows in arms.items():
        if (count := len(set(persons[rows & observed]))) < MIN_FOLLOWED:
            raise ValueError(
                f"The endpoint, {endpoint}, was observed for {count} participants in {arm}, and at "
                f"least {MIN_FOLLOWED} are needed. Check the columns, or end at an earlier visit."
            )
        for name, values in zip(columns, measured[rows].T, strict=True):
            if np.isnan(values).all():
                raise ValueError(f"Nobody in {arm} has a value of {name!r}. Leave that visit out.")
    if not np.ptp(np.nan_to_num(measured[observed]) @ contrast):
        raise ValueError(
            f"The endpoint, {endpoint}, is the same in every row, so there is nothing to predict."
        )
    missing_data = "The endpoint was observed for every subject in the analysis."
    if any((rows & ~observed).any() for rows in arms.values()):
        missing_data = (
            f"The endpoint was missing for {counts_by_arm(~observed, arms)}. These subjects "
            f"stayed in the analysis: {'within each arm, ' if len(arms) > 1 else ''}each visit was "
            "regressed on the earlier visits and on any covariates and strata, "
            "missing values were replaced by their predictions, and the observed residuals were "
            "weighted by the inverse of the proportion of subjects who remained. This assumes that "
            "values are missing at random."
        )
    return Outcome(
        spec,
        "repeated measures",
        np.full(len(table), np.nan),
        observed,
        pd.DataFrame(measured, table.index, columns),
        upward,
        scale=f"difference in mean {endpoint}",
        direction=f"{'higher' if upward else 'lower'} values are better",
        definition=(
            f"The outcome was measured repeatedly ({in_words(columns)}), and the endpoint was "
            f"{'' if spec.baseline is None else 'the '}{endpoint}."
        ),
        missing_data=missing_data,
        incomplete=Visits(measured, contrast),
    )


def read_events(column: pd.Series) -> np.ndarray:
    """Return 1 for an event and 0 for a censored time, or refuse a coding with two meanings."""
    labels = pd.Series([label_key(as_cell(value)) for value in column])
    found = set(labels) - {""}
    without = {label for label in found if _NO_EVENT.match(label)}
    if len(without) == 1 and len(found) <= 2 and not found & set(_EVENTS):
        return labels.map({label: label not in without for label in found}).to_numpy(float)
    if _CENSORING_FLAG.search(str(column.name).lower()):
        raise ValueError(
            f"The name of the event {column.name!r} says that 1 marks a censored time, but 1 must "
            "mark an event. Give a column named for the event, with 1 for an event and 0 otherwise."
        )
    if (faulty := labels.isin(found - set(_EVENTS)).to_numpy()).any():
        raise ValueError(
            f"The event {column.name!r} must be 1 or True for an event, and 0 or False for a "
            f"censored time, but is {listing(map(repr, dict.fromkeys(column[faulty].tolist())))} "
            f"in rows {listing(column.index[faulty])}. Recode it. If these are a file's value "
            f"labels for 1 and 0, read the codes instead, by turning off `value_labels`."
        )
    return labels.map(_EVENTS).to_numpy(float)


def read_times(
    spec: TimeToEvent,
    table: pd.DataFrame,
    upward: bool,
    arms: Mapping[str, np.ndarray],
    persons: np.ndarray,
) -> Outcome:
    """Check and describe the times. The caller computes the values, within each of the `arms`."""
    if table[spec.time].dtype.kind in "mM":
        raise ValueError(
            f"The time {spec.time!r} holds dates or durations. Convert it to numbers in the unit "
            "of the horizon, such as days since randomisation."
        )
    time, event = read_numbers(table[spec.time], "finite numbers"), read_events(table[spec.event])
    if (negative := time < 0).any():
        raise ValueError(
            f"The time {spec.time!r} cannot be negative, but is "
            f"{cite(table[spec.time], negative)}. Correct it, or leave it empty if it is missing."
        )
    horizon = f"{spec.horizon:.12g}"
    longest = {arm: time[rows].max(initial=0) for arm, rows in arms.items()}
    if longest[shortest := min(longest, key=longest.__getitem__)] < spec.horizon:
        raise ValueError(
            f"The horizon of {spec.time!r}, {horizon}, is beyond the follow-up of {shortest}, "
            f"which ends at {longest[shortest]:.12g}. Choose a horizon that several subjects of "
            "every arm have reached."
        )
    if not ((event == 1) & (time < spec.horizon)).any():
        raise ValueError(
            f"Nobody has an event ({spec.event!r}) before the horizon of {spec.time!r}, {horizon}, "
            "so there is nothing to predict. Check that an event is coded 1, and that the horizon "
            "is in the unit of the times."
        )
    censored = (event == 0) & (time < spec.horizon)
    for arm, rows in arms.items():
        count = len(set(persons[rows & (time >= spec.horizon)]))
        if count < MIN_FOLLOWED and censored[rows].any():
            warn(
                f"Follow-up of {spec.time!r} reaches the horizon, {horizon}, for only {count} of "
                f"the participants in {arm}, so the end of the survival curve is uncertain and "
                "they weigh heavily in the results. An earlier horizon would be more reliable.",
                kind="censoring",
            )
    missing_data = "No subject was censored before the horizon."
    if censored.any():
        missing_data = (
            f"Follow-up was censored before the horizon for {counts_by_arm(censored, arms)}. "
            "Each time was replaced by its doubly robust pseudo-value, from Cox models of the "
            f"event and of censoring{' in its arm' if len(arms) > 1 else ''}. This assumes that "
            "censoring is independent of the time to the event, given any covariates and strata."
        )
    return Outcome(
        spec,
        "time to event",
        np.full(len(table), np.nan),
        has_outcome(spec, table) & ~censored,
        pd.DataFrame({"time": time, "event": event}, table.index),
        upward,
        scale=f"difference in restricted mean survival time up to {horizon}",
        direction=f"a {'longer' if upward else 'shorter'} time to the event is better",
        definition=(
            f"The outcome was the time ({spec.time}) to an event ({spec.event}), summarised by the "
            f"restricted mean survival time up to {horizon}."
        ),
        missing_data=missing_data,
        incomplete=CensoredTimes(time, event, float(spec.horizon)),
    )
