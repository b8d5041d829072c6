import tracemalloc

import numpy as np
import pytest

from ressm_features import Recording, RESSMFeatures, simulate_cohort
from ressm_features.model.settings import MEMORY_VARIABLE, Size, estimate_memory


def blank(n_subjects, n_channels):
    """Recordings that take no memory, and that any check of the signals would refuse."""
    return [Recording(np.broadcast_to(0.0, (40, n_channels, 250)), 125)] * n_subjects


def test_256_channels_fit_a_laptop(monkeypatch):
    monkeypatch.setenv(MEMORY_VARIABLE, "8")
    RESSMFeatures().check_parameters(blank(300, 256))
    with pytest.raises(ValueError, match="Running 8 fits at once"):
        RESSMFeatures().check_parameters(blank(300, 256), n_fits=8)


@pytest.mark.parametrize(
    ("parameters", "n_channels", "message"),
    [
        ({}, 513, "limit is 512 channels"),
        ({"n_states": 33}, 64, "limit is 32 states"),
        ({"order": 33}, 64, "limit is 32 lags"),
        ({"n_draws": 10**6}, 64, "the limit is 8 GB"),
    ],
)
def test_fit_refuses_at_once_with_the_estimate(monkeypatch, parameters, n_channels, message):
    monkeypatch.setenv(MEMORY_VARIABLE, "8")
    with pytest.raises(ValueError, match=r"an estimated [\d.,]+ GB") as error:
        RESSMFeatures(**parameters).fit(blank(10, n_channels))
    assert message in str(error.value)


@pytest.mark.parametrize("text", ["lots", "0", "nan"])
def test_a_senseless_limit_is_named(monkeypatch, text):
    monkeypatch.setenv(MEMORY_VARIABLE, text)
    with pytest.raises(ValueError, match=MEMORY_VARIABLE):
        RESSMFeatures().check_parameters()


@pytest.mark.usefixtures("fitted")  # compiling takes memory of its own
def test_the_estimate_is_near_the_measured_peak(quick):
    eeg = simulate_cohort(4, 4, 100, n_times=40, random_state=0)[0]["eeg"]
    tracemalloc.start()
    try:
        quick(n_warmup=1, n_draws=4, n_jobs=2).fit(eeg)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 < estimate_memory(Size(100, 2, 2, 4, 2, [4] * 4)) / peak < 2
