"""Simulated trials in which a careless analysis is wrong, through `compare`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ressm_features import BandPower
from ressm_pipelines import (
    EffectRidge,
    RepeatedMeasures,
    TimeToEvent,
    compare,
    make_features,
    simulate_trial,
)
from ressm_pipelines.significance.latent import Latent

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def people(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["z", "noise", "age", "other"])
    return table.assign(arm=np.arange(n) % 2, w=table["z"] + rng.normal(size=n) / 3), rng


def analyse(table, outcome="y", features=("z", "w"), **options):
    settings = {"n_repeats": 0, "n_permutations": 199, "random_state": 0, "covariates": ["age"]}
    return compare(
        table, outcome, "arm", feature_sets={"set": list(features)}, **settings | options
    )


def p_values(result):
    return result.tests.set_index("question")["p_adjusted"]


def estimate(result):
    return result.average_effects["estimate"].item()


def test_features_that_mirror_the_baseline_add_nothing():
    table, _ = people(300)
    table["y0"], table["y"] = table["z"], table["noise"] - table["arm"] * table["z"]
    result = analyse(table, RepeatedMeasures(["y"], baseline="y0"), ["w", "other"])
    assert (p_values(result) > 0.05).all()
    assert (p_values(analyse(table, features=["w", "other"])) < 0.05).all()


@pytest.mark.parametrize("role", ["covariates", "features"])
def test_a_later_visit_is_no_baseline_column(role):
    table = people(60)[0].rename(columns={"z": "y0", "w": "y1", "noise": "y2"})
    with pytest.raises(ValueError, match="y1 is part of an outcome"):
        analyse(
            table, RepeatedMeasures(["y1", "y2"], "y0"), **{"features": ["other"], role: ["y1"]}
        )


@pytest.mark.parametrize("cause", ["age", "z", "stage"])
def test_the_average_effect_is_over_all_who_were_randomised(cause):
    table, rng = people(1500)
    table["stage"] = rng.choice([3, 1, 2], 1500)
    signal = table["stage"].map({1: 1, 2: -1, 3: 0}) if cause == "stage" else table[cause]
    table["y"] = table["arm"] * signal + table["noise"] / 2
    truth = signal.mean()
    table.loc[rng.random(1500) < expit(2 * signal - 1), "y"] = np.nan
    assert table.groupby("arm")["y"].mean().diff()[1] < truth - 0.3
    assert estimate(analyse(table, strata="stage")) == pytest.approx(truth, abs=0.1)


def test_subjects_without_eeg_or_an_outcome_count_in_the_average_effect():
    cohort, _ = simulate_trial(60, n_segments=2, random_state=0)
    cohort = cohort.assign(improvement=cohort["improvement"].mask(np.arange(60) >= 55))
    settings = {"control": "placebo", "n_repeats": 0, "n_permutations": 19, "random_state": 0}
    settings |= {"feature_sets": {"power": BandPower()}}
    gaps = cohort.assign(eeg=cohort["eeg"].mask(np.arange(60) < 20))
    found = [compare(each, "improvement", "treatment", **settings) for each in (gaps, cohort)]
    assert found[0].tests["n"].tolist() == [35, 35]
    widths = [(each.average_effects["high"] - each.average_effects["low"])[0] for each in found]
    assert estimate(found[0]) == pytest.approx(estimate(found[1]), abs=widths[1] / 10)
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


@pytest.mark.parametrize("scale", ["odds", "floor", "ceiling", "hazard"])
def test_a_modifier_is_claimed_only_if_it_is_no_artefact_of_the_scale(scale):
    table, rng = people(1500)

    def p_value(modifier):
        mean, outcome = 1.2 * table["z"] + table["arm"] * (1.4 + modifier * table["other"]), "y"
        table["y"] = {
            "odds": 1 * (mean + rng.logistic(size=1500) > 2.7),
            "floor": (mean + table["noise"]).clip(lower=0.5),
            "ceiling": (mean + table["noise"]).clip(upper=1),
            "hazard": rng.exponential(np.exp(mean)),
        }[scale]
        if scale == "hazard":
            table["event"], outcome = rng.random(1500) < 0.9, TimeToEvent("y", "event", 0.7)
        options = {"features": ["z", "w", "other"], "confirmed": ["y"]}
        return p_values(analyse(table, outcome, **options))["effect"]

    assert p_value(0) > 0.05
    assert p_value(1) <= 0.01


@pytest.mark.parametrize("errors", [stats.norm, stats.logistic])
def test_the_latent_model_is_the_ordered_model_of_statsmodels(errors):
    table, _ = people(2000)
    terms = table[["z", "age"]].to_numpy()
    levels = np.digitize(terms @ [1, -0.5] + table["noise"], [-1, 0, 1.5])
    fit = OrderedModel(levels, terms, distr=errors).fit(method="bfgs", disp=False)
    slopes = Latent(1.0 * levels, np.zeros(2000, dtype=bool), errors).fit(terms)[1]
    np.testing.assert_allclose(slopes, fit.params[:2], atol=0.005)


def test_the_primary_question_gets_the_whole_error_rate():
    table, _ = people(100)
    table["y"] = 2 * table["z"] + table["noise"] + 0.2 * table["arm"] * table["z"]
    tests = analyse(table, features=["z"], primary="set").tests.set_index("question")
    assert tests.loc["effect", "p_adjusted"] == tests.loc["effect", "p_value"] > 0.005
    assert tests.loc["prognosis", "p_adjusted"] == tests.loc["effect", "p_value"]
    other = analyse(table, features=["z"], primary="set", primary_question="prognosis")
    assert p_values(other)["prognosis"] == 0.005


def test_a_marker_keeps_the_rows_that_lack_a_covariate_only_if_it_is_weakly_related():
    table, _ = people(400)
    table["y"] = table["age"] + table["noise"]
    for slope, n in (0.25, 400), (1.5, 300):
        table["marker"] = slope * table["age"] + table["z"]
        result = analyse(table.assign(age=table["age"][100:]), features=["marker"])
        assert result.tests["n"].tolist() == [n, n]


def test_allocation_may_differ_by_stratum():
    table, rng = people(400)
    table["stage"] = np.where(np.arange(400) < 200, "early", "late")
    table["arm"] = 1 * (rng.random(400) < np.where(table["stage"] == "early", 0.25, 0.75))
    table["y"] = 10 * (table["stage"] == "late") - table["arm"] + table["noise"]
    assert estimate(analyse(table, strata="stage")) == pytest.approx(-1, abs=0.3)
    X = make_features(None, ["stage", "age"]).fit_transform(table)
    for propensity in None, 0.5:
        model = EffectRidge(propensity).fit(X, table[["y", "arm"]])
        assert model.average_effect_ == pytest.approx(-1, abs=0.3)
    with pytest.raises(ValueError, match="does not fit their sizes in the strata of stage"):
        analyse(table, strata="stage", propensity=0.5)


def test_what_was_measured_after_treatment_is_refused_or_not_tested():
    table, _ = people(200)
    table = table.assign(y=table["noise"], later=table["other"] + 2 * table["arm"])
    with pytest.raises(ValueError, match=r"later predict the arm.*confirmed"):
        analyse(table, covariates=["later"])
    assert np.isfinite(estimate(analyse(table, covariates=["later"], confirmed=["later"])))
    found = p_values(analyse(table, features=["later", "z"]))
    assert np.isnan(found["effect"])
    assert found["prognosis"] > 0


def test_stacked_row_numbers_are_not_taken_for_people():
    table, _ = people(80)
    table = table.assign(y=table["noise"], who=range(80)).set_axis(np.arange(80) % 40)
    with pytest.raises(ValueError, match="index repeats the row numbers"):
        analyse(table, person="who")
