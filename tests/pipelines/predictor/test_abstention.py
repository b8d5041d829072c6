"""A predictor gives the right answer, or none."""

import numpy as np
import pandas as pd
import pytest
from make_saved_predictor import SAMPLES, trial

from ressm_features import BandPower
from ressm_pipelines import fit_predictor, load_predictor

pytestmark = pytest.mark.filterwarnings("ignore")


def study(n, seed, effect="-4", drug=None):
    """Simulate a trial with a planted `effect` on the symptoms, which should be low."""
    rng = np.random.default_rng(seed)
    columns = {
        "marker": rng.normal(10, 2, n),
        "age": rng.uniform(20, 70, n),
        "episodes": rng.lognormal(0, 1, n),
        "male": rng.integers(2, size=n),
        "stage": np.where(np.arange(n) < n / 2, "early", "late"),
    }
    table = pd.DataFrame(columns, [f"s{seed}-{k}" for k in range(n)])
    drug = np.arange(n) % 2 == 1 if drug is None else drug
    table["effect"] = table.eval(effect)
    untreated = table.eval("marker + age / 10 + 6 * (stage == 'late')") + rng.normal(size=n)
    return table.assign(arm=np.where(drug, "drug", "placebo"), y=untreated + drug * table["effect"])


def lock(table, **options):
    settings = {"control": "placebo", "higher_is_better": False, "strata": "stage"} | options
    covariates = ["age", "episodes", "male"]
    return fit_predictor(table, "y", "arm", covariates, ["marker"], random_state=0, **settings)


def scores(predictor, cohort, **options):
    return predictor.validate(cohort, **options).set_index("metric")["value"]


@pytest.fixture(scope="module")
def predictor():
    return lock(study(120, 0))


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"marker": np.nan}, "missing: marker"),
        ({"age": np.nan, "episodes": np.nan, "male": np.nan}, "missing: age, episodes, male"),
        ({"marker": 999}, "marker is 999"),
        ({"age": -9}, "age is -9"),
        ({"episodes": -1}, "episodes is -1"),
        ({"male": 2}, "male is 2"),
    ],
)
def test_a_faulty_patient_gets_the_reason_and_changes_nobody_else(predictor, values, reason):
    new = study(8, 1).astype({"male": float})
    expected = predictor.predict(new[1:])
    new.loc["s1-0", list(values)] = list(values.values())
    found = predictor.predict(new)
    assert found.iloc[0][["prediction", "effect", "arm", "effect_low", "effect_high"]].isna().all()
    assert reason in found["reason"].iloc[0]
    pd.testing.assert_frame_equal(found[1:], expected, check_dtype=False)


def test_ordinary_and_confirmed_patients_are_answered(predictor):
    assert predictor.predict(study(1000, 1))["prediction"].notna().mean() > 0.99
    one = study(1, 1)
    assert predictor.predict(one.assign(age=np.nan))["reason"].item() == ""
    assert predictor.predict(one.assign(age=200), confirmed="age")["arm"].item() == "drug"


def test_a_grossly_faulty_recording_gets_no_answer():
    predictor, new = fit_predictor(trial(60, 0), "score", features=BandPower()), trial(1, 1)
    own = new["eeg"].item()
    found = predictor.predict(
        new.assign(eeg=[own.replace(data=own.data[:, [2, 1, 0]] * [[9], [1], [1]])])
    )
    assert "channel amplitudes" in found["reason"].item()


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_keeps_its_rule_and_refuses_a_year_of_birth(version):
    predictor, new = load_predictor(SAMPLES / f"format-{version}-riemann.nc"), trial(20, 1)
    found = predictor.predict(new)
    assert found["arm"].tolist() == np.where(found["effect"] > 0, "drug", "placebo").tolist()
    assert found["arm"].nunique() == 2
    assert "age is 1975" in predictor.predict(new[:1].assign(age=1975))["reason"].item()


@pytest.mark.parametrize(("column", "value"), [("age", 1975), ("y", 999)])
def test_a_code_in_a_new_study_is_refused_until_it_is_confirmed(predictor, column, value):
    for method, n in [(predictor.recalibrate, 4), (predictor.validate, 60)]:
        new = study(n, 2)
        new.loc["s2-1", column] = value
        with pytest.raises(ValueError, match="s2-1"):
            method(new)
        method(new, confirmed=[column])


def test_without_a_modifier_everybody_gets_the_better_arm_given_the_cost():
    train, new = study(120, 0, "-0.5"), study(200, 1)
    predictor = lock(train)
    assert set(predictor.predict(new)["arm"]) == {"drug"}
    assert "everybody gets drug" in str(predictor)
    assert "no evidence that the effect varies" in str(predictor)
    at_the_margin = lock(train, cost=-predictor.effect_model.average_effect_ + 1e-6)
    assert set(at_the_margin.predict(new)["arm"]) == {"placebo"}


@pytest.mark.parametrize("effect", ["marker - 10", "(age - 45) / 7", "4 * (stage == 'late') - 2"])
def test_a_modifier_among_the_features_covariates_or_strata_is_used(effect):
    new = study(200, 1, effect)
    given = lock(study(120, 0, effect)).predict(new)["arm"] == "drug"
    assert np.mean(given == (new["effect"] < 0)) > 0.85


@pytest.mark.parametrize("modifier", [0, 3])
def test_a_constant_odds_ratio_is_no_reason_to_personalise(modifier):
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=600), np.arange(600) % 2
    well = rng.logistic(size=600) < 1.5 * x - 3 + arm * (2.5 - modifier * x)
    table = pd.DataFrame({"x": x, "arm": arm, "well": well})
    options = {"features": ["x"], "higher_is_better": True, "random_state": 0}
    assert fit_predictor(table, "well", "arm", **options).personalised == bool(modifier)


def test_a_validation_allows_for_the_arms_that_were_given(predictor):
    treated = study(200, 1, drug=np.ones(200, dtype=bool))
    assert scores(predictor, treated, effects=False)["mean_error"] == pytest.approx(0, abs=0.5)
    with pytest.raises(ValueError, match="no column 'arm'"):
        predictor.validate(treated.drop(columns="arm"), effects=False)
    unequal = study(400, 1, drug=(np.arange(400) % 5 == 0) != (np.arange(400) < 200))
    unequal["y"] += 4 * (unequal["stage"] == "late")  # which the predictor does not expect
    assert scores(predictor, unequal)["gain_over_placebo"] == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize("role", ["site", "covariates"])
def test_a_label_that_became_a_number_is_the_same_label(role):
    table = study(90, 0).assign(clinic=["01", "02", "03"] * 30)
    table["y"] += 8 * (table["clinic"] == "02")
    table["clinic"] = table["clinic"].astype("category")
    predictor = fit_predictor(table, "y", features=["marker"], **{role: "clinic"})
    new = table[table["clinic"] == "02"]
    for number in (2, 2.0, "2"):
        pd.testing.assert_frame_equal(
            predictor.predict(new.assign(clinic=number)), predictor.predict(new)
        )
