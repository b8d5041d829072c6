"""Every kind of feature set and of outcome can be locked, saved, applied and validated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from make_saved_predictor import SAMPLES, trial
from scipy import sparse
from sklearn import config_context
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, SpectralMarkers
from ressm_pipelines import (
    BlockRidge,
    EffectRidge,
    OrderedCategories,
    RepeatedMeasures,
    TimeToEvent,
    fit_predictor,
    load_predictor,
    make_features,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*unlike the training", "ignore:A predictor with")

TRAIN, NEW = trial(30, 0), trial(12, 1)
TRIAL = {"treatment": "arm", "control": "placebo", "higher_is_better": True}


def table(n, seed):
    """A blood marker modifies the effect, on outcomes of every kind."""
    rng = np.random.default_rng(seed)
    crp, treated = rng.normal(size=n), np.arange(n) % 2
    w0 = rng.normal(20, 2, n)
    w4 = w0 + crp * (1 + treated) + rng.normal(size=n)
    w8 = w4 + crp * treated + rng.normal(size=n)
    days, end = rng.exponential(50 * np.exp(crp / 2)), rng.uniform(20, 200, n)
    columns = {
        "crp": crp,
        "smoker": rng.choice(["no", "yes"], n),
        "arm": np.where(treated, "drug", "placebo"),
        "w0": w0,
        "w4": w4,
        "w8": w8,
        "days": np.minimum(days, end),
        "event": days < end,
        "state": np.array(["worse", "same", "better"])[np.digitize(w8 - w0, [-1, 1])],
        "improved": np.where(w8 > w0, "improved", "not improved"),
    }
    return pd.DataFrame(columns, index=[f"p{seed}-{k}" for k in range(n)])


def reloaded(predictor, tmp_path):
    predictor.save(tmp_path / "p.nc")
    return load_predictor(tmp_path / "p.nc")


def scores(predictor, cohort, **options):
    return predictor.validate(cohort, **options).set_index("metric")["value"]


class Variances:
    """No scikit-learn estimator: it has no parameters or names, and its output is sparse."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return sparse.csr_array([each.data.var(axis=(0, 2)) for each in X])


@pytest.mark.parametrize(
    "features",
    [
        make_pipeline(BandPower(), PCA(2)),
        make_pipeline(BandPower(), SelectKBest(f_regression, k=3)),
    ],
    ids=["unsupervised", "supervised"],
)
def test_any_transformer_predicts_as_its_pipeline_and_only_save_refuses(features, tmp_path):
    predictor = fit_predictor(TRAIN, "score", covariates=["age"], features=features)
    pipeline = make_pipeline(make_features(features, ["age"]), BlockRidge())
    expected = pipeline.fit(TRAIN, TRAIN["score"]).predict(NEW)
    found = pickle.loads(pickle.dumps(predictor)).predict(NEW)["prediction"]
    np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match="trained on the recording"):
        predictor.validate(TRAIN[:6])
    with pytest.raises(ValueError, match="a Pipeline cannot be saved"):
        predictor.save(tmp_path / "p.nc")
    assert not list(tmp_path.iterdir())
    assert "whatever the transformer keeps" in " ".join(predictor.per_subject_values)


def test_a_transformer_needs_only_fit_and_transform():
    predictor = fit_predictor(TRAIN, "true_effect", features=Variances())
    assert scores(predictor, NEW)["r2"] > 0.7


@pytest.mark.filterwarnings("ignore:.*leaves out", "ignore:.*alpha peak")
@pytest.mark.parametrize("features", ["log power", "markers", SpectralMarkers("theta_beta_ratio")])
def test_named_sets_and_markers_are_saved(features, tmp_path):
    predictor = fit_predictor(TRAIN, "score", features=features)
    pd.testing.assert_frame_equal(
        reloaded(predictor, tmp_path).predict(NEW), predictor.predict(NEW)
    )


