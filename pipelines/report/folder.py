"""Writing a page to a folder, together with its figures and tables."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ressm_features._utils.atomic import Content, is_ours, write_files

from .page import Page
from .spreadsheet import to_csv

REPORT = "report.html"
FIGURES = "figures"
_CAPTIONS = "captions.csv"


def write_page(page: Page, folder: Path, files: Mapping[str, Content]) -> Path:
    """Write ``report.html``, its figures as ``figures/*.svg``, and other `files` by their names.

    Nothing is replaced until all the files are on disk. The figures of an earlier report are then
    removed, and any other file is left alone. Returns the path of the page.
    """
    figures, vectors = folder / FIGURES, page.vector_files()
    if figures.exists() and not figures.is_dir():
        raise ValueError(f"{figures} is a file, but the figures need that name. Move the file.")
    captions = pd.DataFrame(
        {"file": list(vectors), "caption": [caption for _, caption in page.figures.values()]}
    )
    contents: dict[Path, Content] = {figures / name: svg for name, svg in vectors.items()}
    contents |= {figures / _CAPTIONS: to_csv(captions), folder / REPORT: page.html()}
    contents |= {folder / name: content for name, content in files.items()}
    earlier = [path for path in figures.glob("*.svg") if path.is_file() and is_ours(path)]
    figures.mkdir(parents=True, exist_ok=True)
    try:
        write_files(contents)
    finally:
        with suppress(OSError):
            figures.rmdir()  # which succeeds only if a failure has left it empty
    for path in set(earlier) - set(contents):
        path.unlink(missing_ok=True)
    return folder / REPORT
