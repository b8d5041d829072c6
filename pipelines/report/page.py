"""An HTML page that is rendered from the autoescaped templates in ``templates/``."""

import base64
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ressm_features._utils.words import printable

from ..plots.style import FIGURE_STYLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 192  # twice a CSS inch, for sharp screens and for print


class Page:
    """An HTML page, built from the top down. It needs no other file and runs no script.

    Whatever is passed in is shown as text, and never read as markup.

    Parameters
    ----------
    title : str
        The window's title and the first heading.

    Attributes
    ----------
    figures : dict
        Maps each figure's name to the Matplotlib figure and its caption.

    Examples
    --------
    >>> page = Page("Trial")
    >>> page.paragraph("p < 0.05")
    >>> "<p>p &lt; 0.05</p>" in page.html()
    True
    """

    def __init__(self, title: str) -> None:
        self.figures: dict[str, tuple[Figure, str]] = {}
        self._title = title
        self._blocks: list[tuple[str, tuple[Any, ...]]] = []

    def heading(self, text: str, level: int = 2) -> None:
        """Start a section, or with a higher `level` a subsection."""
        self._add("heading", text, level)

    def paragraph(self, text: str) -> None:
        """Add running text."""
        self._add("paragraph", text)

    def lead(self, text: str) -> None:
        """Add a main finding, in larger type."""
        self._add("paragraph", text, "lead")

    def notice(self, text: str) -> None:
        """Add text that the reader must not miss."""
        self._add("paragraph", text, "notice")

    def flow(self, steps: Iterable[tuple[str, str]]) -> None:
        """Add a flow chart. A step is what was lost on the way to it, and then its box."""
        self._add("flow", list(steps))

    @contextmanager
    def collapsed(self, title: str) -> Iterator[None]:
        """Fold what the block adds under a title. It opens on a click, and in print."""
        outer, self._blocks = self._blocks, []
        yield
        inner, self._blocks = self._blocks, outer
        self._add("collapsed", title, inner)

    def bullets(self, items: Iterable[str]) -> None:
        """Add a list."""
        self._add("bullets", list(items))

    def preformatted(self, text: str) -> None:
        """Add text whose spaces and line breaks matter."""
        self._add("preformatted", text)

    def facts(self, facts: Mapping[Any, Any]) -> None:
        """Add names beside their values."""
        self._add("facts", list(facts.items()))

    def settings(self, settings: Mapping[str, Any]) -> None:
        """Add names beside values that may be lists, mappings or None."""
        self.facts({name: setting(value) for name, value in settings.items()})

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        """Add a table's columns, without its index."""
        numeric = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
        rows = [list(map(_cell, cells)) for cells in table.itertuples(index=False)]
        self._add("table", list(map(_cell, table.columns)), rows, numeric, caption)

    @contextmanager
    def figure(
        self, caption: str, width: float = 9, height: float = 3, *, name: Any = "figure"
    ) -> Iterator["Figure"]:
        """Give a figure, sized in inches, to draw on, and embed it when the block ends.

        `name` names its vector file, and is a text or a tuple of them. A name that is taken gets a
        number. The user's backend and style are neither used nor changed.
        """
        from matplotlib.figure import Figure

        with _report_style():
            figure = Figure((width, height), layout="constrained")
            yield figure
            cast(Any, figure.get_layout_engine()).execute(figure)
            figure.set_layout_engine(None)  # or saving would draw everything twice
        name = _file_name(name, self.figures)
        self.figures[name] = figure, caption
        png = base64.b64encode(_saved(figure, "png", Software=None)).decode()
        self._add("figure", name, png, round(figure.get_figwidth() * _DPI / 2), caption)

    def vector_files(self) -> dict[str, bytes]:
        """Return each figure as an SVG file, under the file's name."""
        return {
            f"{name}.svg": _saved(figure, "svg", Date=None, Creator=None)
            for name, (figure, _) in self.figures.items()
        }

    def html(self) -> str:
        """Return the whole document."""
        return self._render("page.html")

    def fragment(self) -> str:
        """Return the content as one element for a notebook, as ``_repr_html_`` should."""
        return self._render("summary.html")

    def _add(self, macro: str, *arguments: Any) -> None:
        self._blocks.append((macro, arguments))

    def _render(self, template: str) -> str:
        text = _templates().get_template(template).render(title=self._title, blocks=self._blocks)
        return printable(text)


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


@cache
def _templates() -> Environment:
    return Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )


def _cell(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


@contextmanager
def _report_style() -> Iterator[None]:
    from matplotlib import style

    with style.context(["default", FIGURE_STYLE]):
        yield


def _saved(figure: "Figure", kind: str, **metadata: None) -> bytes:
    file = io.BytesIO()
    with _report_style():
        figure.savefig(file, format=kind, dpi=_DPI, metadata=metadata)
    return file.getvalue()


def _file_name(name: Any, taken: Mapping[str, Any]) -> str:
    """Make a name that every file system accepts, and that no other figure has."""
    parts = [str(part) for part in (name if isinstance(name, tuple) else [name]) if part != ""]
    words = (re.sub(r"\W+", "-", part.casefold()).strip("-") for part in parts)
    name = stem = "-".join(filter(None, words)).encode()[:120].decode(errors="ignore")
    count = 1
    while name in taken:
        name = f"{stem}-{(count := count + 1)}"
    return name
