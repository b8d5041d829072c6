"""Vendors' quirks, units, and bad spans of single channels, against the signals written."""

import struct

import numpy as np
import pytest
from scipy.signal import lfilter

from ressm_features import Preparation, read_cohort, read_recording
from ressm_features.recordings.formats.files import open_recording
from ressm_features.recordings.subjects import read_headers
from tests.recordings.formats.test_awkward_files import (
    DATA,
    NAMES,
    SIGNALS,
    assert_true_signals,
    write_brainvision,
    written,
)


def write_cnt(path, digits, width, count):
    samples, header = digits.T.astype(f"<i{width}").tobytes(), bytearray(1200)
    struct.pack_into("10s12s", header, 225, b"01/01/20", b"12:00:00")
    struct.pack_into("<H4xH", header, 370, 4, 256)
    struct.pack_into("<i", header, 864, count)
    struct.pack_into("<ifi", header, 886, 1200 + len(samples), 0, 1)
    for n, name in enumerate(NAMES):
        site = name.encode(), np.cos(n), np.sin(n), 204.8, 1
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * n, *site)
    return written(path, header + samples + struct.pack("<Bii", 2, 0, 0))


@pytest.mark.parametrize("count", [2048, 0, 1024, 4096, 77, -5])
@pytest.mark.parametrize(
    ("width", "gain", "offset"), [(2, 2, 0), (2, 900, 0), (4, 2, 0), (4, 9e3, 0), (4, 90, 4e6)]
)
def test_neuroscan_width_is_found_whatever_the_header_counts(tmp_path, count, width, gain, offset):
    noise = np.random.default_rng(0).normal(size=(4, 2048))
    digits = np.round(offset + lfilter([gain], [1, -0.9], noise))
    raw = open_recording(write_cnt(tmp_path / "a.cnt", digits, width, count), Preparation())
    np.testing.assert_allclose(1e6 * raw.get_data(), digits, rtol=1e-5)


def test_neuroscan_without_evidence_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(ValueError, match=r"a\.cnt.*16 or 32 bits; export it as EDF"):
        read_recording(write_cnt(tmp_path / "a.cnt", 0 * DATA, 2, 0))


def write_nihon(path, labels, version=b"EEG-1100C V01.00", tenths=80):
    header = bytearray(0x1825)
    header[:16] = header[0x81:0x91] = version
    header[0x91], header[0x411], header[0x17FE], header[0x1824] = 1, 1, 1, 4
    struct.pack_into("<I", header, 0x92, 0x400)
    struct.pack_into("<I", header, 0x412, 0x17FE)
    struct.pack_into("<HI", header, 0x1818, 256, tenths)
    inputs = b"".join(bytes([n]).ljust(10, b"\0") for n in range(4))
    digits = np.r_[DATA, DATA[:1]].T + 2**15
    lines = "".join(f"\n{n:04}={label}" for n, label in enumerate(labels))
    path.with_suffix(".21e" if path.suffix == ".eeg" else ".21E").write_text("[ELECTRODE]" + lines)
    return written(path, header + inputs + digits.astype("<u2").tobytes())


@pytest.mark.parametrize("name", ["a.EEG", "a.eeg"])
@pytest.mark.parametrize("version", [b"EEG-1100C V01.00", b"EEG-1200A V01.00"])
def test_nihon_kohden_midline_and_companions(tmp_path, name, version):
    path = write_nihon(tmp_path / name, ["FZ", "CZ", "PZ", "OZ"], version)
    assert read_recording(path).ch_names == tuple(NAMES)
    with pytest.warns(RuntimeWarning, match="No (PNT|LOG)"):
        signals = open_recording(path, Preparation()).get_data()
    np.testing.assert_allclose(1e6 * signals, DATA * 6400 / 2**16, atol=1e-2)


