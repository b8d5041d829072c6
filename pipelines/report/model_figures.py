"""Arranging the plots of ``ressm_features.plots`` into the figures of a model's reports."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ressm_features import RESSMFeatures, plots
from ressm_features.plots.style import plain, scalp_positions
from ressm_features.selection.search import CRITERIA, Selection

_MAPS_PER_ROW = 5


class GroupFigures:
    """The figures of `write_group_report`. Each method sizes and fills an empty figure."""

    def __init__(self, model: RESSMFeatures) -> None:
        self.model, self.n_states = model, len(model.anchors_)
        self.lags = range(1, model.posterior_.sizes["lag"] + 1)
        few = len(model.ch_names_) <= 32  # or else a heat map's labels need a whole row
        self.heat_maps_per_row, self.heat_map_size = (2, (5.5, 4.9)) if few else (1, (8.8, 7.9))

    def why_no_scalp(self) -> str:
        """Say why the channels cannot be placed on the scalp, if they cannot."""
        try:
            scalp_positions(self.model.ch_names_)
        except ValueError as error:
            return str(error)
        return ""

    def dynamics(self, figure: Figure) -> None:
        """Draw each lag's diagonal of A, beside its other entries."""
        widths = {"diagonal": self.n_states + 1, "cross": self.n_states**2 - self.n_states}
        widths = {entries: width for entries, width in widths.items() if width}
        grid = _rows(figure, len(self.lags), 2.9, list(widths.values()))
        for lag, row in zip(self.lags, grid, strict=True):
            for ax, entries in zip(row, widths, strict=True):
                plots.plot_dynamics(self.model, lag=lag, entries=entries, ax=ax)
            for ax in row[:-1]:
                ax.get_legend().remove()

    def dynamics_contrast(self, weights: Mapping[Any, float], adjust: str, figure: Figure) -> None:
        """Draw a contrast of A at each lag."""
        for lag, (ax,) in zip(self.lags, _rows(figure, len(self.lags), 2.9, [1]), strict=True):
            plots.plot_contrast(self.model, weights, lag=lag, adjust=adjust, ax=ax)

    def segments(self, figure: Figure) -> None:
        """Draw the segments' dynamics."""
        plots.plot_segments(self.model, ax=_panels(figure, 1, 7, 5.2)[0])

    def maps(self, group: Any, figure: Figure) -> None:
        """Draw a group's map of each state."""
        n_rows, n_columns = ceil(self.n_states / _MAPS_PER_ROW), min(self.n_states, _MAPS_PER_ROW)
        figure.set_size_inches(2.2 * n_columns, 2.6 * n_rows + 0.3)
        axes = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(self.n_states)]
        plots.plot_maps(self.model, group, ax=axes)
        figure.suptitle(plain(group))

    def loadings(self, figure: Figure) -> None:
        """Draw the subjects' loadings on each channel."""
        plots.plot_row_norms(self.model, ax=_panels(figure, 1, 11, 4)[0])

    def connectivity(self, groups: Sequence[Any], figure: Figure) -> None:
        """Draw a heat map of B for each group."""
        for group, ax in zip(
            groups, _panels(figure, len(groups), *self.heat_map_size), strict=True
        ):
            plots.plot_connectivity(self.model, group, ax=ax)

    def connectivity_contrast(
        self, weights: Mapping[Any, float], adjustments: Sequence[str], figure: Figure
    ) -> None:
        """Draw a heat map of a contrast of B for each adjustment."""
        axes = _panels(figure, len(adjustments), *self.heat_map_size)
        for adjust, ax in zip(adjustments, axes, strict=True):
            plots.plot_connectivity_contrast(self.model, weights, adjust=adjust, ax=ax)

    def graphs(self, groups: Sequence[Any], threshold: float, figure: Figure) -> None:
        """Draw each group's strong connections on the scalp."""
        for group, ax in zip(groups, _panels(figure, len(groups), 5.5, 5.8), strict=True):
            plots.plot_graph(self.model, group, threshold=threshold, ax=ax)

    def chains(self, figure: Figure) -> None:
        """Draw the traces and autocorrelations of up to three states."""
        grid = _rows(figure, min(self.n_states, 3), 2.3, [2.2, 1])
        for state, (left, right) in enumerate(grid, start=1):
            plots.plot_traces(self.model, state=state, source=state, ax=left)
            plots.plot_autocorrelation(self.model, state=state, source=state, ax=right)
            right.get_legend().remove()

    def spectra(self, table: pd.DataFrame, figure: Figure) -> None:
        """Draw the observed and the fitted spectra."""
        plots.plot_spectra(table, ax=_panels(figure, 1, 8, 4)[0])


def draw_likelihood(selection: Selection, figure: Figure) -> None:
    """Draw a grid's held-out likelihood."""
    plots.plot_criteria(selection, "held_out", ax=_panels(figure, 1, 6, 3.8)[0])


def draw_criteria(selection: Selection, figure: Figure) -> None:
    """Draw a grid's information criteria."""
    figure.set_size_inches(9, 6.4)
    for ax, name in zip(figure.subplots(2, 2).flat, CRITERIA[1:], strict=True):
        plots.plot_criteria(selection, name, ax=ax)


def _panels(figure: Figure, count: int, width: float, height: float) -> Any:
    """Lay out one row of axes, each of a size in inches."""
    figure.set_size_inches(count * width, height)
    return figure.subplots(1, count, squeeze=False)[0]


def _rows(figure: Figure, count: int, height: float, width_ratios: Sequence[float]) -> Any:
    """Lay out rows of axes across the page."""
    figure.set_size_inches(11, count * height)
    return figure.subplots(count, len(width_ratios), squeeze=False, width_ratios=width_ratios)
