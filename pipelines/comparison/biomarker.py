"""What each set's linear models respond to, by channel and frequency, and how the folds agree."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import recording_warnings
from ressm_features.recordings.bands import BANDS, Band, within

from ..design.matrix import encoded_covariates
from ..prediction.patterns import log_powers, pattern_of
from ..study.duplicates import as_recording
from ..study.study import Study
from .extraction import parts

#: Which model a pattern belongs to. The arm is empty for a prognosis.
MODEL = ["features", "outcome", "question", "arm"]
_VALUES = ["channel", "correlation", "low", "high"]
COLUMNS = {
    "patterns": [*MODEL, "eeg", "band", *_VALUES],
    "pattern_spectra": [*MODEL, "eeg", "frequency", *_VALUES],
    "pattern_stability": [*MODEL, "eeg", "repeat", "fold", "similarity"],
}
_WINDOW_SECONDS = 2.0  # BandPower's
_HIGHEST = 45  # Hz


def pattern_tables(
    study: Study,
    transformers: Iterable[Any],
    everybody: Mapping[str, pd.DataFrame],
    folds: Mapping[tuple[int, int], Mapping[str, pd.DataFrame]],
) -> dict[str, Any]:
    """Relate the EEG's part of each model's predictions to its training subjects' log powers.

    `everybody` and `folds` hold the splits' tables. An EEG column whose spectra cannot be
    computed has the reason in ``no_patterns``.
    """
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    reasons = {}
    if "eeg_parts" in everybody:
        with recording_warnings():  # which the run has given already
            clinical = encoded_covariates(study.covariates, study.site).to_numpy(dtype=float)
        by_fold = {
            key: dict(iter(tables["eeg_parts"].groupby(MODEL, sort=False)))
            for key, tables in folds.items()
            if "eeg_parts" in tables
        }
        rate = _stated_rate(transformers)
        for eeg, cells in study.eeg.items():
            try:
                with recording_warnings():
                    powers = _powers(cells, rate)
                for model, own in everybody["eeg_parts"].groupby(MODEL, sort=False):
                    others = {key: each[model] for key, each in by_fold.items() if model in each}
                    labels: dict[str, Any] = dict(zip(MODEL, model, strict=True), eeg=eeg)
                    for name, table in _describe(own, others, powers, clinical).items():
                        found[name].append(table.assign(**labels))
            except (ValueError, TypeError) as error:  # a user's transformer may accept anything
                reasons[str(eeg)] = str(error)
    tables = {
        name: pd.concat(found[name] or [pd.DataFrame()], ignore_index=True).reindex(columns=columns)
        for name, columns in COLUMNS.items()
    }
    return {**tables, "no_patterns": reasons}


def _stated_rate(transformers: Iterable[Any]) -> float | None:
    """Give the sampling rate that the transformers were told, if they agree on one."""
    stated = [getattr(part, "sfreq", None) for each in transformers for part in parts(each)]
    rates = {float(rate) for rate in stated if isinstance(rate, int | float)}
    return rates.pop() if len(rates) == 1 else None


def _powers(cells: pd.Series, stated_rate: float | None) -> pd.DataFrame:
    """Give log powers in the named bands, and in narrow ones that are named by their centres."""
    bare, rates, lengths = isinstance(cells.iloc[0], np.ndarray), [], []
    for recording in map(as_recording, cells):
        if recording is None:
            raise TypeError("The column holds something other than segments of EEG.")
        rates.append(recording.sfreq)
        lengths.append(recording.n_times)
    if (rate := stated_rate if bare else rates[0]) is None:
        raise ValueError("Bare arrays do not tell their sampling rate. Wrap each in a Recording.")
    n_window = min(round(_WINDOW_SECONDS * rate), *lengths)
    step, frequencies = max(rate / n_window, 1), np.fft.rfftfreq(n_window, 1 / rate)
    narrow = {
        f"{centre:g}": (centre - step / 2, centre + step / 2)
        for centre in np.arange(step, _HIGHEST, step)
    }
    bands: dict[str, Band] = {
        name: edges
        for name, edges in (BANDS | narrow).items()
        if edges[1] <= rate / 2 and within(frequencies, edges).any()
    }
    if not bands.keys() & BANDS.keys():
        raise ValueError("The segments are too short, or their rate too low, for any band.")
    powers = log_powers(cells, bands, sfreq=rate if bare else None)
    if not np.isfinite(powers.to_numpy()).all():
        raise ValueError("Some channel has no power in some band.")
    return powers


def _describe(
    everybody: pd.DataFrame,
    folds: Mapping[tuple[int, int], pd.DataFrame],
    powers: pd.DataFrame,
    clinical: np.ndarray,
) -> dict[str, pd.DataFrame]:
    """Give one model's tables. A fold's model that ignores the EEG has no pattern, and is NaN."""

    def correlations(part: pd.DataFrame) -> np.ndarray:
        rows = part["row"].to_numpy()
        return pattern_of(part["value"], powers.iloc[rows], clinical[rows])[
            "correlation"
        ].to_numpy()

    whole = correlations(everybody)
    each = pd.DataFrame([correlations(part) for part in folds.values()], columns=range(len(whole)))
    table = powers.columns.to_frame(index=False).assign(
        correlation=whole, low=each.min(), high=each.max()
    )
    named = table["band"].isin(list(BANDS)).to_numpy()
    stability = pd.DataFrame(list(folds), columns=["repeat", "fold"])
    return {
        "patterns": table[named],
        "pattern_spectra": table[~named].assign(frequency=lambda t: t["band"].astype(float)),
        "pattern_stability": stability.assign(
            similarity=[_cosine(whole[named], row[named]) for row in each.to_numpy(dtype=float)]
        ),
    }


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    norm = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / norm) if norm else np.nan
