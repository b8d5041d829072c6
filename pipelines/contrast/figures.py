"""The figures of a contrast: spectra, scalp maps and connections."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.patches import FancyArrowPatch

from ressm_features.plots.scalp import draw_head, draw_map
from ressm_features.plots.style import DIVERGING, colours, logarithmic, plain, scalp_positions
from ressm_features.recordings.bands import BANDS

_BAND_AND_CHANNEL = rf"^(?P<kind>.*power)_(?P<band>{'|'.join(BANDS)})_(?P<channel>.+)$"
_SUMMARY_AND_CHANNEL = r"^(?P<band>theta_norm|B_in|B_out)_(?P<channel>.+)$"
_CONNECTION = r"^B_lag(?P<lag>\d+)_(?P<source>.+)_to_(?P<target>.+)$"
MOST_ARROWS = 60


class Panel(NamedTuple):
    """A part of the figure, which is ten inches wide."""

    name: tuple[str, ...]
    height: float
    draw: Callable[[Any], None]  # on a figure or a subfigure

    def fill(self, figure: Any) -> None:
        """Draw it as a figure of its own."""
        figure.set_size_inches(10, self.height)
        self.draw(figure)


def panels(
    table: pd.DataFrame, spectra: pd.DataFrame, describe: Callable[[Any], str], info: Any
) -> list[Panel]:
    """List what can be drawn of the table's features."""
    found = [Panel(("group-spectra",), 3.2, partial(_spectra, spectra))]
    names = table["feature"].str
    maps = table.join(names.extract(_BAND_AND_CHANNEL).fillna(names.extract(_SUMMARY_AND_CHANNEL)))
    maps = maps.dropna(subset="channel").fillna({"kind": "model"})
    # The bands of one kind share their colours, and so do the levels.
    scales = maps["kind"].where(maps["kind"] != "model", maps["band"])
    maps["limit"] = maps["estimate"].abs().groupby(scales).transform("max")
    maps = maps.sort_values("kind", key=lambda kinds: kinds == "model", kind="stable")
    for (level, kind), rows in maps.groupby(["level", "kind"], sort=False):
        words = "the model's loadings and connectivity" if kind == "model" else kind
        title = f"{plain(describe(level))}: {str(words).replace('_', ' ')}"
        found.append(Panel(("maps", str(level), str(kind)), 2.6, partial(_maps, rows, title, info)))
    edges = table.join(names.extract(_CONNECTION)).dropna(subset="lag")
    edges["strength"] = edges["estimate"].abs() / (edges["high"] - edges["low"])
    for level, rows in edges.groupby("level", sort=False):
        draw = partial(_connections, rows, plain(describe(level)), info)
        found.append(Panel(("connections", str(level)), 4.6, draw))
    return found


def _spectra(spectra: pd.DataFrame, figure: Any) -> None:
    ax, colour = figure.subplots(), colours(spectra["group"].unique())
    for group, rows in spectra.groupby("group", sort=False):
        mean, low, high = (10 ** (rows[name] + 12) for name in ("mean", "low", "high"))
        ax.plot(rows["frequency"], mean, color=colour[group], label=plain(group))
        ax.fill_between(rows["frequency"], low, high, color=colour[group], alpha=0.2, lw=0)
    logarithmic(ax)
    ax.set(xlabel="frequency (Hz)", ylabel="spectral density (µV²/Hz)")
    ax.legend(frameon=False)


def _positions(channels: list[str], info: Any) -> np.ndarray | None:
    try:
        return scalp_positions(channels, info) if len(channels) > 2 else None
    except ValueError:
        return None


def _maps(rows: pd.DataFrame, title: str, info: Any, figure: Any) -> None:
    """Draw a map for each band, or bars where the channels' positions are unknown."""
    figure.suptitle(title, size=11)
    axes = figure.subplots(1, rows["band"].nunique(), squeeze=False)[0]
    for ax, (band, own) in zip(axes, rows.groupby("band", sort=False), strict=True):
        values, marked = own["estimate"].to_numpy(), (own["p_adjusted"] <= 0.05).to_numpy()
        limit = own["limit"].iloc[0] or 1.0
        ax.set_title(str(band), size=10)
        if (positions := _positions(list(own["channel"]), info)) is None:
            ax.barh(own["channel"].map(plain), values, color=np.where(marked, "C3", "0.7"))
            ax.set_xlabel(f"{own['unit'].iloc[0]}; red if significant", size=8)
            continue
        image = draw_map(ax, values, positions, limit, None)
        ax.plot(*positions[marked].T, "o", mfc="w", mec="k", ms=5, mew=0.7)
        bar = figure.colorbar(image, ax=ax, location="bottom", shrink=0.7, pad=0.02)
        bar.set_ticks([-limit, 0, limit], labels=[f"−{limit:.2g}", "0", f"{limit:.2g}"], size=7)
        bar.set_label(own["unit"].iloc[0].replace("none", "no unit"), size=8)


def _connections(rows: pd.DataFrame, title: str, info: Any, figure: Any) -> None:
    """Draw an arrow for each significant entry of B, on the scalp or else on a circle."""
    channels = list(rows["source"].unique())
    if (positions := _positions(channels, info)) is None:
        angles = np.linspace(0, 2 * np.pi, len(channels), endpoint=False)
        positions = 0.9 * np.column_stack([np.sin(angles), np.cos(angles)])
    place = dict(zip(channels, map(tuple, positions), strict=True))
    axes = figure.subplots(1, rows["lag"].nunique(), squeeze=False)[0]
    for ax, (lag, own) in zip(axes, rows.groupby("lag", sort=False), strict=True):
        differ = own[own["p_adjusted"] <= 0.05].sort_values("strength", ascending=False)
        draw_head(ax, place, 12)
        for source, target, estimate in differ[["source", "target", "estimate"]].to_numpy()[
            :MOST_ARROWS
        ]:
            colour = colormaps[DIVERGING](0.87 if estimate > 0 else 0.13)
            if source == target:
                ax.plot(*place[source], "o", color=colour, ms=10, zorder=2.5)
            else:
                style: dict[str, Any] = {
                    "arrowstyle": "-|>",
                    "connectionstyle": "arc3,rad=0.1",
                    "zorder": 4,
                }
                arrow = FancyArrowPatch(place[source], place[target], mutation_scale=12, **style)
                ax.add_patch(arrow).set_color(colour)
        ax.set_title(
            f"{title}\n{len(differ)} of {len(own)} entries of B differ at lag {lag}", size=10
        )
