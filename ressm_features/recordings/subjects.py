"""Reading a cohort's files: first every header, then the signals of one subject at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.memory import memory_limit
from .._utils.messages import Note, recording_warnings, remark_by_file
from .._utils.parallel import in_order, in_parallel, usable_jobs
from .._utils.progress import Progress
from .._utils.words import listing
from .cleaning.preparation import prepare
from .formats.files import open_recording
from .formats.limits import bytes_needed, bytes_to_read, shape_of
from .montage import Cap, clashing_subjects, common_channels, common_rate, odd_subjects
from .provenance import pooled
from .recording import Recording
from .settings import Preparation

_MOST_AMPLITUDE_RATIO = 30
_WAY_OUT = "To read the other subjects, set `on_error='exclude'`."


@dataclass
class _Outcome:
    """What a step made of each of a subject's files, or the error that stopped it."""

    results: list[Any] = field(default_factory=list)
    notes: list[tuple[str, list[Note]]] = field(default_factory=list)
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
    notes: list[tuple[str, list[Note]]] = []

    def fail(subject: str, error: Exception) -> None:
        if not tolerant:
            raise error
        faults[subject] = str(error)
        if len(faults) == len(files):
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
    remark_by_file((name, [note.text for note in own]) for name, own in notes)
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
