"""Turning the texts of options into values."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any

from ressm_features.recordings.subjects import CHOICES


def names(text: str) -> list[str]:
    """Split a list separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def lower_case_names(text: str) -> list[str]:
    """Accept a list that is not empty, in any case."""
    if not names(text):
        raise argparse.ArgumentTypeError("give one or more names, separated by commas")
    return names(text.lower())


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


def yes_or_no(text: str) -> bool:
    """Accept yes or no."""
    if text.lower() not in ("yes", "no"):
        raise argparse.ArgumentTypeError(f"give yes or no, not {text!r}")
    return text.lower() == "yes"


def positive(text: str) -> float:
    """Accept a number above zero."""
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"give a number above zero, not {text!r}")
    return value


class ByColumn(argparse.Action):
    """Gathers repeats of ``COLUMN=A,B`` in a dict, under None where no column is named."""

    def __call__(self, parser: Any, namespace: Any, text: Any, option: Any = None) -> None:
        """Add one occurrence."""
        column, _, values = text.rpartition("=")
        if self.dest == "change" and not column:
            raise argparse.ArgumentError(self, "give a column and two visits: hamd=baseline,week_8")
        gathered = vars(namespace).setdefault(self.dest, {})
        gathered.setdefault(column.strip() or None, []).extend(names(values))


def condition(text: str) -> tuple[str, dict[str, str]]:
    """Accept ``NAME:KEY=VALUE,KEY=VALUE``. Without a name, the values give one."""
    key = f"(?:{'|'.join(CHOICES)})="
    if not (match := re.fullmatch(rf"(?:([^:=]+):)?\s*({key}.+)", text)):
        raise argparse.ArgumentTypeError(
            f"give NAME:KEY=VALUE, such as closed:task=closed, not {text!r}; KEY is one of "
            + ", ".join(CHOICES)
        )
    pairs = [part.partition("=") for part in re.split(rf",\s*(?={key})", match[2])]
    choice = {name: value for name, _, value in pairs}
    return match[1] or "_".join(re.findall(r"[^\W_]+", " ".join(choice.values()))), choice


def propensity(text: str) -> float | dict[str, float]:
    """Accept a probability, or ``ARM=P`` for each arm."""
    try:
        if "=" not in text:
            return float(text)
        pairs = (part.rsplit("=", 1) for part in text.split(","))
        return {arm.strip(): float(share) for arm, share in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, or one for each arm as in a=0.5,b=0.25,c=0.25, not {text!r}"
        ) from None
