"""Telling a file's format from its name, its first bytes and the files beside or inside it."""

import re
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from ..._utils.words import listing
from ...tables.compressed import decompressed, visible_files
from .bids import entities
from .limits import Expansion

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zip")
_MOST_MEMBERS = 1000


def is_compressed(path: Path) -> bool:
    """Tell by a file's name whether it is compressed."""
    return path.suffix.lower() in COMPRESSIONS


def members(path: Path) -> list[str]:
    """Name the files that a file holds: just itself, unless it is compressed."""
    if path.suffix.lower() != ".zip":
        return [path.stem if is_compressed(path) else path.name]
    with ZipFile(path) as archive:
        return visible_files(archive.namelist())


def unpack(path: Path, folder: Path) -> None:
    """Write a compressed file's members into a folder, within the limit on expansion."""
    expansion, names = Expansion(path), members(path)
    if len(names) > _MOST_MEMBERS:
        raise ValueError(f"it holds {len(names)} files; unpack it")
    for name in names:
        if not (target := folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"it holds {name}, which would be unpacked outside its folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        with path.open("rb") as packed, target.open("wb") as file:
            file.writelines(expansion.chunks(decompressed(packed, name)))


#: Formats that laboratories convert to. They are preferred to a namesake of another format.
EXCHANGE_EXTENSIONS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz")
FOLDER_EXTENSIONS = (".mff", ".mefd")
EXTENSIONS = (
    *EXCHANGE_EXTENSIONS,
    *FOLDER_EXTENSIONS,
    *(".ahdr", ".cdt", ".cnt", ".gdf", ".lay", ".nedf", ".ns3", ".nxe"),
)
TEXT_EXTENSIONS = (".csv", ".tsv", ".txt")
ARRAY_EXTENSIONS = (".npy", ".mat", *TEXT_EXTENSIONS)

#: Endings that many programs use, and the first bytes that make such a file a recording.
_SIGNATURES = {
    ".eeg": rb"EEG-\d{4}|QI-403|DAE-2100",  # Nihon Kohden
    ".dat": rb"BCI2000V|HeaderLen",
    ".raw": rb"\0\0\0[\2-\7]",  # EGI's simple binary
    ".egi": rb"\0\0\0[\2-\7]",
    ".rec": rb"0[ \0]{7}",  # EDF
}
#: Curry's and Nicolet's samples are opened themselves, if this header lies beside them.
_OPENED_WITH = {".dat": ".dap", ".data": ".head"}
#: The parts of recordings, and the files to open in their place.
_PARTS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".21e": (".eeg",),
    ".pnt": (".eeg",),
    ".dap": (".dat",),
    ".rs3": (".dat",),
    ".head": (".data",),
    **dict.fromkeys((".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"), (".cdt",)),
}
COMPANION_EXTENSIONS = tuple({**_PARTS, **_SIGNATURES, **_OPENED_WITH})

_ENDINGS = "|".join(map(re.escape, EXTENSIONS + ARRAY_EXTENSIONS + COMPANION_EXTENSIONS))
_PACKINGS = "|".join(map(re.escape, COMPRESSIONS))
_ENDING = re.compile(rf"([-_](epo|raw|eeg))?(({_ENDINGS})({_PACKINGS})?|\.zip)$", re.IGNORECASE)


def file_stem(path: Path) -> str:
    """Return a file's name without its extension, and without MNE's and BIDS's endings."""
    return _ENDING.sub("", path.name)


def subject_name(path: Path) -> str:
    """Name a subject after a file: by its BIDS label if it has several, else by its stem."""
    stem = file_stem(path)
    labels = entities(stem)
    return f"sub-{labels['sub']}" if "sub" in labels and len(labels) > 1 else stem


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, or nothing if it is no file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(16)


def beside(path: Path, name: str) -> Path | None:
    """Find a file in the same folder by its name, in any case."""
    if (exact := path.parent / name).is_file():
        return exact
    return next((p for p in path.parent.iterdir() if p.name.lower() == name.lower()), None)


def extension(path: Path) -> str | None:
    """Return the ending of a recording that describes itself, or None for any other file."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if suffix in _SIGNATURES and re.match(_SIGNATURES[suffix], first_bytes(path)):
        return suffix
    if suffix in _OPENED_WITH and beside(path, path.stem + _OPENED_WITH[suffix]):
        return suffix
    return next((ending for ending in EXTENSIONS if name.endswith(ending)), None)


def whole_of(path: Path) -> Path | None:
    """Return the file, present or not, of which this one is by its name a part."""
    for ending, wholes in _PARTS.items():
        if path.name.lower().endswith(ending):
            names = [path.name[: -len(ending)] + whole for whole in wholes]
            return next(filter(None, (beside(path, n) for n in names)), path.with_name(names[0]))
    return None


def packed_recording(path: Path) -> str | None:
    """Name the recording or plain array in a compressed file, if there is one."""
    names = members(path)
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents}
    for endings in (FOLDER_EXTENSIONS, EXTENSIONS, (".eeg", ".dat", ".rec"), ARRAY_EXTENSIONS):
        among = sorted(folders) if endings == FOLDER_EXTENSIONS else names
        found = [name for name in among if name.lower().endswith(endings)]
        if len(found) > 1:
            raise ValueError(f"it holds several files ({listing(found)}); unpack it")
        if found:
            return found[0]
    return None
