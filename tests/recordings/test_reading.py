import shutil

import numpy as np
import pandas as pd
import pytest

from ressm_features import BandPower, read_cohort, read_recording


def test_each_file_meets_its_own_row(study, make_raw):
    (study / "._sub-1_rest.edf").write_text("a hidden file")
    cohort = read_cohort(study, group="site", max_segments=4)
    assert list(cohort.columns) == ["eeg", "age", "site"]
    assert cohort["age"].to_dict() == {"sub-1": 21, "sub-10": 30, "sub-2": 22}
    assert [(r.subject, r.group) for r in cohort["eeg"]] == [
        ("sub-1", "A"),
        ("sub-10", None),
        ("sub-2", "B"),
    ]
    for seed, recording in enumerate(cohort["eeg"]):
        expected = read_recording(make_raw(seed=seed), max_segments=4)
        np.testing.assert_allclose(recording.data, expected.data, atol=1e-8)


def test_groups_and_the_table_are_optional(study):
    assert {recording.group for recording in read_cohort(study)["eeg"]} == {None}
    cohort = read_cohort(study, table=False)
    assert list(cohort.columns) == ["eeg"]
    assert set(cohort.index) == {"sub-1_rest", "sub-2_rest", "sub-10_rest"}


def test_a_frame_serves_as_table_and_rows_without_a_file_are_reported(study, caplog):
    table = pd.DataFrame({"y": [1, 2, 3, 10]}, index=["sub-1", "sub-2", "sub-3", "sub-10"])
    assert list(read_cohort(study, table)["y"]) == [1, 10, 2]
    assert "no file: sub-3" in caplog.text


def test_ids_stay_text(tmp_path, make_raw):
    make_raw().save(tmp_path / "007_raw.fif", verbose="error")
    (tmp_path / "table.csv").write_text("age,code\n40,007\n")
    cohort = read_cohort(tmp_path, tmp_path / "table.csv", id_column="code")
    assert cohort["age"].to_dict() == {"007": 40}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id\nsub-1\nsub-2\n", {}, "no row for sub-10_rest.edf"),
        ("id,eeg\nsub-1,1\nsub-2,1\nsub-10,1\n", {}, "column eeg"),
        ("id,age\nsub-1,1\nsub-2,2\nsub-10,3\n", {"group": "site"}, "no column 'site'"),
    ],
)
def test_bad_tables_name_the_cause(study, text, options, message):
    (study / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_cohort(study, study / "table.csv", **options)


def test_bad_folders_name_the_cause(study):
    (study / "empty").mkdir()
    with pytest.raises(FileNotFoundError, match="no EEG files"):
        read_cohort(study / "empty")
    (study / "sub-2_rest.edf").write_text("not EEG")
    with pytest.raises(ValueError, match=r"Cannot read sub-2_rest\.edf"):
        read_cohort(study)
    shutil.copy(study / "sub-1_rest.edf", study / "sub-1_task.edf")
    with pytest.raises(ValueError, match="Subject sub-1 has several files"):
        read_cohort(study)


def test_a_truncated_file_is_reported(study, caplog):
    path = study / "sub-1_rest.edf"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert read_recording(path).n_segments < 10
    assert "sub-1_rest.edf: Number of records" in caplog.text


@pytest.mark.parametrize(
    ("name", "table", "n_subjects", "segment_shape"),
    [
        ("schizophrenia", None, 74, (16, 250)),
        ("arithmetic_rest", "subject-info.csv", 36, (19, 250)),
        ("alcoholism", None, 20, (61, 125)),
    ],
)
def test_real_cohorts_load_at_the_defaults(shared_data, name, table, n_subjects, segment_shape):
    cohort = read_cohort(shared_data / name, table and shared_data / name / table)
    assert len(cohort) == n_subjects
    assert cohort.shape[1] > 1
    assert cohort.notna().all(axis=None)
    assert {recording.data.shape[1:] for recording in cohort["eeg"]} == {segment_shape}
    assert min(recording.n_segments for recording in cohort["eeg"]) >= 20
    BandPower(relative=False).fit(cohort["eeg"])  # real variation passes the check of units


# Each sample's channels and segments, or the reason for refusing it.
FORMATS = {
    "S001R01.edf": (64, 30),
    "chtypes_edf.edf": (25, 2),
    "test.edf": (136, 3),
    "test.vhdr": (26, 3),
    "test_bin_raw.fif": (32, 3),
    "test_raw_2021.set": (3, 5),
    "duplicate_channel_labels.edf": "more than one channel for F1",
    "test.bdf": "lasts 1 s, too short",
    "test_old_layout_latin1_software_filter.vhdr": "vhdr lasts 1 s, too short",
    "test_epochs_onefile.set": "sampled at 50 Hz",
    "test_uneven_samp.edf": "flat in channel 0.2Hz Blk",
    "LICENSE.txt": "holds no EEG",
    "participants.tsv": "holds no EEG",
}


def test_every_sample_is_read_or_refused_for_its_reason(shared_data):
    for path in (shared_data / "formats").iterdir():
        is_part = path.suffix in (".eeg", ".vmrk")
        expected = f"Open {path.stem}.vhdr" if is_part else FORMATS[path.name]
        if isinstance(expected, str):
            with pytest.raises(ValueError, match=expected):
                read_recording(path)
        else:
            recording = read_recording(path, outlier_ratio=None)
            assert (recording.n_channels, recording.n_segments) == expected, path.name


@pytest.mark.parametrize(
    ("name", "settings", "n_channels"),
    [
        ("test.bdf", {"segment_seconds": 0.5}, 64),
        ("test_old_layout_latin1_software_filter.vhdr", {"segment_seconds": 0.5}, 24),
        ("test_epochs_onefile.set", {"h_freq": 20}, 2),
        ("duplicate_channel_labels.edf", {"exclude": ["EEG F1-Ref-1"]}, 2),
        ("test_uneven_samp.edf", {"flat_ratio": None}, 2),
    ],
)
def test_the_advice_in_a_refusal_works(shared_data, name, settings, n_channels):
    assert read_recording(shared_data / "formats" / name, **settings).n_channels == n_channels
