"""CSV that is safe to open in a spreadsheet."""

import csv
import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def to_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV in which no text can run as a formula.

    Text is quoted, and gets a leading apostrophe where a spreadsheet would evaluate it. Numbers,
    negative ones too, are written as they are. The index is written if it has a name. Text beyond
    ASCII brings a byte-order mark, without which Excel misreads it.

    Examples
    --------
    >>> print(to_csv(pd.DataFrame({"arm": ["=1+1"], "effect": [-0.5]})), end="")
    "arm","effect"
    "'=1+1",-0.5
    """
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = table.astype(object).map(_inert).set_axis([_inert(n) for n in table.columns], axis=1)
    text = safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text if text.isascii() else "\ufeff" + text


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) and pd.api.types.is_scalar(cell):
        return cell
    text = str(cell)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
