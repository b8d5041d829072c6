"""Finding EEG files and opening them with MNE."""

import re
import warnings
from pathlib import Path
from typing import Any

from .messages import listing, logger

EXTENSIONS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz")
COMPANION_EXTENSIONS = (".eeg", ".vmrk", ".fdt")

_ENDING = re.compile(
    rf"([-_](epo|raw|eeg))?({'|'.join(map(re.escape, EXTENSIONS))})$", re.IGNORECASE
)


def _is_recording(path: Path) -> bool:
    return path.name.lower().endswith(EXTENSIONS) and not path.name.startswith(".")


def find_recordings(folder: Path) -> list[Path]:
    """List the EEG files directly inside a folder, sorted by name."""
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Give the folder with the EEG files.")
    entries = sorted(folder.iterdir())
    paths = [path for path in entries if _is_recording(path) and not path.is_dir()]
    if not paths:
        raise FileNotFoundError(
            f"{folder} holds no EEG files ({listing(EXTENSIONS)}). Put one file per subject "
            "directly inside it: subfolders are not read."
        )
    subfolders = (path for path in entries if path.is_dir() and not path.name.startswith("."))
    if unread := [path.name for path in subfolders if any(map(_is_recording, path.rglob("*")))]:
        logger.warning("%s: EEG files in subfolders are not read (%s).", folder, listing(unread))
    return paths


def subject_name(path: Path) -> str:
    """Name a subject after a file, without its extension or MNE's and BIDS's endings."""
    return _ENDING.sub("", path.name)


def open_recording(path: Path) -> Any:
    """Load a file as an MNE Raw or Epochs, passing on MNE's doubts with the file's name."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    if not path.name.lower().endswith(EXTENSIONS):
        raise ValueError(
            f"{path.name} is not of a known EEG format ({listing(EXTENSIONS)}). "
            "Open it with MNE and pass the Raw or Epochs to read_recording."
        )
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", message=".*does not conform to MNE naming conventions")
        try:
            eeg = _load(path)
        except MemoryError:
            raise
        except Exception as error:  # MNE's readers fail on damaged files in many ways
            raise ValueError(
                f"Cannot read {path.name} ({str(error).strip() or type(error).__name__}). "
                "Check that the file is complete, or move it out of the folder."
            ) from error
    for doubt in doubts:
        logger.warning("%s: %s", path.name, doubt.message)
    return eeg


def _load(path: Path) -> Any:
    import mne

    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")) and mne.what(path) == "epochs":
        return mne.read_epochs(path, preload=True, verbose="warning")
    try:
        return mne.io.read_raw(path, preload=True, verbose="warning")
    except TypeError as error:
        if name.endswith(".set") and "trials" in str(error):
            return mne.read_epochs_eeglab(path, verbose="warning")
        raise
