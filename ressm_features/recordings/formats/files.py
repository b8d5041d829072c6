"""Opening an EEG file as an MNE object."""

import errno
import math
import re
import shutil
import warnings
from collections import deque
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from ..._utils.words import listing
from ...tables.compressed import decompressed
from ..settings import Preparation
from .arrays import read_array
from .bids import apply_sidecars
from .edf import read_edf
from .kinds import (
    ARRAY_EXTENSIONS,
    COMPANION_EXTENSIONS,
    EXTENSIONS,
    FOLDER_EXTENSIONS,
    extension,
    file_stem,
    first_bytes,
    is_compressed,
    packed_recording,
    subject_name,
    unpack,
    whole_of,
)
from .limits import Expansion, check_matlab, check_size, load, shape_of
from .vendors import in_microvolts, mended_header, read_neuroscan, read_nihon_kohden

__all__ = ["COMPANION_EXTENSIONS", "EXTENSIONS", "file_stem", "open_recording", "subject_name"]

_ABSENT_PACKAGE = re.compile(r"the module (\w+)\S* is needed")
_NOTE_EXTENSIONS = (".log", ".cef", ".ceo")  # the events of Nihon Kohden and of Curry
_PACKAGES = {".cdt": "curryreader", ".mff": "mffpy", ".nedf": "defusedxml"}


def open_recording(path: Path, settings: Preparation, seconds: float = math.inf) -> Any:
    """Open a file, with its BIDS sidecars, as an MNE Raw or Epochs.

    With `seconds`, the result may be only an excerpt of that length, whose annotations may not be
    used. With 0, it is whole, but its samples may not be used.
    """
    _check_kind(path)
    try:
        with warnings.catch_warnings(), TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            warnings.filterwarnings("ignore", message=".*does not conform to MNE naming conv")
            eeg = _read(path, settings, Path(folder), seconds)
        apply_sidecars(eeg, path)
    except Exception as error:  # readers fail on damaged files in many ways
        raise ValueError(f"Cannot read {path.name}: {_cause(error, path)}") from error
    return eeg


def _cause(error: Exception, path: Path) -> str:
    if isinstance(error, MemoryError):
        return "the memory ran out. Close other programs, or export only the resting part."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"there is no room for a temporary copy in {gettempdir()}. Free some space there, or "
            "name another folder in the environment variable TMPDIR."
        )
    if isinstance(error, PermissionError):
        return f"permission to open {error.filename or path} was denied. Check its permissions."
    cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    absent = _ABSENT_PACKAGE.search(cause)
    if package := error.name if isinstance(error, ModuleNotFoundError) else absent and absent[1]:
        return f"MNE needs the package {package} for this format. Run: pip install {package}"
    if path.name.lower().endswith(ARRAY_EXTENSIONS) or "; " in cause:  # it has its own advice
        return f"{cause}."
    return f"{cause}. Check that the file is complete, or leave it out."


def _check_kind(path: Path) -> None:
    if path.is_dir():
        if path.suffix.lower() in FOLDER_EXTENSIONS:
            return
        raise IsADirectoryError(f"{path} is a folder. Read a folder with read_cohort.")
    if not path.is_file():
        advice = "It links to a file that is absent." if path.is_symlink() else "Check the path."
        raise FileNotFoundError(f"There is no file {path}. {advice}")
    if not (extension(path) or is_compressed(path) or path.suffix.lower() in ARRAY_EXTENSIONS):
        if whole := whole_of(path):
            raise ValueError(
                f"{path.name} is only a part of a recording. Open {whole.name} instead"
                + ("." if whole.exists() else ", which is missing here.")
            )
        raise ValueError(
            f"{path.name} is not of a known EEG format "
            f"({listing(EXTENSIONS + ARRAY_EXTENSIONS, 30)}). "
            "Export it as EDF, or pass an MNE Raw or Epochs to read_recording."
        )
    if path.stat().st_size == 0:
        raise ValueError(f"Cannot read {path.name}: it is empty. Copy it again, or leave it out.")


def _read(path: Path, settings: Preparation, folder: Path, seconds: float) -> Any:
    """Read any format. `folder` takes whatever must be unpacked, mended or renamed."""
    if is_compressed(path) and not extension(path):
        if (name := packed_recording(path)) is None:
            raise ValueError("it holds no file of a known EEG format")
        unpack(path, folder / "unpacked")
        _check_kind(path := folder / "unpacked" / name)
    if path.suffix.lower() in (".mat", ".set"):
        check_matlab(path)
    if (ending := extension(path)) is None:
        return read_array(path, settings)
    if ending in (".edf", ".bdf", ".rec"):
        return read_edf(path, folder, seconds)
    is_brainvision = ending in (".vhdr", ".ahdr")
    path = mended_header(path, folder) if is_brainvision else _respelled(path, ending, folder)
    if ending == ".gdf":
        path = in_microvolts(path, folder)
    if ending == ".fif.gz":  # MNE unpacks it, so it is only measured here
        with path.open("rb") as file:
            deque(Expansion(path).chunks(decompressed(file)), maxlen=0)

    eeg = _open_with_mne(path, ending)
    check_size(*shape_of(eeg), eeg.info["sfreq"])
    load(eeg, seconds)
    return eeg


def _open_with_mne(path: Path, ending: str) -> Any:
    """Read a header. Where formats share an ending, choose the reader, to get its own error."""
    import mne

    if ending == ".eeg":
        return read_nihon_kohden(path)
    if ending == ".cnt" and not first_bytes(path).startswith((b"RIFF", b"RF64")):
        return read_neuroscan(path)
    reader = mne.io.read_raw
    if ending in (".fif", ".fif.gz") and mne.what(path) == "epochs":
        reader = mne.read_epochs
    elif ending == ".cnt":
        reader = mne.io.read_raw_ant
    elif ending == ".dat" and not first_bytes(path).startswith((b"BCI2000V", b"HeaderLen")):
        reader = mne.io.read_raw_curry
    elif ending in (".raw", ".egi"):
        reader = mne.io.read_raw_egi
    options = {"ch_type": "eeg"} if ending == ".data" else {}
    try:
        return reader(path, preload=False, verbose="warning", **options)
    except Exception as error:
        if ending == ".set" and "trials" in str(error):
            return mne.read_epochs_eeglab(path, verbose="warning")
        # MNE may fail in another way before it misses the package.
        if ending in _PACKAGES and not find_spec(_PACKAGES[ending]):
            raise ModuleNotFoundError(name=_PACKAGES[ending]) from error
        raise


def _respelled(path: Path, ending: str, folder: Path) -> Path:
    """Return a file whose endings, and its companions', are in the case that MNE looks for.

    If they are not, the recording is copied into `folder`.
    """
    case = str.upper if ending == ".eeg" else str.lower
    stem = path.name[: -len(ending)]
    own = re.compile(rf"{re.escape(stem)}(-\d+)?\..+", re.IGNORECASE)
    parts = {
        stem + case(sibling.name[len(stem) :]): sibling
        for sibling in [*path.parent.iterdir(), path]
        if own.fullmatch(sibling.name)
        and sibling.name.lower().endswith((ending, *COMPANION_EXTENSIONS, *_NOTE_EXTENSIONS))
    }
    name = stem + case(ending)
    if all(map(Path.exists, map(path.with_name, parts))) and path.samefile(path.with_name(name)):
        return path.with_name(name)
    for spelled, part in parts.items():
        (shutil.copytree if part.is_dir() else shutil.copyfile)(part, folder / spelled)
    return folder / name
