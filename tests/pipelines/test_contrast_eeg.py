"""`contrast_eeg`, against statsmodels, planted differences and known results."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.formula.api import ols

from ressm_features import BandPower, FilterBankRiemann, RESSMFeatures, read_cohort, simulate_cohort
from ressm_pipelines import contrast_eeg
from ressm_pipelines.contrast.regression import Model, regress

POWER = BandPower(["alpha"], relative=False, log=True)
QUICK = {"features": POWER, "n_permutations": 199, "random_state": 0}


@pytest.fixture(scope="module")
def cohort():
    """In group b, the later recording has twice the amplitude."""
    eeg, rng = (
        simulate_cohort(48, 8, 6, n_groups=1, random_state=0)[0]["eeg"],
        np.random.default_rng(0),
    )
    table = pd.DataFrame(
        {"group": np.resize(list("abc"), 48), "age": rng.normal(50, 9, 48)}, eeg.index
    )
    table["site"], table["score"] = np.repeat(["x", "y"], 24), rng.normal(size=48)
    table["before"] = [each.replace(data=each.data[:4]) for each in eeg]
    gains = 1 + (table["group"] == "b")
    table["eeg"] = [
        each.replace(data=g * each.data[4:]) for each, g in zip(eeg, gains, strict=True)
    ]
    return table.assign(y0=first_feature(table["before"]), y=first_feature(table["eeg"]))


def first_feature(eeg):
    return POWER.fit_transform(eeg)[:, 0]


@pytest.mark.parametrize(
    ("arguments", "options", "formula", "term"),
    [
        (["group", ["age"]], {"site": "site"}, "y ~ group + age + site", "group[T.b]"),
        (["score", ["age"]], {}, "y ~ score + age", "score"),
        ([None, ["age"]], {"baseline": "before"}, "I(y - y0) ~ center(age)", "Intercept"),
        (["group", ["age"]], {"baseline": "before"}, "y ~ group + age + y0", "group[T.b]"),
    ],
)
def test_each_design_is_the_regression_of_statsmodels(cohort, arguments, options, formula, term):
    row = contrast_eeg(cohort, *arguments, **options, **QUICK).table.iloc[0]
    fit = ols(formula, cohort).fit(cov_type="HC2")
    assert row["estimate"] == pytest.approx(fit.params[term])
    multiple = (row["high"] - row["estimate"]) / fit.bse[term]
    assert stats.t.isf(0.025, 47) <= multiple + 1e-9 < stats.t.isf(0.025, 10)
    assert row["unit"] == "log₁₀ V²"


def test_a_planted_gain_is_found_in_its_group_alone(cohort):
    result = contrast_eeg(cohort, "group", baseline="before", reference="A", **QUICK)
    assert result.significant["level"].tolist() == ["b"] * 6
    np.testing.assert_allclose(result.significant["estimate"], np.log10(4), atol=0.15)
    assert "For b minus a: 6 of the 6 features differ," in repr(result)
    assert "For c minus a: none of" in repr(result)


def test_a_slope_starts_its_sentence_and_one_feature_is_singular(cohort):
    result = contrast_eeg(cohort, "age", **QUICK)
    result.table["p_adjusted"] = [0.01, 1, 1, 1, 1, 1]
    assert "Per unit of age: 1 of the 6 features differs, most" in result.summary()


def test_a_persons_repeated_rows_add_no_certainty(cohort):
    once = contrast_eeg(cohort, "group", ["age"], **QUICK)
    twice = contrast_eeg(pd.concat([cohort, cohort]), "group", ["age"], **QUICK)
    pd.testing.assert_frame_equal(twice.table, once.table)
    assert twice.design.n_people == 48


def test_a_term_that_varies_within_people_gives_the_paired_t_test(cohort):
    long = pd.concat([cohort.assign(eeg=cohort["before"], time="0"), cohort.assign(time="1")])
    row = contrast_eeg(long, "time", **QUICK).table.iloc[0]
    expected = stats.ttest_rel(cohort["y"], cohort["y0"]).confidence_interval()
    np.testing.assert_allclose([row["low"], row["high"]], expected)


def test_the_fit_never_sees_the_groups_and_named_families_are_tested(cohort, tmp_path):
    options = QUICK | {"features": RESSMFeatures(2, features=["default", "B"])}
    grouped = [
        each.replace(group=g) for each, g in zip(cohort["eeg"], cohort["group"], strict=True)
    ]
    result = contrast_eeg(cohort.assign(eeg=grouped), "group", **options)
    pd.testing.assert_frame_equal(result.table, contrast_eeg(cohort, "group", **options).table)
    assert (
        {"B", "power"}
        <= set(result.features["family"]) - {"spectrum"}
        == set(result.features["family"])
    )
    assert len(result.plot().subfigs) == 1 + 2 * 3 + 2
    plt.close("all")
    assert "Westfall and Young" in result.write_report(tmp_path).read_text(encoding="utf-8")
    assert len(pd.read_csv(tmp_path / "contrasts.csv")) == len(result.table)


@pytest.mark.parametrize(
    ("change", "arguments", "options", "message"),
    [
        ({}, [], {}, "Name a column of groups or numbers"),
        ({}, ["grp"], {}, "no column 'grp'"),
        ({}, ["group"], {"reference": "d"}, "Choose among 'a', 'b', 'c'"),
        ({"group": "a"}, ["group"], {}, "nothing to compare"),
        ({"group": ["a"] * 45 + ["b"] * 3}, ["group"], {}, "'b' has 3"),
        ({"group": np.repeat(["a", "b"], 24)}, ["group"], {"site": "site"}, "determine the term"),
        ({"age": np.r_[999, np.arange(47)]}, ["group", ["age"]], {}, "999"),
        ({}, ["group"], {"features": FilterBankRiemann()}, "interpretable"),
    ],
)
def test_a_faulty_design_is_refused(cohort, change, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        contrast_eeg(cohort.assign(**change), *arguments, **QUICK | options)


def test_rows_with_gaps_are_named(cohort):
    gappy = cohort.assign(age=cohort["age"].mask(np.arange(48) == 3))
    with pytest.warns(UserWarning, match=f"missing age: {cohort.index[3]}"):
        assert contrast_eeg(gappy, "group", ["age"], **QUICK).design.n_people == 47


@given(st.integers(0, 1000), st.sampled_from([1e-12, -3.0, 1e6]))
def test_results_follow_the_unit_and_a_constant_feature_gets_no_p_value(seed, unit):
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.normal(size=(20, 3)), np.full(20, 7.0)])
    model = Model(
        rng.normal(size=(20, 1)), np.ones((20, 1)), None, np.arange(20), np.zeros(20, int)
    )
    plain, scaled = (regress(k * values, model, 39, np.random.default_rng(0)) for k in (1, unit))
    np.testing.assert_allclose(scaled.estimate / unit, plain.estimate, atol=1e-9)
    np.testing.assert_allclose(scaled.p_adjusted, plain.p_adjusted)
    assert np.isnan(plain.p_adjusted[0]).tolist() == [False, False, False, True]


def test_the_eeg_is_slower_in_alzheimers_disease(shared_data):
    cohort = read_cohort(shared_data / "dementia", max_segments=12).query("diagnosis != 'FTD'")
    result = contrast_eeg(cohort, "diagnosis", ["age", "sex"], reference="control", random_state=0)
    found = result.significant.set_index("feature")["estimate"]
    slow = found.filter(regex="relative_power_(delta|theta)")
    assert len(slow) >= 10
    assert (slow > 0).all()


@pytest.mark.filterwarnings("ignore:These recordings are duplicates")
def test_there_is_less_posterior_alpha_with_the_eyes_open(shared_data):
    conditions = {name: {"task": name} for name in ("closed", "open")}
    cohort = read_cohort(shared_data / "depression", conditions=conditions, max_segments=8)
    result = contrast_eeg(cohort, eeg="open", baseline="closed", random_state=0)
    found = result.significant.set_index("feature")["estimate"]
    assert (found[["power_alpha_O1", "power_alpha_O2"]] < -0.3).all()
    assert result.design.n_people == 51
