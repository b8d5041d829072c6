"""BIDS labels in a file's name, and what sidecars and headers add: channels, events and breaks."""

import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.messages import warn
from ...tables.delimited import decoded
from ..channels import is_scalp, standard_name, standard_names
from ..events import BAD, BOUNDARY, PAUSE, SKIP, VALUE, annotated_events, restarts

_ENTITY = re.compile(r"(?:^|[_/])([a-z]+)-([a-z0-9+]+)(?=[_./]|$)", re.IGNORECASE)
_LEVELS = 4  # eeg, session, subject and the study's root


def entities(name: str) -> dict[str, str]:
    """Return the labels in a name or a relative path.

    Examples
    --------
    >>> entities("sub-01/ses-2/eeg/sub-01_task-rest_eeg.edf")
    {'sub': '01', 'ses': '2', 'task': 'rest'}
    """
    return {key.lower(): label for key, label in _ENTITY.findall(name)}


def apply_sidecars(eeg: Any, path: Path) -> None:
    """Add the channels' types and status, the events, the breaks and the mains frequency."""
    import mne

    described: dict[str, Any] = {}
    for sidecar in _sidecars(path, "eeg.json"):
        try:
            described |= json.loads(sidecar.read_bytes()).items()
        except (ValueError, AttributeError) as error:
            raise ValueError(f"its sidecar {sidecar.name} is not a JSON object") from error
        frequency = described.get("PowerLineFrequency")
        if isinstance(frequency, int | float) and frequency > 0:
            eeg.info["line_freq"] = frequency
    if tables := _sidecars(path, "channels.tsv"):
        _describe_channels(eeg, tables[-1])
    if isinstance(eeg, mne.io.BaseRaw):
        if tables := _sidecars(path, "events.tsv"):
            _add_events(eeg, tables[-1])
        assign_channels(eeg)
        mark_declared_breaks(eeg, path, described)


def _sidecars(path: Path, ending: str) -> list[Path]:
    """List the sidecars that apply to a file by inheritance, the most specific last."""
    own = entities(path.name)
    found = []
    if "sub" in own:
        for folder in path.absolute().parents[:_LEVELS]:
            fitting = [
                sidecar
                for sidecar in folder.glob(f"*{ending}")
                if _applies(sidecar.name.removesuffix(ending), own)
            ]
            found += sorted(fitting, key=lambda sidecar: -len(sidecar.name))
            if not re.fullmatch(r"eeg|(sub|ses)-.+", folder.name, re.IGNORECASE):
                break
    return found[::-1]


def _applies(start: str, own: dict[str, str]) -> bool:
    labels = entities(start)
    is_labels_only = "".join(f"{key}-{label}_" for key, label in labels.items()) == start
    return is_labels_only and labels.items() <= own.items()


def _read_tsv(path: Path, required: str, optional: list[str]) -> pd.DataFrame:
    try:
        text = io.StringIO(decoded(path.read_bytes()), newline=None)
        table = pd.read_csv(text, sep="\t", dtype=str, na_filter=False, index_col=False)
    except ValueError as error:
        raise ValueError(f"its sidecar {path.name} is not a table: {error}") from error
    table = table.rename(columns=lambda name: name.strip().lower())
    if required not in table:
        raise ValueError(f"its sidecar {path.name} has no column {required}")
    table = table.reindex(columns=[required, *optional], fill_value="")
    return table.map(lambda cell: "" if cell.strip() == "n/a" else cell.strip())


def _describe_channels(eeg: Any, path: Path) -> None:
    table = _read_tsv(path, "name", ["type", "status"])
    labels = dict(zip(standard_names(eeg.ch_names), eeg.ch_names, strict=True))
    types = {}
    names = standard_names(list(table["name"]))
    for name, (written, kind, status) in zip(names, table.to_numpy(), strict=True):
        label = written if written in eeg.ch_names else labels.get(name)
        if status.lower() == "bad":
            if label is None:
                raise ValueError(f"{path.name} marks {written} bad, but it has no such channel")
            eeg.info["bads"] = list(dict.fromkeys([*eeg.info["bads"], label]))
        if label is not None and kind:
            types[label] = {"EEG": "eeg", "TRIG": "stim"}.get(kind.upper(), "misc")
    eeg.set_channel_types(types, on_unit_change="ignore", verbose="error")


