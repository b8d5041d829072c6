"""Rendering the templates in ``templates/``, and writing numbers for reading.

A ``.txt`` template is plain text. An ``.html`` template escapes whatever it is given, so it must
never import or include a ``.txt`` template. In both, the lines of a paragraph are joined by spaces,
a blank line ends the paragraph, and a line that starts with punctuation follows without a space.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape
from markupsafe import Markup

from ressm_features._utils.words import in_words, listing, printable

from .style import matching

#: The width of a terminal.
WIDTH = 100

_BLANK_LINE = re.compile(r"\n *\n")
_BREAK_BEFORE_PUNCTUATION = re.compile(r"\n\s*(?=[,.;:)]+(?:[\s<]|$)|</(?:p|td)>)")


def paragraphs(template: str, /, **facts: Any) -> list[str]:
    """Render a text template, and return each paragraph as one line."""
    return unwrap(_TEMPLATES.get_template(template).render(facts))


def markup(template: str, /, **facts: Any) -> Markup:
    """Render an HTML template. Another template takes the result without escaping it again."""
    return Markup("\n\n".join(paragraphs(template, **facts)))


def unwrap(text: str) -> list[str]:
    """Split a template's output into paragraphs, and join the lines of each."""
    blocks = _BLANK_LINE.split(_BREAK_BEFORE_PUNCTUATION.sub("", printable(text)))
    joined = (" ".join(filter(None, map(str.strip, block.split("\n")))) for block in blocks)
    return [paragraph for paragraph in joined if paragraph]


def wrap(lines: Iterable[str], indent: int = 2) -> str:
    """Fit lines to a terminal, and indent their continuations."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines))


def number(value: float) -> str:
    """Format a number for reading: three significant digits, and a dash if it is missing."""
    if pd.isna(value):
        return "–"
    text = f"{value:,.0f}" if abs(value) >= 99.95 else f"{value + 0.0:#.3g}"
    return text.replace("-", "−")


def setting(value: Any) -> str:
    """Format a setting for reading."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {setting(entry)}" for name, entry in value.items()) or "none"
    if type(value) in (list, tuple):
        return ", ".join(map(setting, value)) or "none"
    return "none" if value is None else str(value)


def rounded(value: float, low: float, high: float) -> list[str]:
    """Round an estimate and its interval to two significant digits of the interval's half-width."""
    half = (high - low) / 2
    digits = int(np.clip(1 - np.floor(np.log10(half)), 0, 15)) if 1e-12 < half < np.inf else 2
    # A limit that was rounded to zero would hide whether the interval includes zero.
    if any(1e-3 * half < abs(end) <= 0.5 * 10.0**-digits for end in (low, high)):
        digits += 1 if min(abs(low), abs(high)) > 0.05 * 10.0**-digits else 2
    return [f"{round(each, digits) + 0.0:.{digits}f}" for each in (value, low, high)]


def with_interval(rows: pd.DataFrame, centre: str) -> list[str]:
    """Write a column with its ``low`` and ``high``, to two digits of the interval's half-width."""
    texts = []
    for value, low, high in rows[[centre, "low", "high"]].to_numpy(dtype=float):
        if np.isnan(value + low + high):
            texts.append(number(value))
            continue
        texts.append("{} ({}\xa0to\xa0{})".format(*rounded(value, low, high)).replace("-", "−"))
    return texts


def arm_name(label: Any) -> str:
    """Name an arm in a sentence or a legend, where a bare number would be unclear."""
    return label if isinstance(label, str) else f"arm {label}"


def p_value(p: float) -> str:
    """Format a p-value as the verdict does. Near 0.05, further digits show on which side it is."""
    digits = 4 if abs(p - 0.05) < 0.0005 else 2
    return "–" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.{digits}g}"


def ratio(value: float) -> str:
    """Format a ratio. Near 1, a further digit shows on which side it is."""
    digits = 3 if 0 < abs(value - 1) < 0.005 else 2
    return f"{value:.{digits}f}" if 0.1 <= value < 10 else number(value)


def _separator(loop: Any) -> str:
    """Give what follows an item of a loop that lists a, b and c."""
    return {1: "", 2: " and"}.get(loop.revindex, ",")


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=select_autoescape(),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    # A macro's last line break would otherwise end the paragraph that calls it.
    finalize=lambda value: value.strip() if isinstance(value, str) and "\n" in value else value,
)
_TEMPLATES.globals.update(rounded=rounded, separator=_separator)
_TEMPLATES.tests.update(
    finite=math.isfinite, missing=pd.isna, numeric=pd.api.types.is_numeric_dtype
)
_TEMPLATES.filters.update(
    arm=arm_name,
    cell=lambda value: number(value) if isinstance(value, float) else value,
    formatted=format,
    in_words=in_words,
    listing=listing,
    matching=matching,
    number=number,
    p_value=p_value,
    percent=lambda share: f"{100 * share:g}%",
    plain="{:g}".format,
    quoted='"{}"'.format,
    ratio=ratio,
    setting=setting,
)
