"""Tables that are not text: Excel workbooks, and the files of SPSS, Stata and SAS."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from .._utils.messages import remark
from .._utils.words import listing
from .cells import Stored, trimmed
from .compressed import MOST_CELLS, ZIP, check_table_size, explaining, zip_members
from .ids import spellings
from .layout import Row, has_id_column


def is_workbook(data: bytes) -> bool:
    """Tell a workbook by its content: many a ``.xls`` export is plain text."""
    return data.startswith((ZIP, b"\xd0\xcf\x11\xe0"))


def read_workbook(
    data: bytes, source: str, sheet: str | None, id_column: str | None
) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the name of their sheet."""
    advice = (
        "It may be damaged, locked by a password or of another format. Save it again as .xlsx or "
        ".csv."
    )
    with (
        explaining(f"Cannot read {source} as an Excel workbook", advice),
        warnings.catch_warnings(action="ignore", category=UserWarning),  # about styles and rules
    ):
        sheets, hidden = (_read_xlsx if data.startswith(ZIP) else _read_xls)(data, source)
    if sheet is not None:
        if not (found := spellings(sheets, sheet)):
            raise ValueError(f"{source} has no sheet {sheet!r}. It has {listing(sheets)}.")
        return sheets[found[0]], found[0]
    filled = [name for name, rows in sheets.items() if rows and name not in hidden]
    likely = [name for name in filled if has_id_column(sheets[name], id_column)] or filled
    if len(likely) > 1:
        raise ValueError(
            f"{source} has several sheets that could list the subjects: {listing(likely)}. Save "
            "one as a file of its own, or hide the others (or, in Python, give read_table the "
            "sheet)."
        )
    if len(filled) > 1:
        remark("Read sheet %s of %s, the only one with subject ids.", likely[0], source)
    return (sheets[likely[0]], likely[0]) if likely else ([], next(iter(sheets), ""))


def _read_xlsx(data: bytes, source: str) -> tuple[dict[str, list[Row]], set[str]]:
    import openpyxl

    # openpyxl makes an object of every cell in a merged or linked range, however empty.
    covered = 0
    for part in zip_members(data, source).values():
        for span in re.findall(rb"""(?:mergeCell|hyperlink)\s[^<>]*?ref=["']([\w$:]+)""", part):
            left, top, right, bottom = openpyxl.utils.range_boundaries(span.decode())
            covered += ((right or 2**14) - (left or 1) + 1) * ((bottom or 2**20) - (top or 1) + 1)
    check_table_size(source, n_cells=covered)
    # Only in read-only mode are rows not padded as far as the last formatted but empty cell.
    results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data))

    sheets = {}
    for sheet in formulas.worksheets:
        filled = _filled_cells(results[sheet.title], sheet, source)
        height, width = (max((at[axis] for at in filled), default=0) for axis in (0, 1))
        check_table_size(source, n_cells=(covered := covered + height * width))
        grid = [[""] * width for _ in range(height)]
        for (row, column), value in filled.items():
            grid[row - 1][column - 1] = value
        merged = [(at.min_row - 1, at.max_row, at.min_col - 1) for at in sheet.merged_cells.ranges]
        sheets[sheet.title] = _rows(grid, merged)
    return sheets, {sheet.title for sheet in formulas.worksheets if sheet.sheet_state != "visible"}


def _filled_cells(results: Any, formulas: Any, source: str) -> dict[tuple[int, int], str]:
    """Return the text of a sheet's cells by row and column, from its two ways of being read."""
    from openpyxl.cell.cell import MergedCell
    from openpyxl.cell.read_only import EMPTY_CELL

    filled, n_cells = {}, 0
    results.reset_dimensions()  # some programs state them wrongly
    for row in results.iter_rows():
        check_table_size(source, n_cells=(n_cells := n_cells + len(row)))
        for cell in (cell for cell in row if cell is not EMPTY_CELL):
            written = formulas.cell(cell.row, cell.column)
            if cell.value is None and cell.data_type == "n":
                text = "#UNCALCULATED!" if written.data_type == "f" else ""
            else:
                text = _text(cell.value, cell.number_format)
            if text and not isinstance(written, MergedCell):  # a merge hides what it covers
                filled[cell.row, cell.column] = text
    return filled


