"""Comparing how a patient's EEG was recorded with how the training cohort's was."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ressm_features import Recording
from ressm_features._utils.words import listing
from ressm_features.saving.values import RECORDS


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
_LOWEST_EDGE = 0.1  # Hz: high-pass filters below this leave the features alone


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

    def causes(self, departures: pd.DataFrame) -> list[str]:
        """Name for each recording the differences that could make its features unusual."""
        departures = departures.drop(columns="rate", errors="ignore")  # all files are resampled
        return [
            listing(self.contrast(str(name), [value]) for name, value in row.dropna().items())
            for _, row in departures.iterrows()
        ]


RECORDS.update(Acquisition=Acquisition)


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
