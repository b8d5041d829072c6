"""Finding what a user means: the subject of a file, and a column by its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from .._utils.words import listing

_PREFIX = re.compile(r"^sub(?:j|ject)?(?:[-_ ](?=.)|(?=\d))")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_ZERO_DECIMALS = re.compile(r"(?<=\d)[.,]00?$")


def without_zero_decimals(text: str) -> str:
    """Spell 4.0 as 4, and hamd_4.0 as hamd_4."""
    return _ZERO_DECIMALS.sub("", text)


def folded(text: Any) -> str:
    """Spell a name or label without its case and stray spaces, for comparison."""
    return " ".join(unicodedata.normalize("NFC", str(text)).casefold().split())


def spellings(candidates: Iterable[Any], wanted: Any) -> list[Any]:
    """Return the candidate equal to `wanted`, or else those that differ in case, spaces or .0."""
    known, key = list(dict.fromkeys(candidates)), without_zero_decimals(folded(wanted))
    exact = [candidate for candidate in known if candidate == wanted]
    return exact or [each for each in known if without_zero_decimals(folded(each)) == key]


def columns_like(columns: Sequence[Any], name: Any) -> list[Any]:
    """Return the columns spelled most like `name`, taking an underscore for a space at need."""
    words = folded(str(name).replace("_", " "))
    return spellings(columns, name) or [
        column for column in columns if folded(str(column).replace("_", " ")) == words
    ]


def find_column(columns: Iterable[Any], name: str, source: str = "The table") -> str:
    """Return the column that `name` stands for, whatever its case, spaces and underscores."""
    known = list(columns)
    found = columns_like(known, name)
    if not found:
        raise ValueError(f"{source} has no column {name!r}. Choose among {listing(known, 30)}.")
    if len(found) > 1:
        raise ValueError(
            f"{source} has several columns that {name!r} could mean: "
            f"{listing(map(repr, found))}. Spell it exactly, or rename one."
        )
    return found[0]


def refuse_alike_ids(ids: Iterable[Any], source: str) -> None:
    """Refuse ids such as 7, "7 " and "007", which would make several subjects of one."""
    ways = defaultdict(list)
    for subject in dict.fromkeys(ids):
        ways[re.sub(r"^0*(\d+)(\.0)?$", r"\1", folded(subject))].append(repr(subject))
    if alike := [" and ".join(each) for each in ways.values() if len(each) > 1]:
        raise ValueError(
            f"{source} has ids that differ only in spaces, case, leading zeros or type: "
            f"{listing(alike)}. Write each subject's id the same way in all its rows."
        )


def match_ids(names: Sequence[str], ids: Sequence[str]) -> dict[str, str]:
    """Find the table's id for each name of a file or folder. Several names may share one.

    A name belongs to the longest id that it equals or starts with. The id must end where a word
    does, so ``Subject00_1`` is ``Subject00`` but ``sub-10`` is not ``sub-1``. Case, a ``sub-``
    prefix and leading zeros may differ, and the closest spelling wins.

    Raises
    ------
    ValueError
        Listing the names that match no id, or that could be more than one subject.
    """
    found = _closest_ids(names, ids)
    owners = {name: own[0] for name, (_, own) in found.items() if len(own) == 1}
    if strays := [name for name, (_, own) in found.items() if not own]:
        absent = [subject for subject in ids if subject not in owners.values()]
        others = (
            f"rows without a file are {listing(absent, 20)}"
            if absent
            else f"its ids are {listing(ids, 3)}"
        )
        raise ValueError(
            f"The table has no row for {listing(strays, 50)}; {others}. A file's name must start "
            "with its subject's id. Add the rows, move the files, or name the right id column."
        )
    written: dict[str, dict[str, str]] = defaultdict(dict)  # id -> its digits in a name -> the name
    for name, subject in owners.items():
        written[subject].setdefault(_without_prefix(found[name][0]), name)
    clashes = [f"{n} could be {' or '.join(own)}" for n, (_, own) in found.items() if len(own) > 1]
    clashes += [
        f"{' and '.join(ways.values())} could each be {subject}"
        for subject, ways in written.items()
        if len(ways) > 1
    ]
    if clashes:
        raise ValueError(
            f"Subject ids are ambiguous: {listing(clashes, 20)}. Spell each id the same way in the "
            "table and in the names of its files."
        )
    return owners


def _closest_ids(names: Iterable[str], ids: Sequence[str]) -> dict[str, tuple[str, list[str]]]:
    """Find the longest start of each name that is an id, and the ids spelled most like it."""
    lookup = defaultdict(list)
    for subject in dict.fromkeys(ids):
        for form in _forms(subject):
            lookup[form].append(subject)
    found = {}
    for name in names:
        text = unicodedata.normalize("NFC", name)  # macOS stores an accent apart from its letter
        starts = (
            text[:end] for end in range(len(text), 0, -1) if not text[end : end + 1].isalnum()
        )
        known = (
            (start, lookup[form]) for start in starts for form in _forms(start) if form in lookup
        )
        found[name] = next(known, (text, []))
    return found


def possible_ids(names: Iterable[str], ids: Sequence[str]) -> dict[str, list[str]]:
    """Return the ids that each name could stand for in `match_ids`, which may be none."""
    return {name: own for name, (_, own) in _closest_ids(names, ids).items()}


def _without_prefix(text: str) -> str:
    return _PREFIX.sub("", folded(text))


def _forms(text: str) -> list[tuple[int, str]]:
    """Spell an id ever more loosely."""
    bare = _without_prefix(text)
    return list(enumerate([text, folded(text), bare, _LEADING_ZEROS.sub("", bare)]))
