"""The held-out results: the scores, the predictions of the outcome, and who benefits."""

from collections.abc import Mapping
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve

from ..comparison.result import Comparison
from ..comparison.views import draw_score, name_learners
from ..display import style
from ..display.style import REFERENCE, choose, matching, select, short
from ..display.text import arm_name
from ..evaluation.held_out import arm_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FRACTIONS = np.arange(2, 21) / 20  # below a tenth, a fold has too few subjects to say anything
_GRID = np.linspace(0, 1, 201)
_GROUPS = 5


def plot_summary(
    result: Comparison, outcome: str | None = None, *, figure: "Figure | None" = None
) -> "Figure":
    """Draw the main findings, as the report's first figure does.

    In a trial, the panels show the average effect, the gain of each treatment rule over the best
    single arm, and how well the outcome is predicted. Bars are 95% confidence intervals. Without
    folds, the adjusted p-values of the permutation tests replace the held-out results.
    """
    return result.plot(outcome, figure=figure)


def plot_scores(
    result: Comparison, outcome: str | None = None, *, figure: "Figure | None" = None
) -> "Figure":
    """Draw every learner's held-out scores with 95% confidence intervals, a panel for each score.

    The dotted line is what is achieved without any feature.
    """
    found = result.findings().of(choose("outcome", outcome, result.scores["outcome"]))
    scores = found.scores.groupby("label", sort=False)
    colour = style.colours(result.settings["feature_sets"])
    marker = style.markers(result.learners, found.scores["model"])
    row_height = 0.18 + 0.12 * scores["model"].nunique().max()
    height = 0.3 + ceil(len(scores) / style.PER_ROW) * (0.9 + row_height * len(colour))
    with style.drawing(figure, style.grid_size(len(scores), 1)[0], height) as figure:
        for axes, (_, own) in zip(style.panels(figure, len(scores), True), scores, strict=True):
            draw_score(axes, own, colour, marker)
        name_learners(figure, result.learners, marker)
    return figure


