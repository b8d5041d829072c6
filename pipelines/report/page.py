"""A self-contained HTML page, in which whatever is passed in stays text."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 192  # twice a CSS inch, for sharp screens and for print
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #ccd3dc }
h3 { margin: 1.8rem 0 .4rem }
.notice { background: #fff6df; border-left: 4px solid #d99a00; padding: .6rem .9rem }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e2e6ec }
thead th { border-bottom: 2px solid #8792a2; vertical-align: bottom }
.number { text-align: right }
figure { margin: 1rem 0; break-inside: avoid }
figcaption, .caption { color: #515c6b; font-size: .9rem }
img { max-width: 100% }
pre { background: #f4f6f8; padding: .8rem; overflow-x: auto }
h2, h3, h4, summary { break-after: avoid }
tr, .notice { break-inside: avoid }
.notice { margin: .5rem 0; font-size: .92rem }
.lead { font-size: 1.12rem; margin: .5rem 0 }
.step { display: grid; grid-template-columns: 2fr 3fr; break-inside: avoid }
.step p { margin: 0; padding: .4rem .8rem }
.step .count { grid-column: 1; border: 1px solid #8792a2; border-radius: 4px; text-align: center }
.step .arrow { text-align: center; align-self: center }
.step .caption { align-self: center }
details { border-bottom: 1px solid #e2e6ec; padding: .5rem 0 }
summary { cursor: pointer; font-weight: 600 }
@media print {
  html { font-size: 13px }
  body { font-size: 1rem; margin: 0; max-width: none }
  .scroll { overflow: visible }
  th, td { padding: .2rem .4rem }
  pre { white-space: pre-wrap }
  details::details-content { content-visibility: visible; display: block }
}
"""


class Page:
    """An HTML page, built from the top down. It needs no other file and runs no script.

    Parameters
    ----------
    title : str
        The window's title and the first heading.

    Examples
    --------
    >>> page = Page("Trial")
    >>> page.paragraph("p < 0.05")
    >>> "<p>p &lt; 0.05</p>" in page.html()
    True
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [_tag("h1", title)]

    def heading(self, text: str, level: int = 2) -> None:
        """Start a section, or with a higher `level` a subsection."""
        self._parts.append(_tag(f"h{level:d}", text))

    def paragraph(self, text: str) -> None:
        """Add running text."""
        self._parts.append(_tag("p", text))

    def lead(self, text: str) -> None:
        """Add a main finding, in larger type."""
        self._parts.append(_tag("p", text, "lead"))

    def flow(self, steps: Iterable[tuple[str, str]]) -> None:
        """Add a flow chart. A step is what was lost on the way to it, and then its box."""
        for number, (lost, text) in enumerate(steps):
            way = _tag("p", "↓", "arrow") + _tag("p", lost, "caption") if number else ""
            self._parts.append(f'<div class="step">{way}{_tag("p", text, "count")}</div>')

    @contextmanager
    def collapsed(self, title: str) -> Iterator[None]:
        """Fold what the block adds under a title. It opens on a click, and in print."""
        self._parts.append(f"<details>{_tag('summary', title)}")
        yield
        self._parts.append("</details>")

    def notice(self, text: str) -> None:
        """Add text that the reader must not miss."""
        self._parts.append(_tag("p", text, "notice"))

    def bullets(self, items: Iterable[str]) -> None:
        """Add a list."""
        self._parts.append(f"<ul>{''.join(_tag('li', item) for item in items)}</ul>")

    def preformatted(self, text: str) -> None:
        """Add text whose spaces and line breaks matter."""
        self._parts.append(_tag("pre", text))

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Add names beside their values."""
        rows = (f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in facts.items())
        self._parts.append(f'<div class="scroll"><table>{"".join(rows)}</table></div>')

    def settings(self, settings: Mapping[str, Any]) -> None:
        """Add names beside values that may be lists, mappings or None."""
        self.facts({name: setting(value) for name, value in settings.items()})

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        """Add a table's columns, without its index."""
        styles = ["number" if pd.api.types.is_numeric_dtype(kind) else "" for kind in table.dtypes]

        def row(tag: str, cells: Iterable[Any]) -> str:
            pairs = zip(cells, styles, strict=True)
            return f"<tr>{''.join(_tag(tag, _cell(cell), style) for cell, style in pairs)}</tr>"

        body = "\n".join(row("td", cells) for cells in table.itertuples(index=False))
        self._parts.append(
            f'<div class="scroll"><table><thead>{row("th", table.columns)}</thead>'
            f"<tbody>{body}</tbody></table></div>"
        )
        if caption:
            self._parts.append(_tag("p", caption, "caption"))

    @contextmanager
    def figure(self, caption: str, width: float = 9, height: float = 3) -> Iterator["Figure"]:
        """Give a figure, sized in inches, to draw on, and embed it when the block ends.

        Dollar signs in its labels are not read as mathematics. The user's backend and style are
        neither used nor changed.
        """
        from matplotlib import style
        from matplotlib.figure import Figure

        settings = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
        image = io.BytesIO()
        with style.context(["default", settings]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the full text
            figure = Figure((width, height), layout="constrained")
            yield figure
            cast(Any, figure.get_layout_engine()).execute(figure)
            figure.set_layout_engine(None)  # or saving would draw everything twice
            figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" width="{width * _DPI / 2:.0f}" alt="{escape(caption)}">'
            f"{_tag('figcaption', caption)}</figure>"
        )

    def html(self) -> str:
        """Return the whole document."""
        head = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_tag('title', self._title)}<style>{_STYLE}</style></head><body>",
        ]
        return "\n".join([*head, *self._parts, "</body></html>\n"])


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
    if isinstance(value, list | tuple):
        return ", ".join(map(setting, value)) or "none"
    return "none" if value is None else str(value)


def _cell(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _tag(name: str, text: Any, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"
