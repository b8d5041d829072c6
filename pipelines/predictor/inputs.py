"""Checking new patients and outside studies against what a predictor was trained on."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ressm_features import Preparation
from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.base import RecordingTransformer, preparation_differences
from ressm_features.recordings.inputs import Cohort, as_recordings, channel_rows

from ..design.blocks import Array
from ..design.columns import as_named
from ..design.covariates import as_text
from ..design.matrix import DesignMatrix, with_recordings
from ..design.sites import read_sites
from ..design.targets import find_label, tidy_labels
from ..study.duplicates import as_recording
from .novelty import signal_measures

#: Settings that say how to find the resting EEG in a laboratory's files, and so may differ.
LOCAL_SETTINGS = ("annotation", "annotation_end", "missing_channels", "recorded_reference")


def with_columns(cohort: Any, names: Sequence[str]) -> pd.DataFrame:
    """Return the cohort with these columns spelled as in training, and refuse one without them."""
    if not isinstance(cohort, pd.DataFrame):
        raise TypeError(
            f"The cohort must be a DataFrame with the columns {listing(names, 30)}, not a "
            f"{type(cohort).__name__}. For one patient, give one row, as in cohort.iloc[[0]]."
        )
    cohort = as_named(cohort, names)
    if absent := [name for name in names if name not in cohort]:
        raise ValueError(
            f"The cohort has no column {listing(map(repr, absent))}, which the predictor needs; "
            f"it has {listing(cohort.columns, 20)}. Add or rename it."
        )
    if twice := repeated(cohort.columns[cohort.columns.isin(names)]):
        raise ValueError(f"The cohort has two columns named {listing(twice)}. Rename one.")
    if not len(cohort):
        raise ValueError("The cohort has no rows. Give at least one patient.")
    return cohort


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


def channels_of(design: DesignMatrix, column: str) -> tuple[str, ...]:
    """Return the channels that the features of one EEG column need, if they are known."""
    return design.eeg_[column].ch_names_


def measures_of(design: DesignMatrix, cohort: pd.DataFrame) -> dict[str, Array]:
    """Return the `signal_measures` of every EEG column."""
    measures: dict[str, Array] = {}
    for column in design.eeg_:
        found = recordings_of(design, cohort, column)
        measures |= signal_measures(column, found, channels_of(design, column))
    return measures


def check_preparation(found: Cohort, expected: Preparation | None) -> None:
    """Refuse recordings that are known to be filtered, referenced or cleaned in another way."""
    if expected and (
        text := preparation_differences(found, expected, expected.channels or (), LOCAL_SETTINGS)
    ):
        raise ValueError(
            f"Not all recordings were prepared as the training data were. {text} Read the files "
            "with preparation=predictor.preparation_."
        )
