"""The main findings, and all held-out scores."""

from math import ceil
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..comparison.findings import OutcomeFindings
from ..comparison.result import Comparison
from . import style
from .selection import choose, findings_of, matching, models_of
from .style import REFERENCE, arm_name, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TESTS = {"effect": "Test of effect modification", "prognosis": "Test of prediction"}


def summary_panels(result: Comparison, found: OutcomeFindings) -> list[str]:
    """List what `plot_summary` shows. A test replaces a held-out result that is absent."""
    scores = ["scores"] * bool(models_of(result, found.name, "outcome"))
    if not result.arms:
        return ["prognosis"] * (len(found.answers["prognosis"].tests) > 0 or not scores) + scores
    average = ["average"] * bool(found.average_effects["estimate"].notna().any())
    return [*average, "gains" if len(found.gains) else "effect", *(scores or ["prognosis"])]


def plot_summary(
    result: Comparison, outcome: str | None = None, *, figure: "Figure | None" = None
) -> "Figure":
    """Draw the main findings, as the report's first figure does.

    In a trial, the panels show the average effect, the gain of each treatment rule over the best
    single arm, and how well the outcome is predicted. Bars are 95% confidence intervals. Without
    folds, the adjusted p-values of the permutation tests replace the held-out results.
    """
    found = findings_of(result, outcome)
    shown, colour = summary_panels(result, found), style.colours(result.settings["feature_sets"])
    predictors = models_of(result, found.name, "outcome")
    rules = models_of(result, found.name, "effect", "rule")
    rules = [name for name in rules if name in set(found.gains["model"])]
    marker = style.markers(result.learners, rules + predictors)
    row_height = 0.18 + 0.12 * max(len(rules), len(predictors), 1)
    height = 1.4 + max(row_height * len(colour), 0.3 * len(result.arms)) + 0.3 * bool(marker)
    with style.drawing(figure, 1.6 + 3 * len(shown), height) as figure:
        grid = dict(zip(shown, style.panels(figure, len(shown)), strict=True))
        for panel, axes in grid.items():
            if panel == "average":
                _draw_average(axes, found, result.arms[0])
            elif panel == "gains":
                axes.axvline(0, **REFERENCE)
                style.draw_intervals(axes, found.gains, colour, marker)
                best = short(arm_name(found.gains["arm"].iloc[0]), 16)
                axes.set_title("Gain from a treatment rule")
                axes.set_xlabel(f"gain over giving everybody {best}\nbetter →")
            elif panel == "scores":
                rows = matching(result.intervals(), outcome=found.name)
                _draw_score(axes, result, rows[rows["model"].isin(predictors)], colour, marker)
                axes.set_title(f"Prediction of {short(found.name, 20)}")
            else:
                _draw_tests(axes, found.answers[panel].tests, colour)
                axes.set_title(_TESTS[panel])
        for axes in [axes for panel, axes in grid.items() if panel != "average"][1:]:
            axes.tick_params(labelleft=False)
        _name_learners(figure, result, marker)
    return figure


def plot_scores(
    result: Comparison, outcome: str | None = None, *, figure: "Figure | None" = None
) -> "Figure":
    """Draw every learner's held-out scores with 95% confidence intervals, a panel for each score.

    The dotted line is what is achieved without any feature.
    """
    outcome = choose("outcome", outcome, result.scores["outcome"])
    rows = matching(result.intervals(), outcome=outcome)
    scores = rows.groupby([result.metric(name).label for name in rows["metric"]], sort=False)
    colour = style.colours(result.settings["feature_sets"])
    marker = style.markers(result.learners, models_of(result, outcome, "effect", "rule", "outcome"))
    row_height = 0.18 + 0.12 * scores["model"].nunique().max()
    height = 0.3 + ceil(len(scores) / style.PER_ROW) * (0.9 + row_height * len(colour))
    with style.drawing(figure, style.grid_size(len(scores), 1)[0], height) as figure:
        for axes, (_, own) in zip(style.panels(figure, len(scores), True), scores, strict=True):
            _draw_score(axes, result, own, colour, marker)
        _name_learners(figure, result, marker)
    return figure


def trivial_score(result: Comparison, outcome: str, metric: str) -> float:
    """Return the best score that is achieved without any feature."""
    own = next(each for each in result.measures if (each.outcome, each.name) == (outcome, metric))
    best = max if result.higher_is_better(outcome, metric) else min
    return best(answer.value for answer in own.answers)


def _draw_score(
    axes: "Axes", result: Comparison, rows: pd.DataFrame, colour: Any, marker: Any
) -> None:
    outcome, name = rows[["outcome", "metric"]].iloc[0]
    axes.axvline(trivial_score(result, outcome, name), **REFERENCE)
    style.draw_intervals(axes, rows, colour, marker)
    better = "better →" if result.higher_is_better(outcome, name) else "← better"
    axes.set_xlabel(f"held-out {result.metric(name).label}\n{better}")


def _draw_average(axes: "Axes", found: OutcomeFindings, control: Any) -> None:
    rows = found.average_effects
    axes.axvline(0, **REFERENCE)
    axes.hlines(range(len(rows)), rows["low"], rows["high"], color="k", lw=1.6)
    axes.plot(rows["estimate"], range(len(rows)), "|", color="k", ms=12, mew=2)
    style.name_rows(axes, [arm_name(arm) for arm in rows["arm"]], 16)
    better = "better →" if found.about["higher_is_better"] else "← better"
    better = better if found.about["direction"] else "higher →"
    axes.set_title(f"Average effect on {short(found.name, 16)}")
    axes.set_xlabel(f"difference from {short(arm_name(control), 16)}\n{better}")


def _draw_tests(axes: "Axes", tests: pd.DataFrame, colour: dict[Any, str]) -> None:
    p_values = tests.set_index("features")["p_adjusted"]
    for y, name in enumerate(colour):
        if name in p_values:
            axes.plot([1, p_values[name]], [y, y], "-o", markevery=[1], color=colour[name])
        else:
            axes.text(1, y, " not tested", va="center", color="0.45", size=8)
    axes.axvline(0.05, **REFERENCE)
    axes.set_xscale("log")
    axes.set_xticks([1, 0.05, 0.001], ["1", "0.05", "0.001"])
    axes.minorticks_off()
    axes.set(xlim=(1.1, min([0.001, *p_values]) / 2), xlabel="adjusted p\nstronger evidence →")
    style.name_rows(axes, list(colour))


def _name_learners(figure: "Figure", result: Comparison, marker: dict[str, Any]) -> None:
    if marker:
        style.legend(figure, {result.learners[name].label: each for name, each in marker.items()})
