"""Reporting how recordings were prepared and what was left out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd

from .._utils.words import listing
from .recording import Provenance, Recording
from .settings import Preparation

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
    """Say in one line what preparation left out or changed, for use in a `Message`."""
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
        parts.append(f"removed {blinks} blink component{'s' * int(blinks > 1)}")
    if len(excluded := report.index[report["excluded"] != ""]):
        parts.append(f"excluded subjects {listing(excluded)}")
    return "; ".join(parts) or None
