"""Warnings, and gathering those of many fits or files so that the user reads each once."""

import logging
import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, Self, TypeVar

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .words import listing

logger = logging.getLogger("ressm_features")


class Message(str):
    """The text of a warning, with what a program may need to know about it.

    Attributes
    ----------
    kind : str
        What the message is about, such as ``"dropout"``. It is empty for a general remark.
    subjects : dict
        The subjects concerned, each with what was found in that subject, or with an empty text.
    category : type
        The class of warning as which it is issued.
    """

    kind: str
    subjects: Mapping[str, str]
    category: type[Warning]

    def __new__(
        cls,
        text: str,
        kind: str = "",
        subjects: Iterable[object] = (),
        category: type[Warning] = UserWarning,
    ) -> Self:
        self = super().__new__(cls, text)
        found = subjects if isinstance(subjects, Mapping) else dict.fromkeys(subjects, "")
        self.subjects = {str(who): detail for who, detail in found.items()}
        self.kind, self.category = kind, category
        return self


def warn(
    text: str,
    category: type[Warning] | None = None,
    stacklevel: int = 1,
    *,
    kind: str = "",
    subjects: Iterable[object] = (),
) -> None:
    """Issue a warning whose text is a `Message`. One that was recorded keeps its category."""
    message = Message(text, kind, subjects) if kind else as_message(text)
    warnings.warn(message, category or message.category, stacklevel=stacklevel + 1)


def as_message(source: object) -> Message:
    """Return the message of an error or a warning, or a text as a message."""
    text = source.args[0] if isinstance(source, Exception) and source.args else source
    return text if isinstance(text, Message) else Message(str(source))


_LOCK = threading.Lock()
_CATCHER = ExitStack()
_LISTENERS: dict[object, tuple[int, list[Message]]] = {}  # each open block's thread and notes


@contextmanager
def recording_warnings(*, ignore_others: bool = False) -> Iterator[list[Message]]:
    """Collect warnings. Unlike ``catch_warnings``, this can be entered by several threads.

    Every UserWarning and RuntimeWarning is kept. Others follow the filters, or are ignored.
    """
    notes: list[Message] = []
    with _LOCK:
        if not _LISTENERS:
            _CATCHER.enter_context(warnings.catch_warnings())
            if ignore_others:
                warnings.simplefilter("ignore")
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = _record
        _LISTENERS[key := object()] = threading.get_ident(), notes
    try:
        yield notes
    finally:
        with _LOCK:
            del _LISTENERS[key]
            if not _LISTENERS:
                _CATCHER.close()


def _record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    listeners = dict(_LISTENERS.copy().values())  # the innermost block of each thread
    # A thread that a fold started has no list of its own, and borrows one.
    notes = listeners.get(threading.get_ident(), next(iter(listeners.values()), []))
    text = as_message(message)
    notes.append(Message(text, text.kind, text.subjects, category))


def gather(notes_by_fit: Sequence[Sequence[Message]]) -> list[Message]:
    """Merge all ConvergenceWarnings, and other warnings that differ only in their numbers."""
    alike: dict[tuple[type[Warning], str], dict[int, Message]] = defaultdict(dict)
    for fit, notes in enumerate(notes_by_fit):
        for note in notes:
            is_convergence = issubclass(note.category, ConvergenceWarning)
            wording = "" if is_convergence else re.sub(r"[\d.]+", "", note)
            alike[note.category, wording].setdefault(fit, note)
    gathered = []
    for texts in alike.values():
        first = texts[min(texts)]
        count = f"In {len(texts)} of {len(notes_by_fit)} fits, first as: {first}"
        counted = Message(count, first.kind, first.subjects, first.category)
        gathered.append(first if list(texts.values()) == [first] * len(notes_by_fit) else counted)
    return gathered


@contextmanager
def keeping_warnings(kept: list[Message]) -> Iterator[None]:
    """Add a block's warnings to a list, and pass on each that is new to it."""
    caught: list[Message] = []
    try:
        with recording_warnings() as caught:
            yield
    finally:
        for text in caught:
            if text not in kept:
                kept.append(text)
                warn(text, stacklevel=4)


Arguments = ParamSpec("Arguments")
Table = TypeVar("Table", bound=pd.DataFrame)

#: The key in a table's ``attrs`` of the list of remarks.
NOTES = "notes"

_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def remark(text: str, *values: object) -> None:
    """Log a warning, and keep it for the table being read, whatever the logger's level."""
    logger.warning(text, *values, stacklevel=2)
    for remarks in _COLLECTORS.get():
        remarks.append(text % values if values else str(text))


def keeping_remarks(read: Callable[Arguments, Table]) -> Callable[Arguments, Table]:
    """Make a function list its remarks in the ``attrs`` of the table that it returns."""

    @wraps(read)
    def keeping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Table:
        remarks: list[str] = []
        token = _COLLECTORS.set((*_COLLECTORS.get(), remarks))
        try:
            table = read(*args, **kwargs)
        finally:
            _COLLECTORS.reset(token)
        table.attrs[NOTES] = list(dict.fromkeys([*table.attrs.get(NOTES, ()), *remarks]))
        return table

    return keeping


def remark_by_file(warnings_by_file: Iterable[tuple[str, Iterable[str]]]) -> None:
    """Make one remark of each distinct warning, after the names of the files that raised it."""
    files: dict[str, dict[str, None]] = defaultdict(dict)
    for name, texts in warnings_by_file:
        for text in texts:
            files[" ".join(text.split())][name] = None
    for text, names in files.items():
        remark(f"{listing(names)}: {text}")
