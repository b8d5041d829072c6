import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from ressm_features import BandPower, FullRankFeatures, Recording, RESSMFeatures, load
from ressm_features.full_rank import spectra
from ressm_features.full_rank.population import Centre, centre_of, yule_walker


def table(eeg, **options):
    return FullRankFeatures(**options).set_output(transform="pandas").fit_transform(eeg)


def autoregression(effects, n_segments, rng, n_times=180):
    """Simulate y(t) = B y(t - 1) + noise at 90 Hz, where a lag is one sample."""
    data = rng.normal(size=(n_segments, len(effects), n_times + 30))
    for t in range(1, data.shape[2]):
        data[..., t] += data[..., t - 1] @ effects.T
    return Recording(data[..., 30:], 90, list("abcdefghijkl")[: len(effects)])


def test_yule_walker_recovers_a_known_autoregression(monkeypatch):
    monkeypatch.setattr(spectra, "_FLOOR", 0)
    effects = np.array([[0.2, 0.5, 0], [0, -0.3, 0], [0, 0, -0.5]])
    recording = autoregression(effects, 400, np.random.default_rng(0))
    layout = spectra.Layout(recording.ch_names, 90, 0.011, 1.0, None)
    found, _ = yule_walker(spectra.Spectra(layout, recording, "").moments().matrices[0], 3)
    assert found == pytest.approx(effects, abs=0.04)  # frequencies below 1 Hz are left out


@pytest.mark.parametrize("family", ["B_full", "autocov"])
def test_a_planted_connection_shows_in_the_column_of_its_name(family):
    rng, strengths = np.random.default_rng(0), np.linspace(0, 0.6, 8)
    eeg = [autoregression(np.array([[0, s, 0], [0, 0, 0], [0, 0, 0]]), 30, rng) for s in strengths]
    slopes = (
        table(eeg, features=family).filter(like="_to_").apply(lambda x: np.cov(x, strengths)[0, 1])
    )
    assert slopes.abs().idxmax() == slopes.idxmax() == f"{family}_lag1_b_to_a"


def test_log_power_is_welchs(eeg):
    found = table(eeg, features="log_power")
    welch = BandPower(["alpha", "beta"], relative=False, log=True).set_output(transform="pandas")
    expected = welch.fit_transform(eeg) - 2 * np.log10(welch.amplitude_)
    assert np.median(np.abs(found[expected.columns] - expected)) < 0.05


@given(st.integers(0, 999), st.floats(0, 50))
def test_the_centre_and_the_tangent_agree_with_scipy(seed, prior):
    first, second = (x @ x.T for x in np.random.default_rng(seed).normal(size=(2, 4, 9)))
    centre = centre_of((first + second) / 2, (linalg.inv(first) + linalg.inv(second)) / 2)
    assert centre.mean == pytest.approx(first @ linalg.sqrtm(linalg.solve(first, second)), abs=1e-8)
    shrunk, tangent = centre._replace(prior_seconds=prior).shrink(first, 10)
    root = linalg.sqrtm(centre.mean)
    assert root @ linalg.expm(tangent) @ root == pytest.approx(shrunk, abs=1e-8)


@pytest.mark.parametrize("freedom", [60, 400])
def test_the_shrinkage_recovers_how_much_subjects_vary(freedom):
    from scipy.stats import invwishart, wishart

    rng, size, n, found = np.random.default_rng(0), 12, 100, []
    for truth in invwishart(freedom + size + 1, freedom * np.eye(size)).rvs(60, rng):
        halves = wishart(n, truth / n).rvs(2, rng)
        found.append(Centre(np.eye(size), np.eye(size)).best_prior_seconds(halves, n))
    assert np.median(found) == pytest.approx(freedom, rel=0.3)


def test_units_channel_order_company_and_threads_do_not_matter(eeg):
    expected = table(eeg)
    other = eeg.map(lambda r: r.replace(data=1e-6 * r.data[:, ::-1], ch_names=r.ch_names[::-1]))
    pd.testing.assert_frame_equal(table(other, n_jobs=2), expected, atol=1e-8)
    model = FullRankFeatures().fit(eeg[::-1])
    assert model.transform(eeg[3:4])[0] == pytest.approx(expected.iloc[3].to_numpy(), abs=1e-8)


def test_the_sampling_rate_does_not_matter(eeg):
    faster = eeg.map(
        lambda r: r.replace(data=signal.resample(r.data, 4 * r.n_times, axis=2), sfreq=4 * r.sfreq)
    )
    expected = table(eeg)
    assert (np.abs(table(faster) - expected) / expected.std()).max(axis=None) < 0.1


@pytest.mark.parametrize("sfreq", [None, 9, 64])
def test_rank_deficient_arrays_at_any_rate(sfreq):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(5, 1, 6, 3)) @ rng.normal(size=(5, 3, 3, 20))
    found = table(data - data.mean(axis=2, keepdims=True), sfreq=sfreq)
    assert np.isfinite(found).all(axis=None)
    assert found.columns.is_unique
    assert found.columns.str.contains("delta").any() == (sfreq is not None)


def test_many_channels_are_reduced_but_keep_their_powers(eeg):
    names = table(eeg, max_rank=3).columns
    assert names.str.startswith("B_full").sum() == 5 * 3 * 3
    assert names.str.startswith("log_power").sum() == 5 * 8


def test_standard_deviations_match_the_spread_of_repeated_recordings():
    rng = np.random.default_rng(0)
    eeg = [autoregression(0.4 * np.eye(3), 30, rng) for _ in range(40)]
    model = FullRankFeatures().fit(eeg)
    ratios = model.transform_std(eeg[:4]).mean(axis=0) / model.transform(eeg).std(axis=0, ddof=1)
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_a_saved_model_gives_the_same_features(eeg, tmp_path):
    model = FullRankFeatures(max_rank=4).fit(eeg)
    model.save(tmp_path / "model.nc")
    np.testing.assert_array_equal(load(tmp_path / "model.nc").transform(eeg), model.transform(eeg))


@pytest.mark.parametrize("wrong", [{"features": "B"}, {"max_lag": 7}, {"max_rank": 0}])
def test_wrong_parameters_are_named(eeg, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        FullRankFeatures(**wrong).fit(eeg)


def test_the_predictive_set_joins_the_samplers_families_and_these(eeg):
    model = RESSMFeatures(2, features="full", n_warmup=2, n_draws=4, check_convergence=False)
    sampled = model.set_output(transform="pandas").fit_transform(eeg)
    joined = model.set_params(features="predictive").transform(eeg)
    pd.testing.assert_frame_equal(joined, sampled.join(table(eeg)))
    model.full_rank_ = None
    with pytest.raises(ValueError, match="Fit it again"):
        model.transform(eeg)
