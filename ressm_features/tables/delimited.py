"""Splitting a text file into rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from statistics import multimode
from typing import Any

from .._utils.messages import remark
from .cells import trimmed
from .compressed import check_size
from .layout import Row, is_id_name

_BYTE_ORDER_MARKS = {  # UTF-32 first, as its mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: From the least likely to occur inside a cell to the most.
_SEPARATORS = "\t;|, "
#: What other code pages look like when read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"\ufffd|[À-ÿ]{3}|\b[À-ÿ]{2}\b|\b(?![àåèéöÀÅÈÉÖØø×])[À-ÿ]\b|[a-z][ŽŸŠŒ]|[A-Z]Ÿ[a-z]|ƒ"
    r"|[^\W\d][¡-¬¯±¶¸-¿³†‡ˆ‰‹›˜][^\W\d]|[£¥¯][a-zà-ÿ]|[¡-¿]{2}|[¡-¿][À-ÿ]|[À-ÿ][¡-¿]"
)
_SAVE_AS_UTF8 = "Save it as CSV UTF-8 or as .xlsx (or, in Python, give read_table the encoding)."


def read_delimited(data: bytes, source: str, encoding: str | None) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the separator."""
    text = re.sub(r"\r\r?\n?", "\n", _decode(data, source, encoding)).rstrip("\x1a")
    if re.search(r"[\x01-\x08]", text) or re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise ValueError(f"{source} is not a table that can be read. Save it as .csv or .xlsx.")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
        text, separator = "\n" + text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    check_size(source, n_cells=text.count(separator) + text.count("\n"))
    _check_quotes(text, separator, source)
    try:
        return _split(text, separator), separator
    except (csv.Error, ValueError) as error:
        raise ValueError(f"Cannot split {source} into cells ({error}). Save it as .csv.") from None


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, encoding)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Name one such as 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
    western = data.decode("cp1252", errors="replace")
    partly_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    if encoding or partly_utf8 or _NOT_WESTERN.search(western):
        raise ValueError(
            f"{source} is not {encoding or 'UTF-8'} text (see line {line}), and its encoding "
            f"cannot be determined. {_SAVE_AS_UTF8}"
        )
    example = next(word for word in re.findall(r"[\w\x80-\uffff]+", western) if not word.isascii())
    remark("Read %s as Windows-1252, as in %r. If that is wrong: %s", source, example,
                   _SAVE_AS_UTF8)  # fmt: skip
    return western


def _reader(text: str, separator: str) -> Any:
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _split(text: str, separator: str) -> list[Row]:
    reader = _reader(text, separator)
    rows, line = [], 1
    for cells in reader:
        rows.append(Row(line, [trimmed(cell) for cell in cells]))
        line = reader.line_num + 1
    return [row for row in rows if any(row.cells)]


def _find_separator(text: str) -> str:
    """Choose the separator that gives the most rows one width.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    sample = "\n".join([line for line in text[: 2**20].split("\n") if line.strip()][:200])[
        : csv.field_size_limit() - 1
    ]
    lone_column = is_id_name(sample.partition("\n")[0])  # such as "Subject ID"
    regular: dict[str, list[Row]] = {}  # the rows that have the commonest width
    for separator in _SEPARATORS.strip(" ") if lone_column else _SEPARATORS:
        rows = _split(sample, separator)
        widths = [len(row.cells) for row in rows if len(row.cells) > 1]
        if len(widths) >= (2 if separator == " " else 1) and 4 * len(widths) > len(rows):
            usual = max(multimode(widths))
            regular[separator] = [row for row in rows if len(row.cells) == usual]
    if not regular:
        return ","
    best = [row.number for row in max(regular.values(), key=len)]
    # Commas and spaces also occur inside cells, so they yield to a separator that splits most rows,
    # unless the first of those is a subject's and not a header.
    return next(
        separator
        for separator, (first, *others) in regular.items()
        if 2 * (1 + len(others)) >= len(best)
        and not (first.number in best[1:] and re.search(r"\d", first.cells[0]))
    )


def _check_quotes(text: str, separator: str, source: str) -> None:
    """Refuse a stray quotation mark, which would swallow the rows below it."""
    between = re.escape(separator)
    for cell in re.finditer(
        rf'(?:^|(?<={between}))(?<!  ) *+"((?:[^"]|"")*+)("?)(?= *(.?))', text, re.M
    ):
        closed = cell[2] and ("\n" not in cell[1] or cell[3] in ("", separator) or separator == " ")
        if not closed or len(cell[0]) >= csv.field_size_limit():
            line = text.count("\n", 0, cell.start()) + 1
            raise ValueError(
                f"{source}, row {line}, opens a quotation mark that its cell does not close. "
                "Close or remove it."
            )
