import mne
import numpy as np
import pytest

from ressm_features import read_recording
from ressm_features.recordings.inputs import as_recordings

CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
NET = [*(f"E{number}" for number in range(1, 33)), "VREF"]
UNFILTERED = {"sfreq": None, "l_freq": None, "h_freq": None}


def assert_same(got, want):
    assert got.ch_names == want.ch_names
    np.testing.assert_allclose(got.data, want.data, atol=1e-3 * want.data.std())


def against(raw, name):
    return raw.copy().set_eeg_reference([name], verbose="error")


def zeroed(raw, name):
    return raw.copy().apply_function(lambda signal: 0 * signal, picks=[name])


@pytest.mark.parametrize(
    ("names", "reference", "settings"),
    [(CAP, "Cz", {}), (NET, "VREF", {}), (CAP, "F7", {"recorded_reference": "f7"})],
)
def test_a_reference_of_zeros_is_a_channel(make_raw, names, reference, settings):
    raw = make_raw(names=names)
    assert_same(read_recording(against(raw, reference), **settings), read_recording(raw))
    epochs = [mne.make_fixed_length_epochs(r, 2) for r in (against(raw, reference), raw)]
    assert_same(*(read_recording(each, **settings) for each in epochs))


def test_a_reference_that_the_file_names_may_lie_anywhere(make_raw, tmp_path):
    raw = make_raw(names=CAP)
    labelled = against(raw, "C3").rename_channels(lambda name: f"{name}-C3")
    assert_same(read_recording(labelled), read_recording(raw))

    against(raw, "C3").get_data().T.astype("<f4").tofile(tmp_path / "a.eeg")
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=19\nMarkerFile=a.vmrk\n"
        "SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{n}={name},C3,1,V\n" for n, name in enumerate(CAP, 1))
    )
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    assert_same(read_recording(tmp_path / "a.vhdr"), read_recording(raw))


def test_a_dead_channel_is_not_the_reference(make_raw):
    raw = make_raw(names=CAP)
    for faulty, name in [(zeroed(raw, "Cz"), "Cz"), (zeroed(against(raw, "Cz"), "T7"), "T7")]:
        with pytest.raises(ValueError, match=f"flat in channel {name} in.*recorded_reference"):
            read_recording(faulty)


def test_full_cleaning_does_not_repair_the_reference(shared_data):
    pytest.importorskip("pyprep")
    raw = mne.io.read_raw(shared_data / "dementia" / "sub-001.edf", preload=True)
    recording = read_recording(
        against(raw.crop(0, 14), "Cz"), cleaning="full", line_freq=50, h_freq=40
    )
    assert "Cz" in recording.ch_names
    assert "Cz" not in recording.provenance.channels_repaired


def test_epochs_for_a_transformer_go_without_a_zero_vertex(make_raw):
    raw = make_raw(names=NET)
    epochs = [mne.make_fixed_length_epochs(each, 2) for each in (against(raw, "VREF"), raw)]
    assert [each.n_channels for each in as_recordings(epochs).recordings] == [32, 33]


def test_one_reference_for_each_side_is_not_averaged(make_raw):
    raw = make_raw(names=["C3-M2", "C4-M1", "O1-M2", "O2-M1"])
    assert read_recording(raw, reference=None).ch_names == ("C3", "C4", "O1", "O2")
    with pytest.raises(ValueError, match=r"different references \(M1, M2\)"):
        read_recording(raw)


def test_projectors_are_applied_in_every_container(make_raw, tmp_path):
    raw = make_raw(names=CAP)
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=2))
    vectors = np.vstack([each["data"]["data"] for each in raw.info["projs"]])
    want = raw.get_data() - vectors.T @ vectors @ raw.get_data()
    epochs = [
        mne.make_fixed_length_epochs(raw, 2, preload=preload, proj=proj)
        for preload in (True, False)
        for proj in (True, False, "delayed")
    ]
    raw.save(tmp_path / "a_raw.fif")
    epochs[1].save(tmp_path / "a-epo.fif")
    sources = [raw, raw.copy().apply_proj(), *tmp_path.iterdir(), *epochs]
    got = [read_recording(source, reference=None, **UNFILTERED) for source in sources]
    for recording in got + as_recordings(epochs).recordings:
        np.testing.assert_allclose(np.hstack(recording.data), want, atol=1e-4 * want.std())
    assert not raw.proj


def test_in_real_eeg_a_dead_vertex_is_told_from_a_vertex_reference(shared_data):
    raw = mne.io.read_raw(shared_data / "dementia" / "sub-002.edf", preload=True).crop(0, 20)
    assert_same(read_recording(against(raw, "Cz"), h_freq=40), read_recording(raw, h_freq=40))
    with pytest.raises(ValueError, match="flat in channel Cz"):
        read_recording(zeroed(raw, "Cz"), h_freq=40)
