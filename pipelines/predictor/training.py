"""What a predictor remembers of its training cohort, and of a laboratory that it was moved to."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from sklearn.base import clone

from ressm_features import Recording
from ressm_features.model.misfit import prediction_bound
from ressm_features.recordings.duplicates import overlapping, signature
from ressm_features.recordings.inputs import channel_rows

from ..design.blocks import Array
from ..design.columns import CLINICAL, TABLE, describe_columns
from ..design.matrix import DesignMatrix
from ..design.targets import tidy_labels
from ..study.study import Study
from .inputs import numeric_inputs, recordings_of, site_indicators
from .shift import Baseline, by_person

_FALSE_ALARMS = 0.02  # of all families together, if their distances are log-normal
_FALSE_ABSTENTIONS = 0.0001  # likewise; real EEG has heavier tails
CAP = 4.0  # SDs, as `make_features` caps a new subject's features
_MARGIN = 1.0  # SDs beyond a covariate's training range
_MOST_RANGES = 20  # among more features of the table, some would often be out of range by chance


_MOST_SKEW = 4.0
_LOWEST_EDGE = 0.1  # Hz: high-pass filters below this leave the features alone


class Limits(NamedTuple):
    """How far from the training cohort a patient may be, in the design matrix's units.

    Attributes
    ----------
    distances : dict
        For each family of features or of `measures_of`, the limit of the log mean square of its
        standardised columns.
    moments : dict
        The training means and SDs of what `measures_of` gives.
    ranges : dict
        For each numeric covariate or feature of the table, its lowest and highest usual value.
    extremes : dict or None
        For the families of the EEG, the wider limit beyond which no prediction is given.
    """

    distances: dict[str, float]
    moments: dict[str, tuple[Array, Array]]
    ranges: dict[str, tuple[float, float]]
    extremes: dict[str, float] | None

    @classmethod
    def learn(cls, X: pd.DataFrame, measures: Mapping[str, Array]) -> Self:
        """Set the limits from the training rows, each of which is compared with the rest."""
        columns, values = describe_columns(X), X.to_numpy()
        moments = {k: (v.mean(axis=0), v.std(axis=0) + 1e-6) for k, v in measures.items()}
        usual = _distances(X, measures, moments, leave_out=True)
        distances, extremes = _bounds(usual, _FALSE_ALARMS), _bounds(usual, _FALSE_ABSTENTIONS)
        extremes.pop("table features", None)
        ranges, few = {}, sum(column.block == TABLE for column in columns) <= _MOST_RANGES
        for column, own in zip(columns, values.T, strict=True):
            low, high = own.min() - _MARGIN, own.max() + _MARGIN
            if column.block == TABLE:  # a new patient's value stops at the cap, so flag it there
                low = max(low, min(own.min(), -CAP) + 1e-9)
                high = min(high, max(own.max(), CAP) - 1e-9)
            if column.category is None and (
                column.block == CLINICAL or (few and column.block == TABLE)
            ):
                ranges[column.name] = float(low), float(high)
        return cls(distances, moments, ranges, extremes)

    def exceeded(
        self, X: pd.DataFrame, measures: Mapping[str, Array]
    ) -> tuple[list[str], list[str]]:
        """Name for each row what is beyond its limit, and then what is beyond its wider limit."""
        found = _distances(X, measures, self.moments)
        beyond = {name: found[name] > limit for name, limit in self.distances.items()}
        beyond |= {name: ~X[name].between(*ends).to_numpy() for name, ends in self.ranges.items()}
        far = {name: found[name] > limit for name, limit in (self.extremes or {}).items()}
        unusual, extreme = (
            [", ".join(name for name in marks if marks[name][row]) for row in range(len(X))]
            for marks in (beyond, far)
        )
        return unusual, extreme


def measures_of(design: DesignMatrix, cohort: pd.DataFrame) -> dict[str, Array]:
    """Measure the channels' correlations and relative amplitudes, whatever the features are.

    Relative band power, for one, hardly shows mislabelled channels or added noise.
    """
    measures = defaultdict(list)
    for column, transformer in design.eeg_.items():
        if len(channels := transformer.ch_names_) < 3:
            continue
        found, pairs = recordings_of(design, cohort, column), np.triu_indices(len(channels), 1)
        for recording, label in zip(found.recordings, found.labels, strict=True):
            rows = channel_rows(recording, channels, label)
            covariance = sum(np.cov(segment[rows]) for segment in recording.data)
            sd = np.sqrt(np.diag(covariance))
            correlations = (covariance / np.outer(sd, sd))[pairs]
            measures[f"{column} channel correlations"].append(np.arctanh(0.99 * correlations))
            measures[f"{column} channel amplitudes"].append(np.log(sd / np.median(sd)))
    return {name: np.array(rows) for name, rows in measures.items()}


def family_positions(X: pd.DataFrame) -> dict[str, list[int]]:
    """Find the columns of each family of features, leaving out the covariates."""
    positions: dict[str, list[int]] = {}
    for position, column in enumerate(describe_columns(X)):
        if column.block != CLINICAL:
            name = "table features" if column.block == TABLE else f"{column.block} {column.family}"
            positions.setdefault(name.strip(), []).append(position)
    return positions


def people_by_family(
    X: pd.DataFrame, measures: dict[str, Array], limits: Limits, persons: np.ndarray
) -> dict[str, Array]:
    """Give each person's z-scores, by family. They are capped, so that no one value dominates."""
    families = {name: X.to_numpy()[:, at] for name, at in tested_positions(X).items()}
    families |= {name: (measures[name] - mean) / sd for name, (mean, sd) in limits.moments.items()}
    return {name: by_person(values.clip(-CAP, CAP), persons) for name, values in families.items()}


