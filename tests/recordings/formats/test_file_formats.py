import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from ressm_features import BandPower, read_cohort, read_recording

NAMES = ["Fz", "Cz", "Pz", "Oz"]


def write_edf(path, raw, unit="uV", per_volt=1e6, **options):
    signals = [
        edfio.EdfSignal(row * per_volt, raw.info["sfreq"], label=name, physical_dimension=unit)
        for name, row in zip(raw.ch_names, raw.get_data(), strict=True)
    ]
    edfio.Edf(signals, **options).write(path)


def export(raw, path, **options):
    raw.export(path, verbose="error", **options)


def assert_alike(first, second):
    assert first.ch_names == second.ch_names
    np.testing.assert_allclose(first.data, second.data, atol=1e-3 * first.data.std())


@pytest.mark.parametrize(
    ("unit", "per_volt"),
    [("V", 1), ("mV", 1e3), ("uv", 1e6), ("UV", 1e6), ("microvol", 1e6), ("nV", 1e9)],
)
def test_edf_units_become_volts(tmp_path, make_raw, unit, per_volt):
    write_edf(tmp_path / "a.edf", make_raw(), unit, per_volt)
    assert_alike(read_recording(tmp_path / "a.edf"), read_recording(make_raw()))


def test_a_pause_in_an_edf_is_a_boundary_and_shifts_later_annotations(tmp_path, make_raw):
    path, raw = tmp_path / "a.edf", make_raw()
    write_edf(path, raw, annotations=[edfio.EdfAnnotation(17, 2, "eyes open")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+17\x15", b"+47\x15")
    for second in range(11, 20):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 30))
    path.write_bytes(content)
    after = read_recording(raw.copy().crop(11))
    np.testing.assert_allclose(read_recording(path).data[5:], after.data, atol=1e-8)
    np.testing.assert_allclose(
        read_recording(path, annotation="eyes open").data, after.data[3:], atol=1e-8
    )


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a.set", "a.fif", "a.fif.gz"])
def test_names_in_upper_case(tmp_path, make_raw, name):
    raw = make_raw()
    raw.save(tmp_path / name, verbose="error") if "fif" in name else export(raw, tmp_path / name)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.upper()))
    assert_alike(read_cohort(tmp_path).at["A", "eeg"], read_recording(raw))


def test_brainvision_files_find_their_own_companions(tmp_path, make_raw, caplog):
    export(make_raw(), tmp_path / "old.vhdr")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("new"))
    assert_alike(read_recording(tmp_path / "new.vhdr"), read_recording(make_raw()))
    assert "new.eeg in place of the absent old.eeg" in caplog.text
    export(make_raw(seed=1), tmp_path / "old.vhdr")
    with pytest.raises(ValueError, match=r"points to old\.eeg although new\.eeg"):
        read_recording(tmp_path / "new.vhdr")
    (tmp_path / "old.eeg").unlink()
    with pytest.raises(ValueError, match=r"old\.eeg is missing"):
        read_recording(tmp_path / "old.vhdr")


def test_eeglab_samples_in_a_file_of_their_own(tmp_path, make_raw):
    raw = make_raw()
    export(raw, tmp_path / "a.set")
    fields = {k: v for k, v in loadmat(tmp_path / "a.set").items() if not k.startswith("__")}
    (tmp_path / "a.set").unlink()
    fields["data"].T.astype("<f4").tofile(tmp_path / "A.FDT")
    savemat(tmp_path / "A.SET", fields | {"data": "a.fdt"}, appendmat=False)
    assert_alike(read_cohort(tmp_path).at["A", "eeg"], read_recording(raw))


def test_matlab_7_3(tmp_path, make_raw):
    import eeglabio.raw

    raw = make_raw()
    eeglabio.raw.export_set(str(tmp_path / "a.set"), raw.get_data(), 250, NAMES, fmt="v7.3")
    assert (tmp_path / "a.set").read_bytes()[512:516] == b"\x89HDF"
    assert_alike(read_recording(tmp_path / "a.set"), read_recording(raw))


def test_a_split_fif_is_one_recording(tmp_path, make_raw):
    raw = make_raw(seconds=120, sfreq=1000)
    raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    assert (tmp_path / "a_raw-1.fif").exists()
    cohort = read_cohort(tmp_path, max_segments=None)
    assert [(r.subject, r.n_segments) for r in cohort["eeg"]] == [("a", 60)]


def frame(data):
    return pd.DataFrame(data.T, columns=NAMES)


