"""A self-contained HTML page with its figures, and writing it to a folder."""

import base64
import io
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from markupsafe import Markup

from ressm_features._utils.atomic import Content, is_ours, write_files

from ..display.style import FIGURE_STYLE
from ..display.text import markup, unwrap
from .spreadsheet import to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT = "report.html"
FIGURES = "figures"
_CAPTIONS = "captions.csv"
_DPI = 192  # twice a CSS inch, for sharp screens and for print
_STYLE = ["default", FIGURE_STYLE]  # whatever style the user has set


class Page:
    """An HTML page of rendered templates. It needs no other file and runs no script.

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
    >>> "p &lt; 0.05" in Page("Trial").add("shared/notice.html", text="p < 0.05").html()
    True
    """

    def __init__(self, title: str) -> None:
        self.figures: dict[str, tuple[Figure, str]] = {}
        self._title = title
        self._sections: list[Markup] = []

    def add(self, template: str, /, **facts: Any) -> Self:
        """Append a template. Its facts are shown as text, and are never read as markup."""
        self._sections.append(markup(template, figure=self.figure, **facts))
        return self

    def figure(
        self,
        name: str | Sequence[Any],
        draw: Callable[..., Any],
        /,
        *arguments: Any,
        caller: Callable[[], str],
        **options: Any,
    ) -> Markup:
        """Embed ``draw(*arguments, figure=figure, **options)``, for a template's call block.

        The body of the block is the caption. `name`, or its parts, names the vector file.
        """
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(_STYLE):
            figure = Figure(layout="constrained")
            draw(*arguments, figure=figure, **options)
            engine: Any = figure.get_layout_engine()
            engine.execute(figure)
            figure.set_layout_engine(None)  # or saving would draw everything twice
        name, caption = (
            _file_name(name, self.figures),
            Markup(" ".join(unwrap(caller()))).unescape(),
        )
        self.figures[name] = figure, caption
        png = base64.b64encode(_saved(figure, "png", Software=None)).decode()
        width = round(figure.get_figwidth() * _DPI / 2)
        return markup("shared/figure.html", name=name, png=png, width=width, caption=caption)

    def html(self) -> str:
        """Return the whole document."""
        return str(markup("shared/page.html", title=self._title, sections=self._sections))

    def fragment(self) -> str:
        """Return the content as one element for a notebook, as ``_repr_html_`` should."""
        return str(markup("shared/notebook.html", title=self._title, sections=self._sections))


def write_page(page: Page, folder: Path, files: Mapping[str, Content]) -> Path:
    """Write ``report.html``, its figures as ``figures/*.svg``, and other `files` by their names.

    Nothing is replaced until all the files are on disk. The figures of an earlier report are then
    removed, and any other file is left alone. Returns the path of the page.
    """
    figures = folder / FIGURES
    vectors = {
        f"{name}.svg": _saved(figure, "svg", Date=None, Creator=None)
        for name, (figure, _) in page.figures.items()
    }
    if figures.exists() and not figures.is_dir():
        raise ValueError(f"{figures} is a file, but the figures need that name. Move the file.")
    captions = pd.DataFrame(
        {"file": list(vectors), "caption": [caption for _, caption in page.figures.values()]}
    )
    contents: dict[Path, Content] = {figures / name: svg for name, svg in vectors.items()}
    contents |= {figures / _CAPTIONS: to_csv(captions), folder / REPORT: page.html()}
    contents |= {folder / name: content for name, content in files.items()}
    earlier = [path for path in figures.glob("*.svg") if path.is_file() and is_ours(path)]
    figures.mkdir(parents=True, exist_ok=True)
    try:
        write_files(contents)
    finally:
        with suppress(OSError):
            figures.rmdir()  # which succeeds only if a failure has left it empty
    for path in set(earlier) - set(contents):
        path.unlink(missing_ok=True)
    return folder / REPORT


def _saved(figure: "Figure", kind: str, **metadata: None) -> bytes:
    from matplotlib import style

    file = io.BytesIO()
    with style.context(_STYLE):
        figure.savefig(file, format=kind, dpi=_DPI, metadata=metadata)
    return file.getvalue()


def _file_name(name: str | Sequence[Any], taken: Mapping[str, Any]) -> str:
    """Make a name that every file system accepts. One that is taken gets a number."""
    text = name if isinstance(name, str) else " ".join(map(str, name))
    words = "-".join(re.findall(r"\w+", text.casefold()))
    name = stem = words.encode()[:120].decode(errors="ignore")
    count = 1
    while name in taken:
        count += 1
        name = f"{stem}-{count}"
    return name
