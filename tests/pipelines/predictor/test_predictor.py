import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from make_saved_predictor import SAMPLES, trial
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score

from ressm_features import BandPower, FilterBankRiemann, FullRankFeatures, RESSMFeatures, load
from ressm_features.model.misfit import MisfitWarning
from ressm_features.saving.container import PREDICTOR, read_container
from ressm_pipelines import BlockRidge, EffectRidge, fit_predictor, load_predictor, make_features

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*unlike the training", "ignore:A predictor without"
)

TRAIN, NEW = trial(60, 0), trial(80, 1)  # the same ids, and other people
COVARIATES = ["age", "sex"]


def fit(outcome="score", features=None, cohort=TRAIN, **options):
    options = {"control": "placebo", "higher_is_better": True, "random_state": 0} | options
    return fit_predictor(cohort, outcome, "arm", COVARIATES, features or BandPower(), **options)


def scores(predictor, cohort=NEW, **options):
    return predictor.validate(cohort, **options).set_index("metric")


@pytest.fixture(scope="module")
def predictor():
    return fit()


@pytest.mark.parametrize(
    "features",
    [
        BandPower(),
        FullRankFeatures(),
        FilterBankRiemann(),
        RESSMFeatures(
            1, n_warmup=3, n_draws=4, n_chains=1, check_convergence=False, random_state=0
        ),
    ],
    ids=lambda features: type(features).__name__,
)
def test_a_loaded_predictor_equals_the_pipeline_and_holds_no_subject(features, tmp_path):
    train, new, path = TRAIN[:23], NEW[:4], tmp_path / "p.nc"
    fit(features=features, cohort=train).save(path)
    found = load_predictor(path).predict(new.drop(columns=["score", "arm"]))
    design = make_features(features, COVARIATES)
    X, Z = design.fit_transform(train), design.transform(new)
    np.testing.assert_allclose(found["prediction"], BlockRidge().fit(X, train["score"]).predict(Z))
    effect = EffectRidge(control="placebo").fit(X, train[["score", "arm"]]).predict(Z)
    np.testing.assert_allclose(found["effect"], effect)
    assert found["arm"].tolist() == np.where(effect > 0, "drug", "placebo").tolist()

    content = path.read_bytes()
    assert b"sub-0" not in content
    for value in [*train["score"], *(each.data[0, 0, 0] for each in train["eeg"])]:
        assert np.float64(value).tobytes() not in content
        assert repr(float(value)).encode() not in content
    description, groups = read_container(path, PREDICTOR)
    assert list(groups) == ["arrays"]
    by_subject = [name for name, array in groups["arrays"].items() if len(train) in array.shape]
    assert by_subject == ["predictor.hashes.lengths"]
    assert "hashes" in json.dumps(description["per_subject_values"])
    if isinstance(features, RESSMFeatures):
        loud = new.assign(eeg=[each.replace(data=20 * each.data) for each in new["eeg"]])
        with pytest.warns(MisfitWarning, match="amplitude"):
            load_predictor(path).predict(loud)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.nc")), ids=lambda path: path.stem)
def test_the_samples_of_every_format_still_predict_and_know_their_recordings(path):
    predictor, expected = load_predictor(path), pd.read_csv(path.with_suffix(".csv"))
    found, numbers = predictor.predict(trial(3, 1)), ["prediction", "effect"]
    # Another processor may draw other chains.
    tolerance = 0.3 if "ressm" in path.name else 1e-6
    np.testing.assert_allclose(found[numbers], expected[numbers], atol=tolerance)
    with pytest.raises(ValueError, match=r"trained on .*\(30 of 30\)"):
        predictor.validate(trial(30, 0))


