"""How a comparison shows its findings in a terminal, in a notebook, and as a figure."""

import textwrap
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import style
from ..display.style import REFERENCE, matching, short
from ..display.text import WIDTH, arm_name, markup, number, p_value, ratio, with_interval, wrap
from .findings import Findings, OutcomeFindings
from .learners import Learner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ASCII = str.maketrans("−–\xa0", "-- ")  # for a terminal of any encoding
_TESTS = {"effect": "Test of effect modification", "prognosis": "Test of prediction"}


def as_text(findings: Findings, summary: pd.DataFrame, legend: Mapping[str, str]) -> str:
    """Lay out the answers and their tables, the further findings, and the scores with a legend."""
    parts = [wrap(findings.caveats)]
    for found in findings.outcomes:
        parts.append(wrap([found.who], 0))
        parts += [
            f"{question}\n{wrap([f'  {text}'])}" for question, text in found.questions.items()
        ]
        if len(found.sensitivity):
            arms = arm_table(found).set_index("arm").T.rename_axis(columns=None)
            analyses = sensitivity_table(found).to_string(index=False)
            tables = (
                f"Recorded outcomes and adjusted effects:\n{arms.to_string(line_width=WIDTH)}\n\n"
                f"Sensitivity analyses:\n{analyses}"
            )
            parts.append(tables.translate(_ASCII))
    parts.append(wrap(findings.details))
    for outcome in summary.columns.get_level_values(0).unique():
        scores = summary[outcome].dropna(how="all").rename_axis(index=None, columns=None)
        scores = scores.rename(index=lambda name: textwrap.shorten(name, 40, placeholder="…"))
        table = scores.round(3).to_string(na_rep="", line_width=WIDTH - 4)
        parts.append(wrap([f"Mean held-out scores for {outcome}:"]) + f"\n{table}")
    if legend:
        parts.append(wrap(f"{name}: {meaning}" for name, meaning in legend.items()))
    return "\n\n".join(filter(None, parts))


def as_html(findings: Findings, sets: Collection[str]) -> str:
    """Return the findings and the mean scores of the feature `sets`, for a notebook."""
    scores = {found.name: score_table(found, sets) for found in findings.outcomes}
    tables = {"arm_table": arm_table, "sensitivity_table": sensitivity_table}
    return str(markup("comparison/notebook.html", findings=findings, scores=scores, **tables))


def arm_table(found: OutcomeFindings) -> pd.DataFrame:
    """Lay out each arm's own figures, beside its difference and its ratio to the control."""
    arms, effects = found.arm_outcomes, found.average_effects
    table: dict[str, Any] = {"arm": list(map(arm_name, arms["arm"])), "n": list(arms["n"])}
    if arms["events"].notna().any():
        table["events"] = [
            f"{k:.0f} ({k / max(n, 1):.0%})" for k, n in arms[["events", "n"]].values
        ]
    if found.about["kind"] == "time to event":
        table[f"at risk at {found.about['horizon']:g}"] = list(arms["at_risk"].astype(int))
        table["restricted mean"] = list(map(number, arms["mean"]))
    elif found.about["kind"] != "binary":
        name = "mean change" if "mean change" in found.about["scale"] else "mean"
        table[f"{name} (SD)"] = [
            f"{number(m)} ({number(s)})" for m, s in arms[["mean", "sd"]].values
        ]
    table[_difference(found)] = ["", *with_interval(effects, "estimate")]
    for measure, rows in found.ratios.groupby("measure"):
        cells = rows[["estimate", "low", "high"]].map(ratio).to_numpy()
        texts = ["{} ({}\xa0to\xa0{})".format(*own) if own[0] != "–" else "–" for own in cells]
        table[f"{measure} (95% CI)"] = ["", *texts]
    return pd.DataFrame(table)


def sensitivity_table(found: OutcomeFindings) -> pd.DataFrame:
    """Lay out each arm's difference from the control in each analysis."""
    rows = found.sensitivity
    table = {
        "arm": rows["arm"].map(arm_name),
        "analysis": rows["analysis"],
        "n": rows["n"],
        _difference(found): with_interval(rows, "estimate"),
        "p": rows["p_value"].map(p_value),
    }
    return pd.DataFrame(table).drop(columns="arm" if len(found.average_effects) == 1 else [])


def _difference(found: OutcomeFindings) -> str:
    unit = found.about.get("unit")
    return f"difference in {unit} (95% CI)" if unit else "difference (95% CI)"


