"""The outcomes as they were recorded, by arm."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..comparison.result import Comparison
from ..display import style
from ..display.style import REFERENCE, choose, short
from ..display.text import arm_name
from ..study.dropout import kaplan_meier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arms = dict[str, pd.DataFrame]


def by_arm(result: Comparison, outcome: str) -> Arms:
    """Split an outcome's recorded columns by arm, with the control first."""
    table = result.recorded[outcome]
    arms = table.index.get_level_values("arm")
    return {arm_name(arm): table[arms == arm] for arm in result.arms} or {"all subjects": table}


def category_counts(result: Comparison, outcome: str) -> pd.DataFrame:
    """Count each arm's (row) subjects in each category (column), in the categories' order."""
    counts = {arm: own.iloc[:, 0].value_counts() for arm, own in by_arm(result, outcome).items()}
    table = pd.DataFrame(counts).fillna(0).astype(int).sort_index(key=_sortable)
    order = [_key(label) for label in result.outcomes.loc[outcome].get("labels", ())]
    if set(order) >= set(map(_key, table.index)):
        table = table.loc[sorted(table.index, key=lambda label: order.index(_key(label)))]
    return table.rename(index=_label).T


def plot_outcomes(
    result: Comparison, outcome: str | None = None, *, figure: "Figure | None" = None
) -> "Figure":
    """Draw the observed outcomes by arm, without any adjustment or imputation.

    A continuous outcome gets box plots, categories get their proportions, repeated measures get
    each visit's mean and standard deviation, and a time to an event gets Kaplan-Meier curves.
    """
    outcome = choose("outcome", outcome, result.recorded)
    about, arms = result.outcomes.loc[outcome], by_arm(result, outcome)
    heights = {"time to event": 3.6 + 0.2 * len(arms), "repeated measures": 3.4}
    with style.drawing(figure, 7, heights.get(about["kind"], 1.2 + 0.5 * len(arms))) as figure:
        if about["kind"] == "time to event":
            _draw_survival(figure, arms, outcome, about["horizon"])
        elif about["kind"] == "repeated measures":
            _draw_visits(figure, arms)
        elif about["kind"] == "continuous":
            _draw_values(figure.subplots(), arms, outcome)
        else:
            _draw_categories(figure, category_counts(result, outcome), outcome)
    return figure


def _draw_values(axes: "Axes", arms: Arms, outcome: str) -> None:
    jitter = np.random.default_rng(0)
    for y, (arm, colour) in enumerate(style.colours(arms).items()):
        values = arms[arm].iloc[:, 0].to_numpy(dtype=float)
        heights = y + jitter.uniform(-0.2, 0.2, len(values))
        axes.plot(values, heights, ".", color=colour, alpha=0.5, mew=0)
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        axes.barh(y, high - low, 0.6, low, fill=False, zorder=3)
        axes.vlines(median, y - 0.3, y + 0.3, color="k", lw=2, zorder=3)
    axes.use_sticky_edges = False
    style.name_rows(axes, list(arms))
    axes.set_xlabel(short(outcome, 60))


def _draw_categories(figure: "Figure", counts: pd.DataFrame, outcome: str) -> None:
    from matplotlib import colormaps

    axes, shares = figure.subplots(), 100 * counts.div(counts.sum(axis=1), axis=0).to_numpy()
    shades = colormaps["Blues"](np.linspace(0.2, 0.9, counts.shape[1]))
    for share, end, shade in zip(shares.T, shares.cumsum(axis=1).T, shades, strict=True):
        axes.barh(range(len(counts)), share, 0.7, end - share, color=shade, edgecolor="w")
    style.name_rows(axes, list(counts.index))
    axes.set(xlim=(0, 100), xlabel=f"{short(outcome, 40)} (% of subjects)")
    squares = [{"marker": "s", "ms": 9, "color": shade} for shade in shades]
    style.legend(figure, dict(zip(counts.columns, squares, strict=True)))


def _draw_visits(figure: "Figure", arms: Arms) -> None:
    axes, colour, shift = figure.subplots(), style.colours(arms), style.offsets(list(arms), 0.2)
    for arm, visits in arms.items():
        x = np.arange(visits.shape[1]) + shift[arm]
        axes.errorbar(x, visits.mean(), visits.std(), marker="o", color=colour[arm], elinewidth=1)
    axes.set_xticks(range(len(x)), [short(name, max(72 // len(x), 6)) for name in visits])
    axes.set(xlabel="visit", ylabel="observed mean ± SD")
    style.legend(figure, {arm: {"marker": "o", "ls": "-", "color": colour[arm]} for arm in arms})


def _draw_survival(figure: "Figure", arms: Arms, outcome: str, horizon: float) -> None:
    axes, below = figure.subplots(2, sharex=True, height_ratios=[2.8, 0.2 * len(arms)])
    colour, end = style.colours(arms), max(own["time"].max() for own in arms.values())
    axes.set_xlim(-0.04 * end, 1.04 * end)
    times = [time for time in axes.get_xticks() if 0 <= time <= end]
    for y, (arm, own) in enumerate(arms.items()):
        axes.step(*kaplan_meier(own["time"], own["event"]), where="post", color=colour[arm])
        for time in times:
            below.text(time, y, str((own["time"] >= time).sum()), ha="center", va="center")
    axes.axvline(horizon, **REFERENCE)
    axes.set(xlabel=short(outcome, 60), ylabel="probability of no event", ylim=(0, 1.02))
    axes.tick_params(labelbottom=True)
    style.name_rows(below, list(arms))
    below.set_title("Number at risk", loc="left", size=9)
    below.tick_params(length=0, labelbottom=False)
    below.spines[:].set_visible(False)
    style.legend(figure, {arm: {"ls": "-", "color": colour[arm]} for arm in arms})


def _label(value: Any) -> str:
    """Write a category's label, which is a float if its column of integers has gaps."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _key(label: Any) -> str:
    return " ".join(_label(label).casefold().split())


def _sortable(labels: pd.Index) -> pd.Index:
    return labels.map(_key) if labels.dtype == object else labels
