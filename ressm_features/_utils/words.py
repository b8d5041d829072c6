"""Words for errors and warnings. An argument's name stands in backticks, as in `n_states=3`.

The command line shows such a name as its flag.
"""

import re
from collections import Counter
from collections.abc import Iterable

# Control characters, overrides of the direction of writing, and the bytes of an undecodable name.
_REPLACED = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, counting those beyond the first `limit`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def in_words(items: Iterable[object], conjunction: str = "and") -> str:
    """Join all the items as a sentence does: a, b and c."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def repeated(items: Iterable[str]) -> list[str]:
    """Return the items that occur more than once."""
    return [item for item, count in Counter(items).items() if count > 1]


def printable(text: str) -> str:
    """Show a control character as the replacement character. Tabs and line breaks stay."""
    return _REPLACED.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r", ""))
