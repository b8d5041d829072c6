import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.channels import make_standard_montage
from scipy.signal import welch
from sklearn.base import clone

from ressm_features import Preparation, Recording, SpectralMarkers, load, read_recording
from ressm_features.baselines import markers as definitions
from ressm_features.baselines.markers import fit_aperiodic
from ressm_features.recordings.recording import Provenance
from ressm_features.recordings.reuse import keep_results

DEMENTIA = Path(__file__).parents[3] / "shared" / "data" / "dementia"
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
EMOTIV = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()  # noqa: SIM905
ALL = list(definitions.MARKERS)
APERIODIC = ["aperiodic_exponent", "aperiodic_offset"]


def eeg(names=CAP, waves=(), exponent=1.0, offset=0.0, n_segments=40, seconds=2.0, rate=125):
    """Simulate 1/f noise of a known density, plus sinusoids given as (channels, Hz, power)."""
    rng, n = np.random.default_rng(0), round(seconds * rate)
    frequencies = np.fft.rfftfreq(n * n_segments, 1 / rate)
    density = 10**offset / np.maximum(frequencies, 1) ** exponent
    noise = np.fft.rfft(rng.normal(size=(len(names), n * n_segments)))
    data = np.fft.irfft(noise * np.sqrt(density * rate / 2), n * n_segments)
    for channels, hertz, power in waves:
        wave = np.sqrt(2 * power) * np.sin(2 * np.pi * hertz * np.arange(data.shape[1]) / rate)
        data[np.isin(names, channels)] += wave
    return Recording(data.reshape(len(names), n_segments, n).swapaxes(0, 1), rate, names)


def markers(recording):
    return SpectralMarkers().set_output(transform="pandas").fit_transform([recording]).iloc[0]


SHORT = eeg(waves=[(["O1", "O2"], 10, 2)], n_segments=4)


