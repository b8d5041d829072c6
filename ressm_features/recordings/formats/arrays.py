"""Plain arrays in NumPy, MATLAB and text files, among them the exports of consumer headsets."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing, repeated
from ...tables.compressed import decompressed
from ...tables.delimited import split_rows, text_encoding
from ..channels import names_a_site, volts_per
from ..settings import Preparation
from .limits import BYTES_TO_READ, CHUNK, check_memory, check_size

_FEWEST_SAMPLES = 50
_HEAD = 2**18  # bytes, which hold 50 lines of a table that is not wide
_LONGEST_LINE = 2**25
_STATED_RATE = re.compile(
    r"sampl(?:e|ing) ?(?:rate)? ?[:=] ?(?:eeg_)?(\d{2,5}(?:\.\d+)?)(?= ?Hz|[;,]|\s*$)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d:\d\d")
#: The columns of EEG in the exports of EmotivPRO, Mind Monitor and OpenBCI, all in microvolts.
_HEADSET_COLUMN = re.compile(r"(?:EEG\.|RAW_)([A-Za-z]{1,3}(?:\d+h?|z))|EXG Channel \d+")
_MARKERS = re.compile(r"marker( channel|valueint)?|trigger", re.IGNORECASE)
_MUSE_RATES = (220, 256)


class Array(NamedTuple):
    """The numbers in a file, and whatever else it tells."""

    values: NDArray
    names: Sequence[str] | None = None
    layout: str | None = None
    sfreq: float | None = None
    unit: str | None = None
    kinds: Sequence[str] | None = None


class TextStart(NamedTuple):
    """What the first lines of a table of signals show."""

    header: list[str]  # empty if there is none
    row: list[str]
    separator: str
    encoding: str
    n_before: int  # the lines above the first row of signals
    notes: str

    @property
    def sfreq(self) -> float | None:
        """The rate that a comment states."""
        stated = _STATED_RATE.search(self.notes.replace("\n", ";"))
        return float(stated[1]) if stated else None

    @property
    def shows_rate(self) -> bool:
        """Whether the rate is stated, or follows from Mind Monitor's time stamps."""
        return self.sfreq is not None or "RAW_AF7" in self.header


def text_start(path: Path, member: str = "") -> TextStart | None:
    """Find the header and the first row of signals, or None in a table of subjects or in notes."""
    with path.open("rb") as file:
        stream = decompressed(file, member)
        data = stream.read(_HEAD) + stream.readline(_LONGEST_LINE) + stream.readline(_LONGEST_LINE)
    encoding = text_encoding(data)
    head = re.split(r"\r\n?|\n", data.decode(encoding, errors="replace"), maxsplit=1000)[:1000]
    notes = "".join(f"{line[:1000]}\n" for line in head if line.startswith(("#", "%")))
    filled = [at for at, line in enumerate(head) if line.strip() and line[0] not in "#%"]
    while filled and re.match(r"\W?[A-Za-z][\w ]*[:=]", head[filled[0]]):  # "title:rest, …"
        notes += head[filled.pop(0)] + "\n"
    try:
        separator = next((mark for mark in "\t;," if mark in head[filled[1]]), " ")
        first, row = (split_rows(head[at], separator)[0].cells for at in filled[:2])
    except (IndexError, csv.Error):  # it has no two rows of cells
        return None
    is_export = any(map(_HEADSET_COLUMN.fullmatch, first)) or sum(map(names_a_site, first)) > 3
    n_names = 1 if _has_name(row) else 0
    has_words = not all(map(_is_value, filter(None, row[n_names:])))
    if max(len(row), len(filled)) < _FEWEST_SAMPLES or (has_words and not is_export):
        return None
    counts = list(filter(None, first[n_names:]))
    numbered = counts in ([str(n + zero) for n in range(len(counts))] for zero in (0, 1))
    if numbered or not all(map(_is_value, filter(None, first[1:]))):
        return TextStart(first, row, separator, encoding, filled[1], notes)
    return TextStart(_noted_header(notes, first), row, separator, encoding, filled[0], notes)