def _read_xls(data: bytes, source: str) -> tuple[dict[str, list[Row]], set[str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return _text(bool(cell.value))
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(cell.value, style.format_str if style else "")

    check_table_size(source, n_cells=sum(sheet.nrows * sheet.ncols for sheet in book.sheets()))
    sheets = {}
    for sheet in book.sheets():
        grid = [[text(cell) for cell in row] for row in sheet.get_rows()]
        sheets[sheet.name] = _rows(grid, [span[:3] for span in sheet.merged_cells])
    return sheets, {sheet.name for sheet in book.sheets() if sheet.visibility}


def _text(value: Any, number_format: str = "") -> str:
    """Spell a cell, keeping the zeros and the prefix of a format such as ``"S"000``."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        padded = re.fullmatch(r'((?:"[^"]*"|\\.)*)(0+)', number_format)
        number = Stored(value, len(padded[2]) if padded else 0)
        prefix = re.sub(r'["\\]', "", padded[1]) if padded else ""
        return prefix + number if prefix[:1].isalpha() else number
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else trimmed(str(value))


def _rows(grid: list[list[str]], merged: Iterable[tuple[int, int, int]]) -> list[Row]:
    """Return the rows, with a cell merged downwards (a site, say) in each row that it covers."""
    for top, bottom, column in merged:
        for cells in grid[top + 1 : bottom]:
            cells[column : column + 1] = grid[top][column : column + 1]
    return [Row(number, cells) for number, cells in enumerate(grid, start=1) if any(cells)]


#: How each format starts, by the name of its reader in pyreadstat.
_FORMATS = {
    "sav": ("SPSS", rb"\$FL[23]"),
    "por": ("SPSS", rb".{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT"),
    "dta": ("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sas7bdat": ("SAS", rb"\0{12}\xc2\xea\x81\x60"),
    "xport": ("SAS", rb"HEADER RECORD\*{7}LIB"),
}


def statistical_format(data: bytes) -> str | None:
    """Tell the format by the file's content."""
    return next(
        (kind for kind, (_, start) in _FORMATS.items() if re.match(start, data, re.S)), None
    )


def read_statistical(
    data: bytes, kind: str, source: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """Return the values, with NaN for those declared missing, and each column's value labels."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    advice = "It may be damaged or in another encoding. Save it again, or as .csv."
    with explaining(f"Cannot read {source} as a file of {_FORMATS[kind][0]}", advice):
        if kind == "xport" and len(data) % 80:  # which would silently lose its last rows
            raise ValueError("it ends within a record")
        _, header = read(io.BytesIO(data), metadataonly=True, **options)
        if kind == "sav":  # the one format here that zlib compresses
            width = sum(header.variable_storage_width.values())
            check_table_size(source, n_bytes=(header.number_rows or 0) * width)
        most_rows = MOST_CELLS // max(header.number_columns, 1)
        frame, header = read(io.BytesIO(data), row_limit=most_rows + 1, **options)
    check_table_size(source, n_cells=frame.size)
    return frame, header.variable_value_labels


def with_labels(column: pd.Series, labels: dict[Any, str], where: str) -> pd.Series:
    """Replace codes by their labels, in the order of the codes, if every code has one."""
    codes = column.dropna().unique().tolist()
    named = sorted(
        (code for code in codes if str(labels.get(code, "")).strip()),
        key=lambda code: (isinstance(code, str), code),
    )
    if named and len(named) == len(codes):
        names = {code: labels[code].strip() for code in named}
        return column.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))
    if named:
        some = listing(f"{code} ({labels[code]})" for code in named)
        remark("%s: kept the codes, since only some have a label: %s.", where, some)
    return column
