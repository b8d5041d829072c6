import dataclasses
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest

from ressm_features import Recording

DATA = np.random.default_rng(0).standard_normal((3, 2, 10))


def test_is_immutable_even_after_pickling():
    original = Recording(DATA, 100, ["Fz", "Cz"], "s1", "site")
    for recording in (original, pickle.loads(pickle.dumps(original))):
        assert (recording.n_segments, recording.n_channels, recording.n_times) == (3, 2, 10)
        assert (recording.ch_names, recording.group) == (("Fz", "Cz"), "site")
        with pytest.raises(ValueError, match="read-only"):
            recording.data[0] = 0
        with pytest.raises(dataclasses.FrozenInstanceError):
            recording.sfreq = 1
    assert DATA.flags.writeable


def test_hash_follows_the_content():
    recording = Recording(DATA, 100, subject="s1")
    assert joblib.hash(recording) == joblib.hash(pickle.loads(pickle.dumps(recording)))
    assert joblib.hash(recording) == joblib.hash(Recording(DATA.copy(), 100.0, subject="s1"))
    assert joblib.hash(recording) != joblib.hash(recording.replace(data=2 * DATA))
    assert joblib.hash(recording) != joblib.hash(recording.replace(group="a"))


def test_floats_are_not_copied(tmp_path):
    np.save(tmp_path / "data.npy", DATA)
    for data in (DATA.astype(np.float32), np.load(tmp_path / "data.npy", mmap_mode="r")):
        assert np.shares_memory(Recording(data, 100).replace(subject="s").data, data)
    assert Recording(DATA.astype(int), 100).data.dtype == np.float64


def test_numpy_does_not_unpack_it():
    assert np.asarray([Recording(DATA, 100)] * 4).shape == (4,)


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_missing_group_is_none(missing):
    assert Recording(DATA, 100, group=missing).group is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": DATA[0]}, r"\(segments, channels, times\)"),
        ({"data": DATA[:0]}, "non-empty"),
        ({"data": DATA * 1j}, "real numbers"),
        ({"data": [DATA[0], DATA[1, :, :5]]}, "same shape"),
        ({"data": np.ma.masked_less(DATA, 0)}, "masked"),
        ({"sfreq": 0}, "positive rate"),
        ({"sfreq": np.nan}, "positive rate"),
        ({"ch_names": ["Fz"]}, "1 channel names for 2"),
        ({"ch_names": ["Fz", "Fz"]}, r"repeat \(Fz\)"),
        ({"group": ["a"]}, "single label"),
    ],
)
def test_bad_input_names_the_subject(changes, message):
    with pytest.raises((ValueError, TypeError), match=f"Subject s1.*{message}"):
        Recording(DATA, 100, subject="s1").replace(**changes)


def test_using_the_package_loads_no_heavy_library():
    code = (
        "import sys, ressm_features as r;"
        "r.BandPower().fit_transform(r.simulate_cohort(2, 2, 4)[0]['eeg']);"
        "print(sorted({'mne', 'matplotlib', 'econml', 'ressm_pipelines'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