def states_rate(path: Path) -> bool:
    """Tell whether a text file holds signals and shows their rate."""
    start = text_start(path)
    return start is not None and start.shows_rate


def _read_text(path: Path, given_names: Sequence[str] | None) -> Array:
    """Read a table of signals. `given_names` name the EEG of a headset that only numbers it."""
    if (start := text_start(path)) is None:
        raise ValueError("it is text, but holds no EEG, which would be a long table of numbers")
    header, row, separator = start.header, start.row, start.separator
    with path.open(encoding=start.encoding, errors="replace") as file:
        marks = ("." if separator == " " else separator, "\n")
        parts = iter(lambda: file.read(CHUNK), "")
        check_memory(BYTES_TO_READ * sum(part.count(mark) for part in parts for mark in marks))
        file.seek(0)
        for _ in range(start.n_before):
            file.readline()
        frame = pd.read_csv(
            file,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(max(len(header), len(row))) if header else None,
            index_col=False,
            decimal="," if separator != "," and any("," in cell for cell in row) else ".",
            skipinitialspace=True,
            low_memory=False,
        )
    if any(map(_HEADSET_COLUMN.fullmatch, header)):
        return _headset(frame, start, given_names)
    if frame.iloc[:, -1].isna().all() and not "".join(header[frame.shape[1] - 1 :]):
        frame = frame.iloc[:, :-1]  # lines end with a separator
    if _has_name(row) and not any(map(names_a_site, header)):
        names = list(frame[0].astype(str).str.strip())
        return Array(_numbers(frame.iloc[:, 1:]), names, "channels_first", start.sfreq)
    if not all(_is_value(cell) for cell in header[1:] if cell):
        if len(header) == frame.shape[1] - 1:  # R writes no name above the row names
            header = ["", *header]
        columns = {n: name for n, name in enumerate(header) if name}
        kinds = [_kind(name, frame[n]) for n, name in columns.items()]
        unit = "uV" if "emotiv" in start.notes.lower() else None
        return _table(frame[list(columns)], list(columns.values()), kinds, start.sfreq, unit)
    stamps = [n for n, cell in enumerate(row) if _CLOCK.search(cell)]
    index = [0] if header and not header[0] else []
    return Array(_numbers(frame.drop(columns=list({*stamps, *index}))), sfreq=start.sfreq)


def _kind(name: str, column: pd.Series) -> str:
    """Type a column. One that is mostly words or gaps is no signal, unless named as one."""
    if _MARKERS.fullmatch(name):
        return "stim"
    is_signal = names_a_site(name) or pd.to_numeric(column, errors="coerce").notna().mean() > 0.5
    return "eeg" if is_signal else "misc"


def _table(
    frame: pd.DataFrame, names: list[str], kinds: list[str], sfreq: float | None, unit: str | None
) -> Array:
    """Turn named columns into numbers. Only in the EEG is a word an error."""
    values = np.empty(frame.shape)
    for n, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        column = frame.iloc[:, n]
        if kind == "eeg":
            values[:, n] = _numbers(column, f" of {name}")
        else:
            values[:, n] = pd.to_numeric(column, errors="coerce").fillna(0)
            names[n] = f"{name} {n + 1}" if name in names[:n] or not name else name
    return Array(values, names, "channels_last", sfreq, unit, kinds)


