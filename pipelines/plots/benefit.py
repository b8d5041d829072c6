"""Who benefits from a treatment: effects by predicted benefit, and the policy tree."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..comparison.result import Comparison
from ..evaluation.held_out import arm_table
from . import style
from .selection import choose, findings_of, matching, models_of
from .style import REFERENCE, arm_name, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRACTIONS = np.arange(2, 21) / 20  # below a tenth, a fold has too few subjects to say anything


def toc_table(result: Comparison) -> pd.DataFrame:
    """Return ``outcome, features, fraction, gain, low, high, model``: the held-out TOC curves.

    The gain is the benefit of treatment in the fraction that a learner ranks first, minus the
    benefit in everyone, so it is positive for a useful ranking whichever way the outcome improves.
    Subjects are ranked within their fold, because the folds' models have different levels. There is
    a curve for each learner that is scored by AUTOC, and with three or more arms for each ``arm``.
    """
    rows = []
    columns = {k: x.column for k, x in result.learners.items() if "autoc" in x.metrics.values()}
    for outcome, name, held_out in result.held_out(question="effect"):
        upward = result.outcomes.loc[outcome, "higher_is_better"]
        for arm, pair in held_out.pairs():
            for model, column in columns.items():
                everyone = pair.group_effect(pair[column], 0, 1)
                for fraction in _FRACTIONS:
                    first = pair.group_effect(pair[column], 1 - fraction, 1)
                    gain = (first - everyone if upward else everyone - first).estimate()
                    curve = fraction, gain.mean, gain.low, gain.high
                    rows.append((outcome, name, arm, *curve, model))
    return arm_table(rows, ["fraction", "gain", "low", "high", "model"], result.arms)


def plot_gates(
    result: Comparison,
    outcome: str | None = None,
    *,
    arm: Any = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the effect in held-out thirds of predicted benefit, from `Comparison.gates`.

    `arm` is the arm that is compared with the control; by default the first.
    """
    rows, outcome, arm = _of_arm(result, result.gates(), outcome, arm)
    sets = rows[rows["group"] != "most - least"].groupby("features", sort=False)
    colour = style.colours(result.settings["feature_sets"])
    marker = style.markers(result.learners, models_of(result, outcome, "effect"))
    shift = style.offsets(list(marker), 0.5)
    with style.drawing(figure, *np.add(style.grid_size(len(sets), 2.5), [0, 0.3])) as figure:
        for axes, (name, own) in zip(style.panels(figure, len(sets), True), sets, strict=True):
            axes.axhline(0, **REFERENCE)
            for model in marker:
                thirds, x = matching(own, model=model), np.arange(3) + shift[model]
                axes.vlines(x, thirds["low"], thirds["high"], color=colour[name])
                axes.plot(x, thirds["effect"], ls="", color=colour[name], **marker[model])
            axes.set_xticks(range(3), ["lowest", "middle", "highest"])
            axes.set(xlim=(-0.5, 2.5), xlabel="third of predicted benefit", title=short(name))
        arms = (short(arm_name(each), 14) for each in (arm, result.arms[0]))
        figure.supylabel(" minus ".join(arms))
        style.legend(figure, {result.learners[name].label: each for name, each in marker.items()})
    return figure


def plot_toc(
    result: Comparison,
    outcome: str | None = None,
    *,
    model: str | None = None,
    arm: Any = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the targeting operator characteristic of the learner named `model`, for each set.

    The curve shows how much more than average the subjects who are ranked first benefit from `arm`.
    """
    rows, *_ = _of_arm(result, toc_table(result), outcome, arm)
    rows = matching(rows, model=choose("model", model, rows["model"]))
    sets = rows.groupby("features", sort=False)
    colour = style.colours(result.settings["feature_sets"])
    with style.drawing(figure, *style.grid_size(len(sets), 2.5)) as figure:
        for axes, (name, own) in zip(style.panels(figure, len(sets), True), sets, strict=True):
            axes.axhline(0, **REFERENCE)
            x = own["fraction"]
            axes.fill_between(x, own["low"], own["high"], color=colour[name], alpha=0.2, lw=0)
            axes.plot(x, own["gain"], color=colour[name])
            axes.set(title=short(name), xlabel="fraction ranked first")
        figure.supylabel("benefit above average")
    return figure


def plot_policy_tree(
    result: Comparison,
    outcome: str | None = None,
    *,
    features: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the policy tree that was fitted to the full sample.

    `features` names the feature set; by default the one that the verdict leads with.
    """
    outcome = choose("outcome", outcome, (name for _, name in result.policies))
    features = features or findings_of(result, outcome).answers["effect"].features
    features = choose("features", features, (name for name, _ in result.policies))
    tree = result.policies[features, outcome]
    size = min(max(5, 2 * 2**tree.depth_), 26), min(0.8 * (tree.depth_ + 1), 6)
    with style.drawing(figure, *size) as figure:
        tree.plot(ax=figure.subplots())
    return figure


def _of_arm(
    result: Comparison, table: pd.DataFrame, outcome: str | None, arm: Any
) -> tuple[pd.DataFrame, str, Any]:
    """Keep one outcome's and one arm's rows, and say which were chosen."""
    outcome = choose("outcome", outcome, table["outcome"])
    rows, arm = matching(table, outcome=outcome), choose("arm", arm, result.arms[1:])
    return matching(rows, arm=arm) if "arm" in rows else rows, outcome, arm
