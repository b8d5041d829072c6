import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import psd_array_welch
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, FilterBankRiemann, Recording, read_recording, simulate_cohort
from ressm_features.baselines.band_power import welch_power

COHORT = simulate_cohort(8, 3, 4, random_state=0)[0].assign(age=np.arange(8.0))
EEG = COHORT["eeg"]
FIRST = EEG.iloc[0]


def test_sinusoids_have_their_known_power():
    theta, alpha, beta = np.sin(2 * np.pi * np.outer([6, 10, 20], np.arange(500) / 125))
    X = [Recording([[theta + 2 * alpha, 3 * theta + alpha + 4 * beta]], 125, ["Fz", "Oz"])]
    relative = BandPower().set_output(transform="pandas").fit_transform(X).iloc[0]
    assert relative.to_dict() == pytest.approx(
        {
            "rel_power_theta_Fz": 1 / 5,
            "rel_power_theta_Oz": 9 / 26,
            "rel_power_alpha_Fz": 4 / 5,
            "rel_power_alpha_Oz": 1 / 26,
        }
    )
    logged = BandPower({"mu": (9, 12)}, relative=False, log=True).fit(X)
    assert list(logged.get_feature_names_out()) == ["log_power_mu_Fz", "log_power_mu_Oz"]
    np.testing.assert_allclose(logged.transform(X), np.log10([[2, 0.5]]))


def test_agrees_with_mne():
    density, _ = psd_array_welch(FIRST.data, 125, 8, 12.9, 250, window="hann", verbose="error")
    ours = BandPower(["alpha"], relative=False).fit_transform([FIRST])[0]
    np.testing.assert_allclose(ours, 0.5 * density.mean(axis=0).sum(axis=1))


@given(st.permutations(range(4)), st.integers(-9, 9))
def test_relative_power_ignores_unit_channel_order_and_company(order, exponent):
    model = BandPower().fit(EEG)
    changed = FIRST.replace(
        data=10.0**exponent * FIRST.data[:, [*order, 0]],
        ch_names=[*(FIRST.ch_names[row] for row in order), "extra"],
    )
    np.testing.assert_allclose(model.transform([changed])[0], model.transform(EEG)[0])


@pytest.mark.parametrize("X", [EEG, COHORT[["eeg"]], list(EEG)])
def test_pandas_output_keeps_the_subjects(X):
    model = clone(BandPower().set_output(transform="pandas"))
    pd.testing.assert_index_equal(model.fit_transform(X).index, COHORT.index)
    pd.testing.assert_index_equal(pickle.loads(pickle.dumps(model)).transform(X).index, EEG.index)
    with config_context(transform_output="pandas"):
        pd.testing.assert_index_equal(BandPower().fit_transform(X).index, COHORT.index)
    assert isinstance(BandPower().fit_transform(X), np.ndarray)


@pytest.mark.parametrize("column", ["eeg", ["eeg"]])
def test_works_beside_clinical_columns_in_a_search(column):
    columns = ColumnTransformer([("eeg", BandPower(), column), ("own", "passthrough", ["age"])])
    table = clone(columns).set_output(transform="pandas").fit_transform(COHORT)
    pd.testing.assert_index_equal(table.index, COHORT.index)
    np.testing.assert_array_equal(table.filter(like="eeg__"), BandPower().fit_transform(EEG))
    search = GridSearchCV(
        make_pipeline(columns, RidgeClassifier()),
        {"columntransformer__eeg__log": [False, True]},
        cv=2,
        error_score="raise",
    )
    assert search.fit(COHORT, COHORT["group"]).predict(COHORT).shape == (8,)


def test_a_bare_array_needs_a_rate():
    array = np.stack([recording.data for recording in EEG])
    with pytest.raises(ValueError, match="sfreq="):
        BandPower().fit(array)
    expected = BandPower().fit_transform(EEG)
    np.testing.assert_array_equal(BandPower(sfreq=125).fit_transform(array), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": ["alfa"]}, "Unknown band alfa"),
        ({"bands": []}, "empty"),
        ({"bands": {"x": (9, 8)}}, "Band x must"),
        ({"bands": {"x": (40, 70)}}, "Band x.*half the rate"),
        ({"bands": {"x": (8.1, 8.2)}}, "Band x.*falls between"),
        ({"total": (6, 30)}, "Band theta.*not inside"),
        ({"window_seconds": 0}, "window_seconds"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        BandPower(**options).fit(EEG)


def test_new_subjects_must_resemble_the_training_ones():
    with pytest.raises(NotFittedError):
        BandPower().transform(EEG)
    model = BandPower(relative=False).fit(EEG)
    for changes, message in [
        ({"data": 1e3 * FIRST.data}, "different units.*sim-1"),
        ({"sfreq": 250}, "sim-1 is sampled at 250 Hz, but the training data"),
        ({"data": FIRST.data[..., :100]}, "sim-1 has segments of 100"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.transform([FIRST.replace(**changes)])


@pytest.mark.parametrize("n_window", [51, 100, 250])
def test_the_spectrum_of_a_sine_sums_to_its_power_for_odd_and_even_windows(n_window):
    sine = 3 * np.sin(2 * np.pi * 0.2 * np.arange(250))
    assert welch_power(sine[None, None], n_window).sum() == pytest.approx(4.5, rel=1e-3)


@pytest.mark.parametrize("transformer", [BandPower, FilterBankRiemann])
@pytest.mark.parametrize("where", ["settings", "header", "epochs"])
def test_a_band_that_a_filter_cuts_is_not_measured(make_raw, transformer, where):
    raw = make_raw().filter(None, 20, verbose="error")
    cut = {
        "settings": read_recording(make_raw(), h_freq=20),
        "header": read_recording(raw),
        "epochs": mne.make_fixed_length_epochs(raw, 2, verbose="error"),
    }[where]
    with pytest.warns(UserWarning, match="to 20 Hz, but beta needs 13 to 30 Hz"):
        assert list(transformer(["alpha", "beta"]).fit([cut]).bands_) == ["alpha"]
    with pytest.raises(ValueError, match="No band can be measured"):
        transformer(["beta"]).fit([cut])


def test_subjects_with_different_filters_share_the_total(make_raw):
    raw = make_raw()
    X = [read_recording(each) for each in (raw, raw.copy().filter(None, 20, verbose="error"))]
    whole, filtered = BandPower().fit_transform(X)
    np.testing.assert_allclose(filtered, whole, rtol=0.02)
    with pytest.raises(ValueError, match="but beta needs"):
        BandPower(["beta"]).fit(X[:1]).transform(X)


def test_recordings_that_were_prepared_otherwise_are_refused(make_raw):
    X = [read_recording(make_raw(), reference=each) for each in ("average", None)]
    with pytest.raises(ValueError, match=r"not prepared alike.*reference=None"):
        BandPower().fit(X)
    with pytest.raises(ValueError, match=r"as the training data were.*reference=None"):
        BandPower().fit(X[:1]).transform(X)
