"""``ressm inspect``: a quick look at a study's folder and table, before a long run."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ressm_features._utils.words import listing
from ressm_features.recordings.discovery import (
    files_by_subject,
    find_recordings,
    possible_owners,
    select,
    without_subjects,
)
from ressm_features.recordings.formats.bids import entities
from ressm_features.recordings.subjects import read_headers, trigger_labels
from ressm_features.tables.cells import refuse_strays
from ressm_features.tables.ids import spellings
from ressm_features.tables.rows import LEFT_OUT

from . import data, options
from .command import Command

_MOST = 30  # names in one list


@click.command(
    "inspect",
    cls=Command,
    params=[options.folder()],
    sections=options.data_sections(),
    epilog="\b\nExample:\n  ressm inspect study/ --table trial.csv",
)
def inspect_command(**args: Any) -> None:
    """Summarise a folder from its files' headers, and its table. Nothing is written.

    List the files, subjects, unmatched ids, sampling rates, channels and conditions, any
    implausible amplitude, and the table's columns. A file that cannot be read, or has no row, is
    named and is no error.
    """
    folder, path, settings = args["folder"], data.table_path(args), options.preparation(args)
    table = None if path is None else data.read_subject_table(args)
    paths = find_recordings(folder, arrays=settings.source_sfreq is not None, table=path)
    paths = _select(paths, args)
    if table is not None and LEFT_OUT in table.attrs:
        paths = without_subjects(paths, table.attrs[LEFT_OUT], list(table.index))
    choices = data.conditions(args)
    chosen = {name: _choose(paths, name, choice) for name, choice in choices.items()}
    unused = [path for path in paths if chosen and not any(path in own for own in chosen.values())]
    paths = [path for path in paths if path not in unused]
    headers = read_headers(folder, paths, settings)
    read = headers[headers["error"].isna()]
    sections = {"Files": _files(headers, unused)}
    for name, own in chosen.items():
        marks = _marked(read.filter([path.as_posix() for path in own], axis=0), choices[name])
        sections[f"Subjects in condition {name}"] = chain(_subjects(own, table), marks)
    if not chosen:
        sections["Subjects"] = _subjects(paths, table)
    if len(read):
        first = read.index[0]
        triggers = trigger_labels(folder / first, settings)
        sections |= {"Channels": _channels(read), "Conditions": _conditions(read, triggers)}
    if table is not None:
        sections[f"Table {path}: {len(table)} rows"] = _columns(table)
    for title, lines in sections.items():
        print(title, *(f"  {line}" for line in lines), "", sep="\n")


def _counted(values: pd.Series) -> str:
    return listing((f"{value} ({count})" for value, count in values.value_counts().items()), _MOST)


def _select(paths: Sequence[Path], choice: dict[str, Any]) -> list[Path]:
    labels = {key: choice.get(key) for key in ("task", "session", "run")}
    return select(paths, labels, choice.get("pattern"))


def _choose(paths: Sequence[Path], name: str, choice: dict[str, str]) -> list[Path]:
    try:
        return _select(paths, choice)
    except ValueError as error:
        raise ValueError(f"Condition {name}: {error}") from error


def _marked(headers: pd.DataFrame, choice: dict[str, str]) -> Iterator[str]:
    if label := choice.get("annotation"):
        lacking = [
            name for name, events in headers["events"].items() if not spellings(events, label)
        ]
        yield f"{len(headers) - len(lacking)} files have the annotation {label}"
        if lacking:
            yield f"{len(lacking)} lack it, unless it is a trigger code: {listing(lacking)}"


def _files(headers: pd.DataFrame, unused: Sequence[Path]) -> Iterator[str]:
    suffixes = headers.index.to_series().map(lambda name: Path(name).suffix)
    yield f"{len(headers)} found: {_counted(suffixes)}"
    if unused:
        yield f"{len(unused)} more fit no condition: {listing(unused)}"
    if len(seconds := headers["seconds"].dropna()):
        yield f"rates: {_counted(headers['sfreq'].dropna().map('{:g} Hz'.format))}"
        yield f"lengths: {seconds.min():.0f} to {seconds.max():.0f} s"
    yield from (f"unusable: {error}" for error in headers["error"].dropna())
    for text, files in headers.groupby("amplitude"):
        yield f"implausible amplitude: {listing(files.index, _MOST)}: {text}"


def _subjects(paths: Sequence[Path], table: pd.DataFrame | None) -> Iterator[str]:
    if table is None:
        owners = {
            p: [s] for s, own in files_by_subject(paths, None, join=True).items() for p in own
        }
    else:
        owners = possible_owners(paths, list(table.index))
    counts = pd.Series([ids[0] for ids in owners.values() if len(ids) == 1]).value_counts()
    yield f"{len(counts)} with a file: {listing(sorted(counts.index))}"
    problems = {
        "with several files": sorted(counts.index[counts > 1]),
        "in the table, without a file": []
        if table is None
        else table.index.difference(counts.index),
        "files without a row": [path for path, ids in owners.items() if not ids],
        "files that fit several rows": [path for path, ids in owners.items() if len(ids) > 1],
    }
    yield from (f"{len(who)} {what}: {listing(who)}" for what, who in problems.items() if len(who))


def _channels(headers: pd.DataFrame) -> Iterator[str]:
    counts = headers["kept"].explode().value_counts(sort=False)
    shared = counts.index[counts == len(headers)]
    yield f"{len(shared)} kept in every file: {listing(shared, 300)}"
    others = {
        "scalp EEG in some files only": headers["kept"].explode()[lambda x: ~x.isin(shared)],
        "left out": headers["left_out"].explode().dropna(),
        "marked bad": headers["bad"].explode().dropna(),
    }
    yield from (
        f"{what} (files): {_counted(names)}" for what, names in others.items() if len(names)
    )


def _conditions(headers: pd.DataFrame, triggers: Sequence[str]) -> Iterator[str]:
    named = pd.DataFrame([entities(name) for name in headers.index])
    flags = {"task": "--task", "ses": "--session", "run": "--run"}
    lines = [
        f"{flag} (files): {_counted(named[key])}" for key, flag in flags.items() if key in named
    ]
    if len(events := headers["events"].explode().dropna()):
        lines.append(f"--annotation (files): {_counted(events)}")
    if triggers:
        lines.append(
            f"--annotation, by trigger code in {headers.index[0]}: {listing(triggers, _MOST)}"
        )
    yield from lines or ["none are marked"]


def _columns(table: pd.DataFrame) -> Iterator[str]:
    width = max((len(str(name)) for name in table), default=0)
    for name, column in table.items():
        try:
            refuse_strays(column)
        except ValueError as error:
            yield f"{name:{width}}  unusable: {error}"
            continue
        known = column.dropna()
        if pd.api.types.is_numeric_dtype(known) and known.nunique() > 2:
            about = f"numbers, {known.min():g} to {known.max():g}"
        else:
            kind = "binary" if known.nunique() == 2 else "categories" if len(known) else "empty"
            about = (
                f"{kind}: {_counted(known)}"
                if known.nunique() <= 10
                else f"text, such as {known.iloc[0]}"
            )
        missing = len(column) - len(known)
        yield f"{name:{width}}  {about}" + (f"; {missing} missing" if missing else "")
