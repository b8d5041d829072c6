"""Reading a cohort's files: first every header, then the signals of one subject at a time."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.memory import memory_limit
from .._utils.messages import Message, recording_warnings, remark, remark_by_file
from .._utils.parallel import in_order, in_parallel, usable_jobs
from .._utils.progress import Progress
from .._utils.words import listing
from .channels import MissingChannelsError, pick_channels
from .cleaning.preparation import prepare
from .discovery import check_occasions, files_by_subject, select
from .events import trigger_events
from .formats.files import file_stem, open_recording
from .formats.limits import BYTES_TO_READ, bytes_needed, shape_of
from .montage import Cap, clashing_subjects, common_rate, odd_subjects, shared_channels
from .provenance import amplitude_warning, pooled
from .recording import Recording
from .settings import Preparation

Conditions = Mapping[str, Mapping[str, str | int]]
_Step = Callable[[Path, str, Preparation], Any]

#: What may tell conditions apart.
CHOICES = ("task", "session", "run", "pattern", "annotation")
_COLUMNS = ["sfreq", "seconds", "kept", "left_out", "bad", "events", "amplitude", "error"]
_EXCERPT_SECONDS = 10
_MOST_AMPLITUDE_RATIO = 30


class Entry(NamedTuple):
    """The files of one subject for one EEG column, and the condition's annotation if it has one."""

    subject: str
    column: str
    paths: Sequence[Path]
    annotation: Any


def check_conditions(conditions: Any) -> None:
    """Refuse anything but names of columns mapped to distinct choices."""
    example = "{'closed': {'task': 'closed'}, 'open': {'task': 'open'}}"
    if not (isinstance(conditions, Mapping) and conditions) or not all(
        isinstance(name, str) and name and isinstance(choice, Mapping) and choice
        for name, choice in conditions.items()
    ):
        raise ValueError(f"`conditions` must be like {example}, not {conditions!r}.")
    for name, choice in conditions.items():
        if unknown := [key for key in choice if key not in CHOICES]:
            raise ValueError(
                f"Condition {name} cannot be chosen by {listing(unknown)}. Use {listing(CHOICES)}."
            )
        if len(alike := [other for other in conditions if conditions[other] == choice]) > 1:
            raise ValueError(f"Conditions {listing(alike)} choose the same EEG. Correct one.")


def choose_entries(
    paths: Sequence[Path],
    conditions: Conditions | None,
    occasion: Mapping[str, str | int | None],
    ids: Sequence[str] | None,
    join: bool,
) -> dict[str, Entry]:
    """Give every subject an entry in every EEG column, under the name that messages use for it."""
    choices = conditions or {"eeg": {}}
    patterns = [str(choice.get("pattern", "")) for choice in choices.values()]
    files = {}
    for (name, choice), pattern in zip(choices.items(), patterns, strict=True):
        try:
            # A subject without a file for this condition may have one for another.
            labels = {key: choice.get(key) for key in occasion}
            own = files_by_subject(
                select(paths, labels, pattern or None, quiet=True), ids, join=join
            )
        except ValueError as error:
            raise ValueError(f"Condition {name}: {error}" if choice else str(error)) from None
        bare = {_without_condition(key, pattern, patterns): own[key] for key in own}
        files[name] = bare if pattern and ids is None and len(bare) == len(own) else own
    if not set.intersection(*map(set, files.values())):
        examples = listing(f"{name} has {listing(own, 2)}" for name, own in files.items())
        raise ValueError(
            f"No subject has every condition: {examples}. Give a `table` with the ids that "
            "start the files' names."
        )
    everyone = sorted({subject for own in files.values() for subject in own})
    if absent := [subject for subject in ids or () if subject not in everyone]:
        remark(f"Left out rows of the table that have no file: {listing(absent, 50)}.")
    used = {path for own in files.values() for group in own.values() for path in group}
    if unused := [path for path in paths if path not in used]:
        remark(f"Not read, as they fit no condition: {listing(unused)}.")
    for name, own in files.items():
        check_occasions({who: own.get(who, []) for who in everyone}, {**occasion, **choices[name]})
    return {
        f"{subject} ({name})" if conditions else subject: Entry(
            subject, name, own.get(subject, []), choices[name].get("annotation")
        )
        for name, own in files.items()
        for subject in everyone
    }


