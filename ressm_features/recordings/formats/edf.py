"""What MNE's reader overlooks in EDF and BDF files: sloppy headers, mixed rates and pauses."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import multimode
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from ..._utils.messages import warn
from ..._utils.words import listing
from ...tables.delimited import decoded
from ..channels import names_a_site, plain_unit, volts_per
from ..events import is_trigger
from .limits import BYTES_TO_READ, check_memory, check_size, load

_FILE_FIELDS = {"version": 8, "patient": 80, "recording": 80, "date": 8, "time": 8, "size": 8}
_FILE_FIELDS |= {"kind": 44, "number of records": 8, "record length": 8, "number of signals": 4}
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_SIGNAL_FIELDS = {"label": 16, "transducer": 80, "unit": 8, **dict.fromkeys(_RANGES, 8)}
_SIGNAL_FIELDS |= {"filter": 80, "number of samples": 8, "reserved": 32}
_ANNOTATIONS = ("edf annotations", "bdf annotations")


@dataclass
class Header:
    """A header's fields as text, and where the samples lie."""

    file: dict[str, str]
    signals: dict[str, list[str]]
    counts: list[int]  # each signal's samples in a record
    seconds: float  # the length of a record
    width: int  # the bytes in a sample
    offset: int
    n_records: int

    @property
    def is_text(self) -> list[bool]:
        """Which signals hold annotations."""
        return [label.lower() in _ANNOTATIONS for label in self.signals["label"]]

    def to_bytes(self, counts: list[int]) -> bytes:
        """Write the header for signals with these numbers of samples in a record."""
        signals = self.signals | {"number of samples": list(map(str, counts))}
        cells = [(self.file[name], size) for name, size in _FILE_FIELDS.items()]
        cells += [(text, size) for name, size in _SIGNAL_FIELDS.items() for text in signals[name]]
        return b"".join(_encoded(text).ljust(size)[:size] for text, size in cells)


def read_header(path: Path) -> Header:
    """Read a header, and mend the fields that MNE would misread or refuse."""
    with path.open("rb") as stream:
        file = {name: texts[0] for name, texts in _fields(stream, _FILE_FIELDS, 1).items()}
        n_signals = int(_number(file["number of signals"], "number of signals"))
        check_size(n_signals)
        signals = _fields(stream, _SIGNAL_FIELDS, n_signals)
    counts = [int(_number(text, "number of samples")) for text in signals["number of samples"]]
    seconds = _number(file["record length"], "record length")
    if min(counts) < 1 or seconds < 0:
        raise ValueError(f"its header gives a record {min(counts)} samples and {seconds:g} s")

    stated = int(_number(file["number of records"] or "-1", "number of records"))
    offset, size = 256 * (n_signals + 1), path.stat().st_size
    width = 3 if file["version"].endswith("BIOSEMI") or path.suffix.lower() == ".bdf" else 2
    if file["version"] == "0" and size - offset == 2 * stated * sum(counts):
        width = 2  # an EDF file, whatever its name
    if file["size"].isdecimal() and size - int(file["size"]) == width * stated * sum(counts):
        offset = max(offset, int(file["size"]))
    n_records = (size - offset) // (width * sum(counts))
    header = Header(file, signals, counts, seconds, width, offset, n_records)
    if all(header.is_text) or n_records < 1:
        raise ValueError("it holds no samples")

    file["size"], file["number of signals"] = str(256 * (n_signals + 1)), str(n_signals)
    file["number of records"] = str(n_records if stated < 1 else stated)
    file["record length"] = file["record length"].replace(",", ".")
    if "=" in file["patient"]:
        file["patient"] = "X X X X"
    if not re.fullmatch(r"([01]?\d|2[0-3])\.[0-5]?\d\.[0-5]?\d", file["time"]):
        file["time"] = "00.00.00"
    signals["unit"] = [plain_unit(unit) for unit in signals["unit"]]
    signals["reserved"] = [text if text.isascii() else "" for text in signals["reserved"]]
    for row, is_text in enumerate(header.is_text):
        if is_text:
            signals["label"][row] = signals["label"][row][:3].upper() + " Annotations"
        else:
            for name in _RANGES:
                _number(signals[name][row], f"{name} of {signals['label'][row]}")
    for name in _RANGES:
        signals[name] = [text or "0" for text in signals[name]]
    return header


