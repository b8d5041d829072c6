"""Faults are planted in real EEG, and the result is measured against the untouched recording."""

import sys

import mne
import numpy as np
import pytest

from ressm_features import Preparation, preparation_report, read_recording
from ressm_features.recordings.channels import is_scalp, standard_names
from ressm_features.recordings.cleaning.full import clean_signals, reject_segments
from ressm_features.recordings.cleaning.preparation import _pick

for package in ("pyprep", "autoreject", "picard"):
    pytest.importorskip(package)

# A blink's rough size along the scalp, written down apart from the detector's template.
BLINK = {"Fp": 1.0, "F7": 0.4, "F8": 0.4, "F": 0.35, "C": 0.12, "T": 0.08, "P": 0.05, "O": 0.02}


def clean(eeg, **changes):
    """Return the cleaned signals of a Raw or Epochs, the repairs and the number of blinks."""
    settings = Preparation(cleaning="full", **{"line_freq": 50} | changes)
    source = _pick(eeg, {name: row for row, name in enumerate(eeg.ch_names)}, settings, "a")
    return clean_signals(source.signals, source.info, source.spans, settings.sfreq, settings)


def load(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    raw.pick([name for name in raw.ch_names if is_scalp(name)])
    return raw.rename_channels(dict(zip(raw.ch_names, standard_names(raw.ch_names), strict=True)))


def like(raw, data, names=None):
    info = mne.create_info(names or raw.ch_names, raw.info["sfreq"], "eeg")
    return mne.io.RawArray(data, info, verbose="error")


def plant(raw, bad="C3"):
    """Add a blink about every four seconds and mains hum, and replace one channel by noise."""
    rng, data, times = np.random.default_rng(0), raw.get_data(), raw.times
    size = np.median(data.std(axis=1))
    onsets = np.arange(2, times[-1] - 2, 4)
    onsets += rng.uniform(-1, 1, len(onsets))
    course = np.exp(-0.5 * ((times - onsets[:, None]) / 0.07) ** 2).sum(axis=0)
    weights = [next(w for key, w in BLINK.items() if n.startswith(key)) for n in raw.ch_names]
    data += 20 * size * np.outer(weights, course)
    data += size * np.outer(rng.uniform(size=len(data)), np.sin(2 * np.pi * 50 * times))
    data[raw.ch_names.index(bad)] = 5 * size * rng.normal(size=len(times))
    return like(raw, data)


def filtered(raw):
    """The same band and rate, by MNE alone."""
    raw = raw.copy().resample(125, verbose="error")
    return raw.filter(1, 45, method="iir", verbose="error").get_data()


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def cut(signals):
    return signals[:, : 30 * 250].reshape(len(signals), 30, 250).swapaxes(0, 1)


@pytest.fixture(scope="module")
def rest(shared_data):
    return load(shared_data / "arithmetic_rest" / "Subject00_1.edf")


@pytest.fixture(scope="module")
def without_fp(shared_data):
    return load(shared_data / "schizophrenia" / "sub-01.edf")


@pytest.mark.parametrize("cap", ["rest", "without_fp"])
def test_a_planted_bad_channel_and_blinks_are_repaired(cap, request):
    raw = request.getfixturevalue(cap)
    dirty = plant(raw)
    after, repaired, n_blinks = clean(dirty)
    assert (list(repaired), n_blinks) == (["C3"], 1)
    truth, before = filtered(raw), filtered(dirty)
    row = raw.ch_names.index("C3")
    front = [name.startswith("F") for name in raw.ch_names]
    assert np.corrcoef(after[row], truth[row])[0, 1] > 0.8
    assert error(after[front], truth[front]) < 0.5 * error(before[front], truth[front])
    assert error(after, truth) < 0.3


@pytest.mark.parametrize("cap", ["rest", "without_fp"])
def test_clean_eeg_stays_nearly_as_it_was(cap, request):
    raw = request.getfixturevalue(cap)
    cleaned, *record = clean(raw)
    assert record == [{}, 0]
    segments, keep, _ = reject_segments(cut(cleaned), raw.ch_names, 125)
    assert keep.mean() >= 0.9
    assert error(segments[keep], cut(filtered(raw))[keep]) < 0.1


def test_strong_alpha_is_no_fault_but_a_wrong_gain_is(shared_data):
    raw = load(shared_data / "schizophrenia" / "sub-56.edf")  # O1 and O2 are 3 times the median
    data = raw.get_data()
    data[raw.ch_names.index("T7")] *= 5
    assert clean(like(raw, data))[1] == {"T7": "deviation"}


def test_unit_and_channel_order_do_not_matter(without_fp):
    dirty = plant(without_fp)
    cleaned, *record = clean(dirty)
    other = like(dirty, 1e6 * dirty.get_data()[::-1], dirty.ch_names[::-1])
    other, *other_record = clean(other)
    assert other_record == record
    assert error(other[::-1] / 1e6, cleaned) < 1e-4


def test_rank_deficient_epochs_lose_their_blinks(rest):
    def epoched(raw):
        data = raw.get_data()
        referenced = like(raw, data - data.mean(axis=0)).drop_channels("C3")
        referenced.set_eeg_reference(verbose="error")
        return mne.make_fixed_length_epochs(referenced, 4, verbose="error")

    cleaned, *record = clean(epoched(plant(rest)))
    truth, *_ = clean(epoched(rest))
    assert record[1] == 1
    assert cleaned.shape == (15, 18, 500)
    assert error(cleaned, truth) < 0.4


def test_what_is_marked_or_dead_never_reaches_the_rest(without_fp):
    def spoiled(garbage):
        data = without_fp.get_data()
        data[:, 1280:1920] += garbage
        data[:, 3840:] += np.nan_to_num(garbage)  # a jump at the boundary
        data[0] += garbage
        data[5] = 1.0
        data[9, 100] = np.nan
        raw = mne.io.RawArray(data, without_fp.info.copy(), first_samp=640, verbose="error")
        raw.annotations.append([15, 35], [5, 0], ["BAD_move", "boundary"])
        raw.info["bads"] = raw.ch_names[:1]
        return clean(raw)

    (plain, repaired, _), names = spoiled(0.0), without_fp.ch_names
    assert repaired == {names[0]: "marked bad", names[5]: "flat", names[9]: "marked bad"}
    good = np.r_[:1250, 1875:7500]
    for garbage in (np.nan, 1.0):
        assert error(spoiled(garbage)[0][:, good], plain[:, good]) < 1e-3


@pytest.mark.parametrize(("line_freq", "sfreq"), [(50, 250), (60, 125), (60, 121)])
def test_the_notch_alone_removes_mains_hum(rest, line_freq, sfreq):
    raw = rest.copy().crop(0, 12).pick(["C3", "Cz", "C4", "P3", "Pz", "P4"])
    hum = raw.get_data().std() * np.sin(2 * np.pi * line_freq * raw.times)
    settings = {"line_freq": line_freq, "l_freq": None, "h_freq": None, "sfreq": sfreq}
    noisy, plain = (
        clean(like(raw, raw.get_data() + extra), **settings)[0][:, 2 * sfreq : 10 * sfreq]
        for extra in (hum, 0)
    )
    assert error(noisy, plain) < 0.02


def test_rejection_drops_a_movement_and_patches_a_pop_in_any_unit_and_order(without_fp):
    truth, names = cut(filtered(without_fp)), without_fp.ch_names
    segments, row = truth.copy(), names.index("P3")
    segments[4] += 10 * truth.std() * np.random.default_rng(0).normal(size=truth[4].shape)
    segments[9, row, 100:120] += 30 * truth.std()
    repaired, keep, patched = reject_segments(segments, names, 125)
    assert list(np.flatnonzero(~keep)) == [4]
    assert patched == ("P3",)
    assert error(repaired[9, row], truth[9, row]) < 0.5
    other, other_keep, _ = reject_segments(1e6 * segments[:, ::-1], names[::-1], 125)
    np.testing.assert_array_equal(other_keep, keep)
    assert error(other[:, ::-1] / 1e6, repaired) < 1e-8


def test_read_recording_cleans_a_file_and_reports_it(rest, tmp_path):
    path = tmp_path / "dirty_raw.fif"
    plant(rest).save(path, verbose="error")
    truth = read_recording(rest, outlier_ratio=None)
    cleaned = read_recording(path, cleaning="full", line_freq=50)
    assert cleaned.ch_names == truth.ch_names
    assert cleaned.n_segments >= truth.n_segments - 3
    # Some segments may be gone, so each is compared with the true one nearest to it.
    errors = [min(error(segment, true) for true in truth.data) for segment in cleaned.data]
    assert np.mean(errors) < 0.4
    assert cleaned.provenance.n_blink_components == 1
    assert "C3" in str(preparation_report([cleaned]).iloc[0]["channels_repaired"])


def test_a_stretch_whose_ends_round_inwards_still_gives_a_whole_segment(rest):
    raw = like(rest, rest.get_data()[:, :20_000])
    raw._data[raw.ch_names.index("P4"), 5] = np.nan
    # At a quarter of the rate, 15003 to 16002 is 250 samples long but runs from 3751 to 4000.
    raw.set_annotations(mne.Annotations([15003 / 500, 16002 / 500], 0, "EDGE boundary"))
    cleaned = read_recording(raw, cleaning="full", line_freq=50)
    record = cleaned.provenance
    n_dropped = record.n_marked + record.n_flat + record.n_rejected + record.n_outlying
    assert (cleaned.n_segments + n_dropped, cleaned.n_times) == (15 + 1 + 4, 250)
    assert record.repair_reasons == ("P4: NaN or infinite values",)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ({"names": ("E1", "E2", "E3", "Cz")}, "No position is known for channel E1, E2, E3,"),
        ({"names": ("Fz", "Cz")}, "has only Cz, Fz"),
        ({"seconds": 5}, "only 5 s"),
        ({}, r"4 of 4 channels are bad \(Cz, Fz, Oz, Pz\)"),  # white noise
    ],
)
def test_refusals_say_why(make_raw, raw, message):
    with pytest.raises(ValueError, match=message):
        clean(make_raw(**raw))


def test_a_missing_extra_says_what_to_install(monkeypatch, make_raw):
    monkeypatch.setitem(sys.modules, "autoreject", None)
    with pytest.raises(ImportError, match=r"needs autoreject.*ressm-features\[clean\]"):
        read_recording(make_raw(), cleaning="full")
