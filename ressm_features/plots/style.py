"""What the figures share: axes, colours and labels."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

#: After Okabe and Ito, for readers who confuse red and green.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
MUTED, MARKED = "#6b7280", "#D55E00"
DIVERGING = "RdBu_r"


def one_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the given axes, or those of a new figure."""
    return several_axes(ax, 1, width, height)[0]


def several_axes(ax: Any, count: int, width: float, height: float) -> list[Axes]:
    """Return the given axes as a list, or a new row of them, each of this size in inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(1, count, figsize=(count * width, height), layout="constrained")[1]
    if len(axes := list(np.ravel(ax))) != count:
        raise ValueError(f"This figure has {count} panels, but ax holds {len(axes)} axes.")
    return axes


def colours(labels: Iterable[Any]) -> dict[Any, str]:
    """Give each group the colour that it has in every figure."""
    return dict(zip(labels, cycle(PALETTE)))


def plain(label: Any) -> str:
    """Wrap a label of the user's, and keep Matplotlib from reading anything into it."""
    text = textwrap.fill(" ".join(str(label).split()), 32, max_lines=4, placeholder="…")
    if text.startswith("_"):  # which would hide it from a legend
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", "\\$") if rcParams["text.parse_math"] else text


def describe_weights(weights: Mapping[Any, float]) -> str:
    """Write a contrast out, as in ``patient − control``."""
    terms = [
        ("− " if weight < 0 else "+ ") + ("" if abs(weight) == 1 else f"{abs(weight):.3g} ") + name
        for name, weight in ((plain(name), weight) for name, weight in dict(weights).items())
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")


def label_channels(axis: Any, names: Sequence[str], **text: Any) -> None:
    """Name every channel along an axis, in a size that fits, or beyond 72 every few."""
    step = -(-len(names) // 72)
    shown = [plain(name) for name in names[::step]]
    size = float(np.clip(380 / len(shown), 6, 9))
    axis.set_ticks(range(0, len(names), step), shown, size=size, **text)
    axis.set_tick_params(length=2, pad=1)


def logarithmic(ax: Axes) -> None:
    """Give the vertical axis a logarithmic scale, with labels that need no mathematical text."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.yaxis.set_minor_formatter("")


def legend_above(ax: Axes, title: str | None = None) -> None:
    """Put the legend where it covers nothing."""
    count = len(ax.get_legend_handles_labels()[0])
    where: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(title=title, ncols=min(count, 4), frameon=False, fontsize=9, **where)
