"""The table of subjects: reading it, and matching its rows to files."""

import csv
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .files import subject_name
from .messages import listing, logger, repeated

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_ID_COLUMNS = ("participant_id", "subject", "subject_id")


def read_table(table: str | Path | pd.DataFrame, id_column: str | None = None) -> pd.DataFrame:
    """Return a table indexed by subject id, kept as text so that ``007`` stays ``007``.

    The ids are in `id_column`; else in a column called participant_id, subject or subject_id; else
    in a DataFrame's own index if it is named or not numeric; else in the first column.
    """
    if not isinstance(table, pd.DataFrame):
        frame, source = _read_file(Path(table), id_column), Path(table).name
    else:
        has_ids = table.index.name is not None or not pd.api.types.is_numeric_dtype(table.index)
        frame = table.reset_index(drop=not has_ids or table.index.name in table.columns)
        source = "The table"
    column = _id_column(list(frame.columns), id_column, source)
    ids = frame[column].astype("string").str.strip().fillna("")
    if empty := [row for row, subject in enumerate(ids, start=1) if not subject]:
        raise ValueError(
            f"{source} has no subject id in column {column}, data row {listing(empty)}. "
            "Fill it in or remove the row."
        )
    if twice := repeated(ids):
        raise ValueError(f"{source} lists subject {listing(twice)} repeatedly. Keep one row each.")
    return frame.drop(columns=column).set_axis(pd.Index(list(ids), name="subject"))


def _read_file(path: Path, id_column: str | None) -> pd.DataFrame:
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}. Check the path.")
    separator = _SEPARATORS.get(path.suffix.lower())
    if separator is None:
        raise ValueError(f"Cannot read the table {path.name}. Save it as .csv or .tsv.")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.reader(file, delimiter=separator) if row]
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f"{path.name} is not plain UTF-8 text. Save it as UTF-8.") from error
    if not rows:
        raise ValueError(f"{path.name} is empty. Give it a header and one row per subject.")
    header = rows[0]
    # pandas would take the surplus cells for an index and shift every column.
    if ragged := [row[0] for row in rows if len(row) > len(header)]:
        raise ValueError(
            f"{path.name} has more cells than column names in the row of {listing(ragged)}. "
            f"Separate columns with {separator!r} and quote cells that contain it."
        )
    if twice := repeated(name for name in header if name):
        raise ValueError(f"{path.name} repeats column {listing(twice)}. Rename or remove one.")
    position = header.index(_id_column(header, id_column, path.name))
    return pd.read_csv(path, sep=separator, encoding="utf-8-sig", converters={position: str})


def _id_column(columns: Sequence[str], wanted: str | None, source: str) -> str:
    if wanted is None:
        usual = (name for known in _ID_COLUMNS for name in columns if str(name).lower() == known)
        return next(usual, columns[0])
    if wanted not in columns:
        raise ValueError(f"{source} has no column {wanted}. Choose among {listing(columns, 20)}.")
    return wanted


def match_files(paths: Sequence[Path], ids: Sequence[str] | None) -> dict[str, Path]:
    """Find each file's subject: the longest id that its name equals or starts with.

    The id must end where a word does, so ``Subject00_1.edf`` is ``Subject00`` but ``sub-10.edf`` is
    not ``sub-1``. Without `ids`, subjects are named after their files.
    """
    owners = {path: subject_name(path) if ids is None else _owner(path, ids) for path in paths}
    if ids is not None:
        if strays := [path.name for path, owner in owners.items() if owner is None]:
            raise ValueError(
                f"The table has no row for {listing(strays)}; its ids are {listing(ids, 3)}. A "
                "file's name must start with its subject's id. Add the rows, move the files, or "
                "name the right id column."
            )
        found = set(owners.values())
        if absent := [subject for subject in ids if subject not in found]:
            logger.warning("Left out rows of the table that have no file: %s.", listing(absent))
    if twice := repeated(str(owner) for owner in owners.values()):
        files = listing(path.name for path, owner in owners.items() if owner == twice[0])
        raise ValueError(
            f"Subject {twice[0]} has several files ({files}). Keep one per subject in the folder."
        )
    return dict(sorted((str(owner), path) for path, owner in owners.items()))


def _owner(path: Path, ids: Sequence[str]) -> str | None:
    name = path.name
    matches = (
        subject
        for subject in ids
        if name.startswith(subject) and not name[len(subject) :][:1].isalnum()
    )
    return max(matches, key=len, default=None)
