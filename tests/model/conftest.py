import warnings

import pytest
from sklearn.exceptions import ConvergenceWarning

from ressm_features import RESSMFeatures, simulate_cohort


@pytest.fixture(autouse=True)
def _short_chains_are_meant():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


@pytest.fixture(scope="session")
def quick():
    """Build a model with chains too short for anything but plumbing."""
    settings = {"n_states": 2, "n_warmup": 10, "n_draws": 10, "random_state": 0}
    return lambda **changes: RESSMFeatures(**settings | changes)


@pytest.fixture(scope="session")
def cohort():
    """Ten simulated subjects in two labelled groups, with unequal numbers of segments."""
    counts = [4, 9, 3, 5, 8, 4, 2, 6, 4, 5]
    return simulate_cohort(10, counts, 6, n_times=80, label_groups=True, random_state=0)[0]


@pytest.fixture(scope="session")
def fitted(quick, cohort):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return quick().fit(cohort["eeg"])
