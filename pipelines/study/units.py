"""The unit of each outcome's effects, as the user gives it or the column's name states it."""

import re
from collections.abc import Mapping
from typing import Any

from ressm_features._utils.words import listing

from ..design.targets import find_label
from .outcomes import Outcome

_TIMES = "seconds|minutes|hours|days|weeks|months|years"
_COMMON = rf"{_TIMES}|points|%|mmHg|Hz|bpm|kg/m[2²]|[kcmµμun]?[gmLV]|m?s|\w+/([dmµμu]?[lL]|mm[3³])"
#: Only a known unit counts, since brackets also hold words such as "week 8" and "total".
_IN_NAME = re.compile(rf"[(\[]({_COMMON})[)\]]$|^({_TIMES})$")


def read_units(given: Any, outcomes: Mapping[str, Outcome]) -> dict[str, str]:
    """Map the outcomes that have a unit to that of their differences."""
    names = [name for name, outcome in outcomes.items() if not outcome.binary]
    if isinstance(given, str) and len(names) == 1:
        given = {names[0]: given}
    if not isinstance(given := given or {}, Mapping) or not all(
        find_label(names, name) in names and isinstance(unit, str) for name, unit in given.items()
    ):
        raise ValueError(
            f"`units` must name the outcome of each unit, among those that are not binary "
            f"({listing(names) or 'none'}), but is {given!r}."
        )
    units = {name: match[1] or match[0] for name in names if (match := _IN_NAME.search(str(name)))}
    units |= {find_label(names, name): unit.strip() for name, unit in given.items()}
    return {name: "percentage points" if unit == "%" else unit for name, unit in units.items()}
