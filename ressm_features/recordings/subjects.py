"""Reading a cohort's files: first every header, then the signals of one subject at a time."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils.memory import memory_limit
from .._utils.messages import Message, recording_warnings, remark, remark_by_file
from .._utils.parallel import in_order, in_parallel, usable_jobs
from .._utils.progress import Progress
from .._utils.words import listing
from .channels import MissingChannelsError, pick_channels
from .cleaning.preparation import prepare
from .discovery import select
from .events import trigger_events
from .formats.files import file_stem, open_recording
from .formats.limits import bytes_needed, bytes_to_read, shape_of
from .montage import Cap, clashing_subjects, common_channels, common_rate, odd_subjects
from .provenance import amplitude_warning, is_in_volts, pooled
from .recording import Recording
from .settings import Preparation

_MOST_AMPLITUDE_RATIO = 30
_WAY_OUT = "To read the other subjects, set `on_error='exclude'`."


@dataclass
class _Outcome:
    """What a step made of each of a subject's files, or the error that stopped it."""

    results: list[Any] = field(default_factory=list)
    notes: list[tuple[str, list[Message]]] = field(default_factory=list)
    error: Exception | None = None


def read_subjects(
    folder: Path,
    files: Mapping[str, Sequence[Path]],
    settings: Preparation,
    *,
    tolerant: bool,
    n_jobs: int | None,
    verbose: bool | None,
    annotations: Mapping[str, str | None] | None = None,
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Prepare every subject on common channels and at one rate.

    `annotations` replaces the setting ``annotation`` for some keys of `files`.

    Returns
    -------
    recordings : dict
        The usable subjects' recordings.
    faults : dict
        Why each other subject is unusable. Unless `tolerant`, the first fault is raised.
    """
    faults: dict[str, str] = {}
    notes: list[tuple[str, list[Message]]] = []

    def fail(subject: str, error: Exception) -> None:
        if not tolerant:
            raise error
        faults[subject] = str(error)
        if len(faults) == len(files):
            if isinstance(error, MissingChannelsError):
                raise error
            raise ValueError(f"No subject is usable. For example: {error}") from error

    def run(
        step: Callable[..., Any], settings: Preparation, title: str, n_jobs: int | None
    ) -> dict[str, list[Any]]:
        subjects = [subject for subject in files if subject not in faults]
        own = {key: replace(settings, annotation=text) for key, text in (annotations or {}).items()}
        tasks = [(step, files[who], own.get(who, settings), tolerant) for who in subjects]
        outcomes = in_parallel(_attempt, folder.absolute(), tasks, n_jobs, prefer="processes")
        with Progress(title, len(subjects), "subject", verbose) as progress:
            finished = in_order(progress.counting(outcomes))
        results = {}
        for subject, outcome in zip(subjects, finished, strict=True):
            notes.extend(outcome.notes)
            if outcome.error is None:
                results[subject] = outcome.results
            else:
                fail(subject, outcome.error)
        return results

    # Some formats are read whole to find their channels, and a stored sample has two bytes or more.
    paths = [folder / path for own in files.values() for path in own]
    largest = max((path.stat().st_size for path in paths if path.exists()), default=0)
    jobs = _affordable(n_jobs, bytes_to_read(largest / 2))
    headers = run(_read_header, settings, "Checking", jobs)
    caps = {subject: [cap for cap, _ in own] for subject, own in headers.items()}
    restore = settings.missing_channels == "interpolate"
    clashing = clashing_subjects(caps)
    if clashing and not tolerant:
        raise ValueError(f"{next(iter(clashing.values()))} {_WAY_OUT}")
    odd = {} if restore else odd_subjects({s: own for s, own in caps.items() if s not in clashing})
    if odd and not tolerant:
        first, *others = odd
        also = f" Channels are also missing for {listing(others)}." if others else ""
        raise ValueError(f"{odd[first]!s}{also} {_WAY_OUT}")
    odd |= clashing
    faults |= {subject: str(reason) for subject, reason in odd.items()}
    usable = [cap for subject, own in caps.items() if subject not in odd for cap in own]
    settings = replace(
        settings,
        channels=usable[0].names if settings.channels else common_channels(usable, restore=restore),
        sfreq=settings.sfreq or common_rate(usable),
    )

    needs = [
        bytes_needed(shape, cap.sfreq, settings) for own in headers.values() for cap, shape in own
    ]
    prepared = run(_read_segments, settings, "Reading", _affordable(n_jobs, max(needs)))
    recordings = {}
    for subject, parts in prepared.items():
        try:
            recordings[subject] = _joined(parts, settings.max_segments)
        except ValueError as error:
            fail(subject, error)
    remark_by_file(notes)
    return recordings, faults


def _affordable(n_jobs: int | None, n_bytes: float) -> int:
    """Return how many recordings that need so much memory can be read at once."""
    return max(1, min(usable_jobs(n_jobs), int(memory_limit() / max(n_bytes, 1))))


def _attempt(
    folder: Path,
    step: Callable[[Path, str, Preparation], Any],
    paths: Sequence[Path],
    settings: Preparation,
    tolerant: bool,
) -> _Outcome:
    outcome = _Outcome()
    for path in paths:
        try:
            with recording_warnings(ignore_others=True) as notes:
                outcome.results.append(step(folder / path, path.as_posix(), settings))
            outcome.notes.append((path.as_posix(), notes))
        except (ValueError, OSError) as error:
            # Many subjects' files may have one name, each in its own folder.
            if path.as_posix() not in str(error):
                error.args = (str(str(error).replace(path.name, path.as_posix(), 1)),)
            if not tolerant:
                raise
            return _Outcome(notes=outcome.notes, error=error)
    return outcome


def _read_header(path: Path, source: str, settings: Preparation) -> tuple[Cap, tuple[int, int]]:
    eeg = open_recording(path, settings, preload=False)
    return Cap.of(eeg.info, settings, source), shape_of(eeg)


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
            f"one file, or set `segment_seconds` to the length of the epochs."
        )
    sizes = [np.median(part.data.std(axis=-1)) for part in parts]
    if max(sizes) > _MOST_AMPLITUDE_RATIO * min(sizes):
        raise ValueError(
            f"Cannot join {record.source}: their amplitudes differ by a factor of more than "
            f"{_MOST_AMPLITUDE_RATIO}, which suggests different units. Convert them, or set "
            f"`source_unit`."
        )
    segments = np.concatenate([part.data for part in parts])
    kept = segments[:max_segments].copy()
    record = replace(record, n_surplus=record.n_surplus + len(segments) - len(kept))
    return parts[0].replace(data=kept, provenance=record)


Conditions = Mapping[str, Mapping[str, str | int]]
Files = dict[str, list[Path]]

_LABELS = ("task", "session", "run")
#: What may tell conditions apart.
CHOICES = (*_LABELS, "pattern", "annotation")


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


def files_by_condition(
    paths: Sequence[Path],
    conditions: Conditions,
    by_subject: Callable[..., Files],
    ids: Sequence[str] | None,
) -> dict[str, Files]:
    """Choose each condition's files, and group them with `by_subject`."""
    patterns = [str(choice.get("pattern", "")) for choice in conditions.values()]
    files = {}
    for (name, choice), pattern in zip(conditions.items(), patterns, strict=True):
        try:
            labels = {key: choice.get(key) for key in _LABELS}
            # A subject without a file for this condition may have one for another.
            own = by_subject(select(paths, labels, pattern or None, quiet=True), quiet=True)
        except ValueError as error:
            raise ValueError(f"Condition {name}: {error}") from error
        if ids is None:
            bare = {_without_condition(key, pattern, patterns): own[key] for key in own}
            own = bare if len(bare) == len(own) else own
        files[name] = own
    if not set.intersection(*map(set, files.values())):
        examples = listing(f"{name} has {listing(own, 2)}" for name, own in files.items())
        raise ValueError(
            f"No subject has every condition: {examples}. Give a `table` with the ids that "
            "start the files' names."
        )
    everyone = {subject for own in files.values() for subject in own}
    if absent := [subject for subject in ids or () if subject not in everyone]:
        remark("Left out rows of the table that have no file: %s.", listing(absent, 50))
    used = {path for own in files.values() for group in own.values() for path in group}
    if unused := [path for path in paths if path not in used]:
        remark("Not read, as they fit no condition: %s.", listing(unused))
    return {name: {s: own.get(s, []) for s in sorted(everyone)} for name, own in files.items()}


def _without_condition(subject: str, pattern: str, patterns: Sequence[str]) -> str:
    """Take what only one pattern spells out, such as ``_closed``, from a name."""

    def words(pattern: str) -> list[str]:
        return re.split(r"[*?]|\[.*?\]", file_stem(Path(pattern.lower())))

    for word in words(pattern):
        if word and not all(word in words(other) for other in patterns):
            subject = re.sub(re.escape(word), "", subject, count=1, flags=re.IGNORECASE)
    return subject.strip("_- ")


def read_conditions(
    folder: Path,
    files: Mapping[str, Files],
    conditions: Conditions,
    settings: Preparation,
    **options: Any,
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """Prepare all conditions on the same channels and at one rate.

    Returns
    -------
    recordings : DataFrame
        A column for each condition, with None where a subject lacks it.
    excluded : dict
        The subject, condition, source and reason of each recording that is lacking.
    """
    cells = {f"{subject} ({name})": (subject, name) for name in files for subject in files[name]}
    present = {key: own for key, (subject, name) in cells.items() if (own := files[name][subject])}
    labels = {
        name: replace(settings, annotation=label).annotation  # type: ignore[arg-type]
        for name, choice in conditions.items()
        if (label := choice.get("annotation")) is not None
    }
    annotations = {key: labels[name] for key, (_, name) in cells.items() if name in labels}
    recordings, faults = read_subjects(
        folder, present, settings, annotations=annotations, **options
    )
    columns: dict[str, dict[str, Any]] = {name: {} for name in files}
    excluded = {}
    for key, (subject, name) in cells.items():
        if key in recordings:
            columns[name][subject] = recordings[key]
        else:
            source = ", ".join(path.as_posix() for path in files[name][subject])
            reason = faults.get(key, f"No file fits condition {name}.")
            excluded[key] = {
                "subject": subject,
                "condition": name,
                "source": source,
                "reason": reason,
            }
    for name, column in columns.items():
        if not column:
            reason = next(e["reason"] for e in excluded.values() if e["condition"] == name)
            raise ValueError(f"No subject is usable in condition {name}. For example: {reason}")
    subjects = sorted({subject for column in columns.values() for subject in column})
    table = {
        name: [column.get(subject) for subject in subjects] for name, column in columns.items()
    }
    return pd.DataFrame(table, pd.Index(subjects, name="subject"), dtype=object), excluded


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
