"""The definition of a predictor's outcome, and reading that outcome in another study."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ressm_features.saving.values import RECORDS

from ..study.endpoints import Endpoint, OrderedCategories, RepeatedMeasures, Spec, TimeToEvent
from ..study.outcomes import Outcome, outcome_columns, outcome_name, read_outcome
from .inputs import label_codes


class OutcomeDefinition(NamedTuple):
    """How the training study's columns became one number for each subject.

    Attributes
    ----------
    spec : str, RepeatedMeasures, TimeToEvent or OrderedCategories
        The outcome as it was given to `fit_predictor`.
    labels : tuple
        The labels of a binary outcome that are coded 0 and 1, or the levels from the lowest.
    scale : str
        What an effect is, as a noun phrase.
    direction : str
        Which outcome is better, as a clause.
    """

    spec: Spec
    labels: tuple[Any, ...]
    scale: str
    direction: str

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        """Keep the definition of a training outcome, without its values."""
        return cls(outcome.spec, outcome.labels, outcome.scale, outcome.direction)

    @classmethod
    def of_column(cls, name: str, labels: list[Any] | None, higher_is_better: bool) -> Self:
        """Define the outcome of an earlier release, which is continuous or binary."""
        spec = OrderedCategories(name, labels) if labels else name
        example = pd.DataFrame({name: labels or [0.0, 1.0, 2.0]})
        return cls.of(read_outcome(spec, example, higher_is_better))._replace(spec=name)

    @property
    def prediction(self) -> str:
        """What a prediction is, as a noun phrase."""
        spec, name = self.spec, outcome_name(self.spec)
        if isinstance(spec, TimeToEvent):
            return f"the restricted mean of {name} up to {spec.horizon:.12g}"
        if isinstance(spec, RepeatedMeasures) and spec.baseline is not None:
            return f"the change from {spec.sources[0]} to {name}"
        if len(self.labels) == 2:
            return f"the probability that {name} is {self.labels[1]}"
        if self.labels:
            coding = zip(self._scores, self.labels, strict=True)
            return f"the mean score of {name} ({', '.join(f'{s:g} = {k}' for s, k in coding)})"
        return str(name)

    @property
    def baseline(self) -> str | None:
        """The column of the baseline visit, if the outcome is a change from it."""
        spec = self.spec
        changes = isinstance(spec, RepeatedMeasures) and spec.baseline is not None
        return outcome_columns(spec)[0] if changes else None

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest prediction that the outcome allows."""
        if isinstance(self.spec, TimeToEvent):
            return 0.0, self.spec.horizon
        return (self._scores[0], self._scores[-1]) if self.labels else (-np.inf, np.inf)

    def in_columns(self, given: Spec | None) -> Spec:
        """Return the outcome of another study, whose columns may be `given` under other names."""
        own = self.spec
        if not isinstance(own, RepeatedMeasures | TimeToEvent):
            own = outcome_name(own)  # the labels are always those of the training study
            if isinstance(given, OrderedCategories) and given.levels == self.labels:
                given = given.column
        if given is None or given == outcome_name(own):
            return own
        if isinstance(own, TimeToEvent) and not isinstance(given, Endpoint):
            return replace(own, time=given)
        if _estimand(given) != _estimand(own):
            raise ValueError(
                f"The predictor's outcome is {self.spec!r}, but `outcome` is {given!r}. "
                "Only the columns may differ: the kind of outcome, its levels, its horizon and the "
                "use of a baseline must be those of the training study."
            )
        return given

    def as_numbers(self, column: pd.Series) -> np.ndarray:
        """Score a single column as in training, whichever of the labels occur in it."""
        if self.labels:
            codes = label_codes(column, self.labels).to_numpy()
            return np.interp(codes, np.arange(len(self.labels)), self._scores)
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (faulty := ~np.isfinite(numbers) & column.notna().to_numpy()).any():
            raise ValueError(
                f"The outcome {column.name!r} held numbers in training, but subject "
                f"{column.index[faulty][0]} has {column[faulty].tolist()[0]!r}. Recode it."
            )
        return numbers

    @property
    def _scores(self) -> np.ndarray:
        levels = pd.DataFrame({"level": list(self.labels)})
        return read_outcome(OrderedCategories("level", self.labels), levels).values


RECORDS.update(OutcomeDefinition=OutcomeDefinition)


def _estimand(spec: Spec) -> tuple[Any, ...]:
    """Return what two outcomes must share to measure the same quantity."""
    kind = type(spec) if isinstance(spec, Endpoint) else None
    return kind, getattr(spec, "horizon", None), getattr(spec, "baseline", None) is None