def _headset(frame: pd.DataFrame, start: TextStart, given_names: Sequence[str] | None) -> Array:
    names, sfreq = list(start.header), start.sfreq
    matches = {
        n: match for n, name in enumerate(names) if (match := _HEADSET_COLUMN.fullmatch(name))
    }
    if given_names and not any(m[1] for m in matches.values()) and len(given_names) != len(matches):
        raise ValueError(f"it has {len(matches)} channels of EEG, but {len(given_names)} are named")
    for order, (n, match) in enumerate(matches.items()):
        names[n] = match[1] or (given_names[order] if given_names else f"ch{order + 1}")
    if "RAW_AF7" in start.header:
        frame = frame.dropna(subset=list(matches), how="all")  # a row for each blink or message
        sfreq = _muse_rate(frame[0])
    kinds = ["stim" if _MARKERS.fullmatch(name) else "misc" for name in names]
    kinds = ["eeg" if n in matches else kind for n, kind in enumerate(kinds)]
    return _table(frame.iloc[:, : len(names)], names, kinds, sfreq, "uV")


def _muse_rate(stamps: pd.Series) -> float | None:
    """Tell the rate from the time stamps. By default, Mind Monitor keeps one sample a second."""
    ends = pd.to_datetime(stamps.iloc[[0, -1]].astype(str), errors="coerce", format="ISO8601")
    if ends.isna().any() or (seconds := (ends.iloc[1] - ends.iloc[0]).total_seconds()) <= 0:
        return None
    if (rate := (len(stamps) - 1) / seconds) < 20:
        raise ValueError(
            f"its time stamps show {rate:.2g} samples a second, which is too few for raw EEG; "
            "record with Mind Monitor's recording interval set to Constant"
        )
    return next((usual for usual in _MUSE_RATES if abs(rate / usual - 1) < 0.02), None)


def _numbers(cells: pd.DataFrame | pd.Series, where: str = "") -> NDArray:
    try:
        return cells.to_numpy(dtype=float)
    except ValueError as error:
        raise ValueError(f"a cell{where} is not a number: {error}") from error


def _noted_header(notes: str, row: list[str]) -> list[str]:
    """Name the columns of Emotiv's TestBench, and of OpenBCI before version 5."""
    if labels := re.search(r"labels:([^,\n]+)", notes):
        return labels[1].split()
    if "OpenBCI" not in notes:
        return []
    stated = re.search(r"Number of channels = (\d{1,2})\b", notes)
    fitting = max((n for n in (8, 16) if n + 4 <= len(row)), default=4)
    n_eeg = int(stated[1]) if stated else fitting
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(n_eeg))]
    return (names + ["Other"] * len(row))[: len(row)]


