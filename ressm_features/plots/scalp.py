"""Θ's columns and B's graph on the scalp."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from ..inference.graph import connectivity_graph, threshold_for_degree
from ..inference.summaries import DRAWS, draws_of, members
from ..model.transformer import RESSMFeatures
from ..sampler.simd import Array
from .fonts import in_any_script
from .style import DIVERGING, one_axes, plain, scalp_positions, several_axes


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


@in_any_script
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


@in_any_script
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
