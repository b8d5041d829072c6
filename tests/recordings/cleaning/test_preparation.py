import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features import Preparation, preparation_report, read_recording

UNTOUCHED = dict.fromkeys(
    ["sfreq", "l_freq", "h_freq", "reference", "flat_ratio", "outlier_ratio", "max_segments"]
)


@pytest.mark.parametrize("sfreq", [125, 128, 500])
def test_a_rhythm_survives_while_drift_mains_and_reference_go(make_raw, sfreq):
    def rhythm(t):
        return np.array([1, -2, 3, -2])[:, None] * np.sin(2 * np.pi * 10.3 * t)

    t = np.arange(20 * sfreq) / sfreq
    noise = np.arange(4)[:, None] * (50 + np.sin(2 * np.pi * 0.1 * t) + np.sin(2 * np.pi * 60 * t))
    recording = read_recording(make_raw(rhythm(t) + noise + np.sin(2 * np.pi * 20 * t), sfreq))
    assert (recording.data.shape, recording.sfreq) == ((10, 4, 250), 125)
    inner = np.hstack(recording.data[2:-2])
    np.testing.assert_allclose(inner, rhythm(np.arange(500, 2000) / 125), atol=0.02)


def test_with_every_step_off_the_samples_are_only_cut(make_raw):
    raw = make_raw(seconds=7)
    recording = read_recording(raw, segment_seconds=3, **UNTOUCHED)
    np.testing.assert_array_equal(np.hstack(recording.data), raw.get_data()[:, :1500].astype("f4"))


def test_the_source_is_left_unchanged(make_raw):
    raw = make_raw(sfreq=125)
    before = raw.get_data()
    read_recording(raw)
    np.testing.assert_array_equal(raw.get_data(), before)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_planted_faults_are_dropped_and_reported_in_any_unit(make_raw, unit, caplog):
    data = unit * make_raw(names="abcde").get_data()
    data[1, 600:900] = data[1, 600]  # segment 1
    data[2, 1700:1800] *= 30  # segment 3
    raw = make_raw(data, names=["Fz", "Cz", "Pz", "Oz", "O1"])
    raw.info["bads"] = ["O1"]
    raw.annotations.append(10.5, 0.2, "BAD_movement")  # segment 5
    recording = read_recording(raw, max_segments=5)
    assert "1 marked bad, 1 flat, 1 outlying, 2 beyond `max_segments`" in caplog.text
    report = preparation_report([recording]).iloc[0]
    assert (report["kept"], report["channels_left_out"]) == (5, ("O1",))

    everything = read_recording(raw, flat_ratio=None, outlier_ratio=None)
    np.testing.assert_array_equal(recording.data, everything.data[[0, 2, 4, 5, 6]])


def test_epochs_keep_their_segments(make_raw):
    epochs = mne.make_fixed_length_epochs(make_raw(), 1.0, verbose="error")
    assert read_recording(epochs).data.shape == (20, 4, 125)


@given(st.sampled_from([100, 128, 199.9, 256]), st.floats(4, 9), st.sampled_from([0.5, 1.3, 2]))
def test_any_rate_and_length_fill_whole_segments(sfreq, seconds, segment_seconds):
    data = np.random.default_rng(0).standard_normal((3, int(seconds * sfreq)))
    raw = mne.io.RawArray(data, mne.create_info(3, sfreq, "eeg"), verbose="error")
    recording = read_recording(raw, segment_seconds=segment_seconds)
    unused = data.shape[1] / sfreq - recording.n_segments * recording.n_times / 125
    assert -0.01 < unused < segment_seconds
    np.testing.assert_allclose(recording.data.sum(axis=1), 0, atol=1e-6)


def test_unusable_recordings_name_the_cause(make_raw):
    dead, holed = make_raw().get_data(), make_raw().get_data()
    dead[1], holed[2, 5] = 0, np.nan
    for raw, message in [
        (make_raw(dead), "flat in channel Cz"),
        (make_raw(holed), "NaN.*channel Pz"),
        (make_raw(seconds=1), "lasts 1 s"),
        (make_raw(sfreq=64), "h_freq` below 32"),
        (make_raw(names=["Cz"]), "single channel Cz"),
        (make_raw().set_annotations(mne.Annotations(0, 20, "bad")), "no clean segment"),
    ]:
        with pytest.raises(ValueError, match=f"subject s1.*{message}"):
            read_recording(raw, subject="s1")
    assert read_recording(make_raw(dead), exclude=["Cz"]).n_channels == 3


def test_averaging_a_bipolar_montage_is_refused(make_raw, caplog):
    read_recording(make_raw(names=["Fp1-F7", "F7-T3"]), reference=None)
    assert not caplog.text
    with pytest.raises(ValueError, match=r"mixes bipolar channels.*reference=None"):
        read_recording(make_raw(names=["Fp1-F7", "F7-T3"]))


def test_full_cleaning_finds_the_mains_and_reports_its_repairs(shared_data, caplog):
    pytest.importorskip("pyprep")
    path = shared_data / "arithmetic_rest" / "Subject00_1.edf"
    raw = mne.io.read_raw(path, preload=True, verbose="error").crop(0, 40)
    raw.apply_function(lambda signal: signal + 2e-5 * np.sin(2 * np.pi * 60 * raw.times))
    raw.apply_function(lambda signal: 0 * signal, picks=["EEG C3"])
    raw.annotations.append([11, 20.5], [0, 1], ["boundary", "bad"])
    recording = read_recording(raw, cleaning="full")
    report = preparation_report([recording]).iloc[0]
    assert "hum found at 60 Hz" in caplog.text
    assert "C3" in report["channels_repaired"]
    assert (report["marked"], report[["kept", "rejected", "outlying"]].sum()) == (2, 17)
    assert recording.n_channels == 19


def test_settings_survive_json(make_raw):
    raw = make_raw()
    first = read_recording(raw, channels=["Oz", "Fz"], h_freq=None, max_segments=np.int64(3))
    text = json.dumps(first.provenance.preparation.to_dict())
    second = read_recording(raw, preparation=Preparation.from_dict(json.loads(text)))
    assert second.provenance == first.provenance
    np.testing.assert_array_equal(second.data, first.data)


@pytest.mark.parametrize(
    "settings",
    [
        {"sfreq": 80},
        {"l_freq": 50},
        {"segment_seconds": 0},
        {"outlier_ratio": 1},
        {"flat_ratio": np.nan},
        {"max_segments": 0},
        {"reference": "Cz"},
        {"cleaning": "some"},
        {"source_sfreq": 0},
        {"annotation": ""},
        {"lowpass": 30},
    ],
)
def test_bad_settings_are_named(make_raw, settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        read_recording(make_raw(), **settings)
