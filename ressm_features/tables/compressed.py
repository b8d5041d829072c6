"""Decompressing tables and recordings, and the limits on a table's size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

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


def check_table_size(source: str, *, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse a table that would exhaust the memory."""
    if n_bytes > MOST_BYTES or n_cells > MOST_CELLS:
        limit = f"{MOST_BYTES / 2**20:g} MB" if n_bytes > MOST_BYTES else f"{MOST_CELLS:,} cells"
        raise TooLargeError(
            f"{source} holds over {limit}, too much for a table of subjects. Save only the rows "
            "and columns that you need."
        )


@contextmanager
def explaining(failure: str, advice: str) -> Iterator[None]:
    """Put the error of a codec or reader, which raise many kinds, between two plain statements."""
    try:
        yield
    except (ImportError, TooLargeError):
        raise
    except Exception as error:
        raise ValueError(f"{failure} ({error}). {advice}") from error


def decompressed(file: IO[bytes], member: str = "") -> IO[bytes]:
    """Return a stream of what a file compresses, which in a zip archive is its `member`."""
    start = file.read(10)
    file.seek(0)
    if member and start.startswith(ZIP):
        return zipfile.ZipFile(file).open(member)
    return next((opener(file) for mark, opener in _STREAMS.items() if re.match(mark, start)), file)


def visible_files(names: Iterable[str]) -> list[str]:
    """Leave out an archive's folders and hidden files."""
    return [name for name in names if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]


def unpacked(data: bytes, source: str) -> bytes:
    """Return the one file that `data` compresses, or else `data`, as for a workbook."""
    with explaining(f"Cannot unpack {source}", "Give the table itself."):
        if data.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(data)):
            files = zip_members(data, source)
            if len(names := visible_files(files)) == 1:
                return files[names[0]]
            if not {"[Content_Types].xml", "mimetype"} & set(files):
                raise ValueError(f"it holds {listing(names) or 'nothing'}, not one table")
        data = decompressed(io.BytesIO(data)).read(MOST_BYTES + 1)
    check_table_size(source, n_bytes=len(data))
    return data


def zip_members(data: bytes, source: str) -> dict[str, bytes]:
    """Unpack an archive, reading no more than the sizes that it declares."""
    files = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_table_size(source, n_bytes=sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("its method of compression is unusual")  # and has no bound
            with archive.open(member) as stream:
                files[member.filename] = stream.read(member.file_size + 1)
    return files
