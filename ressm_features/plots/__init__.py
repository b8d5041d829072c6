"""Figures of a fitted model. Each takes ``ax``, draws on it, and returns it.

A function with several panels takes and returns a sequence of axes. Without ``ax`` it makes a new
figure through pyplot.
"""

from .checks import plot_autocorrelation, plot_criteria, plot_traces
from .estimates import (
    plot_connectivity,
    plot_connectivity_contrast,
    plot_contrast,
    plot_dynamics,
    plot_row_norms,
    plot_segments,
    plot_spectra,
)
from .scalp import plot_graph, plot_maps, plot_patterns

__all__ = [
    "plot_autocorrelation",
    "plot_connectivity",
    "plot_connectivity_contrast",
    "plot_contrast",
    "plot_criteria",
    "plot_dynamics",
    "plot_graph",
    "plot_maps",
    "plot_patterns",
    "plot_row_norms",
    "plot_segments",
    "plot_spectra",
    "plot_traces",
]
