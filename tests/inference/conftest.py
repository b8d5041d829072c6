import numpy as np
import pytest

from ressm_features import RESSMFeatures, simulate_cohort


@pytest.fixture(scope="session")
def planted():
    """Two sites of patients and controls. Patients' A[1, 1, 1] is 0.3 lower; nothing else is."""
    dynamics = np.tile(np.array([1.0, -0.6])[:, None, None] * np.eye(2), (4, 1, 1, 1))
    dynamics[2:, 0, 0, 0] -= 0.3
    counts = [6] * 31 + [3]
    settings = {"dynamics": dynamics, "n_times": 150, "label_groups": True, "random_state": 0}
    return simulate_cohort([8, 8, 8, 8], counts, 8, **settings)


@pytest.fixture(scope="session")
def eeg(planted):
    return planted[0]["eeg"]


@pytest.fixture(scope="session")
def model(eeg):
    return RESSMFeatures(2, anchors="first", n_warmup=30, n_draws=100, random_state=0).fit(eeg)
