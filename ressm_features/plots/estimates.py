"""Figures of the estimates for groups, subjects and segments, and of the groups' contrasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import chi2

from ..inference.contrasts import contrast
from ..inference.summaries import DRAWS, check_choice, check_prob, draws_of, estimates, members
from ..model.transformer import RESSMFeatures
from .style import (
    DIVERGING,
    MARKED,
    MUTED,
    colours,
    describe_weights,
    front_to_back,
    label_channels,
    legend_above,
    logarithmic,
    one_axes,
    plain,
)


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
    size, rotation = (7, 90) if len(names) > 25 else (8, 0)
    ax.set_xticks(range(len(names)), names, size=size, rotation=rotation)
    ax.set(xlim=(-0.6, len(names) - 0.4), xlabel="from state → to state", ylabel=quantity)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    legend_above(ax)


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


def plot_segments(
    model: RESSMFeatures,
    x: tuple[int, int] = (1, 1),
    y: tuple[int, int] | None = None,
    *,
    subjects: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw two diagonal entries of the segments' A, with an ellipse for each subject.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    x : tuple of int, default=(1, 1)
        The (lag, state) of the horizontal axis.
    y : tuple of int, optional
        That of the vertical axis. By default the second state, or with one state the second lag.
    subjects : label or list of labels, optional
        By default up to eight of each group, spread evenly through the cohort.
    prob : float, default=0.95
        The share that an ellipse holds of a Gaussian fitted to the subject's segments.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    check_prob(prob)
    groups, dynamics = members(model, "group"), model.segments_["A_segment"]
    if y is None:
        y = (1, 2) if dynamics.sizes["state"] > 1 else (min(2, dynamics.sizes["lag"]), 1)
    for lag, state in (x, y):
        check_choice("The lag", lag, dynamics["lag"].to_numpy().tolist())
        check_choice("The state", state, dynamics["state"].to_numpy().tolist())
    group_of = model.posterior_["subject_group"].to_series()
    if subjects is None:
        everybody = [group_of.index[group_of == group] for group in groups]
        subjects = [name for own in everybody for name in own[_evenly(len(own), 8)]]

    ax, colour = one_axes(ax, 5.5, 4.5), colours(groups)
    turn = np.linspace(0, 2 * np.pi, 100)
    circle = np.sqrt(chi2.ppf(prob, 2)) * np.array([np.cos(turn), np.sin(turn)])
    for name in members(model, "subject", subjects):
        own = dynamics.sel(subject=name).dropna("segment")
        points = np.array([own.sel(lag=lag, state=q, source=q) for lag, q in (x, y)])
        variances, axes = np.linalg.eigh(np.cov(points))
        ellipse = points.mean(axis=1, keepdims=True) + axes * np.sqrt(variances.clip(0)) @ circle
        ax.plot(*points, ".", color=colour[group_of[name]], ms=5, alpha=0.6, mew=0)
        ax.plot(*ellipse, color=colour[group_of[name]], lw=1)
    for group in groups:
        ax.plot([], [], color=colour[group], label=plain(group))
    names = [f"A at lag {lag}, state {state} on itself" for lag, state in (x, y)]
    ax.set(xlabel=names[0], ylabel=names[1])
    legend_above(ax)
    return ax


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def plot_row_norms(model: RESSMFeatures, *, info: Any = None, ax: Axes | None = None) -> Axes:
    """Draw box plots, by channel and group, of the norms of the rows of the subjects' Θ.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    colour = colours(members(model, "group"))
    names, order = front_to_back(model.ch_names_, info)
    loadings = model.posterior_["Theta_subject"]
    norms = (loadings.dot(loadings, dim="state") ** 0.5).mean(DRAWS).sel(channel=names)
    ax, width = one_axes(ax, float(np.clip(len(names) / 5, 7, 12)), 3.6), 0.8 / len(colour)
    for number, (group, own) in enumerate(colour.items()):
        line = {"color": own, "lw": 0.8}
        ax.boxplot(
            norms.to_numpy()[model.posterior_["subject_group"].to_numpy() == group],
            positions=np.arange(len(names)) + width * (number - (len(colour) - 1) / 2),
            widths=0.85 * width,
            patch_artist=True,
            showcaps=False,
            manage_ticks=False,
            boxprops={"facecolor": own, "lw": 0},
            whiskerprops=line,
            medianprops={"color": "k", "lw": 0.8, "solid_capstyle": "butt"},
            flierprops={"marker": ".", "ms": 3, "mfc": own, "mew": 0},
        )
        ax.plot([], [], "s", color=own, label=plain(group))
    label_channels(ax.xaxis, names, rotation=90 if len(names) > 24 else 0)
    ax.set(xlim=(-0.6, len(names) - 0.4), xlabel=f"channel ({order})")
    ax.set_ylabel("norm of Θ's row")
    logarithmic(ax)
    legend_above(ax)
    return ax


def plot_spectra(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a table from `spectra`: each group's geometric mean, observed and by the model.

    Parameters
    ----------
    table : DataFrame
        The result of `spectra`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    ax = one_axes(ax, 7, 3.8)
    groups = table["group"].astype(object).fillna("all").astype(str)
    for group, colour in colours(sorted(groups.unique())).items():
        own = table[groups == group].set_index("frequency")[["observed", "model"]]
        means = own.apply(np.log).groupby("frequency").mean().apply(np.exp)
        ax.plot(means["observed"], color=colour, label=f"{plain(group)}, observed")
        ax.plot(means["model"], "--", color=colour, label=f"{plain(group)}, model")
    logarithmic(ax)
    lowest = table.groupby("frequency")["model"].median().min()
    ax.set_ylim(bottom=max(ax.get_ylim()[0], lowest / 30))  # a filter's stop band falls far lower
    ax.set(xlim=(0, table["frequency"].max()), xlabel="frequency (Hz)", ylabel="power per Hz")
    ax.legend(frameon=False, fontsize=9)
    return ax
