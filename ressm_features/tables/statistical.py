"""SPSS, Stata and SAS files, through pyreadstat."""

import io
import re
from typing import Any

import pandas as pd

from .._utils.messages import remark
from .._utils.words import listing
from .compressed import MOST_CELLS, TooLargeError, check_size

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
    try:
        if kind == "xport" and len(data) % 80:  # which would silently lose its last rows
            raise ValueError("it ends within a record")
        _, header = read(io.BytesIO(data), metadataonly=True, **options)
        width = max(header.number_columns, 1)
        rows = header.number_rows or 0  # which some formats do not declare
        check_size(source, n_cells=rows * width)
        if kind == "sav":  # the one format here that zlib compresses
            check_size(source, n_bytes=rows * sum(header.variable_storage_width.values()))
        frame, header = read(io.BytesIO(data), row_limit=MOST_CELLS // width + 1, **options)
        check_size(source, n_cells=frame.size)
    except TooLargeError:
        raise
    except Exception as error:  # a damaged file raises many kinds
        raise ValueError(
            f"Cannot read {source} as a file of {_FORMATS[kind][0]} ({error}). It may be damaged "
            "or in another encoding. Save it again, or as .csv."
        ) from error
    return frame, header.variable_value_labels


def with_labels(column: pd.Series, labels: dict[Any, str], where: str) -> pd.Series:
    """Replace codes by their labels, in the order of the codes, if every code has one."""
    codes = column.dropna().unique().tolist()
    named = sorted((code for code in codes if str(labels.get(code, "")).strip()), key=_order)
    if named and len(named) == len(codes):
        names = {code: labels[code].strip() for code in named}
        return column.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))
    if named:
        some = listing(f"{code} ({labels[code]})" for code in named)
        remark("%s: kept the codes, since only some have a label: %s.", where, some)
    return column


def _order(code: Any) -> tuple[bool, Any]:
    return isinstance(code, str), code
