"""What MNE's readers overlook in BrainVision, GDF, Neuroscan and Nihon Kohden files."""

import re
import shutil
import struct
from contextlib import suppress
from inspect import signature
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._utils.messages import warn
from ...tables.delimited import decoded
from ..channels import names_a_site, plain_unit, volts_per
from .bids import ON_CHANNELS
from .kinds import beside, first_bytes
from .limits import check_size

_LONGEST = 2**25
_LINK = re.compile(r"^(DataFile|MarkerFile)[ \t]*=(.*)$", re.MULTILINE | re.IGNORECASE)
_CODE_PAGE = re.compile(r"^Codepage[ \t]*=(.*)$", re.MULTILINE | re.IGNORECASE)
_UNIT = re.compile(r"^(Ch\d+=(?:[^,\n]*,){3})([^,\n]*)", re.MULTILINE)
_DATE = re.compile(r"^(Mk\d+=New Segment(?:,[^,\n]*){4}),.*$", re.MULTILINE)
_ONE_CHANNEL = re.compile(r"^(Mk\d+=[^,\n]*,[^,\n]*)(,\d+,\d*,)([1-9]\d*)", re.MULTILINE)
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"


def mended_header(path: Path, folder: Path) -> Path:
    """Write a copy of a header and its markers into a folder. The samples stay where they are."""

    def link(line: re.Match[str]) -> str:
        name = line[2].strip()
        target = _companion(path, line[1], name) if name else None
        if line[1].lower() == "datafile":
            if target is None:
                raise ValueError(f"its data file {name} is missing")
            return f"DataFile={target.absolute()}"
        if name and target is None:
            warn(f"Its marker file {name} is missing, so it has no annotations.")
        markers = folder / f"markers{path.suffix.lower().replace('hdr', 'mrk')}"
        lines = _DATE.sub(r"\1", _text(target) if target else _NO_MARKERS)
        markers.write_bytes(_ONE_CHANNEL.sub(rf"\1{ON_CHANNELS}#\3\2\3", lines).encode())
        return f"MarkerFile={markers.name}"

    text = _text(path)
    if count := re.search(r"^NumberOfChannels\s*=\s*(\d+)", text, re.MULTILINE | re.IGNORECASE):
        check_size(int(count[1]))
    text = _UNIT.sub(lambda line: line[1] + plain_unit(line[2]).replace("uV", "µV"), text)
    header = folder / (path.stem + path.suffix.lower())
    header.write_bytes(_LINK.sub(link, text).encode())
    return header


def data_file(path: Path) -> str:
    """Return the name that a header gives to its samples."""
    links = {key.lower(): name for key, name in _LINK.findall(_text(path))}
    return PureWindowsPath(links.get("datafile", "").strip()).name


def _text(path: Path) -> str:
    if path.stat().st_size > _LONGEST:
        raise ValueError(f"{path.name} is too large for a header or a list of markers")
    content = path.read_bytes()
    text = decoded(content, "cp932" if b"\x83\xcaV" in content else "cp1252")  # by its µV
    # Many headers claim UTF-8 wrongly, and ANSI names no code page.
    if (claim := _CODE_PAGE.search(text)) and "utf" not in claim[1].lower():
        with suppress(LookupError, ValueError):
            text = decoded(content, claim[1].strip())
    return _CODE_PAGE.sub("Codepage=UTF-8", re.sub(r"\r\n?", "\n", text.replace("\0", "")))


def _companion(path: Path, key: str, name: str) -> Path | None:
    """Find a file that the header names. Renaming a recording leaves those names unchanged."""
    written = PureWindowsPath(name.replace("$b", path.stem))
    named = beside(path, name) or beside(path, written.name)
    namesake = beside(path, path.stem + written.suffix)
    if named and namesake and not named.samefile(namesake):
        raise ValueError(
            f"it points to {name} although {namesake.name} is in the same folder; correct its line "
            f"{key}"
        )
    if not named and namesake:
        warn(f"Read {namesake.name} in place of the absent {name}.")
    return named or namesake


_FIXED = 256  # bytes before the channels' fields
_UNITS_AT, _CODES_AT, _RANGES_AT = 96, 102, 104  # bytes for each channel before these fields
_MICROVOLT = 4275
_CODES = {4256: 1.0, 4274: 1e-3, _MICROVOLT: 1e-6, 4276: 1e-9}


