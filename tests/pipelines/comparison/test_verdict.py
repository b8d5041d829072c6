"""The verdict's sentences, on a grid of results."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent, compare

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
    return result.findings().outcomes[0].headline


def estimate(sentence):
    """Read the first estimate and its interval."""
    return [float(x) for x in re.search(r"(\S+) \(95% CI (\S+) to ([-\d.]+)", sentence).groups()]


@pytest.fixture(scope="module")
def plain():
    return run(trial())


def test_the_headline_has_its_order_and_the_numbers_of_the_tables(plain):
    who, average, effect, gain, prognosis = headline(plain)
    assert who == "The analysis of y includes 180 people: 90 in placebo and 90 in drug."
    expected = plain.average_effects.loc[0, ["estimate", "low", "high"]].tolist()
    assert estimate(average) == pytest.approx(expected, abs=0.006)
    assert "favours drug; higher values are better" in average
    assert "as a difference in means (adjusted p = 0.01); in held-out subjects" in effect
    values = plain.policy_values().query("features == 'strong'").set_index("rule")
    expected = values.loc["ridge policy - treat everyone", ["mean", "low", "high"]].tolist()
    assert estimate(gain) == pytest.approx(expected, abs=0.006)
    assert gain.endswith("so the rule did better.")
    assert [len(re.findall(r"\bp [=<]", each)) for each in (average, effect, prognosis)] == [1] * 3


def test_a_tie_goes_to_the_stronger_statistic_and_a_primary_set_that_passed_leads(plain):
    assert plain.tests["p_adjusted"].nunique() == 1
    assert headline(plain)[2].startswith('"strong" modifies')
    assert '"weak" passed this test too' in headline(plain)[2]
    primary = replace(plain, settings=plain.settings | {"primary": "weak"})
    assert '"weak" (the primary set' in headline(primary)[3]
    failed = plain.tests.assign(p_adjusted=np.where(plain.tests["features"] == "weak", 0.5, 0.01))
    assert 'primary set, "weak", did not pass' in headline(replace(primary, tests=failed))[2]


def test_a_gain_has_one_sign_whichever_way_the_outcome_improves(plain):
    _, average, effect, gain, _ = headline(run(trial(), "low", higher_is_better=False))
    assert estimate(average)[0] == -estimate(headline(plain)[1])[0]
    assert "favours drug; lower values are better" in average
    assert estimate(effect) == estimate(headline(plain)[2])
    assert estimate(gain) == estimate(headline(plain)[3])


def test_harm_without_a_modifier():
    half = trial(90, average=0, modifier=0)  # in both arms, so that the effect is exactly constant
    twins = [half.assign(arm="placebo"), half.assign(arm="drug", y=half["y"] - 3)]
    _, average, effect, gain, _ = headline(run(pd.concat(twins, ignore_index=True)))
    assert "favours placebo" in average
    assert effect.startswith('There is no evidence that "weak" or "strong" modifies')
    assert "giving everybody placebo" in gain
    assert re.search(r"was 0\.0+ \(.*did no better", gain)  # the same arms, up to rounding


def test_a_rule_that_does_harm_and_a_score_below_chance_are_called_so(plain):
    predictions = plain.predictions.eval("ridge_cate = -ridge_cate").eval("ridge = -ridge")
    *_, effect, gain, prognosis = headline(replace(plain, predictions=predictions))
    assert "but that score is no better than chance" in effect
    assert gain.endswith("so the rule did worse.")
    assert re.search(r"R² was -[\d.]+ .*but that score is no better than chance", prognosis)


def test_a_score_that_rests_on_one_subject_names_them(plain):
    predictions = plain.predictions.copy()
    predictions.loc[predictions["subject"] == 17, "ridge"] = 30
    assert (
        "rests largely on one subject, 17" in headline(replace(plain, predictions=predictions))[4]
    )


def test_three_arms_and_repeated_sessions():
    table = trial(arms=("placebo", "low", "high"))
    who, first, second, *_ = headline(run(pd.concat([table, table[:20]])))
    assert "180 people (200 rows): 60 in placebo, 60 in high and 60 in low." in who
    assert "of high against placebo" in first
    assert "of low against placebo" in second


@pytest.mark.parametrize(
    ("outcome", "scale", "caveat", "losses"),
    [
        ("binary", "probability that binary is 1", "odds ratio", ""),
        ("count", "difference in means", "floor", ""),
        ("late", "difference in means", None, "only the completers"),
        (RepeatedMeasures(["early", "late"]), "difference in mean late", None, "dropped out"),
        (TimeToEvent("days", "event", horizon=1.5), "restricted mean", "hazard ratio", "lost to"),
        (OrderedCategories("grade", ["poor", "fair", "good"]), "1 for 'poor'", "ceiling", ""),
    ],
    ids=str,
)
def test_each_kind_of_outcome_names_its_scale(outcome, scale, caveat, losses):
    who, average, effect, *_ = sentences = headline(run(trial(400), outcome))
    assert losses in who
    assert scale in average
    assert scale in effect
    assert caveat in effect if caveat else "This " not in effect
    assert not re.search(r"\bnan\b|\de-\d|-0\.0+\b", " ".join(sentences))
