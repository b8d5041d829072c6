"""The library's errors and warnings as single lines, in the command line's own terms."""

import argparse
import contextlib
import logging
import re
import sys
import warnings
from typing import Any, Self

# A word of its own: no part of a flag, a path, a file's name or a quoted label.
_WORD = re.compile(
    r"(?<![\w./\\'\"-])(?P<the>the )?(?P<name>[a-z][a-z_]*)"
    r"(?P<ending>=| setting\b|(?![\w/\\-]|\.\w))"
)
_PYTHON_ASIDE = re.compile(r",? in Python,(?= use)|\bread_(table|cohort)'s (?=--)")
_JARGON = ("sfreq",)  # with names that have an underscore, never a word of plain English


class Messages(logging.Handler):
    """While entered, sends warnings and the library's log to standard error, each line once."""

    def __init__(self, command: argparse.ArgumentParser) -> None:
        super().__init__(logging.WARNING)
        self._flags: dict[str, str] = {}
        for action in command._actions:
            for flag in (flag for flag in action.option_strings if flag.startswith("--")):
                self._flags[action.dest] = self._flags[flag[2:].replace("-", "_")] = flag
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
            text = "Out of memory. Lower n_jobs, n_states or n_draws, or use fewer segments."
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
        self._say("error", text)

    def _show_warning(self, message: Warning | str, *args: Any, **kwargs: Any) -> None:
        self._say("warning", str(message))

    def _say(self, kind: str, message: str) -> None:
        from tqdm import tqdm

        text = _WORD.sub(self._as_flag, " ".join(message.split()))
        text = _PYTHON_ASIDE.sub("", text).replace("preparation_report", self._report)
        line = f"ressm: {kind}: {text}"
        if line not in self._said:
            self._said.add(line)
            tqdm.write(line, file=sys.stderr)  # above a progress bar, not through it

    @property
    def _report(self) -> str:
        return self._flags.get("report", "preparation.csv")

    def _as_flag(self, word: re.Match[str]) -> str:
        """Turn ``n_states=3`` into ``--n-states 3``, and "the exclude setting" into a flag."""
        name, ending = word["name"], word["ending"]
        if name not in self._flags or not (ending or "_" in name or name in _JARGON):
            return word[0]
        article = "" if ending == " setting" else word["the"] or ""
        return article + self._flags[name] + (" " if ending == "=" else "")
