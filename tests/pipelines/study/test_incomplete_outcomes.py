"""Dropout and censoring, against statsmodels, scikit-survival and direct computations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv
from statsmodels.formula.api import mixedlm

from ressm_pipelines import RepeatedMeasures, TimeToEvent
from ressm_pipelines.study.dropout import cox_coefficients, kaplan_meier, pseudo_values
from ressm_pipelines.study.outcomes import read_outcome
from tests.simulated_outcomes import Design, simulate

PROPERTY = settings(max_examples=40, deadline=None, derandomize=True)


def trial(kind, n, seed=0, **design):
    return simulate(Design(kind, n, **design), np.random.default_rng(seed))


def read(table, spec, covariates=()):
    return read_outcome(spec, table, True, table["arm"].to_numpy(), table[list(covariates)])


def restricted_mean(time, event, horizon):
    times, survival = kaplan_meier_estimator(event.astype(bool), time)
    return np.diff(np.minimum([0, *times, horizon], horizon)) @ [1, *survival]


@PROPERTY
@given(
    st.lists(st.tuples(st.integers(0, 6), st.booleans()), min_size=2, max_size=9),
    st.sampled_from([0.5, 3, 4.5, 6, 8]),
)
def test_without_covariates_the_pseudo_values_average_to_the_area_under_the_curve(rows, horizon):
    time, event = np.array(rows, dtype=float).T
    values = pseudo_values(time, event, horizon, np.empty((len(time), 0)))
    assert values.mean() == pytest.approx(restricted_mean(time, event, horizon), abs=1e-7)
    times, survival = kaplan_meier([*time, 2], [*event, np.nan])
    assert (times[0], survival[0]) == (0, 1)
    reference = kaplan_meier_estimator(event.astype(bool), time)
    np.testing.assert_allclose([times[1:], survival[1:]], reference)


def test_coxs_model_is_that_of_scikit_survival():
    rng = np.random.default_rng(0)
    terms, event = rng.normal(size=(150, 3)), rng.random(150) < 0.7
    time = np.ceil(10 * rng.exponential(np.exp(-terms @ [1.5, -0.5, 0])))
    expected = CoxPHSurvivalAnalysis(alpha=2).fit(terms, Surv.from_arrays(event, time)).coef_
    np.testing.assert_allclose(cox_coefficients(time, event, terms, 2)[0], expected, atol=1e-5)


def test_censoring_that_follows_a_covariate_leaves_the_mean_and_the_slopes():
    table, spec, covariates = trial("censoring", 3000, selection=1.5, loss=(0.5, 0.5))
    values = read(table, spec, covariates).values
    assert read(table, spec).values.mean() > table["complete"].mean() + 0.015
    assert values.mean() == pytest.approx(table["complete"].mean(), abs=0.008)
    slopes = [np.polyfit(table["x0"], each, 1)[0] for each in (values, table["complete"])]
    assert slopes[0] == pytest.approx(slopes[1], abs=0.02)


def test_the_means_of_a_real_trial_are_its_restricted_mean_survival_times(shared_data):
    table = pd.read_csv(shared_data / "actg175" / "ACTG175.txt", sep=" ")
    outcome = read(table.assign(arm=table["arms"]), TimeToEvent("days", "cens", 730))
    for _, own in table.groupby("arms"):
        expected = restricted_mean(own["days"], own["cens"], 730)
        assert outcome.values[own.index].mean() == pytest.approx(expected)
    censored = table.query("days < 730 and cens == 0")
    assert np.flatnonzero(~outcome.observed).tolist() == censored.index.tolist()
    assert f"{(censored['arms'] == 0).sum()} of 532 subjects in arm 0" in outcome.missing_data
    assert outcome.scale == "difference in restricted mean survival time up to 730"


def test_the_effect_agrees_with_a_mixed_model():
    rng, n = np.random.default_rng(0), 300
    arm = np.arange(n) % 2
    visits = rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, 3)) + np.outer(arm, [0, 0.3, 0.5])
    for visit in 1, 2:  # controls who do badly leave
        visits[(arm == 0) & (visits[:, visit - 1] < -0.5) & (rng.random(n) < 0.6), visit:] = np.nan
    table = pd.DataFrame(visits, columns=["a", "b", "c"]).assign(arm=arm)
    long = table.reset_index().melt(["index", "arm"], var_name="visit").dropna()
    fit = mixedlm("value ~ 0 + visit + visit:arm", long, groups="index").fit()
    expected, error = fit.params["visit[c]:arm"], fit.bse["visit[c]:arm"]
    values = read(table, RepeatedMeasures(["a", "b", "c"])).values
    # The mixed model assumes compound symmetry, which holds here but which we do not use.
    assert values[arm == 1].mean() - values[arm == 0].mean() == pytest.approx(
        expected, abs=error / 3
    )
    assert table.groupby("arm")["c"].mean().diff().iloc[1] < expected - 1.5 * error


@pytest.mark.parametrize("baseline", [False, True])
def test_with_gaps_anywhere_the_mean_is_the_maximum_likelihood_estimate(baseline):
    table, _, _ = trial("dropout", 120, n_visits=2, gaps=0.25)
    table.loc[::7, "y0"] = np.nan
    table = table.dropna(subset=["y0", "y1", "y2"], how="all")
    visits = table[["y0", "y1", "y2"]].to_numpy()
    seen = ~np.isnan(visits)
    patterns = [(own, visits[(seen == own).all(axis=1)][:, own]) for own in np.unique(seen, axis=0)]

    def deviance(parameters):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = parameters[3:]
        return -sum(
            multivariate_normal.logpdf(rows, parameters[:3][own], root[own] @ root[own].T).sum()
            for own, rows in patterns
        )

    means = minimize(deviance, [0, 0, 0, 1, 0.5, 1, 0.5, 0.5, 1], tol=1e-3).x[:3]
    spec = (
        RepeatedMeasures(["y1", "y2"], "y0") if baseline else RepeatedMeasures(["y0", "y1", "y2"])
    )
    expected = means[2] - baseline * means[0]
    assert read_outcome(spec, table).values.mean() == pytest.approx(expected, abs=2e-3)


def test_a_prognostic_feature_keeps_its_slope_in_an_arm_that_loses_half():
    table, spec, covariates = trial("dropout", 20_000, loss=(0.5, 0), selection=0.5)
    values = read(table, spec, covariates).values
    control = (table["arm"] == 0).to_numpy()
    assert np.polyfit(table["x0"][control], values[control], 1)[0] == pytest.approx(0.8, abs=0.05)
    assert values[control].mean() == pytest.approx(table["complete"][control].mean(), abs=0.04)
    np.testing.assert_array_equal(values[~control], table["complete"][~control])


def test_a_predictor_joins_the_imputation_as_a_covariate_would():
    table, spec, covariates = trial("dropout", 400, loss=(0.5, 0), prognosis=2)
    outcome = read(table, spec, covariates)
    again = outcome.imputed_with(table["x0"].to_numpy())
    np.testing.assert_allclose(again, read(table, spec, [*covariates, "x0"]).values)
    errors = [np.std(values - table["complete"]) for values in (again, outcome.values)]
    assert errors[0] < errors[1]
    assert outcome.is_imputed
    assert not read(table.dropna(), spec, covariates).is_imputed


@pytest.mark.parametrize("kind", ["dropout", "censoring"])
def test_training_values_use_no_held_out_subject(kind):
    table, spec, covariates = trial(kind, 100, gaps=0.1, selection=0)
    outcome, train = read(table, spec, covariates), np.arange(100) % 5 > 0
    values = outcome.learned_from(train)
    np.testing.assert_allclose(values[train], read(table[train], spec, covariates).values)
    np.testing.assert_array_equal(values[~train], outcome.values[~train])
    assert not np.allclose(values, outcome.values)


@pytest.mark.parametrize("kind", ["dropout", "censoring"])
def test_a_fold_works_if_no_training_subject_was_followed_to_the_end(kind):
    table, spec, covariates = trial(kind, 100, selection=0)
    outcome = read(table, spec, covariates)
    train = table["time"] < 0.8 if kind == "censoring" else table["y4"].isna()
    assert np.abs(outcome.learned_from(train.to_numpy())).max() < 10


@settings(PROPERTY, max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1e-9, -3.0, 1e6]), st.booleans())
def test_values_follow_the_unit_and_ignore_the_order_of_rows(seed, unit, baseline):
    table, spec, covariates = trial("dropout", 50, seed, gaps=0.15, baseline=baseline)
    values = read(table, spec, covariates).values
    other = table.sample(frac=1, random_state=seed)
    other[spec.sources] = unit * (other[spec.sources] + 10)
    other[covariates] /= unit
    found = read(other, spec, covariates).values / unit - (0 if baseline else 10)
    np.testing.assert_allclose(found, values[other.index], atol=1e-6)


def test_awkward_covariates_and_visits_do_no_harm():
    table, spec, covariates = trial("dropout", 80, baseline=True, gaps=0.1)
    plain = read(table, spec, covariates).values
    np.testing.assert_array_equal(read(table, spec, [*covariates, "y0"]).values, plain)
    table = table.assign(copy=table["y0"], one=1, site=["a", "b", None, "c"] * 20, y1=5.0)
    table.loc[3, spec.sources] = np.nan
    outcome = read(table, spec, [*covariates, "copy", "one", "site"])
    assert np.flatnonzero(~outcome.known).tolist() == [3]
    assert np.corrcoef(outcome.values[outcome.known], plain[outcome.known])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("censoring", lambda t: {"time": t.time.mask(t.index == 4, -1)}, "negative.*rows 4"),
        ("censoring", lambda t: {"event": t.event + 1}, "0 or False.*but is 2 in rows"),
        ("censoring", lambda t: {"event": "maybe"}, "0 or False.*but is 'maybe'"),
        ("censoring", lambda t: {"event": 0}, "Nobody has an event"),
        ("censoring", lambda t: {"time": pd.to_timedelta(t.time, "D")}, "dates or durations"),
        ("censoring", lambda t: {"time": t.time.clip(0, 0.5 + t.arm)}, "arm 0, which ends at 0.5"),
        ("dropout", lambda t: {"y4": t.y4.mask(t.arm == 1)}, "for 0 participants in arm 1"),
        ("dropout", lambda t: {"y2": t.y2.mask(t.arm == 1)}, "Nobody in arm 1 has a value of 'y2'"),
        ("dropout", lambda t: {"y4": t.y4 * 0}, "the same in every row"),
        ("dropout", lambda t: {"y1": t.y1.mask(t.index == 2, np.inf)}, "'y1'.*inf in rows 2"),
    ],
)
def test_faulty_times_and_visits_are_refused(kind, change, message):
    table, spec, _ = trial(kind, 80, selection=0)
    with pytest.raises(ValueError, match=message):
        read(table.assign(**change(table)), spec)


def test_a_horizon_that_few_reach_gets_a_warning():
    table, _, _ = trial("censoring", 80, selection=0)
    horizon = table.groupby("arm")["time"].max().min()
    with pytest.warns(UserWarning, match="for only 1 of the participants in arm 0"):
        read(table, TimeToEvent("time", "event", horizon))
