"""The record of how a recording was prepared and what was left out."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from .messages import listing
from .recording import Recording
from .settings import Preparation


@dataclass(frozen=True)
class Provenance:
    """What preparing one recording did. Each dropped segment counts under its first reason.

    Attributes
    ----------
    preparation : Preparation
        The settings used.
    source : str
        The file's name, or the type of the MNE object.
    channels_left_out : tuple of str
        The source's labels of the channels not kept.
    n_marked, n_flat, n_outlying : int
        Segments dropped for overlapping an annotation marked bad, as flat, and as outlying.
    n_surplus : int
        Clean segments beyond ``max_segments``.
    """

    preparation: Preparation
    source: str
    channels_left_out: tuple[str, ...]
    n_marked: int
    n_flat: int
    n_outlying: int
    n_surplus: int


def preparation_report(recordings: pd.DataFrame | Iterable[Recording]) -> pd.DataFrame:
    """Tabulate what preparation kept and left out.

    Parameters
    ----------
    recordings : DataFrame or iterable of Recording
        A cohort from `read_cohort`, or recordings from `read_recording`.

    Returns
    -------
    DataFrame
        One row per subject: ``source``, the segments ``kept``, those dropped as ``marked``,
        ``flat``, ``outlying`` or ``surplus``, and ``channels_left_out``.
    """
    rows, subjects = [], []
    for recording in recordings["eeg"] if isinstance(recordings, pd.DataFrame) else recordings:
        record = recording.provenance
        if record is None:
            raise ValueError(
                f"{recording!r} has no record of its preparation. "
                "Only read_recording and read_cohort keep one."
            )
        subjects.append(recording.subject)
        rows.append(
            {
                "source": record.source,
                "kept": recording.n_segments,
                "marked": record.n_marked,
                "flat": record.n_flat,
                "outlying": record.n_outlying,
                "surplus": record.n_surplus,
                "channels_left_out": record.channels_left_out,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(subjects, name="subject"))


def describe_losses(recordings: Iterable[Recording]) -> str | None:
    """Say in one line what preparation left out, or return None if it kept everything."""
    report = preparation_report(recordings)
    reasons = {
        "marked": "marked bad",
        "flat": "flat",
        "outlying": "outlying",
        "surplus": "beyond max_segments",
    }
    counts = report[list(reasons)].sum()
    parts = []
    if counts.any():
        why = listing(f"{count} {reasons[str(key)]}" for key, count in counts.items() if count)
        kept = report["kept"].sum()
        parts.append(f"kept {kept} of {kept + counts.sum()} segments ({why})")
    if channels := dict.fromkeys(name for names in report["channels_left_out"] for name in names):
        parts.append(f"left out channels {listing(channels)}")
    return "; ".join(parts) or None
