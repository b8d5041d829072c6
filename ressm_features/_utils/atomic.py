"""Writing files so that neither a user's own file nor an earlier result is lost."""

import hashlib
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from filelock import FileLock

from .messages import warn
from .words import listing

#: A file's bytes or text, or a function that writes the file at the path it is given.
Content: TypeAlias = bytes | str | Callable[[Path], object]

#: In each folder, the checksums and names of the files that were written there.
RECORD = ".ressm.sha256"
#: A saved model needs no record, since it ends with this, its checksum and a newline.
SEAL = b"\nressm-features sha256 "
SEAL_SIZE = len(SEAL) + 64 + 1

_PREFIX = ".ressm-"
_NO_LOCK = (OSError, NotImplementedError)  # another process has it, or the disk has no locks


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write each content to a draft beside its path, and replace nothing until all are on disk.

    Text is UTF-8. A symbolic link is written through, and a replaced file keeps its permissions.
    A file that we did not write, or that was edited since, is first copied to a backup folder.
    Drafts that a killed process left in the same folders are removed.
    """
    targets = {path: path.resolve() for path in contents}
    for path, target in targets.items():
        if target.exists() and not target.is_file():
            raise ValueError(f"{path} is a folder or a device. Move it, or write elsewhere.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: create its folder first.")
    stem, drafts = _PREFIX + uuid.uuid4().hex[:12], {}
    with ExitStack() as stack:
        for folder in {target.parent for target in targets.values()}:
            _remove_abandoned_drafts(folder)
            stack.enter_context(_claimed(folder, stem))
        for number, (path, content) in enumerate(contents.items()):
            draft = drafts[path] = targets[path].with_name(f"{stem}.{number}.part")
            with _naming(path):
                _write(draft, content)
                if targets[path].exists():
                    shutil.copymode(targets[path], draft)
        foreign = [path for path in drafts if path.exists() and not is_ours(targets[path])]
        for path in foreign:
            if _checksum(path) == _checksum(drafts[path]):  # it stays the user's
                del drafts[path]
        _back_up([targets[path] for path in foreign if path in drafts])
        for path, draft in drafts.items():
            with _naming(path):
                draft.replace(targets[path])
            _record(targets[path])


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


@contextmanager
def _claimed(folder: Path, stem: str) -> Iterator[None]:
    """Hold a lock that marks drafts as in use. The system releases it if the process is killed."""
    with ExitStack() as stack:
        stack.callback(_remove, folder, stem)
        with suppress(*_NO_LOCK):
            stack.enter_context(FileLock(folder / f"{stem}.lock"))
        yield


def _remove_abandoned_drafts(folder: Path) -> None:
    leftovers = [path for path in folder.glob(f"{_PREFIX}*") if path.suffix in (".part", ".lock")]
    for stem in {"." + path.name.split(".")[1] for path in leftovers}:
        with suppress(*_NO_LOCK):
            with FileLock(folder / f"{stem}.lock", timeout=0):
                pass
            _remove(folder, stem)


def _remove(folder: Path, stem: str) -> None:
    for path in [*folder.glob(f"{stem}.*part"), folder / f"{stem}.lock"]:
        with suppress(OSError):  # a later run will try again
            path.unlink()
