"""What lies behind a set's result: its features' estimates and importances, and its pattern."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..comparison.result import Comparison
from ..display import style
from ..display.style import REFERENCE, choose, matching, select, short
from ..display.text import arm_name, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "#0072B2"
_N_IMPORTANCES = 8
_ROWS, _LEAST_ROWS = 20, 4  # of a forest plot: in all, and for each feature set


def plot_feature_tests(
    result: Comparison,
    outcome: str | None = None,
    *,
    question: str | None = None,
    n_features: int | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw a forest plot of ``result.feature_tests``.

    `question` is ``"effect"``, the default in a trial, or ``"prognosis"``. Each set shows the
    `n_features` features with the strongest evidence, by default about 20 in all, and at most as
    many families, which have no estimate. A filled point has an adjusted p-value below 0.05.
    """
    rows, outcome, question = _of_question(result.feature_tests, outcome, question)
    rows = rows.assign(strength=rows["estimate"].abs() / (rows["high"] - rows["low"]))
    rows = rows.sort_values(["p_adjusted", "strength"], ascending=[True, False])
    colour = style.colours(result.settings["feature_sets"])
    sets = {name: own for name in colour if len(own := matching(rows, features=name))}
    limit = n_features or max(_ROWS // len(sets), _LEAST_ROWS)
    shown = {name: _strongest(own, limit) for name, own in sets.items()}
    height = 0.9 + 0.21 * sum(len(own) + 1 for own in shown.values())
    with style.drawing(figure, 9, height) as figure:
        labels: list[str] = []
        axes, p_values, headings = figure.subplots(), [], []
        for name, own in shown.items():
            headings.append(len(labels))
            total = len(sets[name])
            labels.append(short(name) + (f" ({len(own)} of {total:,})" if len(own) < total else ""))
            p_values.append("")
            for row in own.to_dict("records"):
                y, face = len(labels), colour[name] if row["p_adjusted"] < 0.05 else "w"
                axes.plot([row["low"], row["high"]], [y, y], color=colour[name], lw=1.6)
                axes.plot(row["estimate"], y, "o", color=colour[name], mfc=face, ms=5)
                labels.append(_row_label(row, several_arms=len(result.arms) > 2))
                p_values.append(p_value(row["p_adjusted"]))
        axes.axvline(0, **REFERENCE)
        style.name_rows(axes, labels, 70)
        for y in headings:
            axes.get_yticklabels()[y].set_fontweight("bold")
        right = axes.secondary_yaxis("right")
        right.set_ticks(range(len(labels)), ["adjusted p", *p_values[1:]])
        for each in axes, right:
            each.tick_params(axis="y", length=0)
            each.spines[["left", "right"]].set_visible(False)
        effect = "the treatment's effect on " if question == "effect" else ""
        axes.set_xlabel(f"change in {effect}{short(outcome)} per SD of the feature")
    return figure


def plot_importances(
    result: Comparison,
    outcome: str | None = None,
    *,
    model: str | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the largest importances of the learner named `model`, with a panel for each set."""
    rows = select(result.importances, outcome=outcome, model=model)
    colour = style.colours(result.settings["feature_sets"])
    with style.drawing(figure, *style.grid_size(rows["features"].nunique(), 2.2)) as figure:
        for axes, name, own in style.panels_by_set(figure, rows, share_y=False):
            top = own.nlargest(_N_IMPORTANCES, "importance")
            axes.barh(range(len(top)), top["importance"], color=colour[name])
            axes.set_yticks(range(len(top)), [short(each) for each in top["feature"]], size=8)
            axes.set(ylim=(_N_IMPORTANCES - 0.4, -0.6), xlim=(0, None))
        figure.supxlabel("share of importance")
    return figure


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
    maps, outcome, question = _of_question(maps, outcome, question)
    if features is None:
        leading = result.findings().of(outcome).answers[question].features
        features = leading if leading in set(maps["features"]) else None
    maps = select(maps, features=features, arm=None if arm is None else str(arm), eeg=eeg)
    model = {name: maps[name].iloc[0] for name in ("outcome", "question", "features", "arm", "eeg")}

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


def _of_question(
    table: pd.DataFrame, outcome: str | None, question: str | None
) -> tuple[pd.DataFrame, str, str]:
    """Keep one outcome's and one question's rows, and say which were chosen."""
    rows = select(table, outcome=outcome)
    rows = matching(rows, question=choose("question", question, sorted(rows["question"])))
    return rows, rows["outcome"].iloc[0], rows["question"].iloc[0]


def _strongest(rows: pd.DataFrame, limit: int) -> pd.DataFrame:
    """Keep the first features, and then the first families, so that neither hides the other."""
    families = rows["estimate"].isna()
    return pd.concat([rows[~families][:limit], rows[families][:limit]])


def _row_label(row: dict[Any, Any], *, several_arms: bool) -> str:
    label = short(row["feature"], 38) + (" (no estimate)" if pd.isna(row["estimate"]) else "")
    in_arm = several_arms and row["question"] == "effect"
    return f"{label}, {short(arm_name(row['arm']), 14)}" if in_arm else label