def tested_positions(X: pd.DataFrame) -> dict[str, list[int]]:
    """Add the numeric covariates as a family. The model has seen every level of the others."""
    columns = enumerate(describe_columns(X))
    numeric = [k for k, column in columns if column.block == CLINICAL and column.category is None]
    return family_positions(X) | ({"covariates": numeric} if numeric else {})


def _bounds(distances: Mapping[str, Array], rate: float) -> dict[str, float]:
    """Give each family the limit beyond which a share `rate` of new patients lie in any family."""
    if not distances:
        return {}
    table = np.column_stack(list(distances.values()))
    median, reach = prediction_bound(table, rate / len(distances))
    return dict(zip(distances, (median + reach).tolist(), strict=True))


def _distances(
    X: pd.DataFrame,
    measures: Mapping[str, Array],
    moments: Mapping[str, tuple[Array, Array]],
    *,
    leave_out: bool = False,
) -> dict[str, Array]:
    """Return each family's log mean square, for every row."""
    positions = family_positions(X)
    families = {name: X.to_numpy()[:, at] for name, at in positions.items()}
    families |= {name: (measures[name] - mean) / sd for name, (mean, sd) in moments.items()}
    distances, n = {}, len(X)
    for name, values in families.items():
        squares = values**2
        if leave_out:
            others_variance = (squares.sum(axis=0) - squares * n / (n - 1)) / (n - 1)
            squares = squares * (n / (n - 1)) ** 2 / np.maximum(others_variance, 1e-12)
        capped = np.minimum(squares, CAP**2) if name in positions else squares
        distances[name] = np.log(capped.mean(axis=1) + 1e-12)
    return distances


