"""What the figures share: axes, colours, labels and the channels' positions."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from .._utils.words import printable
from ..recordings.cleaning.interpolation import spherical_cap
from ..sampler.simd import Array

_SAME_ROW = {"ft": "fc", "t": "c", "tp": "cp"}
_ROW_DEPTH = 0.3  # of the head's radius; names such as E1, E2, … share a letter but no row


def scalp_positions(ch_names: Sequence[str], info: Any = None) -> Array:
    """Return (channel, 2) positions seen from above, nose up, inside a head of radius 1.

    Positions are those of the 10-05 system, or else those in the ``mne.Info``.
    """
    cap = spherical_cap(ch_names, 1.0, info)
    x, y, z = np.array([channel["loc"][:3] for channel in cap["chs"]]).T
    from_vertex = np.arctan2(np.hypot(x, y), z)
    radius = 0.92 * from_vertex / max(from_vertex.max(), np.radians(72))
    angle = np.arctan2(y, x)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def front_to_back(ch_names: Sequence[str], info: Any = None) -> tuple[list[str], str]:
    """Return the channels from front to back, and a phrase for the order.

    A row of the 10-05 system runs from left to right. Channels of unknown position keep the order
    that they have.
    """
    try:
        x, y = scalp_positions(ch_names, info).T
    except ValueError:
        return list(ch_names), "positions unknown"
    letters = [name.lower().rstrip("0123456789zh") for name in ch_names]
    rows = np.array([_SAME_ROW.get(each, each) for each in letters])
    for row in set(rows):
        if np.ptp(y[rows == row]) < _ROW_DEPTH:
            y[rows == row] = y[rows == row].mean()
    return [ch_names[index] for index in np.lexsort((x, -y))], "front to back"


#: After Okabe and Ito, for readers who confuse red and green.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
MUTED, MARKED = "#6b7280", "#D55E00"
DIVERGING = "RdBu_r"


def one_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the given axes, or those of a new figure."""
    return several_axes(ax, 1, width, height)[0]


def several_axes(ax: Any, count: int, width: float, height: float, n_rows: int = 1) -> list[Axes]:
    """Return the given axes as a list, or new rows of `count` axes of this size in inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = count * width, n_rows * height
        ax = plt.subplots(n_rows, count, figsize=size, layout="constrained")[1]
    if len(axes := list(np.ravel(ax))) != n_rows * count:
        raise ValueError(f"This figure has {n_rows * count} panels, but ax holds {len(axes)} axes.")
    return axes


def colours(labels: Iterable[Any]) -> dict[Any, str]:
    """Give each group the colour that it has in every figure."""
    return dict(zip(labels, cycle(PALETTE)))


def plain(label: Any) -> str:
    """Wrap a label of the user's, and keep Matplotlib from reading anything into it."""
    text = textwrap.fill(printable(" ".join(str(label).split())), 32, max_lines=4, placeholder="…")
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
