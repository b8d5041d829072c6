"""Filling in and reporting a recording's provenance: its acquisition, and what it lost."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._utils.words import listing
from .recording import Provenance, Recording
from .settings import Preparation

_WINDOW_SECONDS = 2
_MOST_WINDOWS = 16
_PEAK_HZ, _NEIGHBOURS_HZ = 0.5, (2, 5)  # distances from the mains frequency


def acquisition(eeg: Any, signals: NDArray, source: str) -> dict[str, Any]:
    """Give `Provenance`'s fields on acquisition, from a Raw or Epochs and its unfiltered EEG."""
    rate = float(eeg.info["sfreq"])
    is_object = source.split(" of subject ")[0] == type(eeg).__name__
    ending = None if is_object else re.search(r"\.(\w+?)(\.(gz|bz2|xz|zip))?$", source.lower())
    frequencies, power = _spectra(signals, rate)
    return {
        "original_sfreq": rate,
        "file_format": ending[1] if ending else type(eeg).__name__,
        "seconds": len(eeg.times) * (len(eeg.events) if signals.ndim == 3 else 1) / rate,
        "channel_labels": tuple(eeg.ch_names),
        "line_noise_50": _line_noise(frequencies, power.mean(axis=0), 50, rate),
        "line_noise_60": _line_noise(frequencies, power.mean(axis=0), 60, rate),
        "highpass": float(eeg.info["highpass"] or 0),
        "lowpass": float(eeg.info["lowpass"] or rate / 2),
    }


# Root mean square, in volts. Scalp EEG has about 2 to 100 µV, and wrong prefixes differ by 1,000.
_LEAST, _USUAL, _MOST = 2e-7, 1.4e-5, 1e-3
_BAND = (1.0, 30.0)  # Hz; neither drift nor the mains