def _add_events(raw: Any, path: Path) -> None:
    table = _read_tsv(path, "onset", ["duration", "trial_type", "value", "channel"])
    times = table[["onset", "duration"]].apply(pd.to_numeric, errors="coerce")
    if (stray := times.isna() & (table[["onset", "duration"]] != "")).any(axis=None):
        line = stray.any(axis=1).argmax() + 2
        raise ValueError(f"line {line} of its sidecar {path.name} has a time that is not a number")
    values = [v if not v or BOUNDARY.fullmatch(v) else VALUE + v for v in table["value"]]
    for labels in (table["trial_type"], pd.Series(values, index=table.index, dtype=object)):
        known = times["onset"].notna() & (labels != "")
        onsets, durations = times[known].fillna(0).to_numpy(dtype=float).T
        texts = [
            label + ON_CHANNELS + channels if channels else label
            for label, channels in zip(labels[known], table["channel"][known], strict=True)
        ]
        raw.annotations.append(raw.first_time + onsets, durations, texts)


#: Separates an annotation's text from its channels, as MNE does in EDF files.
ON_CHANNELS = "@@"


def assign_channels(raw: Any) -> None:
    """Move the channels that follow `ON_CHANNELS` in a text into the annotation's ``ch_names``."""
    notes = raw.annotations
    rows = [row for row, text in enumerate(notes.description) if ON_CHANNELS in text]
    kept = []
    for row in rows:
        text, _, written = notes.description[row].partition(ON_CHANNELS)
        is_local = BAD.fullmatch(text) and not (BOUNDARY.fullmatch(text) or SKIP.fullmatch(text))
        labels = _labels(written, raw.ch_names) if is_local else ()
        if labels is not None:
            kept.append((notes.onset[row], notes.duration[row], text, labels))
    if rows:
        notes.delete(rows)
    if kept:
        notes.append(*map(list, zip(*kept, strict=True)))


def _labels(written: str, ch_names: Sequence[str]) -> tuple[str, ...] | None:
    """Find the channels in a list. An empty result means all of them, and None means none."""
    known = dict(zip(map(str.casefold, standard_names(ch_names)), ch_names, strict=True))

    def find(name: str) -> str | None:
        if name in ch_names:
            return name
        if number := re.fullmatch(r"#(\d+)", name):  # BrainVision counts channels from 1
            return dict(enumerate(ch_names, 1)).get(int(number[1]))
        spellings = standard_name(name), standard_names([name])[0]
        return next(filter(None, (known.get(each.casefold()) for each in spellings)), None)

    names = [name.strip(" '\"") for name in re.split(r"[,;|]", written.strip("[] "))]
    names = [part for name in names for part in ([name] if find(name) else name.split())]
    if not names or any(is_scalp(name) and not find(name) for name in names):
        return ()  # an unknown name could mean any channel
    return tuple(filter(None, map(find, names))) or None


def mark_declared_breaks(raw: Any, path: Path, sidecar: Mapping[str, Any]) -> None:
    """Put boundaries between epochs stored end to end, and warn of breaks that nothing locates."""
    kind = str(sidecar.get("RecordingType")).strip().lower()
    n_samples = _brainvision_epoch(path) if path.suffix.lower() == ".vhdr" else 0.0
    if kind == "epoched" and not n_samples:
        n_samples = _bids_epoch(raw, sidecar.get("EpochLength"))
    if n_samples >= 2:
        edges = np.arange(n_samples, raw.n_times - 1, n_samples) / raw.info["sfreq"]
        raw.annotations.append(raw.first_time + edges, 0 * edges, ["boundary"] * len(edges))
    elif kind in ("epoched", "discontinuous") and not _has_breaks(raw):
        remedy = "Give its EpochLength" if kind == "epoched" else "Add boundary rows to events.tsv"
        warn(
            f"The sidecar says that the recording is {kind}, but nothing marks its breaks, so "
            f"segments may cross them. {remedy}."
        )


def _brainvision_epoch(path: Path) -> float:
    header = path.read_bytes()
    length = re.search(rb"^SegmentDataPoints=(\d{1,12})", header, re.MULTILINE)
    is_cut = re.search(rb"^SegmentationType=(MARKERBASED|FIXTIME)", header, re.MULTILINE)
    return float(length[1]) if length and is_cut else 0.0


def _bids_epoch(raw: Any, seconds: Any) -> float:
    try:
        n_samples = float(seconds) * raw.info["sfreq"]
    except (TypeError, ValueError):
        return 0.0
    if not 2 <= n_samples < math.inf:
        return 0.0
    # Some writers give the time from an epoch's first sample to its last, which is one short.
    whole = (round(n_samples), round(n_samples) + 1)
    return float(next((n for n in whole if raw.n_times % n == 0), n_samples))


def _has_breaks(raw: Any) -> bool:
    return bool(restarts(raw)) or any(
        event.start > 1 and kind.fullmatch(event.text)
        for event in annotated_events(raw, raw.ch_names)
        for kind in (BOUNDARY, PAUSE, SKIP)
    )