def plot_predictions(
    result: Comparison,
    outcome: str | None = None,
    *,
    model: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the held-out predictions of the learner named `model`, by default the first.

    A binary outcome gets ROC curves, and calibration and net-benefit curves if the learner gives
    probabilities. Any other outcome is plotted against its predictions in the first repeat.
    """
    outcome = choose("outcome", outcome, result.scores["outcome"])
    scored = matching(result.scores, outcome=outcome)["model"].unique()
    model = choose(
        "model", model, [name for name in scored if result.learners[name].role == "outcome"]
    )
    learner, rows = result.learners[model], matching(result.predictions, outcome=outcome)
    colour = style.colours(result.settings["feature_sets"])
    if result.outcomes.loc[outcome, "kind"] != "binary":
        with style.drawing(figure, *style.grid_size(len(colour), 2.7)) as figure:
            _draw_scatter(figure, matching(rows, repeat=0), learner.column, colour)
            figure.supylabel(short(outcome, 36))
        return figure
    scores = matching(result.probabilities(model=model), outcome=outcome)
    with style.drawing(figure, 4.5 if scores.empty else 10, 3.7) as figure:
        roc, *others = style.panels(figure, 1 if scores.empty else 3)
        roc.plot([0, 1], [0, 1], **REFERENCE)
        for name, own in rows.groupby("features", sort=False):
            roc.plot([0, *_GRID], [0, *mean_roc(own, learner.column)], color=colour[name])
        roc.set(title="ROC curve", xlabel="1 − specificity", ylabel="sensitivity")
        if others:
            _draw_calibration(others[0], rows, learner.probability, colour)
            _draw_net_benefit(others[1], scores, rows["observed"].mean(), colour)
        style.legend(figure, {name: {"ls": "-", "color": each} for name, each in colour.items()})
    return figure


def mean_roc(rows: pd.DataFrame, column: str) -> np.ndarray:
    """Average the folds' sensitivities at evenly spaced false-positive rates from 0 to 1.

    Folds are not pooled, since their models' scores have different levels. The area under this
    curve is therefore the reported AUC.
    """
    curves = [
        np.interp(_GRID, *roc_curve(fold["observed"], fold[column])[:2])
        for _, fold in rows.groupby(["repeat", "fold"])
        if fold["observed"].nunique() > 1
    ]
    return np.mean(curves, axis=0) if curves else _GRID * np.nan


def calibration_points(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean prediction and the mean outcome in fifths of the predictions."""
    ranks = rows[column].rank(method="min").to_numpy() - 1  # ties stay together
    means = rows[[column, "observed"]].groupby(ranks * _GROUPS // len(rows)).mean()
    return means[column].to_numpy(), means["observed"].to_numpy()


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
    rows, arm = _of_arm(result, result.gates(), outcome, arm)
    rows, colour = (
        rows[rows["group"] != "most - least"],
        style.colours(result.settings["feature_sets"]),
    )
    marker = style.markers(result.learners, rows["model"])
    shift = style.offsets(list(marker), 0.5)
    width, height = style.grid_size(rows["features"].nunique(), 2.5)
    with style.drawing(figure, width, height + 0.3) as figure:
        for axes, name, own in style.panels_by_set(figure, rows):
            axes.axhline(0, **REFERENCE)
            for model in marker:
                thirds, x = matching(own, model=model), np.arange(3) + shift[model]
                axes.vlines(x, thirds["low"], thirds["high"], color=colour[name])
                axes.plot(x, thirds["effect"], ls="", color=colour[name], **marker[model])
            axes.set_xticks(range(3), ["lowest", "middle", "highest"])
            axes.set(xlim=(-0.5, 2.5), xlabel="third of predicted benefit")
        figure.supylabel(" minus ".join(short(arm_name(x), 14) for x in (arm, result.arms[0])))
        name_learners(figure, result.learners, marker)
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
    rows = select(_of_arm(result, toc_table(result), outcome, arm)[0], model=model)
    colour = style.colours(result.settings["feature_sets"])
    with style.drawing(figure, *style.grid_size(rows["features"].nunique(), 2.5)) as figure:
        for axes, name, own in style.panels_by_set(figure, rows):
            axes.axhline(0, **REFERENCE)
            x = own["fraction"]
            axes.fill_between(x, own["low"], own["high"], color=colour[name], alpha=0.2, lw=0)
            axes.plot(x, own["gain"], color=colour[name])
            axes.set_xlabel("fraction ranked first")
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
    features = features or result.findings().of(outcome).answers["effect"].features
    features = choose("features", features, (name for name, _ in result.policies))
    tree = result.policies[features, outcome]
    size = min(max(5, 2 * 2**tree.depth_), 26), min(0.8 * (tree.depth_ + 1), 6)
    with style.drawing(figure, *size) as figure:
        tree.plot(ax=figure.subplots())
    return figure


def _of_arm(
    result: Comparison, table: pd.DataFrame, outcome: str | None, arm: Any
) -> tuple[pd.DataFrame, Any]:
    """Keep one outcome's and one arm's rows, and say which arm was chosen."""
    rows, arm = select(table, outcome=outcome), choose("arm", arm, result.arms[1:])
    return matching(rows, arm=arm) if "arm" in rows else rows, arm


def _draw_calibration(
    axes: "Axes", rows: pd.DataFrame, column: str, colour: Mapping[Any, str]
) -> None:
    axes.plot([0, 1], [0, 1], **REFERENCE)
    for name, own in rows.groupby("features", sort=False):
        axes.plot(*calibration_points(own, column), "o-", ms=4, color=colour[name])
    axes.set(title="Calibration", xlabel="predicted probability", ylabel="observed proportion")


def _draw_net_benefit(
    axes: "Axes", scores: pd.DataFrame, prevalence: float, colour: Mapping[Any, str]
) -> None:
    curves = matching(scores, metric="net_benefit")
    for name, curve in curves.groupby("features", sort=False):
        axes.plot(curve["threshold"], curve["value"], color=colour[name])
    thresholds = np.linspace(curves["threshold"].min(), curves["threshold"].max())
    everybody = prevalence - (1 - prevalence) * thresholds / (1 - thresholds)
    axes.plot(thresholds, everybody, color="0.5", lw=1, ls="--")
    axes.axhline(0, **REFERENCE)
    axes.set_ylim(-0.25 * prevalence, 1.05 * prevalence)
    axes.set(title="Decision curve", xlabel="threshold probability", ylabel="net benefit")


def _draw_scatter(
    figure: "Figure", rows: pd.DataFrame, column: str, colour: Mapping[Any, str]
) -> None:
    ends = rows[column].agg(["min", "max"])
    for axes, name, own in style.panels_by_set(figure, rows):
        axes.plot(own[column], own["observed"], ".", color=colour[name], alpha=0.6, mew=0)
        axes.plot(ends, ends, **REFERENCE)
        axes.plot(*calibration_points(own, column), "o-", color="k", ms=4, lw=1)
        axes.set_xlabel("held-out prediction")
