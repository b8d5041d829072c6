"""Writing results so that a failed run never damages an earlier one."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, paths that cannot be written or are already in use."""
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        target = path.resolve()
        if target in taken:
            raise ValueError(f"{path} is an input or another output. Choose a different name.")
        if target.exists() and not target.is_file():
            raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
        if not os.access(target.parent, os.W_OK):
            raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
        taken.add(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` only if the block succeeds."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
