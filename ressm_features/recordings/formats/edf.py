"""What MNE's reader overlooks in EDF and BDF files: sloppy headers, mixed rates and pauses."""

import re
import warnings
from pathlib import Path
from statistics import multimode
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from ..._utils.messages import warn
from ..._utils.words import listing
from ..channels import volts_per
from ..events import is_trigger
from .edf_header import Header, read_header
from .headers import decoded, names_a_site
from .limits import check_memory, check_size, load


def read_edf(path: Path, folder: Path, seconds: float) -> Any:
    """Read a file in volts and at its EEG's rate, if need be from a mended copy in `folder`."""
    import mne

    header = read_header(path)
    count = _eeg_count(header)
    check_size(len(header.counts), count * header.n_records, count / (header.seconds or 1))
    check_memory(sum(max(own, count) for own in header.counts) * header.n_records)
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
