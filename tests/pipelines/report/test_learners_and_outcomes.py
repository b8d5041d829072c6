"""The report and its figures, for any learners, any kind of outcome, and no folds."""

import dataclasses
import html
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from econml.dr import LinearDRLearner
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression

from ressm_features.plots import plot_patterns
from ressm_pipelines import (
    EffectRidge,
    OrderedCategories,
    RepeatedMeasures,
    TimeToEvent,
    compare,
    plots,
    write_report,
)
from ressm_pipelines.comparison.learners import LEARNERS
from ressm_pipelines.display.text import with_interval
from ressm_pipelines.plots.outcomes import category_counts
from ressm_pipelines.report import page as page_module
from ressm_pipelines.report.comparison import methods, report_facts
from ressm_pipelines.report.tables import in_benefit, observed, spread

N = 120
LEVELS = ["worse", "same", "better"]


@pytest.fixture(scope="module")
def cohort():
    """The drug lowers the score w2, and does so the more, the higher a subject's marker is."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 4)), columns=["<b>marker", "other", "w1", "w2"])
    table["arm"] = ["placebo", "drug"] * (N // 2)
    table["score"] = table["w2"] = table["w2"] - (table["arm"] == "drug") * (
        2 + 2 * table["<b>marker"]
    )
    table.loc[:19, "w2"] = table.loc[30, "other"] = np.nan
    return table.assign(
        days=rng.integers(1, 40, N), event=rng.random(N) < 0.7, change=rng.choice(LEVELS, N)
    )


def run(cohort, outcome, others=(), **options):
    sets = {"blood": ["<b>marker", "other"], **dict(others)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return compare(
            cohort, outcome, "arm", feature_sets=sets, n_splits=2,
            control="placebo", propensity=0.5, higher_is_better=False, n_permutations=199,
            random_state=0, **options,
        )  # fmt: skip


@pytest.fixture(scope="module")
def added(cohort):
    learners = dict.fromkeys(LEARNERS) | {"plain": LinearRegression(), "mine": EffectRidge()}
    return run(cohort, "score", n_repeats=1, learners=learners)


@pytest.fixture(scope="module")
def kinds(cohort):
    outcomes = [
        RepeatedMeasures(["w1", "w2"]),
        TimeToEvent("days", "event", horizon=25),
        OrderedCategories("change", LEVELS),
    ]
    return run(cohort, outcomes, n_repeats=0, units={"days": "days"})


@pytest.fixture(autouse=True)
def _without_images(monkeypatch):
    monkeypatch.setattr(page_module, "_saved", lambda *_, **__: b"")


def words(markup):
    return html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", markup))


def test_added_learners_take_the_place_of_ours(added):
    page = page_module.Page("").add("comparison/report.html", preface=[], **report_facts(added))
    expected = {"summary-score", "gates-score", "predictions-score-plain", "toc-score-mine"}
    assert expected <= set(page.figures)
    text = re.sub("(?s)The tables in this folder.*Details", "", words(page.html()))
    for phrase in ["R² (plain)", "policy value (mine)", "predicted by LinearRegression()"]:
        assert phrase in text
    for phrase in ["forest", "policy tree", "ridge regression", "econml", "0x", "EEG"]:
        assert phrase not in text
    legend = page.figures["summary-score"][0].legends[0]
    assert [label.get_text() for label in legend.get_texts()] == ["mine", "plain"]
    # The first sentences and the tables give a quantity with the same sign, though lower is better.
    (found,) = added.findings().outcomes
    for value in found.gains["mean"].item(), found.answers["effect"].score.mean:
        assert value > 0
    thirds = pd.DataFrame([found.answers["effect"].score._asdict()])
    assert with_interval(found.gains, "mean")[0] in text
    assert with_interval(thirds, "mean")[0] in text


def test_a_result_without_folds_gives_a_full_report(kinds, tmp_path):
    text = words(write_report(kinds, tmp_path).read_text(encoding="utf-8"))
    assert all(line in text for line in [*kinds.verdict().splitlines(), *kinds.notes])
    assert all(definition in text for definition in kinds.outcomes["definition"])
    assert f"{kinds.tipping_points['shift_in_sd'].item():.2f} SD) worse" in text
    assert "Who benefits" not in text
    assert "includes predicted endpoints for the 20 whose endpoint was not recorded" in text
    for phrase in ["up to 25 days, drug minus", "up to 25 days. The restricted", "up to 25 days;"]:
        assert phrase in text
    for name in ("average_effects", "feature_tests", "ratios", "sensitivity"):
        written = pd.read_csv(tmp_path / f"{name}.csv")["estimate"]
        np.testing.assert_allclose(written, getattr(kinds, name)["estimate"])
    assert pd.read_csv(tmp_path / "summary.csv").empty


def test_results_that_seem_to_disagree_are_explained(cohort):
    """The outcome is noise with 20 gaps, and a repeated feature makes econml warn."""
    table = cohort.assign(event=cohort["event"].astype(float).mask(cohort["w2"].isna()))
    table = table.assign(other=table["<b>marker"])
    learners = {"causal_forest": None, "policy_tree": None, "DR": LinearDRLearner()}
    result = run(table, "event", {"none": None}, covariates=["w1"], n_repeats=1, learners=learners)
    page = page_module.Page("").add("comparison/report.html", preface=[], **report_facts(result))
    text = words(page.html())
    for phrase in [
        "We analysed 100 subjects.",
        "The average effect used all 120 who were randomised",
        "permutation test, which also requires the odds ratio to vary.",
        "comes from econml, in the learner DR. It concerns",
        "about 1.4 times as wide",
    ]:
        assert phrase in text


def test_the_methods_say_how_missing_values_were_handled(added, kinds):
    assert "any missing features were imputed from the training" in " ".join(methods(added))
    text = " ".join(methods(kinds))
    for phrase in ["missing at random", "pseudo-value", "tipping-point", "No cross-validation"]:
        assert phrase in text
    assert "ridge" not in text
    assert "The average effect used all" not in " ".join(methods(added))


def test_survival_curves_and_their_table_agree_with_scipy(kinds, cohort):
    axes, at_risk = plots.plot_outcomes(kinds, "days", figure=Figure()).axes
    table = observed(kinds, "days").set_index("")
    for arm, line in zip(["placebo", "drug"], axes.lines, strict=False):
        own = cohort[cohort["arm"] == arm]
        curve = stats.ecdf(stats.CensoredData.right_censored(own["days"], ~own["event"])).sf
        np.testing.assert_allclose(line.get_ydata(), curve.evaluate(line.get_xdata()), atol=1e-12)
        area = curve.evaluate(np.arange(25)).sum()
        assert float(table.loc["restricted mean survival time", arm]) == pytest.approx(area, 0.005)
    assert at_risk.texts[0].get_text() == str(N // 2)


def test_categories_are_counted_in_their_order(kinds, cohort):
    outcomes = kinds.outcomes.assign(labels=[(), (), tuple(LEVELS)])
    counts = category_counts(dataclasses.replace(kinds, outcomes=outcomes), "change")
    expected = pd.crosstab(cohort["arm"], cohort["change"]).loc[["placebo", "drug"], LEVELS]
    assert list(counts) == LEVELS
    np.testing.assert_array_equal(counts, expected)


def test_the_forest_plot_draws_each_estimate_beside_its_name(added):
    (axes,) = plots.plot_feature_tests(added, figure=Figure()).axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    points = [line.get_xydata()[0] for line in axes.lines if line.get_marker() == "o"]
    rows = added.feature_tests.query("question == 'effect'").set_index("feature")
    assert {names[int(y)]: x for x, y in points} == rows["estimate"].to_dict()
    assert names[1] == "<b>marker"


def test_a_notebook_gets_html_and_the_first_figure(added, kinds):
    for result in added, kinds:
        shown = result._repr_html_()
        assert all(line in words(shown) for line in result.verdict().splitlines())
        assert not re.search("<b>|<body|<html", shown)
        plt.close(figure := result.plot())
        point = figure.axes[0].lines[-1].get_xdata()
        assert list(point) == [result.average_effects["estimate"].iloc[0]]


def test_a_figure_that_cannot_be_drawn_says_why(added, kinds):
    with pytest.raises(ValueError, match="needs folds"):
        plots.plot_gates(kinds)
    with pytest.raises(ValueError, match=r"model='ridge'\. Choose among 'plain'"):
        plots.plot_predictions(added, model="ridge")


def test_patterns_of_several_models_get_a_row_each():
    table = pd.DataFrame({"features": ["a", "a", "b", "b"], "channel": ["x", "y"] * 2})
    table = table.assign(band="alpha", outcome="y", correlation=[0.1, -0.7, np.nan, np.nan])
    first, second = plot_patterns(table, ax=Figure().subplots(2))
    assert (first.get_ylabel(), first.get_title()) == ("a", "alpha\ny −0.70")
    assert (second.get_ylabel(), second.get_title()) == ("b", "alpha\nno pattern")


def test_cells_keep_their_rows_and_signs():
    rows = pd.DataFrame({"x": [-2.0, 4e-16, np.nan], "low": [-3, -0.5, 0], "high": [-1.5, 0.5, 1]})
    cells = with_interval(in_benefit(rows, "x", [False, True, True]), "x")
    assert [" ".join(cell.split()) for cell in cells] == [
        "2.00 (1.50 to 3.00)", "0.00 (−0.50 to 0.50)", "–",
    ]  # fmt: skip
    wide = spread(pd.DataFrame({"set": list("bbaa"), "column": list("yxxy")}), "column", range(4))
    assert wide.to_dict("list") == {"set": ["b", "a"], "y": [0, 3], "x": [1, 2]}
    assert list(wide) == ["set", "y", "x"]
