"""The table of subjects, from a text file, a workbook or a DataFrame."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._utils.messages import NOTES, keeping_remarks, remark
from .._utils.words import listing, repeated
from .binary import is_workbook, read_statistical, read_workbook, statistical_format, with_labels
from .cells import (
    Cells,
    as_cell,
    as_list,
    codes_by_column,
    flag_codes,
    read_columns,
    trimmed,
    without_codes,
    without_empty_forms,
    without_missing,
)
from .compressed import MOST_BYTES, unpacked
from .delimited import read_delimited
from .ids import columns_like, find_column, folded
from .layout import choose_id_column, find_table
from .rows import LEFT_OUT, conditions, meeting, redcap_column, widen


class _Sheet(NamedTuple):
    """A table before its cells are given types. A DataFrame's typed columns stay Series."""

    columns: dict[Any, Any]
    id_name: Any
    source: str
    rows: list[str]
    usual_decimal: str | None = "."
    value_labels: Mapping[str, dict[Any, str]] = {}


@keeping_remarks
def read_table(
    table: str | PathLike[str] | pd.DataFrame,
    id_column: str | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text_columns: str | Sequence[str] = (),
    na_values: Any = None,
    value_labels: bool = True,
    subset: Mapping[str, Any] | str | Sequence[str] | None = None,
    visit_column: str | None = None,
    change: Mapping[str, Sequence[Any]] | None = None,
) -> pd.DataFrame:
    """Read a clinical table, and return it with one row for each subject.

    The encoding, separator, decimal mark and header row are detected. A warning is logged for every
    row that is skipped and every label whose spelling is changed. A value that could be read in two
    ways raises an error.

    Parameters
    ----------
    table : path or DataFrame
        Text separated by commas, semicolons, tabs, bars or spaces, an Excel workbook, or a file of
        SPSS, Stata or SAS. It may be compressed.
    id_column : str, optional
        The column of subject ids. The default is a column with a name such as ``participant_id``,
        ``subject`` or ``id``, or otherwise the first column. A DataFrame's index counts as its
        first column if it is named or not numeric.
    sheet : str, optional
        The name of the sheet to read. It is needed if several sheets could list the subjects.
    decimal : {".", ","}, optional
        The decimal mark. It is needed if the table does not show what ``1,234`` means.
    encoding : str, optional
        The code page, such as ``"cp1251"``, of text that is neither Unicode nor Western European.
    text_columns : str or sequence of str
        Columns to read as categorical, with their values as written. An example is a column of the
        stages ``1``, ``2`` and ``2b``.
    na_values : value, sequence or mapping, optional
        Numbers or words that denote a missing value. A list, such as ``[-99, "pending"]``, applies
        to every column. A mapping, such as ``{"hamd": [-99, 999]}``, gives them by column, and its
        key None stands for every column.
    value_labels : bool, default True
        In an SPSS or Stata file, replace a column's codes by their value labels, provided that
        every code has a label.
    subset : mapping, str or sequence of str, optional
        The rows to keep: ``{"diagnosis": ["AD", "FTD"]}``, or conditions that must all hold, such
        as ``["diagnosis!=FTD", "age>=60"]``. `read_cohort` skips the files of the other subjects.
        In a table with a row for each visit, a condition on one of its columns selects among those
        rows.
    visit_column : str, optional
        The column that names the visit, in a table with one row for each visit. REDCap's event
        column is detected automatically. A column that varies within subjects becomes one column
        for each visit, such as ``hamd_week_8``.
    change : mapping, optional
        Change scores to add. For example, ``{"hamd": ("baseline", "week_8")}`` adds the column
        ``hamd_change``, which is the value at the second visit minus the value at the first.

    Returns
    -------
    DataFrame
        The table, indexed by subject id. Ids are text, so that ``007`` stays ``007``. Its
        ``attrs["notes"]`` lists the warnings that were logged, as strings.

    Raises
    ------
    ValueError
        If the table is faulty or ambiguous. The message names the file, row and column.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if change is not None and not isinstance(change, Mapping):
        raise ValueError("change must be like {'hamd': ('baseline', 'week_8')}.")
    wanted = conditions(subset)
    if isinstance(table, pd.DataFrame):
        found = _from_frame(table, id_column, "The table")
    else:
        found = _from_file(Path(table).expanduser(), id_column, sheet, encoding)
    source, id_name = found.source, found.id_name
    as_text = [*as_list(text_columns), *([] if visit_column is None else [visit_column])]
    frame = without_empty_forms(_typed(found, decimal, as_text, na_values, value_labels), source)
    everybody = frame.index.unique()

    if visit_column is None and (change or frame.index.has_duplicates):
        visit_column = redcap_column(frame, "event_name")
    if visit_column is not None:
        visit = find_column(frame, visit_column, source)
        on_rows = [each for each in wanted if columns_like(list(frame), each.column)]
        frame = widen(frame, visit, on_rows, change or {}, source)
        frame = frame[meeting(frame, [c for c in wanted if c not in on_rows], id_name, source)]
    elif change:
        raise ValueError("`change` needs the column of visits. Name it in `visit_column`.")
    else:
        keep = meeting(frame, wanted, id_name, source)
        frame = frame[keep]
        _check_unique(frame.index, id_name, source, pd.Index(found.rows)[keep])
    if wanted or visit_column is not None:
        frame = pd.DataFrame({name: _narrowed(frame[name]) for name in frame}, index=frame.index)
    left_out = everybody.difference(frame.index, sort=False).tolist()
    if left_out:
        remark("%s: the subset has %d of %d subjects.", source, len(frame), len(everybody))
    if isinstance(table, pd.DataFrame):
        left_out += [each for each in table.attrs.get(LEFT_OUT, ()) if each not in everybody]
        frame.attrs[NOTES] = table.attrs.get(NOTES, [])
    if left_out:
        frame.attrs[LEFT_OUT] = left_out
    return frame


def _from_file(
    path: Path, id_column: str | None, sheet: str | None, encoding: str | None
) -> _Sheet:
    if not path.exists() or path.is_dir():
        raise FileNotFoundError(f"There is no table {path}. Check the path.")
    source, separator = path.name, ""
    with path.open("rb") as file:
        data = unpacked(file.read(MOST_BYTES + 1), source)
    if is_workbook(data):
        lines, sheet = read_workbook(data, source, sheet, id_column)
        source = f"{source} (sheet {sheet})"
    elif sheet is not None:
        raise ValueError(f"{source} is not a workbook, so it has no sheet {sheet!r}.")
    elif kind := statistical_format(data):
        frame, labels = read_statistical(data, kind, source, encoding)
        found = _from_frame(frame.replace("", None), id_column, source)
        cells = {name: list(map(as_cell, column)) for name, column in found.columns.items()}
        return found._replace(columns=cells, value_labels=labels)
    else:
        lines, separator = read_delimited(data, source, encoding)
    columns, id_name, numbers = find_table(lines, id_column, source)
    rows = [f"row {number}" for number in numbers]
    return _Sheet(columns, id_name, source, rows, None if separator == ";" else ".")


def _from_frame(table: pd.DataFrame, id_column: str | None, source: str) -> _Sheet:
    has_ids = table.index.name is not None or not pd.api.types.is_numeric_dtype(table.index)
    frame = table.reset_index(drop=not has_ids or table.index.name in table.columns)
    frame = frame.rename(columns=lambda name: trimmed(name) if isinstance(name, str) else name)
    if twice := repeated(frame.columns):
        raise ValueError(f"{source} repeats column {listing(twice)}. Rename or remove one.")
    frame = frame.dropna(how="all", ignore_index=True)
    if frame.empty:
        raise ValueError(f"{source} is empty. Give it a column of ids and one row per subject.")
    id_name = choose_id_column(list(frame), id_column, source)
    columns = {
        name: list(map(as_cell, column)) if name == id_name or _has_text(column) else column
        for name, column in frame.items()
    }
    return _Sheet(columns, id_name, source, [f"data row {n + 1}" for n in range(len(frame))])


def _typed(
    sheet: _Sheet, decimal: str | None, text_columns: Any, na_values: Any, value_labels: bool
) -> pd.DataFrame:
    """Give every column its values and its type, and index the rows by subject."""
    columns, source = dict(sheet.columns), sheet.source
    ids = _read_ids(columns.pop(sheet.id_name), f"column {sheet.id_name}", source, sheet.rows)
    codes = codes_by_column(na_values, list(sheet.columns), source)
    as_text = [find_column(sheet.columns, name, source) for name in text_columns]
    typed, cells = {}, {}
    for name, column in columns.items():
        own = codes.get(None, []) + codes.get(name, [])
        if isinstance(column, pd.Series):
            typed[name] = _emptied(column, own)
            continue
        column = without_codes(column, own) if own else column
        if name in as_text:
            labels = [str(cell) or None for cell in without_missing(column)]
            typed[name] = pd.Series(labels, dtype="category")
        else:
            cells[name] = column
    places = [f"{row} (subject {subject})" for row, subject in zip(sheet.rows, ids, strict=True)]
    typed |= read_columns(Cells(cells, source, places), decimal, sheet.usual_decimal)
    frame = pd.DataFrame({name: typed[name] for name in columns}, index=range(len(ids)))
    frame.index = pd.Index(ids, name="subject")
    unsettled = frame[[name for name in frame if name not in codes]]
    for name, names in sheet.value_labels.items():
        if value_labels and name in cells:
            column = with_labels(frame[name], names, f"{source}, column {name}")
            frame[name] = _emptied(column, codes.get(None, []) + codes.get(name, []))
    if sheet.value_labels:  # a code is settled if its label is named as missing
        unsettled = unsettled.where(frame[list(unsettled)].notna().to_numpy())
    flag_codes(unsettled, source)
    return frame


def _emptied(column: pd.Series, codes: list[str]) -> pd.Series:
    if not codes:
        return column
    kept = without_codes(list(map(as_cell, column)), codes)
    return _narrowed(column.where(pd.Series(map(bool, kept), column.index)))


def _has_text(column: pd.Series) -> bool:
    """Say whether a column holds text, alone or among numbers, that is not yet a category."""
    return column.dtype != "category" and any(isinstance(value, str) for value in column)


def _narrowed(column: pd.Series) -> pd.Series:
    """Forget the levels and the stray words of rows that are gone."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column if _has_text(column) else column.infer_objects()


def _read_ids(cells: Sequence[str], column: str, source: str, rows: Sequence[str]) -> list[str]:
    if empty := [row for row, cell in zip(rows, cells, strict=True) if not cell]:
        raise ValueError(
            f"{source} has no subject id in {column}, {listing(empty)}. Fill it in, name the "
            "right id column, or remove the row if it holds units or a note."
        )
    floats = all(re.fullmatch(r"\d+\.0", cell) for cell in cells)
    return [str(cell).removesuffix(".0") if floats else str(cell) for cell in cells]


def _check_unique(ids: pd.Index, column: Any, source: str, rows: Sequence[str] | pd.Index) -> None:
    places = defaultdict(list)
    for at, subject in enumerate(ids):
        places[folded(subject)].append(at)
    if twice := [each for each in places.values() if len(each) > 1]:
        where = listing(rows[at] for each in twice for at in each)
        raise ValueError(
            f"{source} lists subject {listing((ids[each[0]] for each in twice), 50)} repeatedly "
            f"(column {column}, {where}). Keep one row each, or name the right id column. If the "
            "rows are visits, name their column in `visit_column`."
        )
