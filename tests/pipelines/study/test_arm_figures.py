"""Each arm's own figures, the ratios and the sensitivity analyses, against other software."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv
from statsmodels.formula.api import glm, ols, phreg

from ressm_pipelines import RepeatedMeasures, TimeToEvent
from ressm_pipelines.study.effects import estimate_effects
from ressm_pipelines.study.study import Roles, read_study

LIMITS = ["estimate", "low", "high"]
TIMES = TimeToEvent("days", "event", horizon=12)


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame({"arm": np.arange(n) % 2, "age": rng.normal(size=n)})
    table["site"], table["clinic"] = np.repeat(list("abcd"), n // 4), np.arange(n) % 100
    risk = table.eval("arm + age + (site == 'a')") / 2 + rng.normal(size=100)[table["clinic"]]
    time, end = rng.exponential(10 * np.exp(-risk)), rng.uniform(0, 40, n)
    return table.assign(
        y=pd.Series(1.0 * (rng.random(n) < expit(risk))).mask(rng.random(n) < 0.1),
        days=np.ceil(np.minimum(time, end)),
        event=time <= end,
        before=risk + rng.normal(size=n),
        after=(2 * risk + rng.normal(size=n)).mask(table["age"] + table["arm"] > 1.5),
    )


def analyse(table, spec, person=None):
    roles = Roles([spec], "arm", ["age"], [], person, ["site"])
    return estimate_effects(read_study(table, roles, 0, True)[0], 0.5, 0)


def limits(fit, term="arm"):
    return [fit.params[term], *fit.conf_int().loc[term]]


@pytest.mark.parametrize("person", [None, "clinic"])
def test_the_odds_ratio_is_that_of_a_logistic_regression(table, person):
    own = table.dropna(subset="y")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": own[person]}} if person else {}
    fit = glm("y ~ arm + age + site", own, family=sm.families.Binomial()).fit(**options)
    found = analyse(table, "y", person)
    np.testing.assert_allclose(
        found.ratios.loc[0, LIMITS].tolist(), np.exp(limits(fit)), 0.02 if person else 1e-4
    )
    expected = own.groupby("arm")["y"].agg(["size", "sum", "mean"])
    np.testing.assert_allclose(found.arm_outcomes[["n", "events", "mean"]], expected)


@pytest.mark.parametrize("person", [None, "clinic"])
def test_the_hazard_ratio_is_that_of_a_cox_model_until_the_horizon(table, person):
    event = table["event"] & (table["days"] < 12)
    terms = pd.get_dummies(table[["arm", "age", "site"]], drop_first=True)
    slope = CoxPHSurvivalAnalysis().fit(terms, Surv.from_arrays(event, table["days"])).coef_[0]
    estimate, low, high = np.log(analyse(table, TIMES, person).ratios.loc[0, LIMITS].tolist())
    assert estimate == pytest.approx(slope, rel=1e-4)
    # statsmodels' score residuals are exact only without ties.
    untied = table.assign(days=table["days"] + np.arange(400) / 1000)
    fit = phreg("days ~ arm + age + site", untied, status=event).fit(groups=untied.get(person))
    expected = np.ptp(fit.conf_int()[fit.model.exog_names.index("arm")])
    assert high - low == pytest.approx(expected, rel=0.08 if person else 0.01)


def test_the_restricted_means_are_kaplan_and_meiers_with_greenwoods_variance(table):
    found, variance = analyse(table, TIMES), 0
    for arm, own in table.groupby("arm"):
        times, survival = kaplan_meier_estimator(own["event"], own["days"])
        steps = np.r_[1, survival][np.searchsorted(times, np.arange(12), side="right")]
        events = np.array([(own["event"] & (own["days"] == t)).sum() for t in range(12)])
        at_risk = np.array([(own["days"] >= t).sum() for t in range(13)])
        row = found.arm_outcomes.loc[arm, ["mean", "events", "at_risk"]].tolist()
        assert row == pytest.approx([steps.sum(), events.sum(), at_risk[12]])
        areas = np.cumsum(steps[::-1])[::-1]
        variance += np.sum(areas**2 * events / (at_risk[:12] * (at_risk[:12] - events)))
    rows = found.sensitivity.set_index("analysis")
    assert list(rows.index) == ["primary", "unadjusted"]
    estimate, low, high = rows.loc["unadjusted", LIMITS]
    assert estimate == pytest.approx(np.diff(found.arm_outcomes["mean"])[0])
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.015)


def test_the_completers_and_the_unadjusted_analysis_are_plain_regressions(table):
    found = analyse(table, RepeatedMeasures(["after"], baseline="before"))
    own = table.eval("change = after - before").dropna(subset="change")
    expected = own.groupby("arm")["change"].agg(["size", "mean", "std"])
    np.testing.assert_allclose(found.arm_outcomes[["n", "mean", "sd"]], expected)
    rows = found.sensitivity.set_index("analysis")
    assert rows["n"].tolist() == [400, len(own), len(own)]
    for analysis, terms in {"completers": "arm + age + site + before", "unadjusted": "arm"}.items():
        fit = ols(f"change ~ {terms}", own).fit(cov_type="HC2", use_t=True)
        assert rows.loc[analysis, "estimate"] == pytest.approx(fit.params["arm"])
        assert rows.loc[analysis, LIMITS].tolist() == pytest.approx(limits(fit), abs=0.01)
    assert found.ratios.empty


def test_an_arm_without_events_has_no_ratio(table):
    table["y"], table["event"] = table["y"] * table["arm"], table["event"] & (table["arm"] == 0)
    for spec in "y", TIMES:
        assert analyse(table, spec).ratios[LIMITS].isna().all(axis=None)
