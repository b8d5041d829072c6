import mne
import numpy as np
import pytest

from ressm_features import BandPower, read_recording


@pytest.mark.parametrize(
    ("label", "duration"), [("boundary", 4), ("EDGE boundary", 0), ("New Segment/", 0.004)]
)
def test_neither_filters_nor_segments_cross_a_boundary(make_raw, label, duration):
    first, second = make_raw(seconds=5).get_data(), make_raw(seconds=7, seed=1).get_data()
    second[0] += 1e-2
    raw = make_raw(np.hstack([first, second])).set_annotations(mne.Annotations(5, duration, label))
    parts = [read_recording(make_raw(part)).data for part in (first, second)]
    np.testing.assert_array_equal(read_recording(raw).data, np.concatenate(parts))


@pytest.mark.parametrize("fault", [1.0, np.nan])
@pytest.mark.parametrize("label", ["BAD_move", "Bad Interval/", "Comment/bad"])
def test_what_a_bad_span_holds_changes_nothing(make_raw, label, fault):
    data = make_raw().get_data()
    damaged = data.copy()
    damaged[1, 1500:1750] = fault
    first, second = (
        read_recording(make_raw(signals).set_annotations(mne.Annotations(6, 1, label)))
        for signals in (data, damaged)
    )
    assert (first.n_segments, first.provenance.n_marked) == (9, 1)
    np.testing.assert_array_equal(first.data, second.data)


@pytest.mark.parametrize("durations", [[4, 5, 3], [0, 0, 0]])
def test_segments_come_from_the_wanted_spans_of_a_cropped_recording(make_raw, durations):
    raw = make_raw().set_annotations(mne.Annotations([3, 7, 17], durations, ["EO", "EC", "EO"]))
    expected = read_recording(raw.crop(1)).data[[1, 2, 8]]
    np.testing.assert_array_equal(read_recording(raw, annotation="eo").data, expected)
    with pytest.raises(ValueError, match=r"no annotation 'open'\. Choose among EO, EC"):
        read_recording(raw, annotation="open")
    with pytest.raises(ValueError, match="span of 'EO' in RawArray lasts 4 s"):
        read_recording(raw, annotation="EO", segment_seconds=5)


def test_epochs_are_chosen_by_their_event(make_raw):
    events = np.c_[500 * np.arange(6), np.zeros(6, int), [1, 2, 2, 1, 2, 1]]
    epochs = mne.Epochs(make_raw(), events, {"open": 1, "closed": 2}, 0, 1, None, verbose="error")
    chosen = read_recording(epochs, annotation="closed")
    np.testing.assert_array_equal(chosen.data, read_recording(epochs).data[[1, 2, 4]])


@pytest.mark.parametrize("preload", [True, False])
def test_epochs_under_a_bad_annotation_are_left_out_as_mne_does(make_raw, preload):
    raw = make_raw().set_annotations(mne.Annotations([4.5, 12], [3, 1], ["BAD_move", "note"]))
    marked, rejected = (
        mne.make_fixed_length_epochs(raw, 2, preload, reject_by_annotation=reject, verbose="error")
        for reject in (False, True)
    )
    recording = read_recording(marked)
    assert recording.provenance.n_marked == 2
    np.testing.assert_array_equal(recording.data, read_recording(rejected).data)
    np.testing.assert_array_equal(*BandPower().fit_transform([marked, rejected]))


def test_a_bad_annotation_of_an_unused_channel_costs_no_epoch(make_raw):
    raw = make_raw()
    raw.set_annotations(mne.Annotations([4.5], [3], ["BAD_pop"], ch_names=[["Cz"]]))
    epochs = mne.make_fixed_length_epochs(raw, 2, reject_by_annotation=False, verbose="error")
    assert read_recording(epochs).provenance.n_marked == 2
    assert read_recording(epochs, exclude=["Cz"]).provenance.n_marked == 0
