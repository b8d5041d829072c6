"""The figures of a comparison's report.

Each function takes a `Comparison` and returns a Matplotlib figure. They share these arguments:

outcome
    The outcome to show; by default the first.
figure
    An empty figure to draw on, which is resized to fit. By default pyplot makes a new one.
"""

from .features import plot_biomarker, plot_feature_tests, plot_importances
from .held_out import (
    plot_gates,
    plot_policy_tree,
    plot_predictions,
    plot_scores,
    plot_summary,
    plot_toc,
)
from .outcomes import plot_outcomes
from .quality import plot_cohort_spectra, plot_flagged_spectra, plot_quality_measures

__all__ = [
    "plot_biomarker",
    "plot_cohort_spectra",
    "plot_feature_tests",
    "plot_flagged_spectra",
    "plot_gates",
    "plot_importances",
    "plot_outcomes",
    "plot_policy_tree",
    "plot_predictions",
    "plot_quality_measures",
    "plot_scores",
    "plot_summary",
    "plot_toc",
]
