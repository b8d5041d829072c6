"""The groups' estimates and contrasts: intervals for A, and heat maps of B."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..inference.contrasts import contrast
from ..inference.summaries import DRAWS, check_choice, draws_of, estimates, members
from ..model.transformer import RESSMFeatures
from .fonts import in_any_script
from .style import (
    DIVERGING,
    MARKED,
    MUTED,
    colours,
    describe_weights,
    front_to_back,
    label_channels,
    legend_above,
    one_axes,
    plain,
)


@in_any_script
def plot_dynamics(
    model: RESSMFeatures,
    *,
    lag: int = 1,
    entries: str = "all",
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's posterior mean and interval for A at one lag.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    lag : int, default=1
        The lag to draw.
    entries : {"all", "diagonal", "cross"}, default="all"
        Which entries of A to draw. The diagonal comes first.
    prob : float, default=0.95
        The probability of the intervals.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table = _rows(estimates(model, "A", "group", prob=prob), lag, entries)
    ax = one_axes(ax, 9, 3.2)
    colour = colours(model.posterior_["group"].to_numpy().tolist())
    shifts = (np.arange(len(colour)) - (len(colour) - 1) / 2) * min(0.7 / len(colour), 0.2)
    for shift, group in zip(shifts, colour, strict=True):
        rows = table[table["group"] == group]
        _draw(ax, np.arange(len(rows)) + shift, rows, colour[group], plain(group))
    _label(ax, rows, f"A, lag {lag}")
    return ax


@in_any_script
def plot_contrast(
    model: RESSMFeatures,
    weights: Mapping[Any, float],
    *,
    lag: int = 1,
    entries: str = "all",
    adjust: str = "none",
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw a `contrast` of A at one lag, and mark the intervals that exclude zero.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    weights : dict
        A weight for each group that takes part, such as ``{"patient": 1, "control": -1}``.
    lag : int, default=1
        The lag to draw.
    entries : {"all", "diagonal", "cross"}, default="all"
        Which entries of A to draw. The diagonal comes first.
    adjust : {"none", "bonferroni", "simultaneous"}, default="none"
        How `contrast` allows for the number of entries, over all lags.
    prob : float, default=0.95
        The probability of the intervals.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    rows = _rows(contrast(model, weights, "A", adjust=adjust, prob=prob), lag, entries)
    ax = one_axes(ax, 9, 3.2)
    for wanted, colour, label in [(False, MUTED, "includes 0"), (True, MARKED, "excludes 0")]:
        own = rows["significant"].to_numpy() == wanted
        _draw(ax, np.flatnonzero(own), rows[own], colour, label)
    ax.axhline(0, color="0.3", lw=0.8, zorder=0)
    ax.set_title(describe_weights(weights), loc="left", size=10, pad=22)  # above the legend
    _label(ax, rows, f"contrast of A, lag {lag}")
    return ax


def _rows(table: pd.DataFrame, lag: int, entries: str) -> pd.DataFrame:
    check_choice("lag", lag, table["lag"].unique().tolist())
    check_choice("entries", entries, ("all", "diagonal", "cross"))
    table = table[table["lag"] == lag]
    own = table["state"] == table["source"]
    parts = {"diagonal": table[own], "cross": table[~own]}
    return pd.concat(parts.values()) if entries == "all" else parts[entries]


def _draw(ax: Axes, places: np.ndarray, rows: pd.DataFrame, colour: str, label: str) -> None:
    ax.vlines(places, rows["low"], rows["high"], color=colour, lw=1.6)
    ax.plot(places, rows["mean"], "o", color=colour, ms=3.5, label=label)


def _label(ax: Axes, rows: pd.DataFrame, quantity: str) -> None:
    names = [f"{q}→{p}" for p, q in zip(rows["state"], rows["source"], strict=True)]
    crowded = len(names) > 25
    ax.set_xticks(range(len(names)), names, size=7 if crowded else 8, rotation=90 * crowded)
    ax.set(xlim=(-0.6, len(names) - 0.4), xlabel="from state → to state", ylabel=quantity)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    legend_above(ax)


@in_any_script
def plot_connectivity(
    model: RESSMFeatures,
    group: Any = None,
    *,
    lag: int = 1,
    limit: float | None = None,
    info: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior mean of a group's B, by default the population's.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    group : label, optional
        The group to draw; by default the population.
    lag : int, default=1
        The lag to draw.
    limit : float, optional
        The colours end at ±`limit`. By default it is the 99th percentile of all groups' entries
        between two channels, so that groups can be compared.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    groups = pd.concat(_mean_connectivity(model, label) for label in members(model, "group"))
    check_choice("lag", lag, groups["lag"].unique().tolist())
    if limit is None:
        between = groups[(groups["lag"] == lag) & (groups["target"] != groups["source"])]
        limit = float(between["mean"].abs().quantile(0.99))
    table = _mean_connectivity(model, None if group is None else members(model, "group", group)[0])
    title = f"B, lag {lag}: {'population' if group is None else plain(group)}"
    return _heat_map(model, table[table["lag"] == lag], limit, title, info, ax)


def _mean_connectivity(model: RESSMFeatures, group: Any) -> pd.DataFrame:
    means = draws_of(model, "B", "population" if group is None else "group", group).mean(DRAWS)
    return means.to_dataframe("mean").reset_index()


@in_any_script
def plot_connectivity_contrast(
    model: RESSMFeatures,
    weights: Mapping[Any, float],
    *,
    lag: int = 1,
    adjust: str = "none",
    prob: float = 0.95,
    info: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw those entries of a `contrast` of B whose intervals exclude zero.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    weights : dict
        A weight for each group that takes part, such as ``{"patient": 1, "control": -1}``.
    lag : int, default=1
        The lag to draw.
    adjust : {"none", "bonferroni", "simultaneous"}, default="none"
        How `contrast` allows for the number of entries, over all lags.
    prob : float, default=0.95
        The probability of the intervals.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    table = contrast(model, weights, "B", adjust=adjust, prob=prob)
    check_choice("lag", lag, table["lag"].unique().tolist())
    table = table[table["lag"] == lag]
    shown = table.assign(mean=table["mean"].where(table["significant"]))
    count = f"{table['significant'].sum():,} of {len(table):,} exclude 0"
    how = "unadjusted" if adjust == "none" else adjust
    title = f"B, lag {lag}: {describe_weights(weights)}\n{count} ({how})"
    return _heat_map(model, shown, float(table["mean"].abs().quantile(0.99)), title, info, ax)


def _heat_map(
    model: RESSMFeatures, table: pd.DataFrame, limit: float, title: str, info: Any, ax: Axes | None
) -> Axes:
    names, order = front_to_back(model.ch_names_, info)
    matrix = table.pivot(index="target", columns="source", values="mean").loc[names, names]
    side = float(np.clip(len(names) / 8, 4.5, 7.5))
    ax = one_axes(ax, side + 0.8, side)
    image = ax.imshow(matrix, DIVERGING, vmin=-limit, vmax=limit, interpolation="nearest")
    label_channels(ax.xaxis, names, rotation=90)
    label_channels(ax.yaxis, names)
    ax.set(xlabel=f"from channel ({order})", ylabel="to channel")
    ax.set_title(title, size=10)
    ax.spines[:].set_visible(True)
    beyond = np.any(np.abs(matrix.to_numpy()) > limit)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, extend="both" if beyond else "neither")
    bar.ax.tick_params(labelsize=8)
    return ax
