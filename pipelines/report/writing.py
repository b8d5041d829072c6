"""``write_report``: a comparison, as a folder of tables and one page."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..comparison.result import Comparison
from .comparison import comparison_page
from .folder import REPORT, write_page
from .record import settings_toml
from .spreadsheet import to_csv
from .tables import TABLES

PLAN = "plan.toml"
_TITLE = "Comparison of EEG feature sets"
#: What `write_report` writes, apart from the folder of figures.
FILES = (*TABLES, PLAN, REPORT)


def write_report(
    result: Comparison,
    folder: str | PathLike[str],
    *,
    title: str = _TITLE,
    preface: str | Sequence[str] = (),
    recordings: Mapping[str, Any] | None = None,
    extra_files: Mapping[str, str] | None = None,
    command: str | None = None,
) -> Path:
    """Write a comparison's CSV tables, its settings as ``plan.toml``, and its HTML report.

    An earlier result in the folder is replaced only once all the new files are on disk. A table
    that does not apply is written with its header alone, so none is left from an earlier run.
    Every figure is also written as an SVG file in ``figures/``, which keeps none of an earlier run.
    The report and several tables name subjects, so share them only as you would the data.

    Parameters
    ----------
    result : Comparison
        From `compare`.
    folder : path
        Made if it does not exist. Files of other names are left alone. A file of yours that has
        the name of a result is kept in a new subfolder, such as ``backup-1``, with a warning.
    title : str, optional
        The report's heading.
    preface : str or list of str, optional
        Paragraphs to highlight above the findings, such as where the data come from.
    recordings : dict, optional
        Facts on the recordings and their preparation, to list beside the settings.
    extra_files : dict, optional
        The names and texts of further files, to be replaced together with the rest.
    command : str, optional
        The shell command that repeats the run from `folder`, for the report to show.

    Returns
    -------
    Path
        The report, ``folder/report.html``.
    """
    if title == _TITLE and not result.settings["eeg"]:
        title = "Comparison of feature sets"
    paragraphs = [preface] if isinstance(preface, str) else preface
    files = {name: to_csv(table(result)) for name, table in TABLES.items()}
    files[PLAN] = settings_toml(result, recordings, command)
    page = comparison_page(result, title, paragraphs, recordings, command)
    return write_page(page, Path(folder), {**files, **(extra_files or {})})
