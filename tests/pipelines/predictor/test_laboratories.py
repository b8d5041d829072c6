"""Noticing another laboratory, and recalibrating a predictor for it."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from make_saved_predictor import SAMPLES, trial
from scipy import stats
from scipy.special import expit, logit

from ressm_features import BandPower, read_recording
from ressm_pipelines import fit_predictor, load_predictor
from ressm_pipelines.predictor.shift import Baseline

pytestmark = pytest.mark.filterwarnings("ignore")

ASSAYS = [f"x{k}" for k in range(6)]


def assays(n, seed, offset=0.0, ill=None):
    """Patients are 2 SD higher in three assays. Another laboratory adds an `offset` to all."""
    rng = np.random.default_rng(seed)
    ill = np.arange(n) % 2 if ill is None else np.full(n, ill)
    values = rng.normal(size=(n, 6)) + np.outer(ill, [2, 2, 2, 0, 0, 0])
    table = pd.DataFrame(values + offset, [f"{seed}-{k}" for k in range(n)], ASSAYS)
    return table.assign(ill=ill, score=values[:, 0] + rng.normal(size=n) / 2)


def said(kind, function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    texts = [each.message.args[0] for each in caught]
    return [text for text in texts if getattr(text, "kind", "") == kind]


def answered(predictor, cohort):
    return predictor.predict(cohort)["prediction"].notna()


def unchecked(predictor, cohort):
    """Give the probabilities that the predictor would give if it never abstained."""
    return predictor.outcome_model.predict_proba(predictor.design.transform(cohort))[:, 1]


def with_hum(cohort):
    hum = 1e-5 * np.sin(2 * np.pi * 20 * np.arange(200) / 100)
    return cohort.assign(eeg=[each.replace(data=each.data + hum) for each in cohort["eeg"]])


@pytest.fixture(scope="module")
def predictor():
    return fit_predictor(assays(100, 0), "ill", features=ASSAYS)


def test_for_one_feature_the_test_is_students():
    rng = np.random.default_rng(0)
    training, group = rng.uniform(-4, 4, (40, 1)), rng.normal(size=(7, 1)) + 2
    baseline = Baseline.learn({"x": training}, np.ones((40, 1)), np.zeros(40), binary=False)
    t = (group.mean() - training.mean()) / training.std(ddof=1) / np.sqrt(1 / 7 + 1 / 40)
    found = baseline.test({"x": group}, np.ones((7, 1)))
    assert found["p_adjusted"].item() == pytest.approx(2 * stats.t.sf(abs(t), 39))


def test_a_group_gets_no_answer_only_in_another_laboratory(predictor):
    for seed, (n, ill) in enumerate([(2, None), (10, 0), (10, 1), (500, 0), (500, 1), (500, None)]):
        assert answered(predictor, assays(n, 1 + seed, ill=ill)).all()
    faulty = assays(10, 1)
    faulty.loc["1-0", ASSAYS] = 50
    assert answered(predictor, faulty).tolist() == [False] + [True] * 9
    assert answered(predictor, pd.concat([assays(2, 1)] * 30)).all()  # two people
    other = assays(10, 1, offset=1.5)
    found = predictor.predict(other)
    assert found["prediction"].isna().all()
    assert found["flag"].all()
    assert found["reason"].str.contains("table features.*has a mean.*recalibrate").all()
    assert len(said("abstention", predictor.predict, other)) == 1
    assert "table features" in said("shift", predictor.validate, other)[0]
    assert set(predictor.validate(other)["n"]) == {10}


def test_a_group_from_one_training_site_is_at_home():
    train, new = trial(40, 0), trial(20, 1)
    train = pd.concat([train[:20], with_hum(train[20:])])
    predictor = fit_predictor(train, "score", features=BandPower(), site="site")
    assert answered(predictor, with_hum(new).assign(site="south")).all()
    assert not answered(predictor, with_hum(new).assign(site="north")).any()
    with pytest.raises(ValueError, match=r"new site east .* same outcome"):
        predictor.recalibrate(new.assign(site="east", score=0.0))


def test_one_patient_is_compared_in_the_facts_of_the_acquisition():
    def patient(seed, seconds=10, rate=128, lowpass=None):
        noise = np.random.default_rng(seed).normal(0, 1e-5, (3, seconds * rate))
        raw = mne.io.RawArray(
            noise, mne.create_info(["Fz", "Cz", "Pz"], rate, "eeg"), verbose=False
        )
        raw = raw.filter(None, lowpass, verbose=False) if lowpass else raw
        return pd.DataFrame({"eeg": [read_recording(raw)], "y": seed}, [seed])

    predictor = fit_predictor(pd.concat(map(patient, range(8))), "y", features=BandPower())
    assert not said("acquisition", predictor.predict, patient(9))
    for new, cause in [
        (patient(9, seconds=4), "a much shorter recording (4 s instead of 10 s)"),
        (patient(9, lowpass=30), "another low-pass filter (30 Hz instead of 45 Hz)"),
    ]:
        assert not answered(predictor, new).item()
        assert cause in predictor.predict(new)["reason"].item()
        assert cause in predictor.predict(new)["unusual"].item()
    assert (
        "256 Hz instead of 128" in said("acquisition", predictor.predict, patient(9, rate=256))[0]
    )


def test_controls_alone_restore_the_level(predictor, tmp_path):
    local, new = assays(8, 1, 2.0, ill=0), assays(600, 2, 2.0)
    predictor.recalibrate(local).save(tmp_path / "p.nc")
    updated = load_predictor(tmp_path / "p.nc")
    before, after = unchecked(predictor, new), updated.predict(new)["prediction"]
    assert np.mean((before > 0.5) == new["ill"]) < 0.65
    assert np.mean((after > 0.5) == new["ill"]) > 0.9
    np.testing.assert_allclose(before, expit(logit(after) - updated.recalibration.intercept))
    assert "recalibrated: on 8 local subjects" in str(updated)
    assert not answered(predictor, new).any()
    assert not answered(updated, assays(30, 3)).any()  # the first laboratory is now the other
    with pytest.raises(ValueError, match=r"recalibrated on subject 1-3 \(1 of 21\)"):
        updated.recalibrate(assays(8, 4, 2.0)).validate(pd.concat([new[:20], local[3:4]]))
    rare = predictor.recalibrate(local, prevalence=0.1).recalibration
    assert rare.intercept == pytest.approx(updated.recalibration.intercept + logit(0.1))


def test_many_subjects_give_the_textbook_logistic_recalibration(predictor):
    import statsmodels.api as sm

    local = assays(600, 1, 0.5)
    scores = logit(unchecked(predictor, local))
    local["ill"] = 1 * (np.random.default_rng(0).random(600) < expit(0.4 * scores - 1))
    expected = sm.Logit(local["ill"], sm.add_constant(scores)).fit(disp=False).params
    update = predictor.recalibrate(local).recalibration
    np.testing.assert_allclose([update.intercept, update.slope], expected, atol=0.01)
    few = predictor.recalibrate(local[:19]).recalibration
    assert (few.slope, few.prevalence) == (1, 0.5)


def test_a_numeric_outcome_gets_its_mean_and_then_its_slope():
    predictor = fit_predictor(assays(100, 0), "score", features=ASSAYS)
    local = assays(300, 1).eval("score = 3 + 2 * score")
    before = predictor.predict(local)["prediction"]
    update = predictor.recalibrate(local[:5]).recalibration
    assert (update.slope, update.intercept) == (
        1,
        pytest.approx((local["score"] - before)[:5].mean()),
    )
    update = predictor.recalibrate(local).recalibration
    expected = np.polyfit(before, local["score"], 1)
    np.testing.assert_allclose([update.slope, update.intercept], expected, atol=0.01)
    with pytest.raises(ValueError, match="at least 3 people"):
        predictor.recalibrate(local[:2])


def test_in_a_trial_the_control_arm_suffices_and_the_effects_are_centred(tmp_path):
    def study(n, seed, offset=0.0):
        table = assays(n, seed).assign(arm=np.arange(n) % 4 // 2)
        table = table.eval("effect = 1 + 3 * x5").eval("score = score + arm * effect")
        return table.assign(x5=table["x5"] + offset)

    predictor = fit_predictor(study(400, 0), "score", "arm", features=ASSAYS, higher_is_better=True)
    local, new = study(200, 1, 1.5).query("arm == 0").eval("score = score + 10"), study(400, 2, 1.5)
    predictor.recalibrate(local).save(tmp_path / "p.nc")
    found = load_predictor(tmp_path / "p.nc").predict(new)
    assert found["prediction"].mean() == pytest.approx(new["score"].mean() + 10, abs=0.6)
    assert found["effect"].mean() == pytest.approx(new["effect"].mean(), abs=1)  # not 4.5 higher
    assert np.mean(found["arm"] == (new["effect"] > 0)) > 0.85
    # One sample's error is common to all later patients, so coverage is averaged over samples.
    few = [predictor.recalibrate(local[k : k + 5]).predict(new) for k in range(0, 100, 5)]
    covered = [new["effect"].between(each["effect_low"], each["effect_high"]) for each in few]
    assert np.mean(covered) > 0.85
    with pytest.raises(ValueError, match="not enough for a personalised rule"):
        predictor.recalibrate(local.assign(score=0.0))


def test_an_old_file_is_recalibrated_and_knows_the_local_recordings(tmp_path):
    predictor, new = load_predictor(SAMPLES / "format-1-band-power.nc"), trial(16, 1)
    with pytest.raises(ValueError, match="all have the same outcome"):
        predictor.recalibrate(new[new["response"] == "no"])
    with pytest.raises(ValueError, match="Recalibration needs local people"):
        predictor.recalibrate(trial(30, 0)[:4])
    predictor.recalibrate(new[:8]).save(tmp_path / "p.nc")
    updated = load_predictor(tmp_path / "p.nc")
    with pytest.raises(ValueError, match=r"recalibrated on subject renamed \(1 of 9\)"):
        updated.validate(new[7:].rename(index={"sub-007": "renamed"}))
    assert set(updated.validate(new[8:])["n"]) == {8}
