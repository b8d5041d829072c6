"""The band covariances, against spectra estimated from long simulated recordings."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

from ressm_features import RESSMFeatures, simulate_cohort
from ressm_features.model.derived import Batch, bands, error_spectra, implied_spectra
from ressm_features.model.families import describe_families, summarise
from ressm_features.model.population import Frame, SubjectDraws

ALPHA = np.arange(8.25, 13, 0.5) / 125


@pytest.fixture(scope="module")
def subject():
    """One subject whose segments are all alike, with the truth in place of a posterior."""
    cohort, truth = simulate_cohort(
        1, 600, 4, 2, 2, n_groups=1, dynamics_segment_sd=0, loadings_segment_sd=0, random_state=0
    )
    recording, own = cohort["eeg"].iloc[0], truth.isel(subject=0)
    frame = Frame(recording.ch_names, recording.ch_names, 2, 2, 125.0, 1.0, False, False, True)
    a, theta = (own[name].to_numpy()[None, None] for name in ("A_subject", "Theta_subject"))
    segments = (own[name].to_numpy() for name in ("A_segment", "Theta_segment", "noise_var"))
    return frame, SubjectDraws(a, theta, a, np.zeros((1, 1)), *segments), recording.data


def alpha_density(samples):
    frequencies, density = signal.csd(
        samples[:, :, None], samples[:, None], nperseg=248, detrend=False, return_onesided=False
    )
    return density.real.mean(axis=0)[..., (frequencies > 8 / 125) & (frequencies < 13 / 125)].mean(
        -1
    )


def matrices(spectra, frame, draws, samples, grid):
    means = draws.segment_dynamics, draws.segment_loadings, draws.noise_var
    segments = Batch(frame, samples.shape[2], *means, None)
    segments.grids = [grid]
    factors, noise = next(spectra(segments, draws, samples))
    return factors @ factors.swapaxes(1, 2) + noise[:, None, None] * np.eye(factors.shape[1])


def test_implied_matrices_are_the_cross_spectrum_of_the_data(subject):
    expected = alpha_density(subject[2])
    found = matrices(implied_spectra, *subject, ALPHA).mean(axis=0)
    np.testing.assert_allclose(found, expected, atol=0.05 * expected.max())


def test_error_matrices_are_the_cross_spectrum_of_the_prediction_errors(subject):
    _, draws, y = subject
    theta = draws.loadings[0, 0]
    first, second = theta @ draws.dynamics[0, 0] @ np.linalg.pinv(theta)
    expected = alpha_density(y[..., 2:] - first @ y[..., 1:-1] - second @ y[..., :-2])
    found = matrices(error_spectra, *subject, ALPHA).mean(axis=0)
    np.testing.assert_allclose(found, expected, atol=0.03 * expected.max())


def test_named_features_are_the_matrix_logarithm(subject):
    frame, draws, samples = subject
    row = pd.Series(
        summarise(frame, draws, samples, ["spectrum"]),
        list(describe_families(frame, ["spectrum"]).index),
    )
    matrix = matrices(implied_spectra, *subject, ALPHA)[0]
    expected = linalg.logm(matrix + 1e-3 * matrix.diagonal().mean() * np.eye(4))
    for i, j in (0, 0), (1, 3):
        pair = "_".join(sorted([frame.ch_names[i], frame.ch_names[j]]))
        assert row[f"spectrum_alpha_{pair}"] == pytest.approx(expected[i, j])


def test_one_loud_segment_barely_counts(subject):
    frame, draws, samples = subject
    spoiled = samples[:40].copy()
    spoiled[0, 1] *= 100
    before, after = (summarise(frame, draws, y, ["innovation"]) for y in (samples[:40], spoiled))
    assert np.abs(after - before).max() < 0.5  # uncapped, that channel would rise by log(250)


def test_bootstrap_sd_matches_the_spread_between_recordings(subject):
    frame, draws, samples = subject
    parts = np.split(samples, 20)
    spread = np.std([summarise(frame, draws, y, ["innovation"]) for y in parts], axis=0, ddof=1)
    sd = summarise(frame, draws, parts[0], ["innovation"], sd=True)
    assert np.median(sd / spread) == pytest.approx(1, abs=0.2)


def test_bands_stop_at_the_nyquist_frequency():
    assert list(bands(50.0)) == ["delta", "theta", "alpha", "beta"]
    assert bands(50.0)["beta"] == (13 / 50, 0.5)
    assert list(bands(1.0)) == [f"band{number}" for number in range(1, 6)]


def test_units_and_channel_order_do_not_matter():
    eeg = simulate_cohort(4, 4, 5, random_state=0)[0]["eeg"]
    turned = [r.replace(data=1e-6 * r.data[:, ::-1], ch_names=r.ch_names[::-1]) for r in eeg]
    model = RESSMFeatures(2, features=["spectrum", "innovation"], random_state=0)
    model.set_params(n_warmup=5, n_draws=5, check_convergence=False).set_output(transform="pandas")
    first, second = model.fit_transform(eeg), model.fit_transform(turned)
    np.testing.assert_allclose(second[first.columns], first, atol=1e-6)


@pytest.mark.parametrize("n_times", [60, 61])
def test_error_matrices_equal_a_direct_fourier_sum(subject, n_times):
    frame, draws, samples = subject
    y, theta = samples[:7, :, :n_times], draws.loadings[0, 0]
    first, second = theta @ draws.dynamics[0, 0] @ np.linalg.pinv(theta)
    errors = y[..., 2:] - first @ y[..., 1:-1] - second @ y[..., :-2]
    window = np.hanning(n_times)[1:-1]
    sums = (errors * window) @ np.exp(-2j * np.pi * np.outer(np.arange(n_times - 2), ALPHA))
    expected = (sums @ sums.conj().swapaxes(1, 2)).real / (len(ALPHA) * np.sum(window**2))
    np.testing.assert_allclose(matrices(error_spectra, frame, draws, y, ALPHA), expected)
