"""MNE's Raws and montages, dicts and named arrays, in the transformers and the pipelines."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    Recording,
    RESSMFeatures,
    SpectralMarkers,
    load,
    read_recording,
)
from ressm_features.recordings import inputs
from ressm_pipelines import compare, fit_predictor, make_features

NAMES = ["Fz", "Cz", "Pz", "Oz"]
TRANSFORMERS = [
    BandPower(),
    FilterBankRiemann(),
    FullRankFeatures(),
    SpectralMarkers("theta_beta_ratio"),
    RESSMFeatures(2, features="paper", random_state=0),
]


@pytest.mark.filterwarnings("ignore::ressm_features.MisfitWarning")
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=lambda each: type(each).__name__)
def test_raws_and_named_arrays_give_what_recordings_give(transformer, make_raw):
    raws = {10 + seed: make_raw(seed=seed, seconds=10) for seed in range(4)}
    before = raws[10].get_data()
    recordings = [read_recording(raw) for raw in raws.values()]
    model = clone(transformer).set_output(transform="pandas")
    expected = clone(model).fit_transform(recordings)
    found = clone(model).fit_transform(raws)
    pd.testing.assert_frame_equal(found, expected.set_axis(pd.Index(list(raws), name="subject")))
    assert_array_equal(raws[10].get_data(), before)
    arrays = [each.data for each in recordings]
    named = model.set_params(sfreq=125, ch_names=NAMES).fit_transform(arrays)
    assert list(named) == list(expected)
    with pytest.raises(ValueError, match=r"Subject 10 is an MNE Raw.*not known"):
        model.transform(raws)


def test_a_new_raw_is_prepared_as_the_training_data_and_again_once_changed(make_raw):
    raw, settings = make_raw(), {"h_freq": 30, "reference": None, "channels": NAMES[:3]}
    model = BandPower().fit([read_recording(make_raw(seed=1), **settings)])
    for _ in range(2):
        assert_allclose(model.transform([raw]), model.transform([read_recording(raw, **settings)]))
        raw.crop(4)


def test_ch_names_select_nothing(make_raw):
    with pytest.raises(ValueError, match="differ from ch_names"):
        BandPower(ch_names=["Fz", "Cz"]).fit([make_raw()])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_column_of_raws_is_not_prepared_in_every_fold(make_raw, monkeypatch):
    raws = [make_raw(seed=seed, seconds=8) for seed in range(24)]
    y = np.random.default_rng(0).normal(size=24)
    cohort = pd.DataFrame({"eeg": np.fromiter(raws, object), "y": y})
    read = cohort.assign(eeg=[read_recording(raw) for raw in raws])
    calls = []

    def counting(raw, **settings):
        calls.append(id(raw))
        return read_recording(raw, **settings)

    def results(table):
        pipeline = make_pipeline(make_features(BandPower()), Ridge())
        folds = {"n_splits": 2, "n_repeats": 1, "n_permutations": 19, "random_state": 0}
        predictor = fit_predictor(table[:20], "y", features=BandPower(), random_state=0)
        with pytest.raises(ValueError, match="new people"):
            predictor.validate(table)
        return [
            *cross_val_score(pipeline, table, y, cv=3),
            *compare(table, "y", feature_sets={"power": BandPower()}, **folds).scores["value"],
            *predictor.predict(table[20:])["prediction"],
        ]

    monkeypatch.setattr(inputs, "read_recording", counting)
    assert_allclose(results(cohort), results(read))
    assert max(calls.count(id(raw)) for raw in raws) <= 2  # as a new subject, and for training


@pytest.mark.filterwarnings("ignore:Montage name")
@pytest.mark.parametrize("kind", ["standard_1020", "GSN-HydroCel-128", "biosemi64"])
def test_a_montage_gives_what_its_name_gives_in_any_axes_and_is_saved(kind, tmp_path):
    montage = mne.channels.make_standard_montage(kind)
    names = montage.ch_names[:60] if kind == "standard_1020" else montage.ch_names
    X = [Recording(np.random.default_rng(0).normal(size=(2, len(names), 250)), 125, names)]
    expected = SpectralMarkers("frontal_theta_power", montage=kind).fit(X).channels_
    model = clone(SpectralMarkers("frontal_theta_power", montage=montage)).fit(X)
    model.save(tmp_path / "markers.nc")
    assert clone(load(tmp_path / "markers.nc")).fit(X).channels_ == model.channels_ == expected
    if kind == "biosemi64":  # x to the nose and y to the left
        for point in montage.dig:
            point["r"] = point["r"][[1, 0, 2]] * [1, -1, 1]
        assert model.set_params(montage=montage).fit(X).channels_ == expected
