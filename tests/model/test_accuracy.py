"""Quick versions of the studies in benchmarks/."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from benchmarks.convergence import mixing
from benchmarks.coverage import coverage
from benchmarks.invariance import changes
from benchmarks.reference import agreement
from ressm_features import RESSMFeatures, read_cohort


def test_the_published_model_agrees_with_the_authors_code(shared_data):
    table = agreement(shared_data, n_warmup=300, n_draws=600)
    assert len(table) == 4
    assert (table["median_z"] <= 0.6).all()
    assert (table["95th_z"] <= 1.5).all()
    assert table["sd_ratio"].between(0.85, 1.15).all()


def test_intervals_cover_simulated_truth_for_old_and_new_subjects():
    table = coverage(0)
    assert table["coverage"].drop("power").between(0.90, 0.98).all(), table
    assert table["coverage"]["power"].min() > 0.95  # its error allows for other segments too
    assert table["spread"].between(0.85, 1.15).all(), table


def test_units_and_channel_order_do_not_matter_on_real_eeg(shared_data):
    eeg = read_cohort(shared_data / "schizophrenia", max_segments=8)["eeg"][:8]
    table = changes(eeg, n_warmup=40, n_draws=40)
    assert (table.loc[["rescaled", "reordered"]] <= table.loc["another seed"]).all(axis=None), table


def test_61_channels_mix_in_the_long_chains(shared_data):
    eeg = read_cohort(shared_data / "alcoholism", max_segments=16)["eeg"][:6]
    # The typical entry mixes. Some features do not in two of these six, and the warning says so.
    with pytest.warns(ConvergenceWarning, match="converged: R-hat is above 1.1 in over 20%"):
        model = RESSMFeatures(n_draws=160, n_jobs=2, random_state=0).fit(eeg)
    assert np.all(mixing(model).loc[["A", "theta"], "rhat"] <= 1.05)