def test_table_columns_need_no_eeg_and_effects_have_intervals(tmp_path):
    train, new, columns = table(80, 0), table(6, 1), ["crp", "smoker"]
    new.loc["p1-0", "crp"] = None
    predictor = reloaded(fit_predictor(train, "w8", features=columns, **TRIAL), tmp_path)
    found, design = predictor.predict(new, level=0.9), make_features(columns=columns)
    ridge = EffectRidge(control="placebo").fit(design.fit_transform(train), train[["w8", "arm"]])
    expected = ridge.predict_interval(design.transform(new), 0.1)
    np.testing.assert_allclose(found[["effect_low", "effect_high"]].T, expected)
    assert found["imputed"].tolist() == ["crp", *[""] * 5]
    leaking = train.assign(crp=train["crp"] + 3 * (train["arm"] == "drug"))
    with pytest.raises(ValueError, match="features crp predict the arm"):
        fit_predictor(leaking, "w8", features=columns, **TRIAL)
    with pytest.warns(UserWarning, match=r"features of .* predict the arm \(crp"):
        fit_predictor(leaking, "w8", features=columns, confirmed=["crp"], **TRIAL)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_scikit_learns_output_setting_changes_nothing(output):
    def predictions():
        return fit_predictor(table(40, 0), "improved", features=["crp"]).predict(table(5, 1))

    expected = predictions()
    with config_context(transform_output=output):
        pd.testing.assert_frame_equal(predictions(), expected)


def test_an_old_file_says_why_it_has_no_intervals():
    predictor = load_predictor(SAMPLES / "format-1-band-power.nc")
    with pytest.warns(UserWarning, match="no intervals.*earlier release"):
        assert predictor.predict(NEW[:1])["effect_low"].isna().all()
    assert "'yes' is the better outcome" in " ".join(str(predictor).split())


def test_the_good_label_sets_the_direction():
    train, new = table(80, 0), table(20, 1).assign(crp=np.linspace(-2, 2, 20))
    options = {"features": ["crp"], **TRIAL, "higher_is_better": "improved"}
    predictor = fit_predictor(train, "improved", **options)
    assert predictor.labels == ["not improved", "improved"]
    assert predictor.predict(new)["prediction"].is_monotonic_increasing
    text = " ".join(str(predictor).split())
    assert "'improved' is the better outcome" in text
    assert "difference in the probability of 'improved'" in text
    assert max(map(len, str(predictor).splitlines())) <= 100


def test_ordered_categories_keep_the_training_scores(tmp_path):
    outcome = OrderedCategories("state", ["worse", "same", "better"])
    predictor = reloaded(fit_predictor(table(80, 0), outcome, features=["crp"]), tmp_path)
    new = table(60, 1).query("state != 'same'")  # two labels, which are still scored 1 and 3
    observed = new["state"].map({"worse": 1, "better": 3})
    expected = r2_score(observed, predictor.predict(new)["prediction"])
    assert scores(predictor, new)["r2"] == pytest.approx(expected)


def test_repeated_measures_keep_those_who_dropped_out(tmp_path):
    outcome = RepeatedMeasures([4, 8], baseline=0, value="y", visit="week")

    def long(wide):
        parts = [wide[["crp", "arm"]].assign(week=k, y=wide[f"w{k}"]) for k in (0, 4, 8)]
        return pd.concat(parts).dropna()

    predictor = fit_predictor(long(table(80, 0)), outcome, features=["crp"], **TRIAL)
    predictor, new = reloaded(predictor, tmp_path), table(400, 1)
    errors = predictor.predict(new.assign(y_0=new["w0"]))["prediction"] - (new["w8"] - new["w0"])
    assert scores(predictor, long(new))["mean_error"] == pytest.approx(errors.mean())
    left = new.assign(w8=new["w8"].where(new["w4"] - new["w0"] < 1))
    found = predictor.validate(left, outcome=RepeatedMeasures(["w4", "w8"], "w0"))
    assert set(found["n"]) == {400}
    assert errors[left["w8"].notna()].mean() > errors.mean() + 0.3  # the completers' bias
    assert found.set_index("metric")["value"]["mean_error"] == pytest.approx(
        errors.mean(), abs=0.15
    )
    with pytest.raises(ValueError, match="Only the columns may differ"):
        predictor.validate(new, outcome=RepeatedMeasures(["w4", "w8"]))


def test_a_time_to_an_event_keeps_its_horizon(tmp_path):
    from sksurv.nonparametric import kaplan_meier_estimator

    outcome = TimeToEvent("days", "event", 60)
    predictor = reloaded(fit_predictor(table(80, 0), outcome, features=["crp"]), tmp_path)
    new = table(100, 1)
    times, survival = kaplan_meier_estimator(new["event"], new["days"])
    area = np.diff(np.minimum(np.r_[0, times], 60)) @ np.r_[1, survival[:-1]]
    expected = predictor.predict(new)["prediction"].mean() - area
    found = scores(predictor, new.rename(columns={"days": "time"}), outcome="time")
    assert found["mean_error"] == pytest.approx(expected)
    assert predictor.predict(new[:1].assign(crp=4))["prediction"].max() == 60
    with pytest.raises(ValueError, match="Only the columns may differ"):
        predictor.validate(new, outcome=TimeToEvent("days", "event", 30))
