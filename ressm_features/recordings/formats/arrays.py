"""Plain arrays in NumPy, MATLAB and text files, which say little about themselves."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.messages import warn
from ..._utils.words import listing, repeated
from ..channels import volts_per
from ..settings import Preparation
from .limits import check_size
from .text import Array, read_text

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
        array = read_text(path, settings.source_channels)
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
    warn(f"Took the short axis as {few} channels. To confirm this, set `source_layout`'{layout}'.")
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
