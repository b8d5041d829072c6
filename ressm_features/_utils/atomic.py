"""Writing files so that neither a user's own file nor an earlier result is lost."""

import hashlib
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .messages import warn
from .words import listing

#: A file's bytes or text, or a function that writes the file at the path it is given.
Content: TypeAlias = bytes | str | Callable[[Path], object]

#: In each folder, the checksums and names of the files that were written there.
RECORD = ".ressm.sha256"
#: A saved model needs no record, since it ends with this, its checksum and a newline.
SEAL = b"\nressm-features sha256 "
SEAL_SIZE = len(SEAL) + 64 + 1


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write each content to a draft beside its path, and replace nothing until all are on disk.

    Text is UTF-8. A symbolic link is written through, and a replaced file keeps its permissions.
    A file that we did not write, or that was edited since, is first copied to a backup folder.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise ValueError(f"{path} is a folder or a device. Move it, or write elsewhere.")
            if not target.parent.is_dir():
                raise FileNotFoundError(f"Cannot write {path}: create its folder first.")
            draft = drafts.setdefault(target, target.with_name(f".ressm-{uuid.uuid4().hex}.part"))
            with _naming(path):
                _write(draft, content)
                if target.exists():
                    shutil.copymode(target, draft)
        foreign = [target for target in drafts if target.exists() and not is_ours(target)]
        # A user's file that already has this content is left alone, and stays the user's.
        same = [target for target in foreign if _checksum(target) == _checksum(drafts[target])]
        _back_up([target for target in foreign if target not in same])
        for target in (target for target in drafts if target not in same):
            with _naming(target):
                drafts[target].replace(target)
            _record(target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):  # it has replaced its target, or was never made
                draft.unlink()


def is_ours(path: Path) -> bool:
    """Tell whether a file is as this library wrote it."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - SEAL_SIZE, 0))
        if file.read().startswith(SEAL):
            return True
    with suppress(OSError):  # there is no record that we can read
        return _entry(path) in path.with_name(RECORD).read_bytes()
    return False


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _entry(path: Path) -> bytes:
    return os.fsencode(f"{_checksum(path)}  {path.name}\n")


def _record(path: Path) -> None:
    """Append, so that runs can share a folder. A lost entry only causes a needless backup."""
    with suppress(OSError):
        if not is_ours(path):
            with path.with_name(RECORD).open("ab") as file:
                file.write(_entry(path))


def _back_up(paths: Sequence[Path]) -> None:
    """Copy files into a new folder beside them."""
    for folder in dict.fromkeys(path.parent for path in paths):
        names = [path.name for path in paths if path.parent == folder]
        numbered = (folder / f"backup-{number}" for number in itertools.count(1))
        backup = next(path for path in numbered if not os.path.lexists(path))
        with _naming(backup):
            backup.mkdir()
            for name in names:
                shutil.copy2(folder / name, backup)
        warn(
            f"This library has no record of writing {listing(names)}, or the content has changed "
            f"since. The earlier content is kept in {backup}."
        )


def _write(draft: Path, content: Content) -> None:
    if callable(content):
        content(draft)
    elif isinstance(content, str):
        draft.write_bytes(content.encode(errors="backslashreplace"))
    else:
        draft.write_bytes(content)
    with draft.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Name the user's file in an error, which would otherwise name its draft or no file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        advice = "Check that its disk has room, or write elsewhere."
        if isinstance(error, PermissionError):
            advice = "Close any program that has it open, or write elsewhere."
        named = type(error)(f"Cannot write {path}: {cause}. {advice}")
        named.errno = error.errno
        raise named from error
