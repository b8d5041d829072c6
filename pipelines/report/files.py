"""Writing results so that a failed run never damages an earlier one."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_files(contents: Mapping[Path, str]) -> None:
    """Write each text to its path in UTF-8, replacing nothing until all of them are on disk."""
    drafts = {}
    try:
        for path, text in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise ValueError(f"{path} is a folder or a device. Move it, or write elsewhere.")
            drafts[target] = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
            with drafts[target].open("wb") as file:
                file.write(text.encode(errors="backslashreplace"))
                file.flush()
                os.fsync(file.fileno())
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
