"""What the figures share: the choice of their rows, their frame, colours and labels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from math import ceil
from typing import TYPE_CHECKING, Any

import pandas as pd

from ressm_features._utils.words import listing, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Dollar signs in labels are not mathematics, and an SVG file is the same from run to run.
FIGURE_STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "ressm",
}
_TYPE_SIZES = {"font.size": 9, "axes.titlesize": 10, "figure.labelsize": 9, "legend.frameon": False}
#: The line that marks chance, or no effect.
REFERENCE: dict[str, Any] = {"color": "0.45", "lw": 1, "ls": ":"}
#: Panels side by side.
PER_ROW = 3

# After Okabe and Ito, for readers who confuse red and green.
_PALETTE = ("#6b7280", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_MARKERS = "oDs^vPX*"


def choose(argument: str, given: Any, available: Iterable[Any]) -> Any:
    """Return the `given` value if it is available, and by default the first that is."""
    if not (choices := list(dict.fromkeys(available))):
        raise ValueError(
            f"This comparison has no {argument} for which this figure can be drawn. A figure of "
            "held-out results needs folds (n_repeats of 1 or more) and a learner of its kind."
        )
    if given is not None and given not in choices:
        raise ValueError(
            f"This figure cannot be drawn for {argument}={given!r}. Choose among "
            f"{listing(map(repr, choices))}."
        )
    return choices[0] if given is None else given


def matching(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Keep the rows that have the given value in each named column."""
    for column, label in labels.items():
        table = table[table[column] == label]
    return table


def select(table: pd.DataFrame, **given: Any) -> pd.DataFrame:
    """Keep the rows of one value in each named column: the given one, or else the first."""
    for column, label in given.items():
        table = table[table[column] == choose(column, label, table[column])]
    return table


@contextmanager
def drawing(figure: "Figure | None", width: float, height: float) -> Iterator["Figure"]:
    """Give `figure`, or a new one, at a size in inches."""
    from matplotlib import rc_context

    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    with rc_context(FIGURE_STYLE | _TYPE_SIZES):
        yield figure


def colours(names: Iterable[Any]) -> dict[Any, str]:
    """Give each feature set, or each arm, the colour that it has in every figure."""
    return dict(zip(names, cycle(_PALETTE)))


def markers(learners: Iterable[str], shown: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give those of a comparison's `learners` that are `shown` the marker of every figure."""
    shapes = dict(zip(learners, cycle(_MARKERS)))
    return {name: {"marker": shapes[name]} for name in shown}


def offsets(names: Sequence[Any], width: float = 0.6) -> dict[Any, float]:
    """Spread several estimates around the position that they share."""
    return {name: width * ((k + 0.5) / len(names) - 0.5) for k, name in enumerate(names)}


def grid_size(count: int, height: float) -> tuple[float, float]:
    """Give the size in inches of so many panels, in rows of the given height."""
    return 2.5 + 2.4 * min(count, PER_ROW), height * ceil(count / PER_ROW)


def panels(figure: "Figure", count: int, share_y: bool = False) -> list["Axes"]:
    """Lay out so many axes, in rows."""
    shape = ceil(count / PER_ROW), min(count, PER_ROW)
    grid = figure.subplots(*shape, squeeze=False, sharey=share_y)
    for spare in grid.flat[count:]:
        spare.remove()
    for axes in grid.flat[:count]:
        axes.tick_params(labelsize=9)
        axes.locator_params(axis="x", nbins=4)
    return list(grid.flat[:count])


def panels_by_set(
    figure: "Figure", rows: pd.DataFrame, share_y: bool = True
) -> Iterator[tuple["Axes", Any, pd.DataFrame]]:
    """Yield a titled panel for each feature set in `rows`, with the set's name and its own rows."""
    sets = rows.groupby("features", sort=False)
    for axes, (name, own) in zip(panels(figure, len(sets), share_y), sets, strict=True):
        axes.set_title(short(name))
        yield axes, name, own


def name_rows(axes: "Axes", names: Sequence[Any], width: int = 26) -> None:
    """Label the rows of a panel, from the top down."""
    axes.set_yticks(range(len(names)), [short(name, width) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def draw_intervals(
    axes: "Axes", rows: pd.DataFrame, colour: Mapping[Any, str], marker: Mapping[str, Any]
) -> None:
    """Draw ``mean``, ``low`` and ``high``, with a row for each set and a marker for each model."""
    sets, shift = list(colour), offsets([name for name in marker if name in set(rows["model"])])
    for row in rows.to_dict("records"):
        y, own = sets.index(row["features"]) + shift[row["model"]], colour[row["features"]]
        axes.plot([row["low"], row["high"]], [y, y], color=own, lw=1.6)
        axes.plot(row["mean"], y, color=own, ms=5.5, **marker[row["model"]])
    name_rows(axes, sets)


def legend(figure: "Figure", styles: Mapping[Any, Mapping[str, Any]]) -> None:
    """Put a legend below a figure, from each label's style of line or marker."""
    from matplotlib.lines import Line2D

    if not styles:
        return
    handles = [Line2D([], [], **{"color": "0.2", "ls": "", **style}) for style in styles.values()]
    # Matplotlib may hide a label that starts with an underscore.
    labels = [short(x) if str(x)[:1] != "_" else f"\N{ZERO WIDTH SPACE}{short(x)}" for x in styles]
    columns = min(len(labels), max(int(figure.get_figwidth() / 1.6), 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def short(label: Any, width: int = 26) -> str:
    """Fit a label on one line, keeping both ends: feature names differ at either."""
    text = printable(" ".join(str(label).split()))
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
