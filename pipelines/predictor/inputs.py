"""Reading new patients, and their outcomes, in the terms of the training study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ressm_features import Preparation
from ressm_features._utils.words import listing
from ressm_features.recordings.base import RecordingTransformer, preparation_differences
from ressm_features.recordings.inputs import Cohort, as_recordings, channel_rows

from ..design.blocks import Array
from ..design.covariates import as_text
from ..design.matrix import DesignMatrix, as_list, with_recordings
from ..design.sites import read_sites
from ..design.targets import find_label, tidy_labels
from ..study.duplicates import as_recording
from ..study.endpoints import (
    Endpoint,
    OrderedCategories,
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    baseline_column,
    outcome_name,
)
from ..study.outcomes import read_numbers, read_outcome

#: Settings that say how to find the resting EEG in a laboratory's files, and so may differ.
LOCAL_SETTINGS = ("annotation", "annotation_end", "missing_channels", "recorded_reference")


def as_trained(
    design: DesignMatrix, cohort: pd.DataFrame, preparation: Preparation | None
) -> pd.DataFrame:
    """Prepare MNE Raws as the training recordings were, unless the user's own code reads them."""
    settings = {
        column: getattr(transformer, "preparation_", preparation)
        for column, transformer in design.eeg_.items()
        if transformer.ch_names_
    }
    return with_recordings(cohort, settings)


def label_codes(column: pd.Series, labels: Sequence[Any]) -> pd.Series:
    """Give each row's position in the training `labels`, or NaN, and refuse any other label."""
    known = as_text(pd.Series(labels, dtype=object)).tolist()
    position = {label: code for code, label in [*enumerate(labels), *enumerate(known)]}
    cells = tidy_labels(column).astype(object)
    spelled = as_text(cells).map(lambda label: _as_in_training(known, label), na_action="ignore")
    # True is 1, and a spreadsheet may hold either, or "1".
    found = [position.get(a, position.get(b)) for a, b in zip(cells, spelled, strict=True)]
    codes = pd.Series(found, index=column.index, dtype=float)
    if (unseen := (codes.isna() & cells.notna()).to_numpy()).any():
        raise ValueError(
            f"Column {column.name} has the level {listing(map(repr, spelled[unseen].unique()))} "
            f"for subject {listing(column.index[unseen])}, which no training subject had. The "
            f"predictor knows {listing(map(repr, known))}. Recode it, or leave the cell empty."
        )
    return codes


def is_supervised(design: DesignMatrix) -> bool:
    """Say whether the features of the EEG were fitted to the outcome."""
    return any(getattr(each, "supervised_", False) for each in design.eeg_.values())


def numeric_inputs(design: DesignMatrix) -> list[str]:
    """List the table's features and the covariates that held numbers in training."""
    names = [*as_list(design.columns), *as_list(design.covariates)]
    return [name for name in names if name not in (*design.levels_, design.site)]


def check_levels(design: DesignMatrix, cohort: pd.DataFrame) -> pd.DataFrame:
    """Spell categories as in training. A new level is refused, where a fold would impute it."""
    cohort = cohort.copy(deep=False)
    for name, levels in design.levels_.items():
        codes = label_codes(cohort[name], levels)
        cohort[name] = pd.Categorical.from_codes(codes.fillna(-1).astype(int), pd.Index(levels))
    if (sites := design.sites_) is not None:
        own = read_sites(cohort[design.site])
        cohort[design.site] = own.map({k: _as_in_training(sites.labels, k) for k in own.unique()})
    return cohort


def _as_in_training(known: list[str], label: str) -> str:
    """Find a label among the `known`, also if a spreadsheet has turned "02" into 2."""
    if (found := find_label(known, label)) in known:
        return found
    *numbers, own = pd.to_numeric(pd.Series([*known, label], dtype=object), errors="coerce")
    same = [each for each, number in zip(known, numbers, strict=True) if number == own]
    if len(same) > 1:
        raise ValueError(f"The label {label} could be {listing(map(repr, same))}. Give it as text.")
    return same[0] if same else label


