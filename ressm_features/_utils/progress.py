"""Showing the progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from threading import Event, Lock, Thread
from typing import Any, Self, TypeVar

from tqdm import tqdm

from .parallel import in_worker

Item = TypeVar("Item")

FIRST_RUN = "the first run compiles for a minute"
_DELAY, _TICK, _LOG_TICK, _LONGEST_TICK = 3.0, 0.25, 15.0, 600.0  # seconds

_OPEN: list["Progress"] = []  # in this process, the outermost first


class Progress:
    """A block of work, which a timer shows as a bar, or in a log as ever rarer lines.

    With ``verbose=None`` it appears after a few seconds, except in a parallel worker. Where blocks
    are nested, the outermost decides whether to show anything, and the outermost that has a
    `total` is shown. The `note` stays until the first step is done.
    """

    def __init__(
        self,
        label: str = "",
        total: int | None = None,
        unit: str = "",
        verbose: bool | None = None,
        note: str = "",
    ) -> None:
        self.label, self.total, self.unit = label, total, unit
        self.verbose, self.note = verbose, note
        self._count, self._start, self._was_shown = 0, time.monotonic(), False
        self._closed, self._lock = Event(), Lock()
        self._timer: Thread | None = None

    def advance(self) -> None:
        """Count one step, or stop the thread that reports it if the block has been left."""
        if self._closed.is_set():
            raise InterruptedError("The run was abandoned.")
        with self._lock:
            self._count += 1

    def counting(self, items: Iterable[Item]) -> Iterator[Item]:
        """Count a step after each item."""
        for item in items:
            yield item
            self.advance()

    def __enter__(self) -> Self:
        _OPEN.append(self)
        is_wanted = not in_worker() if self.verbose is None else self.verbose
        if _OPEN[0] is self and is_wanted and sys.stderr is not None:
            self._timer = Thread(target=self._show, daemon=True)
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._timer is not None:
            self._timer.join()
        outermost, is_current = _OPEN[0], self._current() is self
        _OPEN.remove(self)
        is_due = self._was_shown or (outermost.verbose and outermost._timer and is_current)
        if self.total and is_due:
            tqdm.write(self._line(), file=sys.stderr)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Progress, ()  # a copy in another process is silent

    def _current(self) -> "Progress":
        return next((each for each in _OPEN if each.total), self)

    def _line(self) -> str:
        self._was_shown = True
        counts = "{n_fmt}/{total_fmt} {unit}s [{elapsed}<{remaining}{postfix}]"
        layout = "{desc}: {bar:10} " + counts if self.total else "{desc} [{elapsed}{postfix}]"
        return tqdm.format_meter(
            self._count, self.total, time.monotonic() - self._start, prefix=self.label,
            ascii=".#", unit=self.unit, bar_format=layout, postfix="" if self._count else self.note,
        )  # fmt: skip

    def _show(self) -> None:
        if not self.verbose and self._closed.wait(_DELAY):
            return
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            options: dict[str, Any] = {"bar_format": "{desc}", "leave": False}
            with tqdm(desc=self._current()._line(), **options) as bar:
                while not self._closed.wait(_TICK):
                    bar.set_description_str(self._current()._line())
            return
        print(self._current()._line(), file=sys.stderr, flush=True)
        pause = _LOG_TICK
        while not self._closed.wait(pause):
            print(self._current()._line(), file=sys.stderr, flush=True)
            pause = min(2 * pause, _LONGEST_TICK)
