"""Turning the text of an option into its value."""

import argparse
import math
from collections.abc import Callable
from typing import Any

#: An option that is not given stays out of the namespace, so that the library's default applies.
UNSET = argparse.SUPPRESS


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that the user gave."""
    return {name: getattr(args, name) for name in names if name in args}


def flag(name: str) -> str:
    """Spell the option whose value is kept under `name`."""
    return "--" + {"random_state": "seed", "run_label": "run"}.get(name, name).replace("_", "-")


def names(text: str) -> list[str]:
    """Split a list separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def keyword_or_names(*keywords: str) -> Callable[[str], str | list[str]]:
    """Accept one of the keywords, or else a list."""
    return lambda text: text if text in keywords else names(text)


def or_none(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """Accept "none" too."""

    def parse_or_none(text: str) -> Any:
        return None if text.lower() == "none" else parse(text)

    parse_or_none.__name__ = parse.__name__  # argparse says "invalid float value"
    return parse_or_none


def n_jobs(text: str) -> int:
    """Accept a number of cores, where -1 is all of them."""
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"give a number of cores, or -1 for all, not {text!r}")
    return int(text)


def seed(text: str) -> int:
    """Accept what can seed NumPy's generators."""
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"give a whole number below 2**32, not {text!r}")
    return int(text)


def counts(text: str) -> list[int]:
    """Accept whole numbers separated by commas."""
    if not names(text) or not all(name.isdecimal() for name in names(text)):
        raise argparse.ArgumentTypeError(f"give whole numbers, such as 2,3,4, not {text!r}")
    return [int(name) for name in names(text)]


def positive(text: str) -> float:
    """Accept a number above zero."""
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"give a number above zero, not {text!r}")
    return value
