"""Unpacking a compressed table, and the limits on any table's size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import Any

from .._utils.words import listing

MOST_BYTES = 100 * 2**20
MOST_CELLS = 10**7
ZIP = b"PK\x03\x04"

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


class TooLargeError(ValueError):
    """A table exceeds a limit."""


def check_size(source: str, *, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse a table that would exhaust the memory."""
    if n_bytes > MOST_BYTES or n_cells > MOST_CELLS:
        limit = f"{MOST_BYTES / 2**20:g} MB" if n_bytes > MOST_BYTES else f"{MOST_CELLS:,} cells"
        raise TooLargeError(
            f"{source} holds over {limit}, too much for a table of subjects. Save only the rows "
            "and columns that you need."
        )


def unpacked(data: bytes, source: str) -> bytes:
    """Return the one file that `data` compresses, or else `data`, as for a workbook."""
    try:
        for start, opener in _STREAMS.items():
            if re.match(start, data):
                with opener(io.BytesIO(data)) as stream:
                    data = stream.read(MOST_BYTES + 1)
                break
        else:
            if data.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(data)):
                files = zip_members(data, source)
                names = [n for n in files if not re.search(r"(^|/)(\.|__MACOSX|$)", n)]
                if len(names) == 1:
                    data = files[names[0]]
                elif not {"[Content_Types].xml", "mimetype"} & set(files):
                    raise ValueError(f"it holds {listing(names) or 'nothing'}, not one table")
    except TooLargeError:
        raise
    except Exception as error:  # each codec has its own kinds
        raise ValueError(f"Cannot unpack {source} ({error}). Give the table itself.") from error
    check_size(source, n_bytes=len(data))
    return data


def zip_members(data: bytes, source: str) -> dict[str, bytes]:
    """Unpack an archive, reading no more than the sizes that it declares."""
    files = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(source, n_bytes=sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("its method of compression is unusual")  # and has no bound
            with archive.open(member) as stream:
                files[member.filename] = stream.read(member.file_size + 1)
    return files
