"""The verdict's sentences, on a grid of results."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent, compare
from ressm_pipelines.comparison.findings import worded

QUICK = {"n_splits": 3, "n_repeats": 1, "n_permutations": 99, "random_state": 0}
SETS = {"weak": ["blurred"], "strong": ["x"]}


def trial(n=180, arms=("placebo", "drug"), average=1.0, modifier=2.0):
    rng = np.random.default_rng(0)
    x, age, noise, blur, early = rng.normal(size=(5, n))
    arm = rng.permutation(n) % len(arms)
    y = age + x + (arm > 0) * (average + modifier * x) + noise
    table = pd.DataFrame({"x": x, "age": age, "arm": np.array(arms)[arm], "y": y})
    return table.assign(
        blurred=x + 0.7 * blur, low=-y, binary=1 * (y > 0), count=rng.poisson(np.exp(y / 3)),
        early=y + early, late=table["y"].mask(early > 1), event=1 * (early < 1), days=np.exp(y / 3),
        grade=pd.cut(y, [-99, -1, 1, 99], labels=["poor", "fair", "good"]).astype(str),
    )  # fmt: skip


def run(table, outcome="y", **settings):
    learners = dict.fromkeys(["causal_forest", "policy_tree"])
    with warnings.catch_warnings(action="ignore"):
        return compare(
            table, outcome, "arm", ["age"], SETS, control="placebo", learners=learners,
            **QUICK | {"higher_is_better": True} | settings,
        )  # fmt: skip


def headline(result):
    """Return who was analysed, and the answers on the treatment, prognosis, benefit and sets."""
    found = result.findings().outcomes[0]
    for text in found.questions.values():
        assert 1 <= len(re.findall(r"\.( |$)", text)) <= 4
    return found.who, *found.questions.values()


def estimate(sentence):
    """Read the first estimate and its interval."""
    return [
        float(x)
        for x in re.search(r"([-\d.]+)[ a-z]* \(95% CI (\S+) to ([-\d.]+)", sentence).groups()
    ]


@pytest.fixture(scope="module")
def plain():
    return run(trial())


def test_the_headline_has_its_order_and_the_numbers_of_the_tables(plain):
    who, average, prognosis, effect, best = headline(plain)
    assert plain.verdict().splitlines()[:9] == [
        "The analysis of y includes 180 people: 90 in placebo and 90 in drug.",
        "Did the treatment work?", average,
        "Do the features predict the outcome?", prognosis,
        "Do the features say who benefits?", effect,
        "Which features do best?", best,
    ]  # fmt: skip
    assert str(plain).startswith(f"{who}\n\nDid the treatment work?\n  Yes")
    expected = plain.average_effects.loc[0, ["estimate", "low", "high"]].tolist()
    assert estimate(average) == pytest.approx(expected, abs=0.006)
    assert average.startswith("Yes: the result favours drug (higher values are better).")
    assert prognosis.startswith(
        'Yes: "strong" predicts y beyond the covariates (adjusted p = 0.01)'
    )
    values = plain.policy_values().query("features == 'strong'").set_index("rule")
    expected = values.loc["ridge policy - treat everyone", ["mean", "low", "high"]].tolist()
    assert estimate(effect) == pytest.approx(expected, abs=0.006)
    assert effect.startswith('Yes: "strong" modifies')
    assert "improved the mean outcome" in effect


def test_a_tie_goes_to_the_stronger_statistic_and_a_primary_set_that_passed_leads(plain):
    assert plain.tests["p_adjusted"].nunique() == 1
    assert '"weak" passed the test of effect modification too' in headline(plain)[3]
    primary = replace(plain, settings=plain.settings | {"primary": "weak"})
    assert 'varies with "weak"' in headline(primary)[3]
    failed = plain.tests.assign(p_adjusted=np.where(plain.tests["features"] == "weak", 0.5, 0.01))
    assert 'primary set, "weak", did not pass' in headline(replace(primary, tests=failed))[3]


def test_a_gain_has_one_sign_whichever_way_the_outcome_improves(plain):
    _, average, _, effect, _ = headline(run(trial(), "low", higher_is_better=False))
    assert estimate(average)[0] == -estimate(headline(plain)[1])[0]
    assert "Yes: the result favours drug (lower values are better)" in average
    assert effect.replace("on low", "on y") == headline(plain)[3]


def test_harm_without_a_modifier_gives_a_rule_without_an_interval():
    half = trial(90, average=0, modifier=0)  # in both arms, so that the effect is exactly constant
    twins = [half.assign(arm="placebo"), half.assign(arm="drug", y=half["y"] - 3)]
    result = run(pd.concat(twins, ignore_index=True))
    _, average, _, effect, _ = headline(result)
    assert average.startswith("No: the result favours placebo")
    assert effect.startswith('There is no evidence that "weak" or "strong" modifies')
    assert (result.predictions["ridge_cate"] < 0).all()
    assert "gave every held-out subject placebo, so it gained nothing" in effect
    assert "CI" not in effect
    assert result.findings().outcomes[0].gains[["low", "high"]].isna().all(axis=None)


def test_a_rule_that_does_harm_and_a_score_below_chance_are_called_so(plain):
    predictions = plain.predictions.eval("ridge_cate = -ridge_cate").eval("ridge = -ridge")
    _, _, prognosis, effect, _ = headline(replace(plain, predictions=predictions))
    assert re.match(r"In part: .*showed no gain\. .*did worse than giving", effect)
    assert re.match(
        r"In part: .*subjects was -\d.*predictions were no better than chance", prognosis
    )


@pytest.mark.parametrize(
    ("low", "opening", "words"),
    [
        (0.003, "Yes", "by 1.000 (95% CI 0.003 to"),
        (
            -0.003,
            'In part: the treatment\'s effect on y varies with "strong" beyond the covariates (',
            "showed no clear gain. The gain over giving everybody drug was 1.000 (95% CI -0.003",
        ),
    ],
)
def test_a_rule_is_said_to_help_only_if_its_interval_excludes_zero(plain, low, opening, words):
    found = plain.findings().outcomes[0]
    found = found._replace(gains=found.gains.assign(mean=1.0, low=low, high=2.0))
    facts = {"source": "EEG", "not_randomised": False, "learners": plain.learners, "level": 0.95}
    effect = worded(found, plain.settings, **facts).questions["Does the EEG say who benefits?"]
    assert effect.startswith(opening)
    assert words in effect


def test_a_good_score_beside_a_failed_test_is_explained(plain):
    failed = replace(plain, tests=plain.tests.assign(p_adjusted=0.2, detectable=0.5))
    _, _, prognosis, effect, _ = headline(failed)
    assert re.match("There is no evidence.*includes what the covariates predict", prognosis)
    assert re.match("There is no evidence.*That gain is exploratory", effect)
    assert "80% power for an interaction of 0.500 per SD" in effect


@pytest.mark.parametrize(
    ("sets", "other"), [({}, "another set"), ({"age": None}, "the covariates")]
)
def test_a_passed_test_without_a_winner_is_explained(plain, sets, other):
    found = plain.findings().outcomes[0]
    found = found._replace(differences=found.differences.assign(better=None, p_adjusted=1.0))
    facts = {"source": "EEG", "not_randomised": False, "learners": plain.learners, "level": 0.95}
    settings = plain.settings | {"feature_sets": SETS | sets}
    best = worded(found, settings, **facts).questions["Which features do best?"]
    assert f"shows an association, but any held-out gain over {other} is too uncertain" in best


def test_a_significant_difference_without_a_winner_is_explained(plain):
    """One set predicts nothing, and leads only because the other is far off."""
    wrong = 9.0 * (plain.predictions["features"] == "weak")
    result = replace(plain, predictions=plain.predictions.assign(ridge=wrong))
    row = result.differences().set_index("metric").loc["r2"]
    assert row["p_adjusted"] < 0.001
    assert "did not clearly beat the score without features" in row["reason"]
    assert f"neither wins that comparison, because {row['reason']}." in result.verdict()


@pytest.mark.parametrize(
    ("p_value", "opening", "other"),
    [(0.0499, "Yes", "is not significant"), (0.0501, "The trial does not show", "is significant")],
)
def test_the_primary_analysis_decides_and_one_that_differs_is_named(plain, p_value, opening, other):
    result = replace(
        plain,
        average_effects=plain.average_effects.assign(p_value=p_value),
        sensitivity=plain.sensitivity.assign(p_value=[p_value, p_value, 0.1 - p_value]),
    )
    average = headline(result)[1]
    assert average.startswith(opening)
    assert f"p = {p_value})" in average
    assert f"The unadjusted analysis {other}, but the primary analysis" in average


def test_a_score_that_rests_on_one_subject_names_them(plain):
    predictions = plain.predictions.copy()
    predictions.loc[predictions["subject"] == 17, "ridge"] = 30
    prognosis = headline(replace(plain, predictions=predictions))[2]
    assert "rests largely on one subject, 17" in prognosis


def test_three_arms_and_repeated_sessions():
    table = trial(arms=("placebo", "low", "high"), average=2)
    who, average, *_ = headline(run(pd.concat([table, table[:20]])))
    assert "180 people (200 rows): 60 in placebo, 60 in high and 60 in low." in who
    assert re.match("The result favours high and low over placebo.*high minus.*low minus", average)
    assert "not adjusted for the number of arms" in average


def test_the_first_results_announce_the_folds(capsys):
    run(trial(60), verbose=True)
    assert "Cross-validation follows." in capsys.readouterr().err
    assert headline(run(trial(60), n_repeats=0))[4].startswith("No folds were run")


@pytest.mark.parametrize(
    ("name", "units", "unit"),
    [
        ("y", "points", "points"),
        ("y (kg)", None, "kg"),
        ("y (total)", None, ""),
        ("y [%]", {}, "percentage points"),
    ],
)
def test_a_unit_comes_from_the_user_or_the_name(name, units, unit):
    result = run(trial(60).rename(columns={"y": name}), name, units=units, n_repeats=0)
    assert re.search(rf"was [\d.]+ ?{unit} \(95% CI", headline(result)[1])


def test_a_unit_of_no_outcome_is_refused():
    with pytest.raises(ValueError, match=r"`units` must name the outcome.*\(y\)"):
        run(trial(60), units={"x": "kg"})


def test_the_baseline_has_the_markers(plain):
    rows = plain.baseline.query("variable == 'x'").set_index("group")
    assert rows.loc["arm drug", "mean"] == pytest.approx(trial().query("arm == 'drug'")["x"].mean())


@pytest.mark.parametrize(
    ("outcome", "scale", "caveat", "losses"),
    [
        ("binary", "probability that binary is 1", "odds ratio", ""),
        ("count", "difference in means", "floor", ""),
        ("late", "difference in means", None, "without an outcome"),
        (RepeatedMeasures(["early", "late"]), "difference in mean late", None, "dropped out"),
        (TimeToEvent("days", "event", horizon=1.5), "restricted mean", "hazard ratio", "lost to"),
        (OrderedCategories("grade", ["poor", "fair", "good"]), "1 for 'poor'", "ceiling", ""),
    ],
    ids=str,
)
def test_each_kind_of_outcome_names_its_scale(outcome, scale, caveat, losses):
    who, average, _, effect, _ = sentences = headline(run(trial(400), outcome))
    assert losses in who
    assert scale in average
    assert (f"The {caveat} of drug against placebo was" in average) == ("ratio" in str(caveat))
    assert caveat in effect if caveat else "This " not in effect
    assert not re.search(r"\bnan\b|\de-\d|-0\.0+\b", " ".join(sentences))
