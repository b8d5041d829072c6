import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features.recordings.channels import is_scalp, pick_channels, standard_name
from ressm_features.simulation import schematic_cap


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


@given(st.text(max_size=20))
def test_any_label_is_parsed_once_and_for_all(label):
    name = standard_name(label)
    assert standard_name(name) == name
    assert is_scalp(name) == is_scalp(label)


ELECTRODES = schematic_cap(61)[0]
OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
OTHERS = ["ECG", "EKG1", "HEOG", "EOG left", "A1", "M2", "A2-A1", "Status", "LOC", "EMG chin"]
spellings = st.sampled_from(["{}", "EEG {}", "{}.", "EEG {}-REF", "{}-LE", "eeg_{}"])


@given(st.lists(st.sampled_from(ELECTRODES + OTHERS), unique=True), st.data())
def test_a_cap_in_any_spelling_and_order_gives_its_electrodes(names, data):
    names = list(dict.fromkeys([*names, *OLD]))
    labels = [
        data.draw(spellings).format(data.draw(st.sampled_from([name, OLD.get(name, name).upper()])))
        for name in names
    ]
    expected = {name: row for row, name in enumerate(names) if name in ELECTRODES}
    assert picked(labels) == expected
    assert picked(labels, channels=sorted(expected)) == expected


@given(st.lists(st.sampled_from([*ELECTRODES, "T3", "T5"]), min_size=2, max_size=2, unique=True))
def test_bipolar_channels_keep_their_names(pair):
    assert list(picked(["EEG " + "-".join(pair)])) == ["-".join(pair)]


@given(st.sampled_from(["E{}", "A{}", "EEG {:03}", "Ch-{}", "ch{}"]), st.integers(3, 256))
def test_numbered_caps_keep_their_names(pattern, count):
    labels = [pattern.format(number) for number in range(count + 1)]
    assert list(picked(labels)) == labels


def test_every_scalp_electrode_of_the_ten_five_system_is_known():
    kind = next(
        name
        for name in mne.channels.get_builtin_montages()
        if name.endswith("d_1005") or name == "colin27_1005"
    )
    names = mne.channels.make_standard_montage(kind).ch_names
    assert [standard_name(name.upper()) for name in names] == names
    assert {name for name in names if not is_scalp(name)} == {"A1", "A2", "M1", "M2"}


def test_only_scalp_channels_are_kept():
    others = ["EEG A2-A1", "M1", "ECG ECG", "VEOG", "EXG1", "Status", "X", "nd"]
    assert list(picked([*others, "T3", "Cz", "E12", "Fp1-F7"])) == ["T7", "Cz"]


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
BANANA = [
    "Fp1-F7",
    "F7-T3",
    "T3-T5",
    "T5-O1",
    "Fp2-F8",
    "F8-T4",
    "T4-T6",
    "T6-O2",
    "Fp1-F3",
    "F3-C3",
    "C3-P3",
    "P3-O1",
    "Fz-Cz",
]
LEADS = ["BIP1", "BIP2", "VPVA", "Erbs", "OrbOcc", "Mass", "23A-23R", "Oxy", "In 1", "In 2"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def series(pattern, last, first=1):
    return [pattern.format(number) for number in range(first, last + 1)]


@pytest.mark.parametrize(
    "kind",
    [kind for kind in mne.channels.get_builtin_montages() if not kind.startswith("artinis")],
)
def test_every_montage_of_mne_is_scalp_and_other_leads_are_not(kind):
    names = mne.channels.make_standard_montage(kind).ch_names
    ears = [] if "A3" in names else ["A1", "A2", "M1", "M2", "Ref"]
    scalp = [row for row, name in enumerate(names) if name not in ears]
    assert list(picked(names + LEADS).values()) == scalp


@pytest.mark.parametrize(
    ("scalp", "others"),
    [
        (CAP, [*series("EEG {}-REF", 128, 20), "EEG LUC-REF", "PHOTIC-REF"]),
        (CAP, [*series("BIP{}", 24), *series("X{}", 7), "POL E", "POL $A1", "A1", "A2"]),
        (CAP, [*series("{}", 4), "Ch20", "E1", "E2", "Fp1-Fp2"]),
        (MUSE, series("Input {}", 8)),
        ([*CAP, "CB1", "CB2"], ["M1", "HEO", "Left cheek"]),
        ([name.lower() for name in CAP], ["jaw"]),
        ([*series("E{}", 128), "VREF"], ["DIN1", "DIN2", "Belt"]),
        ([*series("E{}", 110), *CAP], ["Belt"]),
        ([*series("A{}", 32, 2), *series("B{}", 32)], ["EXG1", "M1", "Jaw"]),
        (["0Z", "1Z", "2Z", "1L", "2L", "1R", "2R", "1LA", "1RA", "1LB", "2RC"], ["BIP1", "Jaw"]),
        (["Z1", "Z2", "L1", "L2", "R1", "R2", "LL1", "RR1", "LA1", "RA1", "LE1"], ["BIP1", "Jaw"]),
        (series("EXG Channel {}", 7, 0), [*series("Analog Channel {}", 2, 0), "Other"]),
        ([*BANANA, "A1-T3"], ["ECG", "VNS", "Jaw"]),
    ],
)
def test_caps_and_their_other_leads(scalp, others):
    assert list(picked(scalp + others).values()) == list(range(len(scalp)))


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([f"{kind}_{name}" for kind in ("RAW", "Delta") for name in MUSE], MUSE),
        (["EEG.AF3", "EEG.T7", "EEG.Counter", "CQ.AF3", "MOT.Q0"], ["AF3", "T7"]),
        ([f"EEG {name.upper()}-CPZ" for name in [*CAP, "M1", "EOG"]], CAP),
        ([f"{name.lower()} - a1+a2" for name in CAP], CAP),
        (["C3-M2", "C4-M1", "O1-M2", "E1-M2", "E2-M1", "Chin1-Chin2"], ["C3", "C4", "O1"]),
        (["C3:A2", "T4:A1", "LOC:A2"], ["C3", "T8"]),
        (["C3-TP10", "O1-TP10", "C4-TP9", "O2-TP9"], ["C3", "O1", "C4", "O2"]),
        (["C3-M2", "C3-M1", "C4-M1"], ["C3-M2", "C3-M1", "C4"]),
        (series("E{}-Cz", 8), series("E{}", 8)),
        (BANANA, BANANA),
        (["EEG Fpz-Cz", "EEG Pz-Oz"], ["Fpz-Cz", "Pz-Oz"]),
    ],
)
def test_labels_give_their_electrodes(labels, names):
    assert list(picked(labels)) == names
    assert picked(labels, channels=names) == picked(labels)


def test_a_channel_takes_the_name_that_it_is_asked_by():
    labels = ["C3-M2", "C4-M1", "RAW_AF7", "BIP1"]
    assert list(picked(labels, channels=labels)) == labels
    with pytest.raises(ValueError, match=r"lacks channels Fp1\. It is a bipolar montage"):
        picked(BANANA, channels=["Fp1"])


def test_a_position_is_evidence_unless_the_label_denies_it():
    info = mne.create_info(["Cz", "crown", "HEOG", "jaw"], 100, "eeg")
    for channel in info["chs"][1:3]:
        channel["loc"][:3] = 0, 0.02, 0.09
    assert list(pick_channels(info, "file")) == ["Cz", "crown"]


def test_unknown_labels_alone_are_kept_with_advice():
    with pytest.warns(UserWarning, match="left, right were all taken.*`channels` setting"):
        assert list(picked(["left", "right", "ECG"])) == ["left", "right"]
