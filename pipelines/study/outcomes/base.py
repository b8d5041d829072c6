"""What every kind of outcome becomes, and the checks that the kinds share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.words import in_words, listing

from ..endpoints import Spec
from .imputation import Visits
from .survival import CensoredTimes

#: The fewest participants of an arm who must reach the last visit, or should reach the horizon.
MIN_FOLLOWED = 5

_COMPLETE_CASES = (
    "The tests and the learners used the subjects with a recorded outcome. In a trial, the average "
    "effect is over all who were randomised: a missing outcome was predicted, within its arm, from "
    "the covariates and the features. This assumes that outcomes are missing at random."
)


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