def test_a_new_process_predicts_without_the_slow_libraries():
    code = (
        "import sys, ressm_pipelines.cli.predictor; from ressm_pipelines import load_predictor;"
        "load_predictor(sys.argv[1]); assert not {'econml', 'pyriemann'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, SAMPLES / "format-1-riemann.nc"], check=True)


def test_validation_agrees_with_scikit_learn_and_with_the_planted_effect(predictor):
    found, predicted = scores(predictor), predictor.predict(NEW)
    assert found.loc["r2", "value"] == pytest.approx(
        r2_score(NEW["score"], predicted["prediction"])
    )
    assert (found["low"] < found["value"]).all()
    assert (found["value"] < found["high"]).all()
    gain = np.mean(NEW["true_effect"] * (predicted["arm"] == "drug"))
    assert 0 < found.loc["gain_over_placebo", "low"] < gain < found.loc["gain_over_placebo", "high"]
    errors = predicted["prediction"] - NEW["score"]
    half = 1.99 * errors.std() / np.sqrt(len(NEW))  # the plain t interval
    assert found.loc["mean_error", "high"] == pytest.approx(errors.mean() + half, abs=1e-3)
    # A second session of everybody is no further evidence, nor does a site's level move a gain.
    twice = scores(predictor, pd.concat([NEW, NEW]).assign(score=lambda t: t["score"] + 100))
    rows, ends = ["gain_over_placebo", "gain_over_drug"], ["value", "low", "high"]
    np.testing.assert_allclose(twice.loc[rows, ends], found.loc[rows, ends])


def test_a_binary_outcome_keeps_its_meaning_in_another_study():
    predictor = fit("response")
    probability, yes = predictor.predict(NEW)["prediction"], NEW["response"] == "yes"
    turned = pd.Categorical(NEW["response"].str.upper(), ["YES", "NO"])
    found = scores(predictor, NEW.assign(other=turned), outcome="other")["value"]
    assert found["auc"] == pytest.approx(roc_auc_score(yes, probability))
    assert found["auc"] > 0.7
    assert found["brier"] == pytest.approx(brier_score_loss(yes, probability))
    with pytest.raises(ValueError, match="level 'maybe'"):
        predictor.validate(NEW.assign(response="maybe"))


def test_the_rule_follows_the_direction_and_the_cost(predictor):
    lower = fit(cohort=TRAIN.assign(score=-TRAIN["score"]), higher_is_better=False)
    pd.testing.assert_series_equal(lower.predict(NEW)["arm"], predictor.predict(NEW)["arm"])
    rows = ["gain_over_placebo", "qini", "effect_slope"]
    mirrored = scores(lower, NEW.assign(score=-NEW["score"]))
    np.testing.assert_allclose(mirrored.loc[rows], scores(predictor).loc[rows])
    costly = fit(cost=1).predict(NEW)
    assert ((costly["arm"] == "drug") == (costly["effect"] > 1)).all()


def test_the_rule_chooses_among_three_arms():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=600), np.arange(600) % 3
    y = np.choose(arm, [0, 2 * x - 1, -2 * x - 1]) + rng.normal(size=600)
    table = pd.DataFrame({"x": x, "arm": arm, "y": y})
    predictor = fit_predictor(table[:300], "y", "arm", ["x"], None, higher_is_better=True)
    found = predictor.predict(pd.DataFrame({"x": [-2, 0, 2]}))
    assert found["arm"].tolist() == [2, 0, 1]
    np.testing.assert_allclose(found["effect"], found[["effect_1", "effect_2"]].max(axis=1))
    assert (scores(predictor, table[300:]).filter(like="gain", axis=0)["low"] > 0).sum() == 3
    with pytest.raises(ValueError, match="inputs x predict the arm"):
        predictor.validate(table[300:].assign(arm=np.digitize(x[300:], [-0.5, 0.5])))
    with pytest.raises(ValueError, match=r"Arm 2 has fewer.*effects=False"):
        predictor.validate(table[table["arm"] < 2])


def test_unusual_patients_are_flagged_and_gaps_are_named(predictor):
    assert predictor.predict(NEW)["flag"].mean() < 0.06
    hum = 1e-4 * np.sin(2 * np.pi * 6 * np.arange(200) / 100)
    first, *others = NEW["eeg"][:3]
    new = NEW[:3].assign(eeg=[first.replace(data=first.data + hum), *others], age=[40, 95, None])
    found = predictor.predict(new)
    assert "eeg channel correlations" in found["unusual"].iloc[0]
    assert found["unusual"].tolist()[1:] == ["age", ""]
    loose = first.replace(data=first.data * [[1], [5], [1]])  # relative power is the same
    assert predictor.predict(NEW[:1].assign(eeg=[loose]))["unusual"].item() == (
        "eeg channel amplitudes"
    )
    assert found["imputed"].tolist() == ["", "", "age"]
    filled = predictor.predict(new[2:].assign(age=TRAIN["age"].median()))
    assert filled["prediction"].item() == pytest.approx(found["prediction"].iloc[2])


def test_training_recordings_are_refused_by_content(predictor):
    copy = TRAIN["eeg"].iloc[7]
    copy = copy.replace(data=1e6 * copy.data[1:, ::-1], ch_names=copy.ch_names[::-1])
    with pytest.raises(ValueError, match=r"trained on the recording of subject sub-079 \(1 of"):
        predictor.validate(NEW.assign(eeg=[*NEW["eeg"][:-1], copy]))


def test_bad_patients_are_refused(predictor):
    other_cap = [each.replace(ch_names=["Fz", "Cz", "Oz"]) for each in NEW["eeg"]]
    for cohort, text in [
        (NEW.drop(columns="age"), "no column 'age'"),
        (NEW.assign(sex="X"), "sex has the level 'X' for subject sub-000"),
        (NEW.assign(age="old"), "age is not a finite number"),
        (NEW.assign(eeg=other_cap), "lacks channels Pz"),
    ]:
        for method in (predictor.predict, predictor.validate):
            with pytest.raises(ValueError, match=text):
                method(cohort)
    with pytest.raises(ValueError, match="sub-000 has no recording"):
        predictor.predict(NEW[:1].assign(eeg=None))
    with pytest.warns(UserWarning, match=r"Left out .* \(missing score\): sub-000"):
        assert set(scores(predictor, NEW.assign(score=[None, *NEW["score"][1:]]))["n"]) == {79}


def test_other_files_are_refused(predictor, tmp_path):
    path = tmp_path / "p.nc"
    predictor.save(path)
    with pytest.raises(ValueError, match=r"is a saved predictor, not a model.*load_predictor"):
        load(path)
    content = path.read_bytes()
    for damaged in (content[:-500], content[:9000] + bytes([content[9000] ^ 1]) + content[9001:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated or damaged"):
            load_predictor(path)
    FullRankFeatures().fit(TRAIN["eeg"][:4]).save(path)
    with pytest.raises(ValueError, match="is a saved model, not a predictor"):
        load_predictor(path)
