import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features.recordings.channels import pick_channels, standard_name
from ressm_features.scalp import schematic_cap


def picked(labels, **options):
    return pick_channels(mne.create_info(labels, 100, "eeg"), "file", **options)


@given(
    st.sampled_from(schematic_cap(61)[0]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["{}", "EEG {}", "{}.", "{}..", "EEG {}-REF", "{}-Ref", " {} "]),
)
def test_spellings_of_an_electrode_agree(name, case, pattern):
    assert picked([pattern.format(case(name))]) == {name: 0}


@given(st.text("EGFPZ1 -.REF", max_size=12))
def test_standard_spelling_is_a_fixed_point(label):
    assert standard_name(standard_name(label)) == standard_name(label)


def test_only_scalp_channels_are_kept():
    others = ["EEG A2-A1", "M1", "ECG ECG", "VEOG", "EXG1", "Status", "X", "nd"]
    assert list(picked([*others, "T3", "E12", "Fp1-F7"])) == ["T7", "E12", "Fp1-F7"]


def test_names_that_depend_on_the_cap():
    assert list(picked(["A1", "A2", "A3"])) == ["A1", "A2", "A3"]
    assert list(picked(["T3", "T7"])) == ["T3", "T7"]


def test_choosing_and_excluding_accept_any_spelling():
    labels = ["EEG Fp1", "EEG T3", "EEG Cz", "M1"]
    assert list(picked(labels, channels=["M1", "t7", "FP1"]).values()) == [3, 1, 0]
    assert list(picked(labels, exclude=["T3"])) == ["Fp1", "Cz"]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["Cz"], {"channels": ["Oz"]}, "lacks channels Oz"),
        (["ECG"], {}, "has no scalp"),
        (["Cz", "EEG CZ"], {}, "has more than one channel for Cz"),
    ],
)
def test_errors_name_the_file(labels, options, message):
    with pytest.raises(ValueError, match=f"file {message}"):
        picked(labels, **options)
