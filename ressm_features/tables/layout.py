"""Finding the header, the ids and the subjects' rows among titles and notes."""

import re
from collections.abc import Sequence
from statistics import median_low, mode
from typing import Any, NamedTuple

from .._utils.messages import remark
from .._utils.words import listing, repeated
from .cells import is_number, without_missing
from .compressed import check_table_size
from .ids import find_column, folded

#: Names of the id column, without case or punctuation, the likeliest first.
_ID_NAMES = (
    "participantid",
    "subject",
    "subjectid",
    "subjid",
    "patientid",
    "participant",
    "id",
    "srcsubjectid",
)
#: Exports of the NIMH Data Archive, Qualtrics and CDISC start with a column that is not their id.
_EXPORT_IDS = {"collectionid": "subjectkey", "startdate": "responseid", "studyid": "usubjid"}
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|std|sd|min|max):?")
_NOTE = re.compile(r"[#*†`](?!\d)|(notes?|source|legend|key)\b|.*:( |$)", re.I)


class Row(NamedTuple):
    """A row's number in the file, counted from 1, and its trimmed cells."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that hold anything."""
        return [cell for cell in self.cells if cell]


def is_id_name(name: Any, wanted: str | None = None) -> bool:
    """Say whether `name` is the `wanted` id column or, without one, a usual name for it."""
    return _letters(name) in (_ID_NAMES if wanted is None else [_letters(wanted)])


def has_id_column(rows: Sequence[Row], wanted: str | None) -> bool:
    """Say whether these rows start with a header that names the ids."""
    return any(is_id_name(cell, wanted) for cell in rows[_first_header(rows)].cells)


def choose_id_column(columns: Sequence[Any], wanted: str | None, source: str) -> Any:
    """Return the `wanted` column, or else one with a usual name for ids, or else the first."""
    if wanted is not None:
        return find_column(columns, wanted, source)
    names = [*_ID_NAMES, _EXPORT_IDS.get(_letters(columns[0]))]
    if any(_letters(name).startswith("redcap") for name in columns):
        names.append("recordid")
    usual = (name for known in names for name in columns if _letters(name) == known)
    return next(usual, columns[0])


def find_table(
    rows: Sequence[Row], id_column: str | None, source: str
) -> tuple[dict[str, list[str]], str, list[int]]:
    """Return the cells by column, the name of the id column, and the rows' numbers."""
    if not rows:
        raise ValueError(f"{source} is empty. Give it a header and one row per subject.")
    check_table_size(source, n_cells=len(rows) * max(len(row.cells) for row in rows))
    start = _find_header(rows, id_column)
    header = rows[start]
    body = [row for row in rows[start + 1 :] if row.cells != header.cells]
    names = {
        at: str(name) or f"column {at + 1}"
        for at, name in enumerate(header.cells)
        if name or any(_cell(row, at) for row in body)
    }
    if twice := repeated(map(folded, names.values())):
        places = [at + 1 for at, name in names.items() if folded(name) == twice[0]]
        raise ValueError(
            f"{source} repeats column {names[places[0] - 1]} in its header (row {header.number}, "
            f"columns {listing(places)}). Rename or remove one."
        )
    id_name = choose_id_column(list(names.values()), id_column, source)
    id_at = next(at for at, name in names.items() if name == id_name)

    described = _count_descriptions(body, id_at)
    descriptions, body = body[:described], body[described:]
    end = _end_of_subjects(body, id_at)
    for place, skipped in (
        ("above the header", rows[:start]),
        ("which describes the columns", descriptions),
        ("below the subjects", body[end:]),
    ):
        if skipped:
            quoted = (f"{row.number} ({row.filled[0][:40]!r})" for row in skipped)
            remark("%s: skipped row %s, %s.", source, listing(quoted), place)
    if not (body := body[:end]):
        raise ValueError(f"{source} has a header but no subjects. Give it one row for each.")
    _check_widths(header, body, id_at, source)
    columns = {name: [_cell(row, at) for row in body] for at, name in names.items()}
    if id_column is None:
        _check_ids_are_named(header, id_at, columns[id_name], source)
    unnamed = {name for at, name in names.items() if not header.cells[at] and at != id_at}
    kept = {name: cells for name, cells in columns.items() if name not in unnamed or any(cells)}
    return kept, id_name, [row.number for row in body]


def _letters(name: Any) -> str:
    return re.sub(r"[\W_]", "", folded(name))


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _shape(subject: str) -> str:
    return re.sub(r"\d+", "0", subject)


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.filled))


def _wide_rows(rows: Sequence[Row]) -> list[int]:
    """Return the positions of the rows that are too full for a title."""
    counts = [len(row.filled) for row in rows]
    typical = median_low([count for count in counts if count > 1] or [1])
    wide = [
        at
        for at, row in enumerate(rows)
        if 2 * counts[at] > typical or (typical == 2 and row.cells[0] == "")  # an unnamed index
    ]
    return wide[:30]


def _first_header(rows: Sequence[Row]) -> int:
    """Find the header by its shape: the fullest row of words above the first subject."""
    wide = _wide_rows(rows)
    usual = mode(_shape(row.filled[0]) for row in reversed(rows))
    numbered = [at for at, row in enumerate(rows) if _shape(row.filled[0]) == usual]
    if "0" in usual and (above := [at for at in wide if at < numbered[0]]):
        # Details of an export may be as wide as the table, but an empty row sets them off.
        gaps = [
            at
            for at in above
            if at
            and rows[at].number > rows[at - 1].number + 1
            and not any(map(str.isdigit, rows[at].filled[0]))
            and not _has_numbers(rows[at])
        ]
        wide = [at for at in wide if at >= max(gaps, default=0)]
    first_numbers = next((n for n, at in enumerate(wide) if _has_numbers(rows[at])), 0)
    return max(wide[:first_numbers] or wide[:1], key=lambda at: len(rows[at].filled))


