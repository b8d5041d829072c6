"""Sending one object to many worker processes, which map its arrays instead of copying them."""

import io
import pickle
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_ALIGNMENT = 64  # bytes


class Parcel:
    """An object that is pickled only once, however often it is sent.

    joblib maps large arrays, but not those inside a table's cells, and holds a file open for each.
    So a view of a mapped file travels as its place in that file, and all else as one array.
    """

    def __init__(self, contents: Any) -> None:
        self.contents = contents

    @cached_property
    def _packed(self) -> tuple[np.ndarray, list[slice], dict[int, np.ndarray]]:
        stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        packer = _Packer(stream, buffer_callback=buffers.append)
        packer.files = {}
        packer.dump(self.contents)
        pieces = [stream.getbuffer(), *(buffer.raw() for buffer in buffers)]
        starts = np.cumsum([0, *(len(piece) + -len(piece) % _ALIGNMENT for piece in pieces)])
        whole = np.zeros(starts[-1], np.uint8)
        spans = [slice(at, at + len(piece)) for at, piece in zip(starts, pieces, strict=False)]
        for span, piece in zip(spans, pieces, strict=True):
            whole[span] = piece
        return whole, spans, packer.files

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, self._packed


class _Packer(cloudpickle.Pickler):
    files: dict[int, np.ndarray]

    def persistent_id(self, item: Any) -> tuple[Any, ...] | None:
        if type(item) not in (np.ndarray, np.memmap):
            return None
        file = item
        while isinstance(file.base, np.ndarray):
            file = file.base
        if not isinstance(file, np.memmap):
            return None
        # Another process would see neither a copy-on-write map's changes nor a deleted file.
        if file.mode == "c" or not Path(file.filename or "").is_file():
            return None
        self.files.setdefault(id(file), file.reshape(-1, order="A").view(np.uint8))
        return id(file), item.shape, item.dtype, item.ctypes.data - file.ctypes.data, item.strides


class _Unpacker(pickle.Unpickler):
    files: dict[int, np.ndarray]

    def persistent_load(self, place: tuple[Any, ...]) -> np.ndarray:
        key, shape, dtype, offset, strides = place
        return np.ndarray(shape, dtype, self.files[key], offset, strides)


def _unpack(whole: np.ndarray, spans: list[slice], files: dict[int, np.ndarray]) -> Parcel:
    stream, *buffers = (whole[span].data for span in spans)
    unpacker = _Unpacker(io.BytesIO(stream), buffers=buffers)
    unpacker.files = files
    return Parcel(unpacker.load())
