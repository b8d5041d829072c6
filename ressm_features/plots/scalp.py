"""Figures on the scalp: the columns of Θ, the graph of B, and a model's pattern in each band."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from ..inference.graph import connectivity_graph, threshold_for_degree
from ..inference.summaries import DRAWS, draws_of, members
from ..model.transformer import RESSMFeatures
from ..sampler.simd import Array
from .style import DIVERGING, label_channels, one_axes, plain, scalp_positions, several_axes


def draw_map(
    ax: Axes, values: Array, positions: Array, limit: float, ring: int | None, contours: int = 0
) -> Any:
    """Draw a value for each channel in colours that end at ±`limit`, and return the image."""
    from mne.viz import plot_topomap

    style = {"cmap": DIVERGING, "vlim": (-limit, limit), "contours": contours, "res": 128}
    image, _ = plot_topomap(values, positions, sphere=1.0, axes=ax, show=False, **style)
    if ring is not None:
        halo = [withStroke(linewidth=3, foreground="w")]
        ax.plot(*positions[ring], "o", mfc="none", mec="k", ms=7, path_effects=halo)
    return image


def draw_head(ax: Axes, place: Mapping[str, Any], sizes: Any) -> None:
    """Draw the outline of a head, and the channels at their places as dots of these sizes."""
    ax.add_patch(Circle((0, 0), 1.04, fill=False, color="0.4"))
    ax.plot([-0.12, 0, 0.12], [1.03, 1.15, 1.03], color="0.4", lw=1)
    x, y = np.transpose(list(place.values()))
    ax.scatter(x, y, sizes, color="0.2", edgecolors="w", zorder=3)
    backing = {"fc": "w", "ec": "none", "alpha": 0.7, "pad": 0.3}
    style: dict[str, Any] = {"size": 8 if len(place) <= 32 else 6.5, "bbox": backing}
    for name, point in place.items() if len(place) <= 72 else ():
        ax.annotate(plain(name), point, (0, 6), textcoords="offset points", ha="center", **style)
    ax.set(xlim=(-1.12, 1.12), ylim=(-1.1, 1.18), aspect="equal")
    ax.set_axis_off()


def plot_maps(
    model: RESSMFeatures, group: Any = None, *, info: Any = None, ax: Any = None
) -> list[Axes]:
    """Draw each column of a group's Θ, by default the population's, through MNE.

    A ring marks the state's anchor. Each state's colours end at its largest loading in any group.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    group : label, optional
        The group to draw; by default the population.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : sequence of Axes, optional
        One for each state; by default a new figure.

    Returns
    -------
    list of Axes
    """
    positions = scalp_positions(model.ch_names_, info)
    which = ("population", None) if group is None else ("group", members(model, "group", group)[0])
    maps = draws_of(model, "Theta", *which).mean(DRAWS).to_numpy().T
    limits = abs(model.posterior_["Theta_group"].mean(DRAWS)).max(["group", "channel"]).to_numpy()
    axes = several_axes(ax, len(maps), 2.0, 2.4)
    for state, (own, anchor) in enumerate(zip(axes, model.anchors_, strict=True)):
        limit = limits[state]
        image = draw_map(own, maps[state], positions, limit, model.ch_names_.index(anchor))
        own.set_title(f"state {state + 1} ({plain(anchor)})", size=10)
        bar = own.figure.colorbar(image, ax=own, location="bottom", shrink=0.7, pad=0.02)
        bar.set_ticks([-limit, 0, limit], labels=[f"−{limit:.2g}", "0", f"{limit:.2g}"], size=7)
    return axes


def plot_graph(
    model: RESSMFeatures,
    group: Any = None,
    *,
    threshold: float | None = None,
    lag: int = 1,
    info: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a group's `connectivity_graph`, by default the population's.

    Positive edges are red and negative ones blue, and wider if stronger. A node's area grows with
    its degree.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    group : label, optional
        The group to draw; by default the population.
    threshold : float, optional
        The weakest edge to draw. By default `threshold_for_degree`'s, the same for every group.
    lag : int, default=1
        The lag to draw.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    names = model.ch_names_
    place = dict(zip(names, scalp_positions(names, info), strict=True))
    if threshold is None:
        threshold = threshold_for_degree(model, lag=lag)
    edges = connectivity_graph(
        model, threshold, lag=lag, level="population" if group is None else "group"
    )
    if group is not None:
        edges = edges[edges["group"] == members(model, "group", group)[0]]
    ends, weights = edges[["source", "target"]].to_numpy(), edges["weight"].to_numpy()

    ax = one_axes(ax, 4.8, 5)
    lines = LineCollection(
        [np.array([place[source], place[target]]) for source, target in ends],
        colors=colormaps[DIVERGING](np.where(weights > 0, 0.87, 0.13)),
        linewidths=np.minimum(0.9 * np.abs(weights) / threshold, 4),
        alpha=0.7,
    )
    ax.add_collection(lines)
    degrees = np.array([np.sum(ends == name) for name in names])
    draw_head(ax, place, 12 + np.minimum(5 * degrees, 120))
    who = "population" if group is None else plain(group)
    ax.set_title(
        f"{who}\n|B| ≥ {threshold:.2g} at lag {lag}, mean degree {degrees.mean():.1f}", size=10
    )
    return ax


#: The columns that tell one pattern from another in the table of a comparison.
_MODEL = ["features", "outcome", "question", "arm", "eeg"]
_COLOUR_BAR = "correlation of log power with the prediction"


def plot_patterns(table: pd.DataFrame, *, info: Any = None, ax: Any = None) -> list[Axes]:
    """Draw the correlations of ``ressm_pipelines.patterns`` as a scalp map for each band.

    A title names the band's strongest channel, and a ring marks the strongest of all bands. If any
    channel's position is unknown, bars are drawn in place of the maps.

    Parameters
    ----------
    table : DataFrame
        The result of ``patterns``, or the ``patterns`` of a comparison. Each feature set, outcome,
        question, arm and EEG column gets a labelled row of maps.
    info : mne.Info, optional
        The positions of channels outside the 10-05 system.
    ax : sequence of Axes, optional
        One for each band and row, row by row; by default a new figure.

    Returns
    -------
    list of Axes
    """
    if table.empty or table["correlation"].isna().all():
        raise ValueError(
            "The table is empty or lacks correlations. That happens when the prediction or a power "
            "is the same for every subject, and when a comparison has no folds or no EEG."
        )
    keys = [name for name in _MODEL if name in table and table[name].nunique() > 1]
    models = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    bands = list(table["band"].unique())
    height = 1.3 / len(models) + 2
    axes = several_axes(ax, len(bands), 2.2, height, n_rows=len(models))
    colours = ScalarMappable(Normalize(-1, 1), DIVERGING)
    for number, (labels, rows) in enumerate(models):
        row = axes[number * len(bands) :][: len(bands)]
        for own, band in zip(row, bands, strict=True):
            largest = rows["correlation"].abs().max()
            _draw_band(own, band, rows[rows["band"] == band], largest, colours, info)
        if labels:
            name = "\n".join(plain(label) for label in labels if label != "")
            row[0].set_ylabel(name, rotation=0, ha="right", va="center")
    axes[0].figure.colorbar(
        colours, ax=axes, location="bottom", shrink=0.5, aspect=40, label=_COLOUR_BAR,
        pad=0.1 / len(models), fraction=0.15 / len(models),
    )  # fmt: skip
    return axes


def _draw_band(
    ax: Axes, band: Any, rows: pd.DataFrame, largest: float, colours: ScalarMappable, info: Any
) -> None:
    names, values = list(rows["channel"]), rows["correlation"].to_numpy(dtype=float)
    if np.isnan(values).all():
        ax.set_title(f"{plain(band)}\nno pattern", size=10)
        ax.set(xticks=[], yticks=[], frame_on=False)
        return
    peak = int(np.nanargmax(abs(values)))
    if np.isnan(values).any() or (positions := _positions(names, info)) is None:
        ax.barh(range(len(names)), values, color=colours.to_rgba(values))
        ax.set(xlim=(-1, 1), ylim=(len(names) - 0.5, -0.5), xlabel="no scalp map")
        label_channels(ax.yaxis, names)
    else:
        draw_map(ax, values, positions, 1, peak if abs(values[peak]) == largest else None, 4)
    strongest = f"{values[peak]:+.2f}".replace("-", "−")
    ax.set_title(f"{plain(band)}\n{plain(names[peak])} {strongest}", size=10)


def _positions(names: list[str], info: Any) -> np.ndarray | None:
    """Return the channels' positions, or None if they do not suffice for a map."""
    try:
        return scalp_positions(names, info) if len(names) > 2 else None
    except ValueError:
        return None