def _without_condition(subject: str, pattern: str, patterns: Sequence[str]) -> str:
    """Take what only one pattern spells out, such as ``_closed``, from a name."""

    def words(pattern: str) -> list[str]:
        return re.split(r"[*?]|\[.*?\]", file_stem(Path(pattern.lower())))

    for word in words(pattern):
        if word and not all(word in words(other) for other in patterns):
            subject = re.sub(re.escape(word), "", subject, count=1, flags=re.IGNORECASE)
    return subject.strip("_- ")


def read_entries(
    folder: Path,
    entries: Mapping[str, Entry],
    settings: Preparation,
    *,
    tolerant: bool,
    n_jobs: int | None,
    verbose: bool | None,
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Prepare every entry on common channels and at one rate.

    Returns
    -------
    recordings : dict
        The usable entries' recordings.
    faults : dict
        Why each other entry is unusable. Unless `tolerant`, the first fault of a file is raised.
    """
    faults = {
        key: f"No file fits condition {e.column}." for key, e in entries.items() if not e.paths
    }
    notes: list[tuple[str, list[Message]]] = []

    def run(step: _Step, settings: Preparation, title: str, n_bytes: float) -> dict[str, Any]:
        """Apply a step to the entries still usable, to as many at once as fit in memory."""
        usable = {key: entry for key, entry in entries.items() if key not in faults}
        tasks = [
            (
                step,
                e.paths,
                settings if e.annotation is None else replace(settings, annotation=e.annotation),
                tolerant,
            )
            for e in usable.values()
        ]
        jobs = max(1, min(usable_jobs(n_jobs), int(memory_limit() / max(n_bytes, 1))))
        outcomes = in_parallel(_attempt, folder.absolute(), tasks, jobs, prefer="processes")
        with Progress(title, len(tasks), "subject", verbose) as progress:
            results, warned = zip(*in_order(progress.counting(outcomes)), strict=True)
        notes.extend(chain(*warned))
        found = dict(zip(usable, results, strict=True))
        faults.update(
            {key: str(each) for key, each in found.items() if isinstance(each, Exception)}
        )
        if len(faults) < len(entries):
            return {key: each for key, each in found.items() if key not in faults}
        if isinstance(error := results[-1], MissingChannelsError):
            raise error
        raise ValueError(f"No subject is usable. For example: {error}") from error

    # Some formats are read whole to find their channels, and a stored sample has two bytes or more.
    paths = [folder / path for entry in entries.values() for path in entry.paths]
    largest = max((path.stat().st_size for path in paths if path.exists()), default=0)
    caps = run(_read_cap, settings, "Checking", BYTES_TO_READ * largest / 2)
    restore = settings.missing_channels == "interpolate"
    odd = clashing_subjects(caps)
    if not restore:
        odd |= odd_subjects({key: own for key, own in caps.items() if key not in odd})
    if odd and not tolerant:
        first, *others = odd
        also = f" The channels also differ for {listing(others)}." if others else ""
        raise ValueError(
            f"{odd[first]}{also} To read the other subjects, set `on_error='exclude'`."
        )
    faults |= odd
    sound = [cap for key, own in caps.items() if key not in odd for cap in own]
    settings = replace(
        settings,
        channels=sound[0].names if settings.channels else shared_channels(sound, restore=restore),
        sfreq=settings.sfreq or common_rate(sound),
    )
    most = max(bytes_needed(cap.shape, cap.sfreq, settings) for cap in sound)
    recordings = run(_read_segments, settings, "Reading", most)
    remark_by_file(notes)
    return recordings, faults


def _attempt(
    folder: Path, step: _Step, paths: Sequence[Path], settings: Preparation, tolerant: bool
) -> tuple[Any, list[tuple[str, list[Message]]]]:
    """Apply a step to a subject's files. Return its results or its error, and their warnings.

    Recordings are joined into one.
    """
    results, notes = [], []
    try:
        for path in paths:
            with recording_warnings(ignore_others=True) as caught:
                results.append(step(folder / path, path.as_posix(), settings))
            notes.append((path.as_posix(), caught))
        return _joined(results, settings.max_segments) if isinstance(
            results[0], Recording
        ) else results, notes
    except (ValueError, OSError) as error:
        # Many subjects' files may have one name, each in its own folder.
        if path.as_posix() not in str(error):
            error.args = (str(error).replace(path.name, path.as_posix(), 1),)
        if not tolerant:
            raise
        return error, notes


def _read_cap(path: Path, source: str, settings: Preparation) -> Cap:
    return Cap.of(open_recording(path, settings, seconds=0), settings, source)


def _read_segments(path: Path, source: str, settings: Preparation) -> Recording:
    return prepare(open_recording(path, settings), settings, source)


def _joined(parts: Sequence[Recording], max_segments: int | None) -> Recording:
    """Pool the segments of a subject's files, in their order."""
    if len(parts) == 1:
        return parts[0]
    record = pooled([part.provenance for part in parts if part.provenance])
    if len(lengths := dict.fromkeys(part.n_times for part in parts)) > 1:
        raise ValueError(
            f"Cannot join {record.source}: their segments have {listing(lengths)} samples. Choose "
            "one file, or set `segment_seconds` to the length of the epochs."
        )
    sizes = [np.median(part.data.std(axis=-1)) for part in parts]
    if max(sizes) > _MOST_AMPLITUDE_RATIO * min(sizes):
        raise ValueError(
            f"Cannot join {record.source}: their amplitudes differ by a factor of more than "
            f"{_MOST_AMPLITUDE_RATIO}, which suggests different units. Convert them, or set "
            "`source_unit`."
        )
    segments = np.concatenate([part.data for part in parts])
    kept = segments[:max_segments].copy()
    record = replace(record, n_surplus=record.n_surplus + len(segments) - len(kept))
    return parts[0].replace(data=kept, provenance=record)


def read_headers(folder: Path, paths: Sequence[Path], settings: Preparation) -> pd.DataFrame:
    """Describe each file, with any warning about the ``amplitude`` of a short excerpt.

    A file that cannot be read has only an ``error``.
    """
    found = [_attempt(folder, _describe, [path], settings, tolerant=True)[0] for path in paths]
    rows = [{"error": str(each)} if isinstance(each, Exception) else each[0] for each in found]
    return pd.DataFrame(rows, [path.as_posix() for path in paths], _COLUMNS)


def trigger_labels(path: Path, settings: Preparation) -> list[str]:
    """List the codes on one file's trigger channels, for which its samples must be read."""
    with recording_warnings(ignore_others=True):
        eeg = open_recording(path, settings)
    events = [] if hasattr(eeg, "event_id") else trigger_events(eeg)
    return sorted({event.text for event in events})


def _describe(path: Path, source: str, settings: Preparation) -> dict[str, Any]:
    eeg = open_recording(path, settings, seconds=0)
    kept = pick_channels(eeg.info, source, settings.channels, settings.exclude, keep_bad=True)
    rate, bads = eeg.info["sfreq"], eeg.info["bads"]
    excerpt = eeg if eeg.preload else open_recording(path, settings, _EXCERPT_SECONDS)
    signals = excerpt.get_data(picks=list(kept.values()), verbose="error")
    sound = [eeg.ch_names[row] not in bads for row in kept.values()]
    events = eeg.event_id if hasattr(eeg, "event_id") else eeg.annotations.description
    return {
        "sfreq": rate,
        "seconds": shape_of(eeg)[1] / rate,
        "kept": tuple(kept),
        "left_out": [name for row, name in enumerate(eeg.ch_names) if row not in kept.values()],
        "bad": list(bads),
        "events": sorted(set(map(str, events))),
        "amplitude": amplitude_warning(signals, eeg.info, kept, sound),
    }
