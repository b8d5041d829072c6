"""The ways to declare an outcome that is more than one column of numbers or of two labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.words import listing, repeated
from ressm_features.saving.values import RECORDS
from ressm_features.tables.rows import visit_name


@dataclass(frozen=True)
class RepeatedMeasures:
    """An outcome that is measured at several visits, of which the last is the endpoint.

    Subjects who dropped out stay in the analysis through their earlier visits. This assumes that
    values are missing at random, given the arm, the covariates and the visits that were observed.

    Parameters
    ----------
    columns : sequence of str
        The column of each visit, in order of time. The last one names the outcome.
    baseline : str, optional
        The column of the value before treatment. The endpoint is then the change from baseline:
        the last visit minus this column. It may be a covariate too.
    value, visit : str, optional
        For a long table, which has a row for each subject and visit: the column of the measurements
        and the column that says which visit a row is. `columns` and `baseline` are then labels of
        visits, and the outcome is named as in ``hamd_week8``. The subject is given by the table's
        index, or by the ``person`` of the analysis.

    Examples
    --------
    >>> RepeatedMeasures(["hamd_w1", "hamd_w4", "hamd_w8"], baseline="hamd_w0").name
    'hamd_w8'
    >>> RepeatedMeasures([1, 4, 8], baseline=0, value="hamd", visit="week").name
    'hamd_8'
    """

    columns: Sequence[Any]
    baseline: Any = None
    value: str | None = None
    visit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _as_tuple(self.columns, "The visits"))
        if (self.value is None) != (self.visit is None):
            raise ValueError(
                "For a long table, RepeatedMeasures needs both value, the column of the "
                "measurements, and visit, the column that says which visit a row is."
            )
        if not self.columns or len(self.sources) < 2:
            raise ValueError(
                "RepeatedMeasures needs at least two visits, or one visit and a baseline, but got "
                f"{list(self.columns)}. Give a single column as the outcome by its name."
            )
        if twice := repeated(self.sources):
            raise ValueError(
                f"RepeatedMeasures names {listing(twice)} twice. List each visit once, and leave "
                "the baseline out of the visits."
            )

    @property
    def visits(self) -> list[Any]:
        """The visits as they were given, starting with any baseline."""
        return [*([] if self.baseline is None else [self.baseline]), *self.columns]

    @property
    def sources(self) -> list[str]:
        """The columns of the wide table, in order of time, starting with any baseline."""
        if self.value is None:
            return self.visits
        return [f"{self.value}_{visit_name(visit)}" for visit in self.visits]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.sources[-1]


@dataclass(frozen=True)
class TimeToEvent:
    """A time to an event, which is censored for subjects whose follow-up ended before the event.

    Effects are differences in restricted mean survival time: the mean time without the event, up
    to the horizon. This assumes that, within each arm, censoring is independent of the time to the
    event. If the event is desirable, as remission is, pass ``higher_is_better=False``.

    Parameters
    ----------
    time : str
        The column of the times to the event or to the end of follow-up. It names the outcome.
    event : str
        The column that is 1, True or "yes" for an event, and 0, False or "no" for a censored time.
        It may also hold "censored" and one other label.
    horizon : float
        The end of the period of interest, in the unit of the times. Choose it before seeing the
        results. Every arm must have been followed for this long.

    Examples
    --------
    >>> TimeToEvent("days", "relapsed", horizon=730).name
    'days'
    """

    time: str
    event: str
    horizon: float

    def __post_init__(self) -> None:
        horizon: Any = self.horizon
        is_number = isinstance(horizon, Real) and not isinstance(horizon, bool)
        if not (is_number and 0 < self.horizon < np.inf):
            raise ValueError(
                f"The horizon of {self.time!r} must be a positive number, in the unit of the "
                f"times, not {horizon!r}."
            )
        if self.time == self.event:
            raise ValueError(
                f"TimeToEvent needs one column for the time and another for the event, but both "
                f"are {self.time!r}."
            )

    @property
    def sources(self) -> list[str]:
        """The columns of the time and of the event."""
        return [self.time, self.event]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.time


@dataclass(frozen=True)
class OrderedCategories:
    """An outcome whose labels have an order, such as "worse", "unchanged" and "better".

    The levels are scored 1, 2, 3 and so on, and effects are differences in the mean score. Levels
    that are increasing numbers are their own scores.

    Parameters
    ----------
    column : str
        The column of the labels. It names the outcome.
    levels : sequence
        The labels from the lowest to the highest. The last is the best, unless the analysis is
        given ``higher_is_better=False``.

    Examples
    --------
    >>> OrderedCategories("state", ["worse", "unchanged", "better"]).name
    'state'
    """

    column: str
    levels: Sequence[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", _as_tuple(self.levels, "The levels"))
        if len(self.levels) < 2 or repeated(self.levels):
            raise ValueError(
                f"The levels of {self.column!r} must be two or more different labels, from the "
                f"lowest to the highest, not {list(self.levels)}."
            )

    @property
    def sources(self) -> list[str]:
        """The column of the labels."""
        return [self.column]

    @property
    def name(self) -> str:
        """The outcome's name in the results."""
        return self.column


Endpoint = RepeatedMeasures | TimeToEvent | OrderedCategories
#: An outcome as the user gives it.
Spec = str | Endpoint

RECORDS.update({kind.__name__: kind for kind in (RepeatedMeasures, TimeToEvent, OrderedCategories)})


def outcome_name(spec: Spec) -> str:
    """Return the name that the outcome has in the results."""
    return spec.name if isinstance(spec, Endpoint) else spec


def outcome_columns(spec: Spec) -> list[str]:
    """List the columns that the outcome is read from. A baseline may also be a covariate."""
    return spec.sources if isinstance(spec, Endpoint) else [spec]


def baseline_column(spec: Spec) -> str | None:
    """Return the column of the baseline visit, if the outcome is a change from it."""
    is_change = isinstance(spec, RepeatedMeasures) and spec.baseline is not None
    return outcome_columns(spec)[0] if is_change else None


def has_outcome(spec: Spec, table: pd.DataFrame) -> np.ndarray:
    """Mark the rows that can be analysed. For repeated measures, any one value is enough."""
    present = table[outcome_columns(spec)].notna()
    enough = present.any if isinstance(spec, RepeatedMeasures) else present.all
    return enough(axis=1).to_numpy()


def _as_tuple(items: Any, what: str) -> tuple[Any, ...]:
    if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
        raise TypeError(f"{what} must be given as a list, in their order, not as {items!r}.")
    return tuple(item.item() if isinstance(item, np.generic) else item for item in items)
