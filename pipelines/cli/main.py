"""Parsing the command line, and turning failures into one line on standard error."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ressm_features import __version__

from . import compare, demo, features

COMMANDS = (demo, features, compare)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ressm: error: {message} (see '{self.prog} --help')\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``ressm`` with the given arguments, and return its exit status."""
    parser = _Parser(
        prog="ressm",
        description="EEG features from a random effects state-space model. "
        "Research software, not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"ressm {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add_parser(subparsers)
    args = parser.parse_args(argv)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.run(args)
    except (ValueError, OSError, MemoryError) as error:
        _say("error", str(error) or "Out of memory. Use fewer segments, states or draws.")
        return 1
    except KeyboardInterrupt:
        print("ressm: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    _say("warning", str(message))


def _say(kind: str, message: str) -> None:
    print(f"ressm: {kind}: {' '.join(message.split())}", file=sys.stderr)