PLAIN = {
    "rows.npy": np.save,
    "columns.npy": lambda path, data: np.save(path, data.T),
    "bare.mat": lambda path, data: savemat(path, {"x": data}),
    "struct.mat": lambda path, data: savemat(
        path, {"s": {"x": data.T, "labels": NAMES, "fs": 250}}
    ),
    "bare.txt": lambda path, data: np.savetxt(path, data.T, header="a comment"),
    "rows.csv": lambda path, data: np.savetxt(path, data, delimiter=","),
    "named.csv": lambda path, data: frame(data).to_csv(path, index=False, encoding="utf-8-sig"),
    "indexed.csv": lambda path, data: frame(data).to_csv(path),
    "numbered.csv": lambda path, data: pd.DataFrame(data.T).to_csv(path, index=False),
    "german.csv": lambda path, data: frame(data).to_csv(path, sep=";", decimal=",", index=False),
    "timed.tsv": lambda path, data: frame(data).rename_axis("t").to_csv(path, sep="\t"),
    "named_rows.csv": lambda path, data: frame(data).T.to_csv(path),
    "wide.txt": lambda path, data: frame(data).T.to_csv(
        path, sep=" ", header=False, encoding="utf-16"
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_plain_arrays(tmp_path, make_raw, name):
    raw = make_raw(seconds=4)
    PLAIN[name](tmp_path / name, 1e6 * raw.get_data())
    recording = read_recording(
        tmp_path / name, source_sfreq=250, source_unit="uV", source_channels=NAMES
    )
    assert_alike(recording, read_recording(raw))


def test_nothing_about_a_plain_array_is_guessed_silently(tmp_path, make_raw, caplog):
    data = make_raw().get_data()
    np.save(tmp_path / "a.npy", data)
    np.save(tmp_path / "square.npy", data.reshape(100, 200))
    np.save(tmp_path / "objects.npy", np.array([{}]))
    savemat(tmp_path / "two.mat", {"open": data, "closed": data, "fs": 250})
    for name, settings, message in [
        ("a.npy", {"source_sfreq": None}, "sampling rate.*source_sfreq"),
        ("a.npy", {"source_layout": "channels_last"}, "5000 channels"),
        ("a.npy", {"source_channels": ["Fz"]}, "4 channels, but 1 are named"),
        ("square.npy", {}, "which axis is time"),
        ("objects.npy", {}, "objects"),
        ("two.mat", {}, "open, closed.*source_variable"),
        ("two.mat", {"source_variable": "open", "source_sfreq": 500}, "rate of 250 Hz"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            read_recording(tmp_path / name, **{"source_sfreq": 250} | settings)
    assert read_recording(tmp_path / "a.npy", source_sfreq=250).ch_names[0] == "ch1"
    assert "a.npy: Took the short axis as 4 channels" in caplog.text


@pytest.mark.filterwarnings("ignore:Encountered unsupported voltage units")
def test_a_real_cohort_rewritten_in_mixed_ways_gives_the_same_features(shared_data, tmp_path):
    import pybv

    def brainvision(path, raw):
        pybv.write_brainvision(
            data=raw.get_data(), sfreq=raw.info["sfreq"], ch_names=raw.ch_names,
            fname_base=path.stem, folder_out=path.parent, unit="mV", resolution=1e-6,
        )  # fmt: skip

    def text(path, raw):
        columns = [f"{name} (µV)" for name in raw.ch_names]
        pd.DataFrame(1e6 * raw.get_data().T, columns=columns).to_csv(path, index=False)

    writers = [
        (".edf", lambda path, raw: write_edf(path, raw, "mV", 1e3)),
        (".vhdr", brainvision),
        (".set", lambda path, raw: export(raw, path)),
        ("_raw.fif", lambda path, raw: raw.save(path, verbose="error")),
        (".csv", text),
        (".mat", lambda path, raw: savemat(path, {"x": raw.get_data(), "labels": raw.ch_names})),
    ]
    rng = np.random.default_rng(0)
    originals = sorted((shared_data / "schizophrenia").glob("*.edf"))[: len(writers)]
    for source, (ending, write) in zip(originals, writers, strict=True):
        raw = mne.io.read_raw(source, preload=True, verbose="error")
        raw.reorder_channels(rng.permutation(raw.ch_names).tolist())
        raw.rename_channels(rng.choice(["EEG {}-REF", "{}.", "{}"]).format)
        write(tmp_path / (source.stem + ending), raw)
    mixed = read_cohort(tmp_path, source_sfreq=128)["eeg"]
    plain = [read_recording(source) for source in originals]
    power = BandPower(relative=False).fit(plain)
    np.testing.assert_allclose(power.transform(mixed), power.transform(plain), rtol=1e-4)


def test_the_filter_of_a_muscle_lead_is_not_taken_for_the_eegs(tmp_path, make_raw):
    filters = {
        "C3": "HP:0.5Hz LP:70Hz",
        "C4": "HP:0.5Hz LP:70Hz",
        "EMG": "HP:10Hz LP:100Hz",
        "EOG": "HP:0.5Hz LP:15Hz",
    }
    signals = [
        edfio.EdfSignal(row * 1e6, 250, label=name, physical_dimension="uV", prefiltering=text)
        for (name, text), row in zip(filters.items(), make_raw().get_data(), strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    record = read_recording(tmp_path / "a.edf").provenance
    assert (record.highpass, record.lowpass) == (0.5, 70)
