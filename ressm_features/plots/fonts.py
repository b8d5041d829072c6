"""Fonts for labels in any script."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from .._utils.messages import warn
from .._utils.words import listing

P = ParamSpec("P")
T = TypeVar("T")

_reported: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def choose_fonts(figure: Any) -> str:
    """Give each label of a figure the installed fonts that its characters need.

    Warns once for each figure of characters that no font has. Returns that warning, or else "".
    """
    missing = set()
    for text in figure.findobj(Text):
        if not (characters := {c for c in text.get_text() if not c.isascii() and c.isprintable()}):
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        found = {c: _family_with(c) for c in sorted(characters) if not own.get_char_index(ord(c))}
        families = [*text.get_fontfamily(), *filter(None, found.values())]
        text.set_fontfamily(list(dict.fromkeys(families)))
        missing |= {character for character, family in found.items() if family is None}
    if not missing:
        return ""
    warning = (
        f"No installed font has the characters {listing(sorted(missing))}, so the figure shows "
        "boxes in their place. Install a font for their script, such as one of the Noto fonts."
    )
    if missing - _reported.get(figure, set()):
        _reported[figure] = missing
        warn(warning, kind="font")
    return warning


def in_any_script(plot: Callable[P, T]) -> Callable[P, T]:
    """Make a function that returns its axes choose the fonts of their figure."""

    @wraps(plot)
    def with_fonts(*args: P.args, **kwargs: P.kwargs) -> T:
        axes: Any = plot(*args, **kwargs)
        choose_fonts(np.ravel(axes)[0].figure)
        return axes

    return with_fonts


@cache
def _family_with(character: str) -> str | None:
    """Name an installed font that has a character, and make it known to Matplotlib.

    The system is searched, since Matplotlib's own list lacks fonts installed after its first use.
    """
    for path in _font_files():
        with suppress(OSError, RuntimeError):  # a damaged file, or a font of bitmaps
            if (font := FT2Font(path)).get_char_index(ord(character)):
                family = font_manager.ttfFontProperty(font).name
                if "lastresort" not in family.replace(" ", "").lower():  # which draws only boxes
                    _register(path)
                    return family
    return None


@cache
def _font_files() -> list[str]:
    """List the system's fonts, with regular sans-serif faces first."""

    def rank(path: str) -> tuple[bool, bool, str]:
        name = path.lower()
        return any(x in name for x in ("bold", "italic", "oblique")), "sans" not in name, path

    return sorted(font_manager.findSystemFonts(), key=rank)


@cache
def _register(path: str) -> None:
    font_manager.fontManager.addfont(path)
