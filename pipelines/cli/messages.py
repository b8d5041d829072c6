"""The library's errors and warnings as single lines, in the command line's own terms."""

import contextlib
import logging
import re
import sys
import warnings
from typing import Any, Self

from .command import Command

_ARGUMENT = re.compile(r"(the (?=`\w+` setting))?`(?P<name>\w+)(=(?P<value>[^`]*))?`( setting)?")
#: The library's names for which an option of another name stands, in the commands that have it.
_OTHER_NAMES = {
    "good_label": "higher_is_better",
    "levels": "OrderedCategories",
    "visits": "RepeatedMeasures",
    "event": "TimeToEvent",
    "leave_out_learners": "learners",
    "reference_group": "reference",
}


class Messages(logging.Handler):
    """While entered, sends warnings and the library's log to standard error, each line once."""

    def __init__(self, command: Command) -> None:
        super().__init__(logging.WARNING)
        self._flags: dict[str, str] = {}
        for option in command.options.values():
            for name in () if option.positional else (option.name, option.key):
                self._flags[name] = option.flag
        for option in command.options.values():
            if option.name in _OTHER_NAMES:
                self._flags[_OTHER_NAMES[option.name]] = option.flag
        self._said: set[str] = set()
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._undo.enter_context(warnings.catch_warnings())
        warnings.showwarning = self._show_warning
        logger = logging.getLogger("ressm_features")
        logger.addHandler(self)
        self._undo.callback(logger.removeHandler, self)
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def emit(self, record: logging.LogRecord) -> None:
        """Show what the library logs."""
        self._say("warning", record.getMessage())

    def say_error(self, error: Exception) -> None:
        """Show the error that ended the command."""
        text = str(error) or type(error).__name__
        if isinstance(error, MemoryError):
            text = "Out of memory. Lower `n_jobs`, `n_states` or `n_draws`, "
            text += "or use fewer segments."
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
        self._say("error", text)

    def _show_warning(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        self._say("warning", str(message))

    def _flag(self, match: re.Match[str]) -> str:
        flag = self._flags.get(match["name"])
        return match[0] if flag is None else f"{flag} {match['value'] or ''}".strip()

    def _say(self, kind: str, message: str) -> None:
        from tqdm import tqdm

        line = f"ressm: {kind}: {' '.join(_ARGUMENT.sub(self._flag, message).split())}"
        if line not in self._said:
            self._said.add(line)
            tqdm.write(line, file=sys.stderr)  # above a progress bar, not through it
