"""Data that span fewer directions than they have channels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ressm_features import RESSMFeatures, load, select_model, simulate_cohort, spectra
from ressm_features.model.population import data_axes

QUICK = {"n_chains": 1, "n_warmup": 30, "n_draws": 40, "check_convergence": False}
NOISE_VAR = 0.16


def projection(n_channels, n_removed, rng):
    """Remove the average first, and then random directions."""
    directions = np.c_[np.ones(n_channels), rng.normal(size=(n_channels, n_channels))]
    kept = np.linalg.qr(directions)[0][:, n_removed:]
    return kept @ kept.T


def reduced(counts):
    cohort, _ = simulate_cohort(len(counts), 6, 10, 2, 2, noise_var=NOISE_VAR, random_state=0)
    rng = np.random.default_rng(0)
    pairs = zip(cohort["eeg"], counts, strict=True)
    return [each.replace(data=projection(10, count, rng) @ each.data) for each, count in pairs]


def fit(eeg):
    return RESSMFeatures(2, 2, features="noise", random_state=0, **QUICK).fit(eeg)


@given(st.integers(4, 40), st.floats(0, 0.7), st.integers(-7, 3), st.booleans(), st.integers(0, 99))
def test_rank_survives_rounding_in_any_unit(n_channels, share, exponent, as_edf, seed):
    rng, n_removed = np.random.default_rng(seed), int(share * n_channels)
    sds = np.geomspace(1, 0.03, n_channels)
    mixing = np.linalg.qr(rng.normal(size=(n_channels, n_channels)))[0] * sds
    projector = projection(n_channels, n_removed, rng)
    samples = projector @ mixing @ rng.normal(size=(3, n_channels, 200))
    if as_edf:  # 16 bits, of which the signal uses a quarter of the range
        step = 4 * np.abs(samples).max() / 2**15
        samples = step * np.round(samples / step)
    axes = data_axes((10.0**exponent * samples).astype(np.float32), np.arange(n_channels))
    assert axes.shape[1] == n_channels - n_removed
    assert_allclose(axes @ axes.T, projector, atol=1e-2)


def test_a_loud_channel_or_few_samples_remove_no_direction():
    samples, rows = np.random.default_rng(0).normal(size=(2, 30, 100)), np.arange(30)
    assert data_axes(samples[..., :10], rows).shape == (30, 30)
    samples[:, 0] *= 1e4
    assert data_axes(samples, rows).shape == (30, 30)


@pytest.mark.parametrize("counts", [[1] * 6, [4] * 6, [0, 1, 2, 3, 4, 5]])
def test_noise_is_recovered(counts):
    eeg = reduced(counts)
    model = fit(eeg)
    assert_allclose(model.segments_["noise_var_segment"].mean("segment"), NOISE_VAR, rtol=0.06)
    assert_allclose(np.exp(model.transform(eeg)), NOISE_VAR, rtol=0.06)


def test_implied_spectrum_has_the_observed_power():
    eeg = reduced([5] * 4)
    table = spectra(fit(eeg), eeg, by_channel=True, refresh=False)
    high = table[table["frequency"] > 40].groupby("channel")[["model", "observed"]].mean()
    assert_allclose(high["model"], high["observed"], rtol=0.1)


@pytest.mark.parametrize("counts", [[1] * 6, [1, 2, 3, 4, 1, 2]])
def test_selection_finds_the_true_number_of_states(counts):
    found = select_model(reduced(counts), [1, 2, 3, 5], 2, refit=False, random_state=0, **QUICK)
    assert found.best_params_["n_states"] == 2


def test_states_must_be_fewer_than_the_rank_of_rounded_data():
    eeg = [each.replace(data=each.data.round(3)) for each in reduced([1, 1, 6])]
    with pytest.raises(ValueError, match=f"{eeg[2].subject} has only 4 independent signals in 10"):
        select_model(eeg, [2, 4], 1, **QUICK)


def test_an_earlier_model_takes_all_data_to_have_full_rank(tmp_path):
    whole, deficient = reduced([0] * 4), reduced([4] * 4)
    model = fit(whole)
    model.save(tmp_path / "model.nc")
    before = model.transform(whole), model.transform(deficient)
    assert_array_equal(load(tmp_path / "model.nc").transform(deficient), before[1])
    earlier = model.population_.frame._replace(detects_rank=False)
    model.population_ = model.population_._replace(frame=earlier)
    assert_array_equal(model.transform(whole), before[0])
    # The same residuals are then spread over 10 - 2 directions, and not over 6 - 2.
    assert_allclose(np.exp(model.transform(deficient) - before[1]), 0.5, rtol=0.1)
