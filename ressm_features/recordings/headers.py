"""What a study's files say of themselves, without preparing any signal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._utils.messages import recording_warnings
from .amplitude import amplitude_warning, is_in_volts
from .channels import pick_channels
from .events import trigger_events
from .formats.files import open_recording
from .settings import Preparation

_COLUMNS = ["sfreq", "seconds", "kept", "left_out", "bad", "events", "amplitude", "error"]
_EXCERPT_SECONDS = 10


def read_headers(folder: Path, paths: Sequence[Path], settings: Preparation) -> pd.DataFrame:
    """Describe each file, with any warning about the ``amplitude`` of a short excerpt.

    A file that cannot be read has only an ``error``.
    """
    rows = []
    for path in paths:
        try:
            with recording_warnings(ignore_others=True):
                eeg = open_recording(folder / path, settings, preload=False)
                row = _describe(eeg, path.as_posix(), settings)
                if not eeg.preload:
                    eeg = open_recording(folder / path, settings, seconds=_EXCERPT_SECONDS)
                rows.append(row | {"amplitude": _amplitude(eeg, path.as_posix(), settings)})
        except (ValueError, OSError, ImportError) as error:
            rows.append({"error": str(error)})
    return pd.DataFrame(rows, [path.as_posix() for path in paths], _COLUMNS)


def trigger_labels(path: Path, settings: Preparation) -> list[str]:
    """List the codes on one file's trigger channels, for which its samples must be read."""
    with recording_warnings(ignore_others=True):
        eeg = open_recording(path, settings)
    events = [] if hasattr(eeg, "event_id") else trigger_events(eeg)
    return sorted({event.text for event in events})


def _amplitude(eeg: Any, source: str, settings: Preparation) -> str | None:
    kept = pick_channels(eeg.info, source, settings.channels, settings.exclude, keep_bad=True)
    rows, bads = list(kept.values()), eeg.info["bads"]
    judged = [is_in_volts(eeg.info, row) and eeg.ch_names[row] not in bads for row in rows]
    signals = eeg.get_data(picks=rows, verbose="error")
    return amplitude_warning(signals, eeg.info["sfreq"], list(kept), judged) or None


def _describe(eeg: Any, source: str, settings: Preparation) -> dict[str, Any]:
    kept = pick_channels(eeg.info, source, settings.channels, settings.exclude, keep_bad=True)
    epoched = hasattr(eeg, "event_id")
    return {
        "sfreq": eeg.info["sfreq"],
        "seconds": (len(eeg.events) * len(eeg.times) if epoched else eeg.n_times)
        / eeg.info["sfreq"],
        "kept": tuple(kept),
        "left_out": [name for row, name in enumerate(eeg.ch_names) if row not in kept.values()],
        "bad": list(eeg.info["bads"]),
        "events": sorted(set(eeg.event_id if epoched else map(str, eeg.annotations.description))),
    }
