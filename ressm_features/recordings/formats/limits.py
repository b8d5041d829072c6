"""How large a recording may be, checked before its samples are read."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._utils.memory import MEMORY_VARIABLE, memory_limit
from ..settings import Preparation

CHUNK = 2**20

_MOST_CHANNELS = 1024
_MOST_HOURS = 72
# Upper bounds on the peak bytes for each sample, which benchmarks/reading_memory.py checks.
BYTES_TO_READ = 40
_PREPARING = {"basic": (48, 32), "full": (72, 112)}  # at the source's rate, and at the new rate
_MOST_EXPANSION = 200
_ALWAYS_ALLOWED = 64 * 2**20


def check_size(n_channels: int, n_times: float = 0, sfreq: float = 1) -> None:
    """Refuse a recording with too many channels, hours or samples."""
    if not 0 < n_channels <= _MOST_CHANNELS:
        raise ValueError(f"it claims {n_channels} channels, and 1 to {_MOST_CHANNELS} can be read")
    if not 0 < sfreq < math.inf:
        raise ValueError(f"it claims a sampling rate of {sfreq:g} Hz")
    if (hours := n_times / sfreq / 3600) > _MOST_HOURS:
        raise ValueError(
            f"at {sfreq:g} Hz it lasts {hours:.3g} hours, and the limit is {_MOST_HOURS}; export "
            "only the resting part"
        )
    check_memory(BYTES_TO_READ * float(n_channels) * float(n_times))


def bytes_needed(shape: tuple[int, int], source_rate: float, settings: Preparation) -> float:
    """Bound the memory that reading and preparing a recording takes at its peak."""
    at_source, at_new_rate = _PREPARING[settings.cleaning]
    ratio = (settings.sfreq or source_rate) / source_rate
    n_channels, n_times = shape
    # Resampling works on one channel at a time, in about as much memory as another channel takes.
    return (n_channels + 1) * n_times * (at_source + at_new_rate * ratio)


def check_memory(needed: float) -> None:
    """Refuse a recording that needs more memory than the limit."""
    if needed > (limit := memory_limit()):
        raise ValueError(
            f"its samples need up to {needed / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB; export only the resting part, or raise {MEMORY_VARIABLE} if "
            "the machine has more"
        )


def shape_of(eeg: Any) -> tuple[int, int]:
    """Count the channels of a Raw or Epochs and the samples in each, without loading them."""
    n_times = len(eeg.events) * len(eeg.times) if hasattr(eeg, "events") else eeg.n_times
    return int(eeg.info["nchan"]), int(n_times)


def load(eeg: Any, seconds: float) -> None:
    """Load about so many seconds from the middle of a Raw or Epochs, and drop the rest."""
    import mne

    if not seconds:
        return
    share = seconds * eeg.info["sfreq"] / max(shape_of(eeg)[1], 1)
    with mne.use_log_level("warning"):
        if share < 1 and hasattr(eeg, "events"):
            eeg.drop(np.arange(len(eeg.events)) % round(1 / share) > 0)
        elif share < 1:
            last = (eeg.n_times - 1) / eeg.info["sfreq"]
            eeg.crop(last * (1 - share) / 2, last * (1 + share) / 2)
        eeg.load_data()


class Expansion:
    """Counts the bytes that come out of a compressed file, and stops at too many."""

    def __init__(self, path: Path) -> None:
        plausible = max(_ALWAYS_ALLOWED, _MOST_EXPANSION * path.stat().st_size)
        self.limit, self.count = min(plausible, memory_limit() / 3), 0

    def add(self, n_bytes: int) -> None:
        """Count some more bytes."""
        self.count += n_bytes
        if self.count > self.limit:
            raise ValueError(
                f"it expands to more than {self.limit / 1e6:.0f} MB, too much for a recording of "
                "its size or for the memory"
            )

    def chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Read a stream in parts, and count them."""
        while chunk := stream.read(CHUNK):
            self.add(len(chunk))
            yield chunk


def check_matlab(path: Path) -> None:
    """Measure what a MATLAB file expands to, since its readers load all of it at once."""
    import h5py

    expansion = Expansion(path)
    if h5py.is_hdf5(path):
        with h5py.File(path) as store:
            store.visititems(lambda _, item: expansion.add(getattr(item, "nbytes", 0)))
        return
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, stream = file.tell() + size, zlib.decompressobj()
            while kind == 15 and (packed := file.read(min(2**14, end - file.tell()))):
                expansion.add(len(stream.decompress(packed)))
            if not size:
                break
            file.seek(end)