def score_table(found: OutcomeFindings, sets: Collection[str]) -> pd.DataFrame:
    """Lay out one outcome's mean held-out scores, with a column for each feature set."""
    rows = []
    for (_, learner, label), own in found.scores.groupby(["model", "learner", "label"], sort=False):
        means = own.set_index("features")["mean"].reindex(list(sets))
        rows.append([f"{label} ({learner})", *map(_score, [*means, own["reference"].iloc[0]])])
    return pd.DataFrame(rows, columns=["score", *sets, "reference"])


def summary_panels(found: OutcomeFindings) -> list[str]:
    """List what `draw_summary` shows. A test replaces a held-out result that is absent."""
    trial, scored = "effect" in found.answers, bool(found.models("outcome"))
    shown = {
        "average": found.average_effects["estimate"].notna().any(),
        "gains": not found.gains.empty,
        "effect": trial and found.gains.empty,
        "prognosis": not scored or not (trial or found.answers["prognosis"].tests.empty),
        "scores": scored,
    }
    return [panel for panel in shown if shown[panel]]


def draw_summary(
    found: OutcomeFindings,
    sets: Collection[str],
    learners: Mapping[str, Learner],
    arms: list[Any],
    figure: "Figure | None",
) -> "Figure":
    """Draw one outcome's main findings."""
    shown, colour = summary_panels(found), style.colours(sets)
    predictors, rules = found.models("outcome"), list(found.gains["model"].unique())
    marker = style.markers(learners, rules + predictors)
    row_height = 0.18 + 0.12 * max(len(rules), len(predictors), 1)
    height = (1.7 if marker else 1.4) + max(row_height * len(colour), 0.3 * len(arms))
    with style.drawing(figure, 1.6 + 3 * len(shown), height) as figure:
        grid = dict(zip(shown, style.panels(figure, len(shown)), strict=True))
        for panel, axes in grid.items():
            if panel == "average":
                _draw_average(axes, found, arms[0])
            elif panel == "gains":
                axes.axvline(0, **REFERENCE)
                style.draw_intervals(axes, found.gains, colour, marker)
                best = short(arm_name(found.gains["arm"].iloc[0]), 16)
                axes.set_title("Gain from a treatment rule")
                axes.set_xlabel(f"gain over giving everybody {best}\nbetter →")
            elif panel == "scores":
                draw_score(axes, matching(found.scores, role="outcome"), colour, marker)
                axes.set_title(f"Prediction of {short(found.name, 20)}")
            else:
                _draw_tests(axes, found.answers[panel].tests, colour)
                axes.set_title(_TESTS[panel])
        for axes in [axes for panel, axes in grid.items() if panel != "average"][1:]:
            axes.tick_params(labelleft=False)
        name_learners(figure, learners, marker)
    return figure


def draw_score(axes: "Axes", rows: pd.DataFrame, colour: Any, marker: Any) -> None:
    """Draw the rows of one metric in `OutcomeFindings.scores`, and its reference."""
    label, reference, upward = rows[["label", "reference", "higher_is_better"]].iloc[0]
    axes.axvline(reference, **REFERENCE)
    style.draw_intervals(axes, rows, colour, marker)
    axes.set_xlabel(f"held-out {label}\n{'better →' if upward else '← better'}")


def name_learners(figure: "Figure", learners: Mapping[str, Learner], marker: Any) -> None:
    """Put the legend of the learners' markers below a figure."""
    style.legend(figure, {learners[name].label: each for name, each in marker.items()})


def _draw_average(axes: "Axes", found: OutcomeFindings, control: Any) -> None:
    rows = found.average_effects
    axes.axvline(0, **REFERENCE)
    axes.hlines(range(len(rows)), rows["low"], rows["high"], color="k", lw=1.6)
    axes.plot(rows["estimate"], range(len(rows)), "|", color="k", ms=12, mew=2)
    style.name_rows(axes, [arm_name(arm) for arm in rows["arm"]], 16)
    better = "better →" if found.about["higher_is_better"] else "← better"
    better = better if found.about["direction"] else "higher →"
    unit = f" ({short(found.about['unit'], 12)})" if found.about.get("unit") else ""
    axes.set_title(f"Average effect on {short(found.name, 16)}")
    axes.set_xlabel(f"difference from {short(arm_name(control), 16)}{unit}\n{better}")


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


def _score(value: float) -> str:
    """Write a score with enough digits to tell the sets apart."""
    digits = 3 if abs(value) < 10 else 2 if abs(value) < 100 else 1
    fixed = f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")
    return number(value) if np.isnan(value) or 1e-12 < abs(value) < 0.01 else fixed