def _find_header(rows: Sequence[Row], id_column: str | None) -> int:
    """Prefer a row that names the ids. A diagnosis may be "patient" or "ID", so those do not."""

    def names_ids(row: Row) -> bool:
        if id_column is not None:
            return any(is_id_name(cell, id_column) for cell in row.filled)
        return _letters(row.filled[0]) in ("id", "subject") or any(
            is_id_name(cell) and _letters(cell)[1:].endswith("id") for cell in row.filled
        )

    named = [at for at in _wide_rows(rows) if names_ids(rows[at])]
    if not named:
        return _first_header(rows)
    best = max(named, key=lambda at: len(rows[at].filled))
    if best and _describes(rows[best], rows[best - 1]) and (id_column is None or best - 1 in named):
        return best - 1
    below = rows[best + 1 : best + 2]
    if below and _describes(below[0], rows[best]):
        return best
    merged = below and best + 1 in named and len(below[0].filled) == len(rows[best].filled)
    return best + 1 if merged else best


def _describes(row: Row, above: Row) -> bool:
    """Say whether a row spells out in phrases the short names above it."""
    names, phrases = above.filled, row.filled
    return (
        len(set(names)) == len(names) >= max(len(phrases), 3)
        and row.number == above.number + 1
        and not (_has_numbers(above) or _has_numbers(row) or any(" " in name for name in names))
        and 2 * sum(" " in phrase for phrase in phrases) >= len(phrases)
    )


def _count_descriptions(body: Sequence[Row], id_at: int) -> int:
    """Count the rows under the header that hold questions, labels or units, and no subject."""
    for count in range(min(3, len(body) - 1), 0, -1):
        if all(_is_description(row, body[count : count + 200], id_at) for row in body[:count]):
            return count
    return 0


def _is_description(row: Row, below: Sequence[Row], id_at: int) -> bool:
    if all(cell.startswith('{"ImportId"') for cell in row.filled):  # Qualtrics
        return True
    subject = _cell(row, id_at)
    ids = [_cell(each, id_at) for each in below if _has_numbers(each)]
    ids = ids or [_cell(each, id_at) for each in below]
    if _has_numbers(row) or _shape(subject) in map(_shape, ids):
        return False
    over_numbers = recurring = 0
    for at, cell in enumerate(without_missing(row.cells)):
        if cell and at != id_at:
            column = [*filter(None, without_missing([_cell(each, at) for each in below]))]
            over_numbers += 2 * sum(map(is_number, column)) > len(column)
            recurring += cell in column
    phrase = len(subject.split()) > median_low(len(each.split()) for each in ids)
    digits = "0" not in _shape(subject) and 2 * sum("0" in _shape(i) for i in ids) > len(ids)
    is_marked = (phrase and digits) or ((phrase or digits) and over_numbers > 0)
    return is_marked and recurring <= over_numbers // 2 and len(row.filled) > 1


def _end_of_subjects(body: Sequence[Row], id_at: int) -> int:
    """Return where the totals and notes below the table begin."""
    shapes = {_shape(_cell(row, id_at)) for row in body if _has_numbers(row)}
    words = len(_cell(body[0], id_at).split()) if body else 0
    end = len(body)
    while end > 1:
        row = body[end - 1]
        subject, first = _cell(row, id_at), row.filled[0]
        ids_have_digits = "0" in _shape(_cell(body[0], id_at))  # or Max may be a subject
        summary = ids_have_digits and _SUMMARY.fullmatch(folded(subject or first))
        if subject:
            prose = _NOTE.match(subject) or len(subject.split()) > words + 1
        else:
            prose = len(row.filled) == 1 and (_NOTE.match(first) or " " in first)
        sparse = len(row.filled) == 1 or (not _has_numbers(row) and len(row.filled) <= 3)
        if not (summary or (prose and sparse and (not subject or _shape(subject) not in shapes))):
            break
        end -= 1
    return end


def _check_widths(header: Row, body: Sequence[Row], id_at: int, source: str) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    named = max(at for at, name in enumerate(header.cells, start=1) if name)
    width = len(header.cells)
    usual = mode(len(row.cells) for row in body)  # every row may end in a separator
    long = [row for row in body if len(row.cells) > max(width, usual) or any(row.cells[width:])]
    short = [row for row in body if len(row.cells) < named]
    for rows, fault, remedy in (
        (long, "more", "Name every column, and put quotes around a cell that holds the separator."),
        (short, "fewer", "Give every row all its cells, with NA where a value is missing."),
    ):
        if rows:
            places = listing(f"{row.number} ({_cell(row, id_at)[:40]})" for row in rows)
            raise ValueError(
                f"{source} has {fault} cells than column names in row {places}; the header is row "
                f"{header.number}. {remedy}"
            )


def _check_ids_are_named(header: Row, id_at: int, ids: Sequence[str], source: str) -> None:
    name = header.cells[id_at]
    if "0" in _shape(name) and _shape(name) in map(_shape, ids):
        raise ValueError(
            f"{source} seems to have no header: row {header.number} starts with {name!r}, like a "
            "subject. Add a row of column names."
        )
    counters = [[str(n) for n in range(first, first + len(ids))] for first in (0, 1)]
    if not name and list(ids) in counters:
        raise ValueError(
            f"{source} starts with an unnamed column of row numbers. Say which column holds the "
            "subject ids, with `id_column`."
        )