def _spectra(signals: NDArray, rate: float) -> tuple[NDArray, NDArray]:
    """Return the frequencies, and the power in a few windows as (window, channel, frequency).

    The windows are spread across the continuous or epoched signals. A flat one has no power.
    """
    epochs = signals if signals.ndim == 3 else signals[None]
    size = max(1, min(round(_WINDOW_SECONDS * rate), epochs.shape[-1]))
    per_epoch = epochs.shape[-1] // size
    chosen = np.unique(np.linspace(0, len(epochs) * per_epoch - 1, _MOST_WINDOWS).astype(int))
    windows = np.array(
        [epochs[n // per_epoch, :, n % per_epoch * size :][:, :size] for n in chosen]
    )
    windows = np.nan_to_num(windows.astype(float), posinf=0, neginf=0)
    windows -= windows[..., :1]  # so that a constant is exactly 0
    windows -= windows.mean(axis=-1, keepdims=True)
    taper = np.hanning(size)
    power = 2 * np.abs(np.fft.rfft(windows * taper)) ** 2 / (size * (taper @ taper) or 1)
    return np.fft.rfftfreq(size, 1 / rate), power


def _line_noise(frequencies: NDArray, power: NDArray, mains: float, rate: float) -> float:
    """Divide the power at the mains frequency by that of its neighbours, in the median channel."""
    distance = np.abs(frequencies - mains)
    peak = distance <= _PEAK_HZ + 1e-9
    near = (distance >= _NEIGHBOURS_HZ[0]) & (distance <= _NEIGHBOURS_HZ[1])
    live = power[power[:, near].any(axis=1)]
    if mains + _NEIGHBOURS_HZ[0] > rate / 2 or not (peak.any() and len(live)):
        return math.nan
    return float(np.median(live[:, peak].mean(axis=1) / live[:, near].mean(axis=1)))


def amplitude_warning(
    signals: NDArray, info: Any, rows: dict[str, int], sound: ArrayLike
) -> str | None:
    """Describe an amplitude that no scalp EEG has, which nearly always means a mislabelled unit.

    `signals` are the `rows` of a recording with this `info`. Only the channels that are flagged as
    `sound` and claim to be in volts are judged, and a plain array without a unit does not claim so.
    """
    from mne.io.constants import FIFF

    frequencies, power = _spectra(signals, info["sfreq"])
    in_band = power[..., (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])].sum(axis=-1)
    sizes = np.ma.median(np.ma.masked_equal(np.sqrt(in_band), 0), axis=0).filled(0)
    in_volts = [info["chs"][row]["unit"] == FIFF.FIFF_UNIT_V for row in rows.values()]
    live = np.asarray(sound) & in_volts & (sizes > 0)
    if not (odd := live & ((sizes < _LEAST) | (sizes > _MOST))).any():
        return None
    if _LEAST <= (typical := np.median(sizes[live])) <= _MOST:
        return (
            f"The amplitude of channel {listing(compress(rows, odd))} is outside the range of "
            "scalp EEG (0.2 µV to 1 mV). Check its unit, mark it as bad, or exclude it."
        )
    # A round factor lets the files of one study share one message.
    factor = 1000 ** max(1, round(abs(np.log10(typical / _USUAL)) / 3))
    way = "large" if typical > _MOST else "small"
    return (
        f"The amplitude is roughly {factor:,} times too {way} for scalp EEG, so the unit is "
        "probably mislabelled. Correct the unit, or use only features that do not depend on it."
    )


_DROPPED = {
    "marked": "marked bad",
    "flat": "flat",
    "rejected": "rejected",
    "outlying": "outlying",
    "surplus": "beyond `max_segments`",
}
_CHANNELS = ("channels_left_out", "channels_repaired", "channels_patched", "repair_reasons")


def pooled(records: Sequence[Provenance]) -> Provenance:
    """Combine the records of one subject's files: counts add up, and channels are listed once."""
    merged: dict[str, Any] = {"source": ", ".join(record.source for record in records)}
    for name in vars(records[0]):
        values = [getattr(record, name) for record in records]
        if name.startswith("n_") or (name == "seconds" and None not in values):
            merged[name] = sum(values)
        elif name in _CHANNELS:
            merged[name] = tuple(dict.fromkeys(chain(*values)))
        elif name in ("highpass", "lowpass") and None not in values:
            merged[name] = max(values) if name == "highpass" else min(values)
    return replace(records[0], **merged)


def eeg_columns(cohort: pd.DataFrame) -> list[str]:
    """Name the columns that hold Recordings."""
    return [
        str(name)
        for name, column in cohort.items()
        if column.dtype == object and any(isinstance(cell, Recording) for cell in column)
    ]


def preparation_report(recordings: pd.DataFrame | Iterable[Recording]) -> pd.DataFrame:
    """Tabulate the segments and channels that preparation kept, left out or repaired.

    Parameters
    ----------
    recordings : DataFrame or iterable of Recording
        A cohort from `read_cohort`, or recordings from `read_recording`.

    Returns
    -------
    DataFrame
        One row for each subject. ``source`` names the files. ``kept`` is the number of segments
        that were kept, and ``marked``, ``flat``, ``rejected``, ``outlying`` and ``surplus`` are the
        numbers dropped for each reason. ``channels_left_out``, ``channels_repaired``,
        ``channels_patched`` and ``repair_reasons`` are as in ``Recording.provenance``, and
        ``blink_components`` is the number of components removed as blinks. ``excluded`` gives the
        reason for which `read_cohort` left a subject out, and is otherwise empty. Excluded subjects
        are listed last. A cohort read with ``conditions`` has a row for each subject and
        ``condition``.
    """
    rows, subjects = [], []
    if isinstance(recordings, pd.DataFrame):
        columns = ["eeg"] if "eeg" in recordings else eeg_columns(recordings) or ["eeg"]
        cells = [(name, cell) for name in columns for cell in recordings[name].dropna()]
    else:
        cells = [("eeg", recording) for recording in recordings]
    conditions = [name for name, _ in cells]
    for _, recording in cells:
        record = recording.provenance
        if record is None:
            raise ValueError(
                f"{recording!r} has no record of its preparation. "
                "Only read_recording and read_cohort keep one."
            )
        subjects.append(recording.subject)
        rows.append(_row(record, recording.n_segments, excluded=""))
    for subject, fault in getattr(recordings, "attrs", {}).get("excluded", {}).items():
        subjects.append(fault.get("subject", subject))
        conditions.append(fault.get("condition", "eeg"))
        nothing = Provenance(Preparation(), fault["source"], (), 0, 0, 0, 0)
        rows.append(_row(nothing, 0, excluded=fault["reason"]))
    report = pd.DataFrame(rows, index=pd.Index(subjects, name="subject"))
    if set(conditions) - {"eeg"}:
        report.insert(0, "condition", conditions)
    return report


def _row(record: Provenance, kept: int, excluded: str) -> dict[str, Any]:
    return {
        "source": record.source,
        "kept": kept,
        **{reason: getattr(record, f"n_{reason}") for reason in _DROPPED},
        **{name: getattr(record, name) for name in _CHANNELS},
        "blink_components": record.n_blink_components,
        "excluded": excluded,
    }


def describe_losses(recordings: pd.DataFrame | Iterable[Recording]) -> str | None:
    """Say in one line what preparation left out or changed."""
    report = preparation_report(recordings)
    if "condition" in report:
        report.index = report.index + " (" + report["condition"].to_numpy() + ")"
    counts = report[list(_DROPPED)].sum()
    parts = []
    if counts.any():
        why = listing(f"{count} {_DROPPED[str(key)]}" for key, count in counts.items() if count)
        kept = report["kept"].sum()
        parts.append(f"kept {kept} of {kept + counts.sum()} segments ({why})")
    if channels := dict.fromkeys(chain(*report["channels_left_out"])):
        parts.append(f"left out channels {listing(channels)}")
    repairs = [
        name if len(report) == 1 else f"{name} of {subject}"
        for subject, names in report["channels_repaired"].items()
        for name in names
    ]
    if repairs:
        parts.append(f"repaired channels {listing(repairs)}")
    if blinks := report["blink_components"].sum():
        parts.append(f"removed {blinks} blink {'components' if blinks > 1 else 'component'}")
    if len(excluded := report.index[report["excluded"] != ""]):
        parts.append(f"excluded subjects {listing(excluded)}")
    return "; ".join(parts) or None
