"""Numbered caps, channels without a position, blocks without a duration, and limits on memory."""

import tracemalloc

import numpy as np
import pytest

from ressm_features import Preparation, read_cohort, read_recording
from ressm_features.recordings import subjects
from ressm_features.recordings.cleaning.interpolation import interpolate
from ressm_features.recordings.events import read_spans, runs
from ressm_features.recordings.formats.limits import bytes_needed

CAP = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8"]
CAP += ["P7", "P3", "Pz", "P4", "P8", "O1", "O2"]
BANKS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


@pytest.fixture
def write(tmp_path, make_raw):
    def write(*caps):
        for number, names in enumerate(caps):
            raw = make_raw(names=names, sfreq=125, seconds=4)
            raw.save(tmp_path / f"s{number}_raw.fif", overwrite=True, verbose="error")
        return tmp_path

    return write


@pytest.mark.parametrize("settings", [{}, {"channels": ["C3", "C4"]}])
def test_a_numbered_c3_is_not_pooled_with_the_site(write, settings):
    folder = write(CAP, CAP, CAP, BANKS, BANKS)
    with pytest.raises(ValueError, match=r"s3_raw.fif numbers its electrodes, so its C3, C4 are"):
        read_cohort(folder, **settings)
    assert list(read_cohort(folder, on_error="exclude", **settings).index) == ["s0", "s1", "s2"]


def test_asking_a_numbered_cap_for_sites_is_refused(make_raw):
    raw = make_raw(names=BANKS, seconds=4)
    assert read_recording(raw, channels=["A1", "C3"]).n_channels == 2
    with pytest.raises(ValueError, match="its C3, C4 are not the sites"):
        read_recording(raw, channels=["C3", "C4"])


def test_nets_of_different_sizes_are_refused(write):
    small, nearly, large = ([f"E{n + 1}" for n in range(count)] for count in (64, 124, 128))
    assert len(read_cohort(write(nearly, nearly, large, large))) == 4
    with pytest.raises(ValueError, match="different places"):
        read_cohort(folder := write(small, small, large, large))
    assert len(read_cohort(folder, channels=small)) == 4


def test_a_channel_without_a_position_takes_no_part_in_a_repair():
    signals = np.random.default_rng(0).normal(size=(20, 5))
    repaired = interpolate(signals, ["CB1", *CAP], ["Cz"])
    np.testing.assert_allclose(repaired[1:], interpolate(signals[1:], CAP, ["Cz"]))
    np.testing.assert_array_equal(repaired[0], signals[0])


def test_full_cleaning_goes_on_beside_a_channel_without_a_position(make_raw, caplog):
    for package in ("pyprep", "autoreject", "picard"):
        pytest.importorskip(package)
    rng, names = np.random.default_rng(0), ["CB1", "Fz", "C3", "Cz", "C4", "Pz"]
    data = 1e-5 * (rng.normal(size=1500) + 0.3 * rng.normal(size=(6, 1500)))
    data[3] = 0
    raw = make_raw(data, 125, names)
    raw.info["bads"] = ["Cz"]
    recording = read_recording(raw, cleaning="full", line_freq=50, reference=None)
    assert (list(recording.ch_names), recording.provenance.channels_repaired) == (names, ("Cz",))
    assert np.corrcoef(recording.data[0, 3], recording.data[0, 1])[0, 1] > 0.9
    assert "No position is known for channel CB1" in caplog.text


@pytest.mark.parametrize(
    ("events", "expected", "warning"),
    [
        ([(0, 4, "EC"), (10, 0, "EC"), (16, 0, "EO")], [[0, 4], [10, 16]], "until 'EO'"),
        ([(2, 0, "EC"), (8, 4, "EC"), (16, 0, "EO")], [[2, 12]], "has no duration"),
        ([(0, 4, "EC"), (10, 0.5, "EC")], [[0, 4], [10, 10.5]], "Left out 1 of the 'EC' blocks"),
        ([(0, 4, "EC"), (2, 0, "EC"), (4, 0, "EC")], [[0, 4]], None),
    ],
)
def test_a_block_without_a_duration_beside_one_with(make_raw, recwarn, events, expected, warning):
    raw = make_raw()
    raw.annotations.append(*map(list, zip(*events, strict=True)))
    spans = read_spans(raw, raw.ch_names, Preparation(annotation="EC"), "a")
    assert (runs(spans.wanted) / 250).tolist() == expected
    assert [warning in str(each.message) for each in recwarn] == ([True] if warning else [])


@pytest.mark.parametrize("rate", [100, 500])
def test_preparation_stays_within_its_bound_or_is_refused(tmp_path, make_raw, monkeypatch, rate):
    raw = make_raw(names=CAP, sfreq=rate, seconds=30_000 // rate)
    raw.info["bads"] = ["Cz"]
    raw.save(path := tmp_path / "a_raw.fif", verbose="error")
    settings = Preparation(channels=CAP, max_segments=None)
    bound = bytes_needed((19, 30_000), rate, settings)
    monkeypatch.setenv("RESSM_MAX_MEMORY_GB", str(0.99e-9 * bound))
    with pytest.raises(ValueError, match=r"a_raw\.fif: its samples need up to"):
        read_recording(path, preparation=settings)
    monkeypatch.setenv("RESSM_MAX_MEMORY_GB", str(1.01e-9 * bound))
    read_recording(path, preparation=settings)  # imports and MNE's montages are not counted
    tracemalloc.start()
    try:
        read_recording(path, preparation=settings)
        assert tracemalloc.get_traced_memory()[1] < bound
    finally:
        tracemalloc.stop()


def test_no_more_files_are_read_at_once_than_fit_in_memory(study, monkeypatch):
    asked, in_parallel = [], subjects.in_parallel

    def serial(function, shared, tasks, n_jobs, **options):
        asked.append(n_jobs)
        return in_parallel(function, shared, tasks, 1, **options)

    monkeypatch.setattr(subjects, "in_parallel", serial)
    monkeypatch.setenv(
        "RESSM_MAX_MEMORY_GB", str(2.5e-9 * bytes_needed((4, 5000), 250, Preparation()))
    )
    read_cohort(study, n_jobs=8)
    assert asked[-1] == 2
