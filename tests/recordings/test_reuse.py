import gc

import numpy as np
import pytest

from ressm_features import BandPower, FilterBankRiemann, FullRankFeatures, Recording
from ressm_features.recordings import reuse


def test_results_are_kept_only_on_request_within_the_budget_and_while_the_recording_lives(
    monkeypatch,
):
    calls = []
    count = reuse.once_per_recording(lambda recording, size: calls.append(size) or np.zeros(size))
    recording, before = Recording(np.ones((1, 1, 2)), 1), len(reuse._KEPT)
    count(recording, 1)
    monkeypatch.setattr(reuse, "BUDGET", 1000)
    reuse.keep_results([recording, None])
    for size in (1, 1, 2, 500, 500, 2):
        count(recording, size)
    assert calls == [1, 1, 2, 500, 500]
    del recording
    gc.collect()
    assert len(reuse._KEPT) <= before


@pytest.mark.parametrize(
    "model", [BandPower(), FilterBankRiemann(), FullRankFeatures(), FullRankFeatures(max_rank=3)]
)
def test_an_earlier_fold_leaves_no_trace_in_a_later_one(eeg, model):
    expected = model.fit(eeg[8:]).transform(eeg)
    copies = eeg.map(Recording.replace)
    reuse.keep_results(copies)
    model.fit(copies[:20]).transform(copies)
    np.testing.assert_array_equal(model.fit(copies[8:]).transform(copies), expected)