@pytest.mark.parametrize("version", ["EEG-1200A V01.00", "EEG-1250A V03.00"])
def test_nihon_kohden_of_an_unreadable_version_is_refused_as_such(tmp_path, version):
    path = write_nihon(tmp_path / "a.EEG", NAMES, version.encode(), tenths=10)
    with pytest.raises(ValueError, match=rf"a\.EEG.*\({version}\); export it as EDF\.$"):
        read_recording(path)


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [(b"uV", 1), (b"\xb5V", 1), ("μV".encode(), 1), (b"mV", 1e3), (b"nV", 1e-3), (b"V", 1e6)],
)
def test_gdf_units(tmp_path, unit, microvolts):
    header = bytearray(b"GDF 1.25X X".ljust(168) + b"2020010112000000".ljust(88, b"\0"))
    struct.pack_into("<q", header, 184, 256 * 5)
    struct.pack_into("<qIII", header, 236, 1, 8, 1, 4)
    header += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 320 + unit.ljust(8) * 4
    ends = np.repeat([-1000, 1000], 4)
    header += (ends / microvolts).tobytes() + ends.astype("<i8").tobytes() + b" " * 320
    header += np.repeat([2048, 3], 4).astype("<i4").tobytes() + bytes(128)
    assert_true_signals(
        written(tmp_path / "a.gdf", header + DATA.astype("<i2").tobytes() + bytes(8))
    )


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        (["uV"] * 4, None),
        (["mV"] * 4, "1,000 times too large"),
        ([""] * 4, "1,000,000 times too large"),
        (["nV"] * 4, "1,000 times too small"),
        (["uV", "mV", "uV", "uV"], "amplitude of channel Cz"),
    ],
)
def test_an_impossible_amplitude_is_named(tmp_path, edf_bytes, units, expected):
    signals = {name: np.tile(row, 3) + 9000 for name, row in SIGNALS.items()}  # a harmless offset
    path = written(tmp_path / "s1.edf", edf_bytes(signals, 24, unit="????????"))
    written(path, path.read_bytes().replace(b"?" * 32, "".join(u.ljust(8) for u in units).encode()))
    notes = read_cohort(tmp_path, flat_ratio=None).attrs["notes"]
    [in_excerpt] = read_headers(tmp_path, [path.relative_to(tmp_path)], Preparation())["amplitude"]
    assert notes == ([f"s1.edf: {in_excerpt}"] if expected else [])
    assert expected in in_excerpt if expected else in_excerpt is None


@pytest.mark.parametrize(("unit", "n_notes"), [(None, 0), ("uV", 0), ("V", 1)])
def test_an_array_has_its_amplitude_judged_only_if_it_has_a_unit(tmp_path, unit, n_notes):
    np.save(tmp_path / "s1.npy", DATA)
    cohort = read_cohort(tmp_path, source_sfreq=256, source_channels=NAMES, source_unit=unit)
    assert len(cohort.attrs["notes"]) == n_notes


@pytest.mark.parametrize(
    ("channel", "n_marked"),
    [
        ("ECG", 0),
        ("ecg, EOG", 0),
        ("EMG", 0),
        ("Oz", 0),
        ("CZ", 1),
        ("ECG|Cz", 1),
        ("n/a", 1),
        ("all", 1),
    ],
)
def test_a_bids_bad_span_costs_eeg_only_on_a_kept_channel(tmp_path, edf_bytes, channel, n_marked):
    path = written(tmp_path / "sub-1_task-a_eeg.edf", edf_bytes(SIGNALS | {"ECG": DATA[0]}, 8))
    rows = f"onset\tduration\ttrial_type\tchannel\n2.5\t1\tBAD_x\t{channel}\n0\t6\trest\tECG\n"
    (tmp_path / "sub-1_task-a_events.tsv").write_text(rows)
    recording = read_recording(path, exclude="Oz", annotation="rest")
    assert (recording.provenance.n_marked, recording.n_segments) == (n_marked, 3 - n_marked)


@pytest.mark.parametrize(("number", "n_marked"), [(0, 1), (2, 1), (4, 0), (9, 1)])
def test_a_brainvision_bad_interval_belongs_to_its_channel(tmp_path, number, n_marked):
    write_brainvision(path := tmp_path / "a.vhdr")
    markers = f"[Marker Infos]\nMk1=Bad Interval,Userdefined,600,100,{number}\n"
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{markers}"
    )
    assert read_recording(path, exclude="Oz").provenance.n_marked == n_marked


def test_a_bad_span_keeps_its_channel_in_a_paused_edf(tmp_path, edf_bytes):
    notes = [b"+%d\x14\x14\0" % second for second in (0, 1, 2, 3, 14, 15, 16, 17)]
    notes[0] += b"+0.5\x151\x14BAD_x@@ECG\x14\0+14.5\x151\x14BAD_x@@Cz\x14\0"
    content = edf_bytes(SIGNALS | {"ECG": DATA[0]}, 8, notes=notes, kind="EDF+D")
    assert read_recording(written(tmp_path / "a.edf", content)).provenance.n_marked == 1
