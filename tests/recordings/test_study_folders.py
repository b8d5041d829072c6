import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_features import preparation_report, read_cohort, read_recording
from ressm_features.recordings.channels import MissingChannelsError
from ressm_features.recordings.discovery import files_by_subject, find_recordings

CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2"]


@pytest.fixture
def write(tmp_path, make_raw):
    def write(name, raw=None, **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        raw = raw or make_raw(**{"seconds": 8, "names": CAP} | options)
        raw.save(tmp_path / name, fmt="double", overwrite=True, verbose="error")
        return raw

    return write


def test_only_recordings_are_found(tmp_path):
    wanted = ["a.vhdr", "deep/er/b.SET", "sub-1/eeg/sub-1_split-01_eeg.fif", "x-epo.fif"]
    others = [
        "a.eeg", "a.vmrk", "deep/er/b.fdt", "._a.vhdr", ".git/c.edf", "__MACOSX/c.edf",
        "derivatives/c.edf", "sourcedata/c.edf", "sub-1/meg/sub-1_meg.fif", "a-ica.fif",
        "sub-1/eeg/sub-1_split-02_eeg.fif", "x-epo-1.fif", "README.txt", "table.csv",
    ]  # fmt: skip
    for name in wanted + others:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("id,age\n" + "s1,20\n" * 100)
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    assert find_recordings(tmp_path, arrays=True) == list(map(Path, wanted))


@pytest.mark.parametrize("ids", [None, ["S01", "S02"]])
@pytest.mark.parametrize(
    "layout",
    [
        "{}.edf",
        "{}/rest.edf",
        "site1/{}/eeg/run1.edf",
        "patients/{}.edf",
        "{0}/{0}_closed.edf",
        "{}/20240101.edf",
    ],
)
def test_subjects_are_named_by_file_or_folder(layout, ids):
    expected = {name: [Path(layout.format(name))] for name in ("S01", "S02")}
    assert files_by_subject([own[0] for own in expected.values()], ids, join=False) == expected


def test_a_file_in_another_subjects_folder_is_refused():
    with pytest.raises(ValueError, match="subject S02 or S01"):
        files_by_subject([Path("S01/S02.edf")], ["S01", "S02"], join=False)


def test_several_recordings_are_chosen_or_joined_explicitly(tmp_path, write):
    name = "sub-{0}/ses-1/eeg/sub-{0}_ses-1_task-{1}_run-{2}_eeg.fif".format
    raws = [write(name("01", "rest", run), seed=run) for run in (2, 10)]
    write(name("01", "oddball", 2))
    write(name("02", "rest", 2))
    with pytest.raises(ValueError, match=r"sub-01 has several files.*task \(oddball, rest\)"):
        read_cohort(tmp_path)
    with pytest.raises(ValueError, match=r"No file has task nap\. Choose among oddball, rest"):
        read_cohort(tmp_path, task="nap")
    parts = [read_recording(raw).data for raw in raws]
    chosen = read_cohort(tmp_path, task="rest", session="ses-01", run=2)
    assert list(chosen.index) == ["sub-01", "sub-02"]
    np.testing.assert_array_equal(chosen.at["sub-01", "eeg"].data, parts[0])
    joined = read_cohort(tmp_path, pattern="*rest*", several="join", max_segments=7)
    np.testing.assert_array_equal(joined.at["sub-01", "eeg"].data, np.concatenate(parts)[:7])
    assert list(preparation_report(joined)["surplus"]) == [1, 0]


def test_files_in_different_units_are_not_joined(tmp_path, write, make_raw):
    raw = write("S1/a.fif")
    write("S1/b.fif", make_raw(1e3 * raw.get_data(), names=CAP))
    with pytest.raises(ValueError, match=r"S1/a\.fif, S1/b\.fif.*different units"):
        read_cohort(tmp_path, several="join")


def test_bids_sidecars_are_respected(tmp_path, write, make_raw):
    raws = [write(f"sub-{n}/eeg/sub-{n}_task-rest_eeg.fif", seed=n) for n in (1, 2)]
    (tmp_path / "task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n0\t3\teyes_closed\n3\t5\teyes_open\n5.5\tn/a\tBAD_move\n"
    )
    (tmp_path / "task-rest_channels.tsv").write_text("name\ttype\nFp1\tEOG\n")
    (tmp_path / "sub-2/eeg/sub-2_task-rest_channels.tsv").write_text(
        "name\ttype\tstatus\nFp1\tEOG\tgood\nCz\tEEG\tbad\n"
    )
    cohort = read_cohort(tmp_path, annotation="Eyes open")
    report = preparation_report(cohort)
    assert list(report["channels_left_out"]) == [("Fp1",), ("Fp1",)]
    assert list(report["channels_repaired"]) == [(), ("Cz",)]
    assert list(report["repair_reasons"]) == [(), ("Cz: marked bad",)]
    assert report[["kept", "marked"]].to_numpy().tolist() == [[1, 1], [1, 1]]
    whole = read_recording(raws[0], exclude="Fp1", segment_seconds=1)
    np.testing.assert_allclose(cohort["eeg"].iloc[0].data[0], np.hstack(whole.data[3:5]), atol=5e-7)


def test_sites_share_channels_and_reference_with_a_new_patient(tmp_path, write, caplog):
    for seed in (1, 2):
        write(f"a{seed}.fif", seed=seed, names=[*CAP, "Fz"])
        raw = write(f"b{seed}.fif", seed=seed, names=["Oz", "Pz", *CAP[::-1]], sfreq=500)
    cohort = read_cohort(tmp_path, sfreq=None)
    assert {(r.ch_names, r.sfreq) for r in cohort["eeg"]} == {(tuple(CAP), 250)}
    assert "left out Fz, Oz, Pz" in caplog.text
    last = cohort.at["b2", "eeg"]
    np.testing.assert_allclose(last.data.sum(axis=1), 0, atol=1e-10)
    again = read_recording(raw, preparation=cohort.at["a1", "eeg"].provenance.preparation)
    np.testing.assert_array_equal(again.data, last.data)


def test_one_odd_file_does_not_shrink_the_montage(tmp_path, write):
    for name in "bcd":
        write(f"{name}.fif")
    write("e.fif", names=[*CAP, "Oz"])
    write("a.fif", names=CAP[2:])
    with pytest.raises(ValueError, match=r"a\.fif lacks channels Fp1, Fp2.*on_error='exclude'"):
        read_cohort(tmp_path)
    assert [r.n_channels for r in read_cohort(tmp_path, exclude=CAP[:2])["eeg"]] == [9] * 5
    assert [r.n_channels for r in read_cohort(tmp_path, on_error="exclude")["eeg"]] == [11] * 4


def test_a_marked_channel_is_repaired_or_refused_by_name(tmp_path, write, make_raw):
    rng = np.random.default_rng(0)
    left_to_right = np.array([-1, 1, -2, 2, -3, 0, 3, -2, 2, -1, 1])
    sound = 1e-5 * np.outer(left_to_right, rng.standard_normal(2000))
    broken = make_raw(np.where(np.array(CAP)[:, None] == "F3", np.nan, sound), names=CAP)
    broken.info["bads"] = ["F3"]
    raws = {"a.fif": make_raw(sound, names=CAP), "b.fif": broken}
    for name, raw in raws.items():
        write(name, raw)
    truth, repaired = (r.data for r in read_cohort(tmp_path, flat_ratio=None)["eeg"])
    assert (repaired - truth)[:, 2].std() < 0.2 * truth[:, 2].std()
    for name, raw in raws.items():
        write(name, raw.rename_channels({old: f"E{n}" for n, old in enumerate(CAP)}))
    with pytest.raises(ValueError, match=r"b\.fif.*E2"):
        read_cohort(tmp_path, flat_ratio=None)


def test_excluded_subjects_are_listed_and_workers_change_nothing(tmp_path, write):
    for seed, name in enumerate("abc"):
        write(f"{name}/rest.fif", seed=seed, seconds=1 if name == "c" else 8)
    (tmp_path / "d").mkdir()
    (tmp_path / "d/rest.edf").write_text("damaged")
    with pytest.raises(ValueError, match=r"Cannot read d/rest\.edf"):
        read_cohort(tmp_path)
    serial, parallel = (read_cohort(tmp_path, on_error="exclude", n_jobs=n) for n in (1, 2))
    report = preparation_report(serial)
    assert report["kept"].to_dict() == {"a": 4, "b": 4, "c": 0, "d": 0}
    assert "c/rest.fif lasts 1 s" in report.at["c", "excluded"]
    pd.testing.assert_frame_equal(report, preparation_report(parallel))
    for first, second in zip(serial["eeg"], parallel["eeg"], strict=True):
        np.testing.assert_array_equal(first.data, second.data)
    with pytest.raises(ValueError, match="No subject is usable"):
        read_cohort(tmp_path, on_error="exclude", segment_seconds=60)


def test_a_table_that_needs_options_is_not_taken_for_a_plain_array(tmp_path):
    for subject in "ab":
        np.save(tmp_path / f"{subject}.npy", np.random.default_rng(0).normal(size=(3, 1000)))
    (tmp_path / "table.csv").write_text("id;dose\na;1,250\nb;2,500\n")
    layout = {"source_sfreq": 125, "source_layout": "channels_first"}
    cohort = read_cohort(tmp_path, tmp_path / "table.csv", table_options={"decimal": ","}, **layout)
    assert cohort["dose"].to_dict() == {"a": 1.25, "b": 2.5}


@pytest.mark.parametrize(
    ("option", "usual", "odd"),
    [
        ("session", "ses-pre", "ses-post"),
        ("task", "task-closed", "task-open"),
        ("run", "run-1", "run-2"),
    ],
)
def test_another_occasion_does_not_stand_in(tmp_path, write, option, usual, odd):
    for number, label in enumerate([usual, odd, usual]):
        write(f"sub-{number}_{label}_eeg.fif")
    with pytest.raises(ValueError, match=f"different {option}s.*{odd} for sub-1"):
        read_cohort(tmp_path)
    with pytest.raises(ValueError, match=f"different {option}s"):
        read_cohort(tmp_path, conditions={"rest": {"pattern": "*.fif"}})
    assert list(read_cohort(tmp_path, **{option: usual}).index) == ["sub-0", "sub-2"]
    assert len(read_cohort(tmp_path, **{option: "any"})) == 3


@pytest.mark.parametrize("labels", [["20200101", "20200101", "20200309"], ["a7", "b2", "c5"]])
def test_sessions_may_be_dates_or_each_subjects_own(tmp_path, write, labels):
    for number, label in enumerate(labels):
        write(f"sub-{number}_ses-{label}_eeg.fif")
    assert len(read_cohort(tmp_path)) == 3


@pytest.mark.parametrize(
    "options", [{}, {"on_error": "exclude"}, {"conditions": {"a": {"run": 1}}}]
)
def test_missing_channels_reach_the_caller_as_fields(tmp_path, write, options):
    for name in "ab":
        write(f"{name}/rest.fif", seconds=2)
    with pytest.raises(MissingChannelsError, match=r"/rest\.fif lacks channels Oz\.") as cohort:
        read_cohort(tmp_path, channels=["Cz", "Oz"], **options)
    with pytest.raises(MissingChannelsError) as one:
        read_recording(tmp_path / "a/rest.fif", channels=["Cz", "Oz"])
    for error in (one.value, pickle.loads(pickle.dumps(cohort.value))):  # as from a worker
        assert (error.missing, error.available) == (("Oz",), tuple(CAP))
