"""What `RESSMFeatures()` emits, and how long its chains run."""

import warnings

import numpy as np
import pytest

from benchmarks.coverage import true_power
from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    RESSMFeatures,
    SpectralMarkers,
    estimates,
    read_cohort,
    simulate_cohort,
)
from ressm_features.recordings.bands import BANDS


@pytest.fixture(scope="module")
def simulated():
    cohort, truth = simulate_cohort(16, 10, 8, 2, n_groups=1, random_state=0)
    model = RESSMFeatures(2, random_state=0).set_output(transform="pandas")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return cohort["eeg"], truth, model, model.fit_transform(cohort["eeg"])


def test_power_is_the_true_power_and_that_of_welchs_method(simulated):
    eeg, truth, model, features = simulated
    power, sd = features.filter(regex="^power"), model.transform_std(eeg).filter(regex="^power")
    errors = power - true_power(truth, 125.0)
    assert np.abs(errors).mean(axis=None) < 0.03
    assert (np.abs(errors) < 1.96 * sd).mean(axis=None) > 0.9
    welch = BandPower(list(BANDS), relative=False, log=True).fit_transform(eeg)
    assert np.abs(power - welch).mean(axis=None) < 0.05
    shares = BandPower(list(BANDS), log=True).fit_transform(eeg)
    assert np.abs(features.filter(regex="^relative") - shares).mean(axis=None) < 0.05


def test_the_peak_frequency_is_that_of_a_planted_rhythm():
    frequencies = np.array([8, 9.5, 11])
    dynamics = [[[[1.92 * np.cos(2 * np.pi * f / 125)]], [[-(0.96**2)]]] for f in frequencies]
    spreads = {"dynamics_subject_sd": 0, "dynamics_segment_sd": 0}
    cohort, _ = simulate_cohort([3] * 3, 10, 4, 1, dynamics=dynamics, **spreads, random_state=0)
    peaks = RESSMFeatures(1, features="power", random_state=0).fit_transform(cohort["eeg"])[:, -1]
    np.testing.assert_allclose(peaks, np.repeat(frequencies, 3), atol=0.4)


def test_every_column_has_its_family_meaning_and_unit(simulated):
    eeg, _, model, features = simulated
    table = model.describe_features()
    families = ["A_mean", "A_sd", "theta_norm", "B_in", "B_out", "power", "spectrum"]
    assert table["family"].unique().tolist() == families
    assert table.index.equals(features.columns)
    assert table.loc["peak_frequency", "unit"] == "Hz"
    assert table.filter(like="relative_power", axis=0)["unit"].unique() == ["log₁₀ share"]
    others = RESSMFeatures(2, features=["predictive", "B", "poles"]), FullRankFeatures()
    for other in (*others, BandPower(), FilterBankRiemann(), SpectralMarkers("aperiodic_offset")):
        assert other.fit(eeg).describe_features()[["family", "meaning", "unit"]].all(axis=None)


def test_no_interval_comes_from_a_short_chain(simulated):
    eeg, _, model, _ = simulated
    with pytest.raises(ValueError, match="n_draws=160"):
        estimates(model)
    grouped = [each.replace(group=number % 2) for number, each in enumerate(eeg[:6])]
    for fitted in RESSMFeatures(2).fit(grouped), RESSMFeatures(2, n_draws=160).fit(eeg[:6]):
        assert (fitted.posterior_.sizes["chain"], fitted.posterior_.sizes["draw"]) == (2, 160)
        assert estimates(fitted)["sd"].min() > 0


def test_a_default_fit_of_real_eeg_gives_no_warning(shared_data):
    eeg = read_cohort(shared_data / "schizophrenia")["eeg"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(RESSMFeatures(random_state=0).fit_transform(eeg)).all()
