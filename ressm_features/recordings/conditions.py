"""Several EEG columns for one cohort, such as eyes closed and eyes open."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._utils.messages import remark
from .._utils.words import listing
from .discovery import select
from .formats.files import file_stem
from .settings import Preparation
from .subjects import read_subjects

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