def _plausible_ranges(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Extend each numeric column's training range by its width, and further along a long tail."""
    ranges, widening = {}, max(1.0, np.log10(max(table.shape[1], 1)))
    for name, column in table.items():
        values = pd.to_numeric(tidy_labels(column), errors="coerce").dropna().astype(float)
        if (n_values := values.nunique()) < 2:
            continue
        low, median, high = values.quantile([0, 0.5, 1])
        margin = 0.0 if n_values == 2 else widening * (high - low)
        tiny = 1e-9 * (high - low)
        skew = (high - median + tiny) / (median - low + tiny)
        below, above = margin * np.clip([1 / skew, skew], 1, _MOST_SKEW)
        if low >= 0:  # a clearly negative value is then a code, such as -9
            below = min(below, max(low + 0.5, (median - low) / 2))
        ranges[str(name)] = float(low - below), float(high + above)
    return ranges


class Fact(NamedTuple):
    """One fact of the acquisition, and how far it may lie outside its training range."""

    label: str
    difference: str
    unit: str
    lowest: float  # as a multiple of the lower end of the range
    highest: float  # as a multiple of the upper end
    flags: bool  # whether a difference flags the patient even if the features look ordinary


FACTS = {
    "seconds": Fact("length of clean EEG", "a much shorter recording", " s", 0.5, np.inf, True),
    "lowpass": Fact("upper edge of the band", "another low-pass filter", " Hz", 0.9, 1.1, True),
    "highpass": Fact("lower edge of the band", "another high-pass filter", " Hz", 0.9, 1.1, True),
    "rate": Fact("original sampling rate", "another sampling rate", " Hz", 0.99, 1.01, False),
    "repaired": Fact("interpolated channels", "more interpolated channels", "", 0, 1, False),
}


class Acquisition(NamedTuple):
    """The range of each fact that is known of a laboratory's recordings."""

    ranges: dict[str, tuple[float, float]]

    @classmethod
    def learn(cls, recordings: Sequence[Recording]) -> Self:
        """Find the ranges. That of the lengths leaves out the shortest tenth."""
        ranges = {}
        for name, column in _facts(recordings).dropna(axis=1, how="all").items():
            lowest = column.quantile(0.1 if name == "seconds" else 0, "lower")
            ranges[str(name)] = float(lowest), float(column.max())
        return cls(ranges)

    def departures(self, recordings: Sequence[Recording]) -> pd.DataFrame:
        """Give a row for each recording, with the facts that are out of range and NaN elsewhere."""
        table = _facts(recordings)[list(self.ranges)]
        for name, (low, high) in self.ranges.items():
            usual = table[name].between(low * FACTS[name].lowest, high * FACTS[name].highest)
            table[name] = table[name].mask(usual)
        return table

    def describe(self, name: str) -> str:
        """Give the range of one fact in words."""
        return span(name, self.ranges[name]) if name in self.ranges else "not known"

    def contrast(self, name: str, values: Sequence[float]) -> str:
        """Say how some values of one fact differ from this range."""
        return f"{FACTS[name].difference} ({span(name, values)} instead of {self.describe(name)})"


def acquisition_of(design: DesignMatrix, cohort: pd.DataFrame) -> dict[str, Acquisition]:
    """Summarise how each column of recordings was acquired."""
    found = {column: recordings_of(design, cohort, column).recordings for column in design.eeg_}
    return {column: Acquisition.learn(own) for column, own in found.items() if own}


def span(name: str, values: Sequence[float]) -> str:
    """Give the lowest and highest of some values of one fact."""
    ends = dict.fromkeys(f"{end:.4g}" for end in (min(values), max(values)))
    return " to ".join(ends) + FACTS[name].unit


def _facts(recordings: Sequence[Recording]) -> pd.DataFrame:
    """Tabulate the facts. The band is what the file's header and our own filter leave together."""
    rows = []
    for recording in recordings:
        row = {"seconds": recording.n_segments * recording.n_times / recording.sfreq}
        if (record := recording.provenance) is not None:
            settings = record.preparation
            row["repaired"] = len(record.channels_repaired)
            row["rate"] = record.original_sfreq or np.nan
            if record.lowpass is not None and record.highpass is not None:
                row["lowpass"] = min(record.lowpass, settings.h_freq or np.inf, recording.sfreq / 2)
                row["highpass"] = max(record.highpass, settings.l_freq or 0, _LOWEST_EDGE)
        rows.append(row)
    return pd.DataFrame(rows, columns=list(FACTS), dtype=float)


class Hashes(NamedTuple):
    """The training recordings' hashes, in an order that says nothing of the cohort's.

    Attributes
    ----------
    landmarks : ndarray of shape (n_landmarks, 2)
        The recordings' signatures, one after the other.
    lengths : ndarray of shape (n_recordings,)
    segments : ndarray of shape (n_segments,)
        A digest of each segment, which finds the copies that are too short for a signature.
    """

    landmarks: NDArray[np.int64]
    lengths: NDArray[np.int64]
    segments: NDArray[np.int64]

    @classmethod
    def learn(cls, design: DesignMatrix, cohort: pd.DataFrame) -> Self:
        """Hash the recordings in all of a cohort's EEG columns."""
        recordings = [r for c in design.eeg_ for r in recordings_of(design, cohort, c).recordings]
        signatures = sorted(map(signature, recordings), key=lambda each: each[:1, 1].tolist())
        return cls(
            np.concatenate([np.empty((0, 2), dtype=np.int64), *signatures]),
            np.array([len(each) for each in signatures], dtype=np.int64),
            np.unique(np.array([d for each in recordings for d in _digests(each)], dtype=np.int64)),
        )

    def recognise(self, recordings: Sequence[Recording]) -> NDArray[np.bool_]:
        """Mark the recordings that are the same as a training recording, or overlap one."""
        known = np.array([np.isin(_digests(r), self.segments).mean() >= 0.5 for r in recordings])
        training = np.split(self.landmarks, np.cumsum(self.lengths)[:-1])
        for position, _ in overlapping([signature(each) for each in recordings], training):
            known[position] = True
        return known


def row_digests(table: pd.DataFrame) -> NDArray[np.int64]:
    """Digest each row's id together with its values, for subjects who have no recordings."""
    cells = table.astype(object).map(lambda x: f"{x:.6g}" if isinstance(x, Real) else str(x))
    rows = cells.where(table.notna().to_numpy(), "").itertuples(name=None)
    return np.array([_digest("|".join(map(str, row)).encode()) for row in rows], dtype=np.int64)


def _digest(content: Any) -> int:
    return int.from_bytes(hashlib.sha256(content).digest()[:8], "little", signed=True)


def _digests(recording: Recording) -> list[int]:
    """Digest where each segment rises and falls, which no change of unit alters."""
    rows = np.argsort(recording.ch_names)
    return [_digest(np.diff(segment[rows]).ravel() > 0) for segment in recording.data]


class Laboratory(NamedTuple):
    """What new patients are compared with: the features, and each EEG column's acquisition."""

    baseline: Baseline
    acquisition: dict[str, Acquisition]


class Training(NamedTuple):
    """A summary of the training cohort.

    Attributes
    ----------
    laboratory : Laboratory
    score_line : tuple of float
        The slope and intercept of the leave-one-out predictions (log odds, for a binary outcome)
        on the outcome. It gives the prediction that a new control would get on average.
    arm_shares : ndarray of shape (n_arms,)
        The share of the subjects in each arm.
    """

    laboratory: Laboratory
    score_line: tuple[float, float]
    arm_shares: Array


class Recalibration(NamedTuple):
    """An update of the predictions, to ``intercept + slope * prediction``.

    For a binary outcome, it applies to the log odds.

    Attributes
    ----------
    intercept, slope : float
    n_subjects : int
        The number of local people.
    prevalence : float or None
        For a binary outcome, the prevalence that the updated probabilities assume.
    laboratory : Laboratory or None
        What patients are now compared with. It is None for a predictor from an earlier release.
    hashes, digests
        What recognises the subjects of this and any earlier update: their recordings or, for a
        predictor without EEG, their ids together with their values.
    effect_shift, effect_shift_se : ndarray of shape (n_arms − 1,), or None
        What is added to the predicted effects, and its standard error. An earlier release left
        the effects unchanged.
    """

    intercept: float
    slope: float
    n_subjects: int
    prevalence: float | None
    laboratory: Laboratory | None
    hashes: list[Hashes]
    digests: NDArray[np.int64]
    effect_shift: Array | None
    effect_shift_se: Array | None


def describe_cohort(
    study: Study, design: DesignMatrix, X: pd.DataFrame, ridge: Any
) -> dict[str, Any]:
    """Summarise the training cohort, as the fields of a predictor that new patients are judged by.

    `X` is the study's design matrix, and `ridge` the model of the outcome that was fitted to it.
    """
    (outcome,), table = study.outcomes.values(), study.inputs
    measures = measures_of(design, table)
    limits = Limits.learn(X, measures)
    baseline = Baseline.learn(
        people_by_family(X, measures, limits, study.persons),
        by_person(site_indicators(design, table), study.persons),
        by_person(outcome.values, study.persons),
        binary=outcome.binary,
    )
    y = outcome.values.astype(int if outcome.binary else float)
    scores = clone(ridge).fit_leave_one_out(X, y, study.groups(np.arange(len(X))))
    if outcome.binary:
        scores = ridge.calibration_.intercept + ridge.calibration_.slope * scores
    line = stats.linregress(y, scores)
    return {
        "limits": limits,
        "plausible": _plausible_ranges(table[numeric_inputs(design)]),
        "hashes": Hashes.learn(design, table),
        "training": Training(
            Laboratory(baseline, acquisition_of(design, table)),
            (float(line.slope), float(line.intercept)),
            np.array([np.mean(study.treatment == arm) for arm in study.arms]),
        ),
    }