def test_planted_powers_and_their_ratios_are_recovered():
    frontal = ["F3", "Fz", "F4"]
    alpha = [(["F3"], 10, 2), (["F4"], 10, 5), (["O1", "O2"], 10, 30)]
    found = markers(
        eeg(waves=[*alpha, (frontal, 6, 7), (["Cz"], 6, 12), (["Cz"], 17, 4)], offset=-6)
    )
    expected = {
        "frontal_alpha_asymmetry": np.log(5 / 2),
        "posterior_alpha_power": np.log10(30),
        "frontal_theta_power": np.log10(7),
        "theta_beta_ratio": np.log10(12 / 4),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seconds", [1, 2])
@pytest.mark.parametrize("hertz", [4.5, 6, 6.75, 8.2, 9.75, 11.6])
def test_planted_alpha_frequency_is_recovered_between_bins(hertz, seconds):
    found = markers(eeg(waves=[(["O1", "O2"], hertz, 1.5)], exponent=1.3, seconds=seconds))
    assert found["individual_alpha_frequency"] == pytest.approx(hertz, abs=0.1)


def test_a_distinct_alpha_peak_counts_beside_a_stronger_slow_one():
    found = markers(eeg(waves=[(["O1", "O2"], 5, 10), (["O1", "O2"], 10, 1.5)]))
    assert found["individual_alpha_frequency"] == pytest.approx(10, abs=0.1)


def test_a_model_saved_without_the_search_for_slow_rhythms_keeps_its_definition(tmp_path):
    X = [eeg(waves=[(["O1", "O2"], 5, 1.5)])]
    model = SpectralMarkers("individual_alpha_frequency").fit(X)
    del model.slowest_rhythm_, model.needs_, model.preparation_
    model.save(tmp_path / "markers.nc")
    assert 9 < load(tmp_path / "markers.nc").transform(X).item() < 10


def test_without_a_peak_the_alpha_frequency_is_the_centre_of_gravity_of_the_band():
    recording = eeg(exponent=2)
    frequencies, density = welch(recording.data[:, -2:], 125, nperseg=250)  # O1 and O2
    band = (frequencies >= 7) & (frequencies <= 13)
    expected = np.average(frequencies[band], weights=density.mean(axis=(0, 1))[band])
    assert markers(recording)["individual_alpha_frequency"] == pytest.approx(expected)


@pytest.mark.parametrize(("exponent", "offset"), [(0, 0), (0.8, -11), (2, 1.5)])
def test_planted_aperiodic_component_is_recovered_beneath_peaks(exponent, offset):
    waves = [(CAP, 10.2, 10**offset), (CAP, 20.3, 10**offset / 10)]
    found = markers(eeg(waves=waves, exponent=exponent, offset=offset))
    np.testing.assert_allclose(found[APERIODIC], [exponent, offset], atol=0.05)


def test_aperiodic_fit_agrees_with_specparam():
    specparam = pytest.importorskip("specparam")
    rng, frequencies = np.random.default_rng(0), np.arange(2, 30.1, 0.5)
    for _ in range(10):
        logs = rng.normal(size=57) * 0.03 - rng.uniform(0.5, 2) * np.log10(frequencies)
        for centre, height, width in (rng.uniform(8, 12), 1.2, 1.2), (20, 0.3, 2):
            logs += rng.uniform(0, height) * np.exp(-(((frequencies - centre) / width) ** 2) / 2)
        theirs = specparam.SpectralModel(peak_width_limits=(1, 12), verbose=False)
        theirs.fit(frequencies, 10**logs)
        ours = fit_aperiodic(frequencies, 10**logs)
        np.testing.assert_allclose(ours, theirs.get_params("aperiodic"), atol=0.1)


def test_cordance_is_the_sum_of_z_scores_of_reattributed_power():
    rng = np.random.default_rng(1)
    theta, alpha = (dict(zip(CAP, rng.normal(size=19), strict=True)) for _ in range(2))
    waves = np.sin(2 * np.pi * np.outer([6, 10], np.arange(250) / 125))
    recording = Recording([[[theta[name], alpha[name]] @ waves for name in CAP]], 125, CAP)
    model = SpectralMarkers("prefrontal_theta_cordance").fit([recording])
    around = {a: [b for b in CAP if tuple(sorted([a, b])) in model.neighbours_] for a in CAP}
    assert around["Cz"] == ["Fz", "C3", "C4", "Pz"]
    assert around["Fp1"] == ["Fp2", "F7", "F3", "Fz"]
    slow, fast = (
        pd.Series({a: np.mean([(size[a] - size[b]) ** 2 for b in around[a]]) for a in CAP})
        for size in (theta, alpha)
    )
    roots = np.sqrt(pd.DataFrame({"absolute": slow, "relative": slow / (slow + fast)}))
    expected = ((roots - roots.mean()) / roots.std()).sum(axis=1)[["Fp1", "Fp2"]].mean()
    assert model.transform([recording]).item() == pytest.approx(expected)


def test_cordance_follows_planted_prefrontal_theta_and_ignores_the_reference():
    name, planted = "prefrontal_theta_cordance", eeg(waves=[(["Fp1"], 6, 3), (["Fp2"], 5, 3)])
    assert markers(planted)[name] > 2 > 0 > markers(eeg(waves=[(["O1"], 6, 3)]))[name]
    referenced = planted.replace(data=planted.data - planted.data[:, :5].mean(1, keepdims=True))
    assert markers(referenced)[name] == pytest.approx(markers(planted)[name])


@settings(max_examples=10, deadline=None)
@given(st.permutations(range(19)), st.integers(-9, 9))
def test_a_unit_shifts_three_markers_and_the_order_of_channels_changes_none(order, exponent):
    names = [CAP[row] for row in order]
    changed = SHORT.replace(data=10.0**exponent * SHORT.data[:, order], ch_names=names)
    shift = 2 * exponent * np.array([0, 0, 1, 1, 0, 0, 0, 1])
    np.testing.assert_allclose(markers(changed), markers(SHORT) + shift, atol=1e-8)


def test_mixed_units_are_refused_only_where_they_matter():
    X = [SHORT, SHORT, SHORT.replace(data=1e6 * SHORT.data)]
    with pytest.raises(ValueError, match="different units"):
        SpectralMarkers().fit(X)
    values = SpectralMarkers(["theta_beta_ratio", "aperiodic_exponent"]).fit_transform(X)
    np.testing.assert_allclose(values[2], values[0])


def test_old_and_decorated_names_give_the_same_markers():
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    names = [f"EEG {old.get(name, name).upper()}-REF" for name in CAP]
    np.testing.assert_allclose(markers(SHORT.replace(ch_names=names)), markers(SHORT))


@pytest.mark.parametrize(
    ("cap", "frontal", "prefrontal"),
    [
        (EMOTIV, ("F3", "F4"), ("AF3", "AF4")),
        ("GSN-HydroCel-64_1.0", ("E12", "E60"), ("E10", "E5")),
        ("GSN-HydroCel-129", ("E24", "E124"), ("E22", "E9")),
        ("biosemi128", ("D4", "C4"), ("C29", "C16")),
    ],
)
def test_other_caps_give_all_markers(cap, frontal, prefrontal):
    names = make_standard_montage(cap).ch_names if isinstance(cap, str) else cap
    recording = eeg(names, [(frontal[1:], 10, 50)], n_segments=2)
    model = SpectralMarkers().fit([recording])
    assert list(model.channels_) == ALL
    assert model.channels_["frontal_alpha_asymmetry"] == frontal
    assert model.channels_["prefrontal_theta_cordance"] == prefrontal
    assert model.transform([recording])[0, 0] > 3


def test_asymmetry_keeps_a_symmetric_pair_when_a_channel_is_missing():
    positions = make_standard_montage("GSN-HydroCel-128").get_positions()["ch_pos"]
    recording = eeg([name for name in positions if name != "E24"], n_segments=1)
    left, right = SpectralMarkers().fit([recording]).channels_["frontal_alpha_asymmetry"]
    np.testing.assert_allclose(positions[left] * [-1, 1, 1], positions[right], atol=1e-3)


def test_part_of_a_net_is_placed_by_its_source_or_by_a_montage():
    part = eeg(["E24", "E124", "E70", "E83"], n_segments=1)
    assert SpectralMarkers().available_markers([part]) == APERIODIC
    net = make_standard_montage("GSN-HydroCel-128")
    source = Provenance(Preparation(), "", (), 0, 0, 0, 0, channel_labels=tuple(net.ch_names))
    own = {f"x{name}": xyz for name, xyz in net.get_positions()["ch_pos"].items()}
    for montage, recording in [
        (None, part.replace(provenance=source)),
        ("GSN-HydroCel-128", part),
        (own, part.replace(ch_names=[f"x{name}" for name in part.ch_names])),
    ]:
        model = SpectralMarkers(ALL[:3], montage=montage).fit([recording])
        assert model.channels_["frontal_alpha_asymmetry"] == recording.ch_names[:2]
        assert model.channels_["posterior_alpha_power"] == recording.ch_names[2:]


FILTERED = Provenance(Preparation(h_freq=30), "", (), 0, 0, 0, 0)


@pytest.mark.parametrize(
    ("recording", "lost", "reason"),
    [
        (eeg(CAP[2:], n_segments=2), ["prefrontal_theta_cordance"], "Fp1 or Fp2"),
        (eeg(n_segments=2, rate=50), APERIODIC, "at least 60 Hz, but it is 50 Hz"),
        (SHORT.replace(provenance=FILTERED), APERIODIC, "pass 1 to 30 Hz"),
        (
            SHORT.replace(provenance=replace(FILTERED, preparation=Preparation(), lowpass=30.0)),
            APERIODIC,
            "pass 1 to 30 Hz",
        ),
        (eeg(seconds=0.6), ["individual_alpha_frequency", *APERIODIC], "at least 1 s"),
        (SHORT.replace(ch_names=None), ALL[:6], "set montage"),
    ],
)
def test_markers_that_cannot_be_given_are_left_out_with_one_warning(recording, lost, reason):
    model = SpectralMarkers()
    with pytest.warns(UserWarning, match=reason) as caught:
        values = model.fit_transform([recording])
    assert len(caught) == 1
    assert all(name in str(caught[0].message) for name in lost)
    assert list(model.left_out_) == lost
    assert SpectralMarkers().unavailable_markers([recording]) == model.left_out_
    kept = SpectralMarkers().available_markers([recording])
    assert list(model.get_feature_names_out()) == kept == [n for n in ALL if n not in lost]
    assert np.isfinite(values).all()
    with pytest.raises(ValueError, match=f"None of the markers.*{reason}"):
        SpectralMarkers(lost).fit([recording])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markers": "alpha"}, "one or more of frontal_alpha_asymmetry"),
        ({"markers": []}, "one or more of"),
        ({"markers": APERIODIC * 2}, "repeats"),
        ({"montage": "mine"}, "`montage` must map"),
        ({"montage": {"Cz": (0, 1)}}, "`montage` must map"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SpectralMarkers(**options).fit([SHORT])


def test_bare_arrays_need_a_rate_and_new_segments_must_span_the_window():
    with pytest.raises(ValueError, match="sfreq"):
        SpectralMarkers().fit([SHORT.data])
    values = SpectralMarkers(APERIODIC, sfreq=125).fit_transform([SHORT.data])
    np.testing.assert_allclose(values[0], markers(SHORT)[APERIODIC])
    with pytest.raises(ValueError, match="Cut longer segments"):
        SpectralMarkers().fit([SHORT]).transform([eeg(seconds=1)])


def test_clones_pickles_saves_and_describes_itself(tmp_path):
    model = clone(SpectralMarkers(ALL[::-1])).fit([SHORT])
    model.save(tmp_path / "markers.nc")
    for copy in load(tmp_path / "markers.nc"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(copy.transform([SHORT])[0], markers(SHORT)[::-1])
    described = model.describe_features().loc["frontal_alpha_asymmetry"]
    assert described[["family", "readable", "channels"]].tolist() == ["markers", True, "F3, F4"]


def test_a_recording_is_measured_once_for_all_folds(monkeypatch):
    X = [SHORT.replace(subject=name) for name in "ab"]
    keep_results(X)
    first = SpectralMarkers().fit(X[:1]).transform(X)
    monkeypatch.setattr(definitions, "welch_spectrum", None)
    np.testing.assert_array_equal(SpectralMarkers().fit(X[1:]).transform(X), first)


@pytest.mark.skipif(not DEMENTIA.exists(), reason="../shared/data is absent")
def test_alzheimers_disease_slows_the_eeg():
    table = pd.read_csv(DEMENTIA / "participants.tsv", sep="\t", index_col=0)
    table = table[table["diagnosis"] != "FTD"][::3]  # a third of them, to save time
    X = [read_recording(next(DEMENTIA.rglob(f"{subject}*.edf"))) for subject in table.index]
    values = SpectralMarkers().set_output(transform="pandas").fit_transform(X)
    means = values.groupby(table["diagnosis"].to_numpy()).mean()
    difference = means.loc["AD"] - means.loc["control"]
    assert difference["individual_alpha_frequency"] < 0
    assert difference["aperiodic_exponent"] > 0
    assert difference["theta_beta_ratio"] > 0


def test_a_new_subject_whose_filter_cuts_a_marker_is_refused():
    cut = SHORT.replace(subject="s9", provenance=replace(FILTERED, highpass=4.0))
    with pytest.raises(ValueError, match="s9 pass 4 to 30 Hz, but frontal_theta_power needs"):
        SpectralMarkers("frontal_theta_power").fit([SHORT]).transform([cut])
