"""Warnings from many folds, gathered so that the user reads each once."""

import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning


class Note(NamedTuple):
    """A warning that can travel between processes."""

    category: type[Warning]
    text: str


_LOCK = threading.Lock()
_CATCHER = ExitStack()
_LISTENERS: dict[int, list[Note]] = {}


@contextmanager
def recording() -> Iterator[list[Note]]:
    """Collect warnings. Unlike ``catch_warnings``, this can be entered by several threads."""
    notes: list[Note] = []
    with _LOCK:
        if not _LISTENERS:
            _CATCHER.enter_context(warnings.catch_warnings())
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = _record
        _LISTENERS[threading.get_ident()] = notes
    try:
        yield notes
    finally:
        with _LOCK:
            del _LISTENERS[threading.get_ident()]
            if not _LISTENERS:
                _CATCHER.close()


def _record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    listeners = dict(_LISTENERS)
    # A thread that a fold started has no list of its own, and borrows one.
    notes = listeners.get(threading.get_ident(), next(iter(listeners.values()), []))
    notes.append(Note(category, str(message)))


def gather(notes_by_fit: Sequence[Sequence[Note]]) -> list[Note]:
    """Merge all ConvergenceWarnings, and other warnings that differ only in their numbers."""
    kinds: dict[tuple[type[Warning], str], dict[int, str]] = defaultdict(dict)
    for fit, notes in enumerate(notes_by_fit):
        for category, text in notes:
            wording = (
                "" if issubclass(category, ConvergenceWarning) else re.sub(r"[\d.]+", "", text)
            )
            kinds[category, wording].setdefault(fit, text)
    return [
        Note(
            category, f"In {len(texts)} of {len(notes_by_fit)} fits, first as: {texts[min(texts)]}"
        )
        for (category, _), texts in kinds.items()
    ]