def _is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a time of day."""
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return bool(_CLOCK.search(cell))
    return True


def _has_name(row: list[str]) -> bool:
    """Tell whether a row is a whole channel, after its name."""
    return len(row) >= _FEWEST_SAMPLES and not _is_value(row[0])


_MOST_CHANNELS = 512
_SAMPLES_PER_CHANNEL = 4  # how much longer than wide an array must be to show which axis is time
_RATE_VARIABLES = ("fs", "sfreq", "srate", "fsample", "sampling_rate")
_NAME_VARIABLES = ("ch_names", "channels", "channel_names", "chan_names", "labels", "label")
_UNIT_IN_NAME = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")


def read_array(path: Path, settings: Preparation) -> Any:
    """Read a plain array as an MNE Raw, or as Epochs if it has segments along a first axis."""
    import mne

    if path.suffix.lower() == ".npy":
        array = Array(np.load(path, mmap_mode="r", allow_pickle=False))
    elif path.suffix.lower() == ".mat":
        array = _read_mat(path, settings.source_variable)
    else:
        array = _read_text(path, settings.source_channels)
    if array.values.dtype.kind not in "fiu" or array.values.ndim not in (2, 3):
        raise ValueError(
            f"it holds {array.values.dtype} of shape {array.values.shape}, not real numbers by "
            "channel and time"
        )
    sfreq = _rate(array.sfreq, settings.source_sfreq)
    names = array.names or settings.source_channels
    layout = array.layout or settings.source_layout or _evident_layout(array.values.shape, names)
    values = array.values if layout == "channels_first" else array.values.swapaxes(-1, -2)
    n_channels = values.shape[-2]
    if n_channels > _MOST_CHANNELS or (names and len(names) != n_channels):
        raise ValueError(
            f"as {layout}, its shape {array.values.shape} means {n_channels} channels"
            + (f", but {len(names)} are named" if names else "")
            + "; check `source_layout` and `source_channels`"
        )
    check_size(n_channels, values.size / max(n_channels, 1), sfreq)
    unit = settings.source_unit or array.unit
    labels = names or [f"ch{number}" for number in range(1, n_channels + 1)]
    names, factors = zip(*(_split_unit(name, unit) for name in labels), strict=True)
    if twice := repeated(names):
        raise ValueError(f"it has more than one channel named {listing(twice)}")
    kinds = np.array(array.kinds or ["eeg"] * n_channels, dtype=object)
    values = values * np.where(kinds == "eeg", [each or 1.0 for each in factors], 1)[:, None]
    # A column that only ever rises is a clock or a counter.
    rising = (np.diff(values) > 0).all(axis=-1).reshape(-1, n_channels).all(axis=0)
    info = mne.create_info(list(names), sfreq, list(np.where(rising, "misc", kinds)))
    for channel, factor in zip(info["chs"], factors, strict=True):
        if factor is None:
            channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    build = mne.io.RawArray if values.ndim == 2 else mne.EpochsArray
    return build(values, info, verbose="error")


def _rate(own: float | None, given: float | None) -> float:
    if own and given and not np.isclose(own, given):
        raise ValueError(f"it states a rate of {own:g} Hz, but `source_sfreq` is {given:g}")
    if not (rate := own or given):
        raise ValueError("it does not state its sampling rate; give that in Hz as `source_sfreq`")
    return rate


def _evident_layout(shape: tuple[int, ...], names: Sequence[str] | None) -> str:
    """Tell the axis of channels from the number of names, or else from the shape, saying so."""
    rows, columns = shape[-2:]
    if names and rows != columns and len(names) in (rows, columns):
        return "channels_first" if len(names) == rows else "channels_last"
    few, many = sorted((rows, columns))
    # MATLAB users put segments last, so in three dimensions a long middle axis proves nothing.
    if many < _SAMPLES_PER_CHANNEL * few or (len(shape) == 3 and rows > columns):
        raise ValueError(
            f"its shape {shape} does not show which axis is time; set `source_layout` to "
            "'channels_first' or 'channels_last', with any axis of segments before both"
        )
    layout = "channels_first" if rows == few else "channels_last"
    warn(f"Took the short axis as {few} channels. To confirm this, set `source_layout={layout!r}`.")
    return layout


def _split_unit(label: str, default: str | None) -> tuple[str, float | None]:
    """Split a label such as "Fp1 (uV)" into the name and the volts in its unit, if known."""
    if (match := _UNIT_IN_NAME.fullmatch(label)) and (factor := volts_per(match[2])):
        return match[1], factor
    return label, volts_per(default or "")


def _read_mat(path: Path, wanted: str | None) -> Array:
    from pymatreader import read_mat

    variables = dict(_flattened(read_mat(path)))
    matrices = [
        name
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.ndim > 1 and value.dtype.kind in "fiu"
    ]
    if wanted is None and len(matrices) == 1:
        wanted = matrices[0]
    if wanted not in matrices:
        raise ValueError(
            f"its matrices are {listing(matrices)}; name the EEG among them as `source_variable`"
            if matrices
            else "it holds no matrix of numbers"
        )
    names = sfreq = None
    for name, value in variables.items():
        field = name.rpartition(".")[2].lower()
        if field in _RATE_VARIABLES and np.ndim(value) == 0:
            sfreq = float(value)
        elif (
            field in _NAME_VARIABLES and _is_texts(value) and len(value) in variables[wanted].shape
        ):
            names = [text.strip() for text in value]
    return Array(variables[wanted], names, sfreq=sfreq)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list | np.ndarray) and all(isinstance(item, str) for item in value)


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value
