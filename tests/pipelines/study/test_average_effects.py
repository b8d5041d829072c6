"""Average effects and tipping points, against statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from ressm_pipelines import RepeatedMeasures
from ressm_pipelines.study.effects import (
    AVERAGE_EFFECT_COLUMNS,
    TIPPING_COLUMNS,
    estimate_effects,
)
from ressm_pipelines.study.study import Roles, read_study
from tests.simulated_outcomes import Design, simulate


def study_of(table, spec="y", covariates=(), strata=(), better=True):
    person = "person" if "person" in table else None
    roles = Roles([spec], "arm", list(covariates), [], person, list(strata))
    return read_study(table, roles, 0, better)[0]


def average_effects(study):
    return estimate_effects(study, None, 0).average_effects


def tipping_points(study):
    return estimate_effects(study, None, 0).tipping_points


def effects(*args, **kwargs):
    found = average_effects(study_of(*args, **kwargs))
    assert list(found) == AVERAGE_EFFECT_COLUMNS
    return found.assign(width=found["high"] - found["low"])


def width(fit, term):
    return np.ptp(fit.conf_int().loc[term])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("covariates", [[], ["age", "sex"]])
def test_it_is_the_analysis_of_covariance_with_robust_errors(rng, covariates):
    table = pd.DataFrame({"arm": np.arange(160) % 4 % 3, "age": rng.normal(40, 9, 160)})
    table["sex"] = rng.choice(["F", "M"], 160)
    table["y"] = table["age"] / 9 + table["arm"] / 4 + rng.normal(size=160) * (1 + table["arm"])
    fit = ols(" + ".join(["y ~ C(arm)", *covariates]), table).fit(cov_type="HC2", use_t=True)
    for row in effects(table, covariates=covariates).itertuples():
        term = f"C(arm)[T.{row.arm}]"
        assert row.estimate == pytest.approx(fit.params[term])
        assert row.width == pytest.approx(width(fit, term), rel=0.03)
        assert row.p_value == pytest.approx(fit.pvalues[term], abs=0.02)


def test_clusters_widen_the_interval(rng):
    person = np.repeat(np.arange(40), 5)
    table = pd.DataFrame({"person": person, "arm": person % 2})
    table["y"] = rng.normal(size=40)[person] + rng.normal(size=200) / 3
    fit = ols("y ~ arm", table.groupby("person").mean()).fit()
    assert effects(table)["width"][0] == pytest.approx(width(fit, "arm"), rel=0.03)


@pytest.mark.parametrize("strata", [[], ["pair"]])
def test_a_crossover_or_matched_pairs_give_the_paired_t_test(rng, strata):
    pair = np.repeat(np.arange(40), 2)
    table = pd.DataFrame({"pair" if strata else "person": pair, "arm": np.arange(80) % 2})
    table["y"] = 5 * rng.normal(size=40)[pair] + rng.normal(size=80)
    fit = ols("d ~ 1", pd.DataFrame({"d": np.diff(table["y"])[::2]})).fit()
    found = effects(table, strata=strata).iloc[0]
    assert found["estimate"] == pytest.approx(fit.params["Intercept"])
    assert found["width"] == pytest.approx(width(fit, "Intercept"), rel=0.03)


def test_strata_count_by_their_size_whatever_their_allocation():
    table = pd.DataFrame({"site": np.repeat(["a", "b"], 40)})
    table["arm"] = np.r_[np.arange(40) < 20, np.arange(40) < 4].astype(int)
    table["y"] = np.where(table["site"] == "a", 1 * table["arm"], 10 + 3 * table["arm"])
    assert effects(table, covariates=["site"], strata=["site"])["estimate"][0] == pytest.approx(2)


def test_an_arm_that_is_its_stratum_has_no_estimate(rng):
    table = pd.DataFrame({"arm": np.arange(40) % 2, "y": rng.normal(size=40)})
    found = effects(table.assign(site=table["arm"]), strata=["site"])
    assert found[["estimate", "low", "high", "p_value"]].isna().all(axis=None)


def test_covariates_that_predict_the_arm_are_adjusted_for(rng):
    age = rng.normal(size=3000)
    arm = (rng.logistic(size=3000) < age - 1.2).astype(int)
    table = pd.DataFrame({"age": age, "arm": arm, "y": 2 * age + arm * (1 + age)})
    assert ols("y ~ arm + age", table).fit().params["arm"] > 1.3
    assert effects(table, covariates=["age"])["estimate"][0] == pytest.approx(1, abs=0.12)


def test_more_covariates_than_subjects_still_give_an_interval(rng):
    table = pd.DataFrame(rng.normal(size=(30, 40))).add_prefix("c")
    table = table.mask(rng.random(table.shape) < 0.02)
    covariates, arm = list(table), np.arange(30) % 2
    found = effects(table.assign(arm=arm, y=3 * arm + rng.normal(size=30)), "y", covariates).iloc[0]
    assert 1 < found["low"] < 3 < found["high"] < 5


def test_the_interval_allows_for_the_imputation(rng):
    """If the earlier visit says nothing, the dropouts add nothing to the completers."""
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["early", "y"])
    table = table.assign(arm=np.arange(300) % 2, y=table["y"].mask(np.arange(300) < 150))
    imputed = effects(table, RepeatedMeasures(["early", "y"]))
    assert imputed["width"][0] == pytest.approx(effects(table)["width"][0], rel=0.04)


def test_a_change_from_baseline_is_adjusted_for_the_baseline(rng):
    table, spec, _ = simulate(Design("dropout", 60, loss=(0, 0), baseline=True), rng)
    expected = ols("y4 ~ arm + y0", table).fit().params["arm"]
    for covariates in [], ["y0"]:
        assert effects(table, spec, covariates)["estimate"][0] == pytest.approx(expected)


@pytest.mark.parametrize(("effect", "better"), [(1.5, True), (-1.5, False), (1.5, False)])
def test_at_the_tipping_point_the_p_value_is_5_percent(monkeypatch, rng, effect, better):
    table, spec, covariates = simulate(Design("dropout", 80, loss=(0.2, 0.3), effect=effect), rng)
    study = study_of(table, spec, covariates, better=better)
    found = tipping_points(study)
    assert list(found) == TIPPING_COLUMNS
    left = (table["y4"].isna() & (table["arm"] == 1)).to_numpy()
    assert found["n_imputed"][0] == left.sum()
    assert (found["shift"][0] > 0) == ((effect > 0) == better)
    model, change = (
        study.outcomes["y4"].incomplete,
        found["shift"][0] * (-1 if better else 1) * left,
    )
    values = type(model).values
    monkeypatch.setattr(type(model), "values", lambda self, rows: values(self, rows) + change[rows])
    assert average_effects(study)["p_value"][0] == pytest.approx(0.05)


def test_a_tipping_point_needs_a_significant_effect_and_a_dropout(rng):
    table, spec, _ = simulate(Design("dropout", 60, loss=(0.3, 0), effect=3), rng)
    assert tipping_points(study_of(table, spec))["shift"].tolist() == [np.inf]
    assert tipping_points(study_of(table, "y4")).empty
    twice = pd.concat([table.assign(arm=0), table.assign(arm=1)], ignore_index=True)
    assert tipping_points(study_of(twice, spec))["shift"].isna().all()


def test_the_effects_of_a_real_trial_agree_with_sequential_regression(shared_data):
    table = pd.read_csv(shared_data / "actg175" / "ACTG175.txt", sep=" ").query("arms < 2")
    table = table.assign(arm=table["arms"])
    filled = table["cd496"].copy()
    for _, own in table.groupby("arm"):
        filled = filled.fillna(ols("cd496 ~ cd40 + cd420", own).fit().predict(own))
    naive = ols("filled ~ arm + cd40", table.assign(filled=filled)).fit()
    found = effects(table, RepeatedMeasures(["cd420", "cd496"], baseline="cd40")).iloc[0]
    assert found["estimate"] == pytest.approx(naive.params["arm"], abs=0.1)
    completers = ols("cd496 ~ arm + cd40", table).fit()
    assert 1.1 * width(naive, "arm") < found["width"] < width(completers, "arm")
