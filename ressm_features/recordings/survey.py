"""Sorting a folder's files into recordings, and what looks like one but is not read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .formats.brainvision import data_file
from .formats.compressed import is_compressed, members
from .formats.kinds import (
    ARRAY_EXTENSIONS,
    EXCHANGE_EXTENSIONS,
    TEXT_EXTENSIONS,
    extension,
    file_stem,
    first_bytes,
    packed_recording,
    whole_of,
)
from .formats.text import holds_signals, states_rate

_UNREAD = {
    "MNE has no reader of EEG for their format (export them as EDF)": (
        ".acq .avg .besa .data .e .easy .eea .egi .erd .muse .ncs .npz .nwb .ns2 .ns5 .raw "
        ".rec .sig .smr .trc .xdf .xdfz"
    ),
    "they are MEG or fNIRS (open any EEG in them with MNE)": ".con .ds .snirf .sqd",
    "such archives are not opened (unpack them)": ".7z .rar .tar .tgz .zst",
}
_DOCUMENTS = [
    ".doc",
    ".docx",
    ".html",
    ".jpg",
    ".json",
    ".log",
    ".md",
    ".mp4",
    ".nc",
    ".pdf",
    ".png",
    ".xls",
    ".xlsx",
    ".xml",
]
_SMALLEST = 10_000  # bytes


def survey(paths: Sequence[Path], arrays: bool) -> tuple[list[Path], dict[str, list[Path]]]:
    """Return the recordings among some files, and those that are not read by their cause.

    Plain arrays without a rate count if `arrays` is true, or if there is nothing else.
    """
    kinds: dict[str, list[Path]] = defaultdict(list)
    unread: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        try:
            kinds[_kind(path)].append(path)
        except Exception as error:  # damaged archives fail in many ways
            cause = str(error).replace("it holds", "each holds")
            unread[f"they cannot be opened as one recording ({cause})"].append(path)
    found = kinds["recording"]
    if arrays or not found:
        found += kinds["array"]
        unread["they hold no signals"] = kinds["prose"]
    else:
        unread["they need a sampling rate in `source_sfreq`"] = kinds["array"]

    converted = {_key(p) for p in found if p.name.lower().endswith(EXCHANGE_EXTENSIONS)}
    unpacked = {_key(path) for path in found if not is_compressed(path)}
    for path in list(found):
        is_plain = arrays and path.suffix.lower() in ARRAY_EXTENSIONS
        if not (is_plain or path.name.lower().endswith(EXCHANGE_EXTENSIONS)) and (
            _key(path) in converted or (is_compressed(path) and _key(path) in unpacked)
        ):
            found.remove(path)
            unread["a file of the same name in another format is read"].append(path)

    taken = set(map(_key, found))
    for header in (path for path in found if path.suffix.lower() in (".vhdr", ".ahdr")):
        with suppress(ValueError, OSError):  # reported when its turn comes
            taken.add(_key(header.parent / data_file(header)))
    shapes = {_shape(path) for path in found}
    for path in kinds["other"] + ([] if "they hold no signals" in unread else kinds["prose"]):
        if _key(path) not in taken and (why := _why_unread(path, _shape(path) in shapes)):
            unread[why].append(path)
    return found, {cause: files for cause, files in unread.items() if files}


def _kind(path: Path) -> str:
    if extension(path):
        return "recording"
    name = packed_recording(path) if is_compressed(path) else path.name
    if name is None:
        return "other"
    if name.lower().endswith(TEXT_EXTENSIONS):
        if not (path.is_file() and holds_signals(path, name)):
            return "prose"
        return "recording" if states_rate(path, name) else "array"
    if name.lower().endswith(ARRAY_EXTENSIONS):
        return "array"
    return "recording" if is_compressed(path) else "other"


def _key(path: Path) -> tuple[Path, str]:
    stem = file_stem(path)
    return path.parent, (path.stem if stem == path.name else stem).lower()


def _shape(path: Path) -> str:
    return re.sub(r"\d+", "0", path.name.partition(".")[0].lower())


def _why_unread(path: Path, named_like_the_rest: bool) -> str | None:
    """Say why a file is not read, if it looks like a recording."""
    suffixes = {Path(name).suffix.lower() for name in members(path)}
    for cause, endings in _UNREAD.items():
        if suffixes & set(endings.split()):
            return cause
    if whole := whole_of(path):
        if whole.exists() or (path.suffix.lower() == ".dat" and not named_like_the_rest):
            return None
        return f"they lack their {whole.suffix} file, or are of a format that MNE cannot read"
    if re.match(rb"0 {7}\D|\xffBIOSEMI", first_bytes(path)):
        return "they start like EDF or BDF files but have another extension (rename them)"
    is_large = path.is_file() and path.stat().st_size > _SMALLEST
    if named_like_the_rest and is_large and not suffixes & set(_DOCUMENTS):
        is_text = suffixes & set(TEXT_EXTENSIONS)
        return (
            "they hold no signals" if is_text else "their extension belongs to no known EEG format"
        )
    return None
