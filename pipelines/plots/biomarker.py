"""A model's pattern on the scalp and over frequency, and how far the folds agree on it."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..comparison.result import Comparison
from . import style
from .selection import choose, findings_of, matching
from .style import REFERENCE, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "#0072B2"


def plot_biomarker(
    result: Comparison,
    outcome: str | None = None,
    *,
    question: str | None = None,
    features: str | None = None,
    arm: Any = None,
    eeg: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw one model of ``result.patterns``: its scalp maps, its spectrum and its stability.

    `question` is ``"effect"``, the default in a trial, or ``"prognosis"``. `features` names the
    set, by default the one that the verdict leads with. `arm` and `eeg` default to the first arm
    after the control and the first EEG column.
    """
    from ressm_features.plots.scalp import plot_patterns
    from ressm_features.plots.style import scalp_positions

    maps = result.patterns.dropna(subset="correlation")
    outcome = choose("outcome", outcome, maps["outcome"])
    maps = matching(maps, outcome=outcome)
    question = choose("question", question, sorted(maps["question"]))
    maps = matching(maps, question=question)
    if features is None:
        leading = findings_of(result, outcome).answers[question].features
        features = leading if leading in set(maps["features"]) else None
    model = {"outcome": outcome, "question": question}
    wanted = {"features": features, "arm": None if arm is None else str(arm), "eeg": eeg}
    for name, given in wanted.items():
        model[name] = choose(name, given, maps[name])
        maps = matching(maps, **model)

    channels, height = list(maps["channel"].unique()), 3.4
    try:
        scalp_positions(channels)
    except ValueError:  # the maps give way to a bar for each channel
        height = max(height, 1.8 + 0.1 * min(len(channels), 72))
    with style.drawing(figure, 10, height + 2.3) as figure:
        above, below = figure.subfigures(2, height_ratios=[height, 2.3], squeeze=False).flat
        plot_patterns(maps, ax=above.subplots(1, maps["band"].nunique(), sharey=True))
        spectrum, agreement = below.subplots(1, 2, width_ratios=[2, 1])
        strongest = maps["channel"].iloc[maps["correlation"].abs().argmax()]
        _draw_spectrum(spectrum, matching(result.pattern_spectra, **model), strongest)
        similarity = matching(result.pattern_stability, **model)["similarity"].dropna()
        agreement.hist(similarity, bins=20, range=(-1, 1.000001), color=_BLUE)
        agreement.locator_params(axis="y", integer=True)
        agreement.set(xlabel="similarity to the full sample's maps", ylabel="folds")
        agreement.set_xlim(-1, 1.02)
    return figure


def _draw_spectrum(axes: "Axes", spectra: pd.DataFrame, strongest: str) -> None:
    axes.axhline(0, **REFERENCE)
    for channel, rows in spectra.groupby("channel", sort=False):
        x, y = rows["frequency"], rows["correlation"]
        if channel == strongest:
            axes.fill_between(x, rows["low"], rows["high"], color=_BLUE, alpha=0.25, lw=0, zorder=2)
            axes.plot(x, y, color=_BLUE, lw=2, zorder=3)
        else:
            axes.plot(x, y, color="0.8", lw=0.6, zorder=1)
    axes.set(xlabel="frequency (Hz)", ylabel="correlation", ylim=(-1, 1))
    axes.set_title(short(strongest), color=_BLUE, loc="left")
