"""The memory that a comparison expects, and the progress that it shows."""

import numpy as np
import pandas as pd
import pytest

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    Recording,
    RESSMFeatures,
    simulate_cohort,
)
from ressm_pipelines import compare
from ressm_pipelines.comparison.memory import n_features

QUICK = {"n_warmup": 0, "n_draws": 2, "n_chains": 1, "check_convergence": False}


@pytest.mark.parametrize(
    "transformer",
    [
        FilterBankRiemann(),
        FilterBankRiemann(max_components=9),
        FullRankFeatures(max_rank=30),
        RESSMFeatures(features=["predictive", "B"], **QUICK),
    ],
    ids=repr,
)
def test_the_count_of_features_is_near_the_true_one(transformer):
    eeg = simulate_cohort(3, 4, 40, random_state=0)[0]["eeg"]
    width = len(transformer.fit(eeg).get_feature_names_out())
    assert n_features(transformer, 40) == pytest.approx(width, rel=0.1)


def test_a_study_too_large_for_the_memory_is_refused_before_its_eeg_is_read(monkeypatch):
    monkeypatch.setenv("RESSM_MAX_MEMORY_GB", "8")
    unread = Recording(np.broadcast_to(np.nan, (40, 256, 250)), 125)
    cohort = pd.DataFrame({"eeg": [unread] * 1000, "response": np.arange(1000) % 2})
    with pytest.raises(ValueError, match=r"One fold would need an estimated \d\d\.\d GB.*8 GB"):
        compare(cohort)


def small_comparison(**settings):
    cohort = simulate_cohort(12, 3, 4, random_state=0)[0]
    settings |= {"n_splits": 2, "n_repeats": 1, "n_permutations": 19, "random_state": 0}
    return compare(cohort, "group", feature_sets={"power": BandPower()}, **settings)


def test_fewer_folds_run_at_once_if_the_memory_is_short(monkeypatch):
    monkeypatch.setenv("RESSM_MAX_MEMORY_GB", "0.6")
    with pytest.warns(UserWarning, match="folds run 1 at a time"):
        result = small_comparison(n_jobs=8)
    assert result.notes == small_comparison().notes


def test_the_tests_are_shown_before_the_folds_start(capsys):
    small_comparison(verbose=True)
    shown = capsys.readouterr().err
    assert 0 < shown.index("predicts group") < shown.index("Cross-validating")
    assert "3/3 fits" in shown