def _encoded(text: str) -> bytes:
    return text.encode("latin-1" if max(text, default="") <= "\xff" else "utf-8")


def _fields(stream: BinaryIO, sizes: dict[str, int], count: int) -> dict[str, list[str]]:
    fields = {}
    for name, size in sizes.items():
        if len(block := stream.read(size * count)) < size * count:
            raise ValueError("it ends within its header")
        cells = [block[start : start + size] for start in range(0, len(block), size)]
        # Programs in C end a text with NUL, and leave whatever was in memory after it.
        fields[name] = [decoded(cell.lstrip(b"\0").split(b"\0")[0]).strip() for cell in cells]
    return fields


def _number(text: str, name: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    raise ValueError(f"its header has {text!r} as the {name}, which must be a number")


def read_edf(path: Path, folder: Path, seconds: float) -> Any:
    """Read a file in volts and at its EEG's rate, if need be from a mended copy in `folder`."""
    import mne

    header = read_header(path)
    count = _eeg_count(header)
    check_size(len(header.counts), count * header.n_records, count / (header.seconds or 1))
    check_memory(BYTES_TO_READ * sum(max(own, count) for own in header.counts) * header.n_records)
    edges = header.width * np.cumsum([0, *header.counts])
    records = np.memmap(path, "u1", "r", header.offset, (header.n_records, int(edges[-1])))
    blocks = np.split(records, edges[1:-1], axis=1)
    is_paused = header.file["kind"][3:5] == "+D" and any(header.is_text)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Invalid measurement date")
        if is_paused:
            warnings.filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
        mended = _mended(path, header, blocks, count, folder)
        raw = mne.io.read_raw(mended, encoding="latin1", verbose="warning")
    if is_paused:
        _close_pauses(raw, header, blocks, folder)
    texts = map(str, set(raw.annotations.description))
    raw.annotations.rename({text: decoded(text.encode("latin-1")) for text in texts})

    load(raw, seconds)
    _apply_units(raw, header)
    if seconds == np.inf:
        _restore_codes(raw, header, blocks)
    return raw


def _restore_codes(raw: Any, header: Header, blocks: list[NDArray]) -> None:
    """Read trigger channels again. MNE cuts a stored 9.98 to 9, and smooths a slower channel."""
    signals = [signal for signal, is_text in enumerate(header.is_text) if not is_text]
    for row, (signal, kind) in enumerate(zip(signals, raw.get_channel_types(), strict=True)):
        is_exact = header.width == 3 and raw.ch_names[row].lower() == "status"
        if is_exact or not is_trigger(raw.ch_names[row], kind):
            continue
        physical, digital = (
            [
                float(header.signals[f"{scale} {end}"][signal].replace(",", "."))
                for end in ("minimum", "maximum")
            ]
            for scale in ("physical", "digital")
        )
        gain = (physical[1] - physical[0]) / (digital[1] - digital[0] or 1)
        codes = physical[0] + gain * (_digits(blocks[signal], header.width) - digital[0])
        # A slower channel's code is held, and a faster one's goes to the sample during which it
        # came.
        edges = np.arange(raw.n_times) * len(codes) / raw.n_times
        edges = np.ceil(edges) if len(codes) > raw.n_times else edges
        raw[row, :] = np.maximum.reduceat(codes, edges.astype(int)).round()


def _digits(block: NDArray, width: int) -> NDArray:
    padded = np.zeros((block.size // width, 4), "u1")
    padded[:, -width:] = block.reshape(-1, width)
    return padded.view("<i4").ravel() >> 8 * (4 - width)


def _apply_units(raw: Any, header: Header) -> None:
    """Convert nanovolts, and beside voltages type what has another unit as no EEG."""
    units = [u for u, text in zip(header.signals["unit"], header.is_text, strict=True) if not text]
    typed = zip(raw.ch_names, units, raw.get_channel_types(), strict=True)
    eeg = {name: unit for name, unit, kind in typed if kind == "eeg"}
    sites = [unit for name, unit in eeg.items() if names_a_site(name)]
    if any(map(volts_per, multimode(sites or eeg.values()))):
        others = [n for n, unit in eeg.items() if unit not in ("", "n/a") and not volts_per(unit)]
        raw.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore")
    if raw.preload and (nano := [name for name, unit in eeg.items() if unit == "nV"]):
        raw.apply_function(lambda signal: 1e-9 * signal, picks=nano, verbose="error")


def _eeg_count(header: Header) -> int:
    """Return the samples in a record of most scalp channels, or else of most voltages."""
    labels, units = header.signals["label"], header.signals["unit"]
    rows = [row for row, is_text in enumerate(header.is_text) if not is_text]
    sites = [row for row in rows if names_a_site(labels[row])]
    voltages = [row for row in rows if volts_per(units[row])]
    count = max(multimode(header.counts[row] for row in sites or voltages or rows))
    if others := [labels[row] for row in sites if header.counts[row] != count]:
        warn(f"Resampled {listing(others)} to the rate of the other scalp channels.")
    return count


def _mended(path: Path, header: Header, blocks: list[NDArray], count: int, folder: Path) -> Path:
    """Copy the file if it needs mending. MNE would raise the EEG to any faster channel's rate."""
    pairs = zip(header.counts, header.is_text, strict=True)
    counts = [own if is_text else min(own, count) for own, is_text in pairs]
    # MNE reports the narrowest filter of any channel, which may be that of a muscle lead.
    filters = header.signals["filter"]
    labelled = zip(header.signals["label"], filters, strict=True)
    if scalp := [text for label, text in labelled if names_a_site(label)]:
        filters[:] = [scalp[0] if text and text not in scalp else text for text in filters]
    strict, suffix = header.to_bytes(counts), ".bdf" if header.width == 3 else ".edf"
    with path.open("rb") as file:
        if file.read(header.offset) == strict and path.suffix == suffix:
            return path
    blocks = [
        block if new == own else _slowed(block, header.width, new, volts_per(unit) is not None)
        for block, new, own, unit in zip(
            blocks, counts, header.counts, header.signals["unit"], strict=True
        )
    ]
    with (copy := folder / f"mended{suffix}").open("wb") as file:
        file.write(strict)
        file.write(np.hstack(blocks).data)
    return copy


def _slowed(block: NDArray, width: int, count: int, is_voltage: bool) -> NDArray:
    """Lower a signal to `count` samples in each record. Codes and brief pulses stay exact."""
    digits = _digits(block, width)
    own = block.shape[1] // width
    if is_voltage and np.mean(np.diff(digits) != 0) > 0.1:
        top = 2 ** (8 * width - 1) - 1
        slow = resample_poly(digits.astype(float), count, own, padtype="line").clip(-top, top)
    else:
        slow = np.maximum.reduceat(digits, -(-np.arange(count * len(block)) * own // count))
    stored = slow.round().astype("<i4").view("u1").reshape(-1, 4)[:, :width]
    return stored.reshape(len(block), -1)


def _close_pauses(raw: Any, header: Header, blocks: list[NDArray], folder: Path) -> None:
    """Move annotations from the clock's time to that of the samples, which skips the pauses."""
    import mne

    texts = np.hstack([b for b, is_text in zip(blocks, header.is_text, strict=True) if is_text])
    stamps = [re.match(rb"[+-]\d+\.?\d*", record.tobytes()) for record in texts]
    if not all(stamps):
        raise ValueError("it is discontinuous, and a data record has no start time")
    onsets, seconds = np.array([float(stamp[0]) for stamp in stamps if stamp]), header.seconds
    onsets -= onsets[0]
    stored = seconds * np.arange(len(onsets))
    joins = stored[1:][np.diff(onsets) > seconds + 1 / raw.info["sfreq"]]
    if not joins.size:
        return
    clock, samples = (np.c_[times, times + seconds].ravel() for times in (onsets, stored))
    texts.tofile(folder / "annotations.edf")
    written = mne.read_annotations(folder / "annotations.edf", encoding="latin1")
    starts, stops = np.interp([written.onset, written.onset + written.duration], clock, samples)
    moved = mne.Annotations(starts, stops - starts, written.description)
    raw.set_annotations(moved + mne.Annotations(joins, 0, "boundary"), verbose="error")