def in_microvolts(path: Path, folder: Path) -> Path:
    """Return the file, or a copy in `folder` whose header states every voltage in microvolts."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED)
        has_codes = float(fixed[4:8]) >= 1.9  # version 2 and its drafts
        check_size(n := int.from_bytes(fixed[252:254], "little"))
        original = file.read(n * (_RANGES_AT + 16))
    fields = bytearray(original)
    texts = np.frombuffer(fields, "S6" if has_codes else "S8", n, n * _UNITS_AT)
    codes = np.frombuffer(fields, "<u2", n, n * _CODES_AT)
    ranges = np.frombuffer(fields, "<f8", 2 * n, n * _RANGES_AT).reshape(2, n)
    for row in range(n):
        if has_codes and codes[row]:
            volts = _CODES.get(int(codes[row]))
        else:
            volts = volts_per(decoded(texts[row].split(b"\0")[0]))
        if volts is not None:
            ranges[:, row] *= volts / 1e-6
            if has_codes:
                codes[row] = _MICROVOLT
            elif texts[row].strip() != b"uV":
                texts[row] = b"uV".ljust(8)
    if fields == original:
        return path
    copy = Path(shutil.copyfile(path, folder / "mended.gdf"))
    with copy.open("r+b") as file:
        file.seek(_FIXED)
        file.write(fields)
    return copy


_HEADER, _PER_CHANNEL = 900, 75  # bytes
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_LEAST_SHARE = 0.9  # of the room for samples, which a credible count in the header must fill
_N_FRAMES = 4096


def read_neuroscan(path: Path) -> Any:
    """Open a file with MNE, having found the width of its samples."""
    from mne.io import read_raw_cnt

    with path.open("rb") as file:
        if len(header := file.read(_HEADER)) < _HEADER:
            raise ValueError("it ends within its header")
    [n_channels] = struct.unpack_from("<H", header, _N_CHANNELS_AT)
    [stated] = struct.unpack_from("<i", header, _N_SAMPLES_AT)
    [end] = struct.unpack_from("<I", header, _EVENTS_AT)
    start = _HEADER + _PER_CHANNEL * n_channels
    if not (n_channels and start < end <= path.stat().st_size):
        raise ValueError("its header places the samples outside the file")
    shares = {width: stated * n_channels * width / (end - start) for width in (2, 4)}
    exact = [width for width, share in shares.items() if share == 1]
    width = _evident_width(path, start, end, n_channels) or next(iter(exact), None)
    if width is None:
        raise ValueError(
            "neither its header nor its samples show whether they have 16 or 32 bits; export it "
            "as EDF, or pass the Raw from mne.io.read_raw_cnt with its data_format"
        )
    options: dict[str, Any] = {"data_format": f"int{8 * width}"}
    if "recompute_n_samples" in signature(read_raw_cnt).parameters:  # older versions always do
        options["recompute_n_samples"] = not _LEAST_SHARE <= shares[width] <= 1
    return read_raw_cnt(path, verbose="warning", **options)


def _evident_width(path: Path, start: int, end: int, n_channels: int) -> int | None:
    """Tell the bytes in a sample from how alternate 16-bit words change over time.

    If every word is a sample, odd and even words change alike. If a pair is one sample, its upper
    word hardly changes.
    """
    if (n_frames := (end - start) // (4 * n_channels)) < 2:
        return None
    words = np.memmap(path, "<i2", "r", start, (n_frames, n_channels, 2))
    rows = np.arange(0, n_frames - 1, max(1, n_frames // _N_FRAMES))
    steps = np.abs(words[rows + 1].astype(int) - words[rows])
    if not len(steps := steps[steps.any(axis=-1)]):
        return None
    lower, upper = np.median(steps, axis=0)
    return 4 if upper < lower / 16 else 2 if lower / 3 < upper < 3 * lower else None


_KNOWN = re.compile(r"EEG-1100[ABC] V01\.00|(QI-403A|EEG-2100) +V0[12]\.00|DAE-2100D .*")
_NIHON_HEADER = 0x17FE  # bytes before the first block of samples


def read_nihon_kohden(path: Path) -> Any:
    """Open a file whose companions have endings in upper case."""
    from mne.io import read_raw_nihon

    version = first_bytes(path).decode("latin-1").strip("\0 ")
    is_known = _KNOWN.fullmatch(version)
    refusal = ValueError(
        f"MNE cannot read this kind of Nihon Kohden file ({version}); export it as EDF"
    )
    try:
        raw = read_raw_nihon(path, verbose="warning")
    except Exception as error:
        if is_known and not isinstance(error, NotImplementedError):
            raise
        raise refusal from error
    # Later versions keep their samples elsewhere, and leave a short stub where MNE looks.
    n_bytes = 2 * (raw.info["nchan"] + 1) * raw.n_times
    if not is_known and n_bytes < (path.stat().st_size - _NIHON_HEADER) / 2:
        raise refusal
    # MNE takes any label with a capital Z, such as CZ, for the amplifier's Z electrode.
    sites = dict.fromkeys(filter(names_a_site, raw.ch_names), "eeg")
    return raw.set_channel_types(sites, on_unit_change="ignore", verbose="error")
