"""From bytes to text, and from delimited text to rows of cells, for tables and for signals."""

import csv
import io
import re
from statistics import multimode

from .._utils.messages import remark
from .cells import trimmed
from .compressed import check_table_size, explaining
from .layout import Row, is_id_name

#: How Unicode other than plain UTF-8 starts. UTF-32 is first, as its mark starts with UTF-16's.
_UNICODE = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"([^\0]\0){2}": "utf-16-le",
    rb"(\0[^\0]){2}": "utf-16-be",
}
#: From the least likely to occur inside a cell to the most.
_SEPARATORS = "\t;|, "
#: What other code pages look like when read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|\b[À-ÿ]{2}\b|\b(?![àåèéöÀÅÈÉÖØø×])[À-ÿ]\b|[a-z][ŽŸŠŒ]|[A-Z]Ÿ[a-z]|ƒ"
    r"|[^\W\d][¡-¬¯±¶¸-¿³†‡ˆ‰‹›˜][^\W\d]|[£¥¯][a-zà-ÿ]|[¡-¿]{2}|[¡-¿][À-ÿ]|[À-ÿ][¡-¿]"
)
_SAVE_AS_UTF8 = "Save it as CSV UTF-8 or as .xlsx (or, in Python, give read_table the encoding)."


def text_encoding(data: bytes, code_page: str = "cp1252") -> str:
    """Name the kind of Unicode that some bytes are, or else `code_page`."""
    is_utf8 = data.decode(errors="ignore").encode() == data
    marked = (name for start, name in _UNICODE.items() if re.match(start, data))
    return next(marked, "utf-8" if is_utf8 else code_page)


def decoded(data: bytes, code_page: str = "cp1252") -> str:
    """Decode a header or a sidecar, in which a stray byte does no harm."""
    return data.decode(text_encoding(data, code_page), errors="replace")


def read_delimited(data: bytes, source: str, encoding: str | None) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the separator."""
    text = re.sub(r"\r\r?\n?", "\n", _table_text(data, source, encoding)).rstrip("\x1a")
    if re.search(r"[\x01-\x08]", text) or re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise ValueError(f"{source} is not a table that can be read. Save it as .csv or .xlsx.")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
        text, separator = "\n" + text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    check_table_size(source, n_cells=text.count(separator) + text.count("\n"))
    _check_quotes(text, separator, source)
    with explaining(f"Cannot split {source} into cells", "Save it as .csv."):
        return split_rows(text, separator), separator


def _table_text(data: bytes, source: str, encoding: str | None) -> str:
    """Decode a table, in which a wrong letter could split one label into two."""
    found = text_encoding(data)
    if encoding and found in ("utf-8", "cp1252"):  # a byte order mark overrules the user
        found = encoding
    try:
        text = data.decode(found)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Name one such as 'cp1250'.") from None
    except UnicodeDecodeError as error:
        raise _undecodable(source, encoding or "Unicode", data[: error.start]) from None
    if found == "cp1252" and encoding is None:
        is_partly_utf8 = not data.decode(errors="ignore").isascii()
        if is_partly_utf8 or _NOT_WESTERN.search(text):
            sound = data.decode(errors="replace").partition("\ufffd")[0]
            raise _undecodable(source, "Unicode", sound.encode())
        word = next(word for word in re.findall(r"[\w\x80-\uffff]+", text) if not word.isascii())
        remark(f"Read {source} as Windows-1252, as in {word!r}. If that is wrong: {_SAVE_AS_UTF8}")
    return text


def _undecodable(source: str, encoding: str, sound_part: bytes) -> ValueError:
    line = sound_part.count(b"\n") + 1
    return ValueError(
        f"{source} is not {encoding} text (see line {line}), and its encoding cannot be "
        f"determined. {_SAVE_AS_UTF8}"
    )


def split_rows(text: str, separator: str) -> list[Row]:
    """Return the rows that hold anything. A space as separator stands for any run of blanks."""
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    for cells in reader:
        rows.append(Row(line, [trimmed(cell) for cell in cells]))
        line = reader.line_num + 1
    return [row for row in rows if any(row.cells)]


def _find_separator(text: str) -> str:
    """Choose the separator that gives the most rows one width.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    lines = [line for line in text[: 2**20].split("\n") if line.strip()]
    sample = "\n".join(lines[:200])[: csv.field_size_limit() - 1]
    lone_column = is_id_name(sample.partition("\n")[0])  # such as "Subject ID"
    regular: dict[str, list[Row]] = {}  # the rows that have the commonest width
    for separator in _SEPARATORS.strip(" ") if lone_column else _SEPARATORS:
        rows = split_rows(sample, separator)
        widths = [len(row.cells) for row in rows if len(row.cells) > 1]
        if len(widths) >= (2 if separator == " " else 1) and 4 * len(widths) > len(rows):
            usual = max(multimode(widths))
            regular[separator] = [row for row in rows if len(row.cells) == usual]
    best = [row.number for row in max(regular.values(), key=len, default=[])]
    # Commas and spaces also occur inside cells, so they yield to a separator that splits most rows,
    # unless the first of those is a subject's and not a header.
    fitting = (
        separator
        for separator, (first, *others) in regular.items()
        if 2 * (1 + len(others)) >= len(best)
        and not (first.number in best[1:] and re.search(r"\d", first.cells[0]))
    )
    return next(fitting, ",")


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
