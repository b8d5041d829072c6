import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features import Recording
from ressm_features.recordings.inputs import (
    as_recordings,
    channel_rows,
    check_signals,
    check_units,
    common_channels,
)

NAMES = ("Fz", "Cz", "Pz")
DATA = np.random.default_rng(0).standard_normal((3, 5, 3, 200))
RECORDINGS = [Recording(data, 100, NAMES, name) for data, name in zip(DATA, "abc", strict=True)]


@pytest.mark.parametrize(
    ("X", "index", "labels"),
    [
        (RECORDINGS, "abc", "abc"),
        (np.array(RECORDINGS), "abc", "abc"),
        (np.array(RECORDINGS)[:, None], "abc", "abc"),
        (pd.Series(RECORDINGS, index=list("xyz")), "xyz", "xyz"),
        (pd.DataFrame({"eeg": RECORDINGS}), [0, 1, 2], "abc"),
        (DATA, None, "012"),
        (list(DATA), None, "012"),
    ],
)
def test_every_container_gives_the_same_subjects(X, index, labels):
    cohort = as_recordings(X)
    assert cohort.labels == list(labels)
    assert cohort.index is None if index is None else list(cohort.index) == list(index)
    for recording, data in zip(cohort.recordings, DATA, strict=True):
        assert np.shares_memory(recording.data, data)


def test_bare_arrays_take_the_given_rate():
    assert as_recordings(DATA, 100).recordings[0].sfreq == 100
    assert as_recordings(DATA).recordings[0].sfreq == 1
    with pytest.raises(ValueError, match="Subject a is sampled at 100 Hz, but `sfreq=50"):
        as_recordings(RECORDINGS, 50)


def test_resampled_subjects_get_distinct_labels():
    assert as_recordings(RECORDINGS[:2] + RECORDINGS[:1]).labels == ["a", "b", "a#2"]


def test_epochs_give_their_scalp_channels(caplog):
    info = mne.create_info(["EEG FZ", "ECG", "Pz"], 100, "eeg")
    (recording,) = as_recordings([mne.EpochsArray(DATA[0], info, verbose="error")]).recordings
    assert recording.ch_names == ("Fz", "Pz")
    np.testing.assert_array_equal(recording.data, DATA[0][:, [0, 2]])
    assert "ECG" in caplog.text


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (RECORDINGS[0], r"pass \[X\]"),
        ([], "no subjects"),
        (DATA[0], r"shape \(5, 3, 200\)"),
        (pd.DataFrame({"eeg": RECORDINGS, "age": 1}), "eeg, age"),
        (pd.Series([RECORDINGS[0], np.nan], index=["a", "b"]), "Subject b is of type float"),
        ("folder", "of type str"),
    ],
)
def test_other_input_is_refused(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_recordings(X)


def test_the_odd_montage_is_blamed_even_if_first():
    odd = RECORDINGS[0].replace(ch_names=["Fz", "Cz", "Oz"])
    with pytest.raises(ValueError, match="Subject a lacks channels Pz and has extra channels Oz"):
        common_channels(as_recordings([odd, *RECORDINGS[1:]]))


@given(st.permutations(NAMES))
def test_channels_are_matched_by_name(names):
    shuffled = RECORDINGS[0].replace(ch_names=names)
    assert common_channels(as_recordings([shuffled, RECORDINGS[1]])) == tuple(names)
    assert [names[row] for row in channel_rows(shuffled, ["Pz", "Fz"], "a")] == ["Pz", "Fz"]


def spoiled(where, value):
    data = DATA[1].copy()
    data[where] = value
    return {"data": data}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (spoiled(np.s_[3, 1, 7], np.nan), "NaN.*channel Cz.*segment 3"),
        (spoiled(np.s_[0, 2, 0], np.inf), "infinite.*channel Pz"),
        (spoiled(np.s_[:, 2], 0.1), "flat in channel Pz"),
        (spoiled(np.s_[:, 2], 1e-15 * DATA[0, :, 0]), "flat in channel Pz"),
        (spoiled(np.s_[:], 0.1), "flat in channel Fz, Cz, Pz"),
        (spoiled(np.s_[2], 0), "flat in segment 2"),
        ({"sfreq": 128}, "128 Hz, but subject a at 100"),
        ({"data": DATA[1, :1]}, "too few segments"),
        ({"ch_names": ["Fz", "Cz", "Oz"]}, "lacks channels Pz"),
    ],
)
def test_unusable_signals_name_subject_and_cause(changes, message):
    cohort = as_recordings([RECORDINGS[0], RECORDINGS[1].replace(**changes)])
    with pytest.raises(ValueError, match=f"Subject b .*{message}"):
        check_signals(cohort, NAMES, 100, min_segments=2)


@given(st.integers(-15, 9), st.sampled_from([np.float32, np.float64]))
def test_amplitude_ignores_offsets_artefacts_and_unused_channels(exponent, dtype):
    unit = 10.0**exponent
    data = np.tile(np.sqrt(2) * np.sin(np.arange(200) * np.pi / 10), (5, 3, 1)) + 40
    data[0] *= 500
    data[:, 2] = np.nan
    cohort = as_recordings([Recording((unit * data).astype(dtype), 100, NAMES)])
    np.testing.assert_allclose(check_signals(cohort, NAMES[:2], 100, 2), unit, rtol=1e-4)


@given(st.lists(st.floats(0.2, 5), min_size=2, max_size=8), st.sampled_from([1e-3, 1e3]), st.data())
def test_units_are_told_from_variation_between_people(amplitudes, factor, data):
    values, labels = np.array(amplitudes), [f"s{i}" for i in range(len(amplitudes))]
    check_units(values, labels)
    check_units(values, labels, reference=1.0)
    values[: data.draw(st.integers(1, len(values) - 1))] *= factor
    with pytest.raises(ValueError, match="different units"):
        check_units(values, labels)
    with pytest.raises(ValueError, match=r"training subjects.*subject s0 "):
        check_units(values[:1], labels[:1], reference=1.0)


def test_epochs_give_a_fitted_model_its_channels_under_the_names_that_it_knows():
    import mne

    from ressm_features import BandPower

    names, data = (
        ["Fp1-CPz", "Fz-CPz", "O1-CPz", "BIP1"],
        np.random.default_rng(0).random((3, 4, 250)),
    )
    model = BandPower().fit(recordings := [Recording(data, 125, names)])
    epochs = mne.EpochsArray(data, mne.create_info(names, 125, "eeg"), verbose="error")
    np.testing.assert_array_equal(model.transform([epochs]), model.transform(recordings))
