"""Flagging a single patient whose EEG or covariates are unlike those of the training cohort."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ressm_features.model.misfit import prediction_bound
from ressm_features.recordings.inputs import Cohort, channel_rows
from ressm_features.saving.values import RECORDS

from ..design.blocks import Array
from ..design.columns import CLINICAL, TABLE, describe_columns

_FALSE_ALARMS = 0.02  # of all families together, if their distances are log-normal
_FALSE_ABSTENTIONS = 0.0001  # likewise; real EEG has heavier tails
CAP = 4.0  # SDs, as `make_features` caps a new subject's features
_MARGIN = 1.0  # SDs beyond a covariate's training range
_MOST_RANGES = 20  # among more features of the table, some would often be out of range by chance


class Limits(NamedTuple):
    """How far from the training cohort a patient may be, in the design matrix's units.

    Attributes
    ----------
    distances : dict
        For each family of EEG features or of `signal_measures`, the limit of the log mean square
        of its standardised columns.
    moments : dict
        The training means and SDs of the `signal_measures`.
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
        usual, distances, extremes = _distances(X, measures, moments, leave_out=True), {}, {}
        if usual:
            table = np.column_stack(list(usual.values()))
            median, reach = prediction_bound(table, _FALSE_ALARMS / len(usual))
            distances = dict(zip(usual, (median + reach).tolist(), strict=True))
            median, reach = prediction_bound(table, _FALSE_ABSTENTIONS / len(usual))
            extremes = dict(zip(usual, (median + reach).tolist(), strict=True))
            extremes.pop("table features", None)
        ranges, few = {}, sum(column.block == TABLE for column in columns) <= _MOST_RANGES
        for column, own in zip(columns, values.T, strict=True):
            low, high = own.min() - _MARGIN, own.max() + _MARGIN
            if column.block == TABLE:  # a new patient's value stops at the cap, so flag it there
                low = max(low, min(own.min(), -CAP) + 1e-9)
                high = min(high, max(own.max(), CAP) - 1e-9)
            if column.category is None and column.block in (CLINICAL, *[TABLE] * few):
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


RECORDS.update(Limits=Limits)


def signal_measures(column: str, cohort: Cohort, ch_names: Sequence[str]) -> dict[str, Array]:
    """Measure the channels' correlations and relative amplitudes, whatever the features are.

    Relative band power, for one, hardly shows mislabelled channels or added noise.
    """
    if len(ch_names) < 3:
        return {}
    correlations, amplitudes, pairs = [], [], np.triu_indices(len(ch_names), 1)
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
        rows = channel_rows(recording, ch_names, label)
        covariance = sum(np.cov(segment[rows]) for segment in recording.data)
        sd = np.sqrt(np.diag(covariance))
        correlations.append(np.arctanh(0.99 * (covariance / np.outer(sd, sd))[pairs]))
        amplitudes.append(np.log(sd / np.median(sd)))
    return {
        f"{column} channel correlations": np.array(correlations),
        f"{column} channel amplitudes": np.array(amplitudes),
    }


def family_positions(X: pd.DataFrame) -> dict[str, list[int]]:
    """Find the columns of each family of features, leaving out the covariates."""
    positions: dict[str, list[int]] = {}
    for position, column in enumerate(describe_columns(X)):
        if column.block != CLINICAL:
            name = "table features" if column.block == TABLE else f"{column.block} {column.family}"
            positions.setdefault(name.strip(), []).append(position)
    return positions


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