def site_members(design: DesignMatrix, cohort: pd.DataFrame) -> np.ndarray:
    """Mark each row's training site. A row from a new site has no mark."""
    if (sites := design.sites_) is None:
        return np.ones((len(cohort), 1), dtype=bool)
    own = read_sites(cohort[design.site]).map(lambda each: find_label(sites.labels, each))
    return own.to_numpy()[:, None] == np.array(sites.labels)


def site_indicators(design: DesignMatrix, cohort: pd.DataFrame) -> Array:
    """Encode each row's site. A new site counts as the average of the training sites."""
    members, shares = site_members(design, cohort), design.sites_.shares if design.sites_ else 1.0
    return np.where(members.any(axis=1, keepdims=True), members, shares)


def recordings_of(design: DesignMatrix, cohort: pd.DataFrame, column: str) -> Cohort:
    """Return one EEG column, having checked that everybody has the predictor's channels."""
    if (missing := cohort[column].isna().to_numpy()).any():
        raise ValueError(
            f"Subject {listing(cohort.index[missing])} has no recording in the column {column}. "
            "EEG is never imputed, so leave those rows out."
        )
    transformer = design.eeg_[column]
    if isinstance(transformer, RecordingTransformer):
        found = as_recordings(
            cohort[column],
            transformer.sfreq,
            transformer.ch_names_,
            transformer.ch_names,
            transformer.preparation_,
        )
    elif transformer.ch_names_:
        found = as_recordings(cohort[column].map(as_recording))
    else:  # a user's transformer may take cells that are no recordings
        return Cohort([], None, [])
    for recording, label in zip(found.recordings, found.labels, strict=True):
        channel_rows(recording, transformer.ch_names_, label)
    return found


def check_preparation(found: Cohort, expected: Preparation | None) -> None:
    """Refuse recordings that are known to be filtered, referenced or cleaned in another way."""
    if expected and (
        text := preparation_differences(found, expected, expected.channels or (), LOCAL_SETTINGS)
    ):
        raise ValueError(
            f"Not all recordings were prepared as the training data were. {text} Read the files "
            "with preparation=predictor.preparation_."
        )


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
    def of_column(cls, name: str, labels: list[Any] | None, higher_is_better: bool) -> Self:
        """Define the outcome of an earlier release, which is continuous or binary."""
        spec = OrderedCategories(name, labels) if labels else name
        example = pd.DataFrame({name: labels or [0.0, 1.0, 2.0]})
        found = read_outcome(spec, example, higher_is_better)
        return cls(name, found.labels, found.scale, found.direction)

    @property
    def prediction(self) -> str:
        """What a prediction is, as a noun phrase."""
        spec, name = self.spec, outcome_name(self.spec)
        if isinstance(spec, TimeToEvent):
            return f"the restricted mean of {name} up to {spec.horizon:.12g}"
        if self.baseline is not None:
            return f"the change from {self.baseline} to {name}"
        if len(self.labels) == 2:
            return f"the probability that {name} is {self.labels[1]}"
        if self.labels:
            coding = zip(self._scores, self.labels, strict=True)
            return f"the mean score of {name} ({', '.join(f'{s:g} = {k}' for s, k in coding)})"
        return str(name)

    @property
    def baseline(self) -> str | None:
        """The column of the baseline visit, if the outcome is a change from it."""
        return baseline_column(self.spec)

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
        return read_numbers(column, "finite numbers, as in training")

    @property
    def _scores(self) -> np.ndarray:
        levels = pd.DataFrame({"level": list(self.labels)})
        return read_outcome(OrderedCategories("level", self.labels), levels).values


def _estimand(spec: Spec) -> tuple[Any, ...]:
    """Return what two outcomes must share to measure the same quantity."""
    kind = type(spec) if isinstance(spec, Endpoint) else None
    return kind, getattr(spec, "horizon", None), getattr(spec, "baseline", None) is None
