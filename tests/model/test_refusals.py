import warnings

import numpy as np
import pytest

from ressm_features import Prior, RESSMFeatures, simulate_cohort


def _with(recording, where, value):
    data = recording.data.copy()
    data[where] = value
    return recording.replace(data=data)


FAULTS = {
    "NaN.*{channel}": lambda r: _with(r, np.s_[1, 2, 7], np.nan),
    "flat.*{channel}": lambda r: _with(r, np.s_[:, 2], 1.0),
    "lacks.*{channel}": lambda r: r.replace(
        data=np.delete(r.data, 2, axis=1), ch_names=np.delete(r.ch_names, 2)
    ),
    "250 Hz": lambda r: r.replace(sfreq=250),
    "one unit": lambda r: r.replace(data=1e6 * r.data),
    "too few segments": lambda r: r.replace(data=r.data[:1]),
    "segments of 5 samples": lambda r: r.replace(data=r.data[..., :5]),
    "only 2 independent": lambda r: r.replace(data=r.data[:, [0, 1, 0, 1, 0, 1]]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_subject_is_named(quick, fitted, cohort, fault):
    eeg = list(cohort["eeg"])
    message = f"{eeg[3].subject}.*" + fault.format(channel=eeg[3].ch_names[2])
    eeg[3] = FAULTS[fault](eeg[3])
    with pytest.raises(ValueError, match=message):
        quick().fit(eeg)
    with pytest.raises(ValueError, match=message):
        fitted.transform(eeg[3:4])


def test_too_few_subjects(quick, cohort):
    with pytest.raises(ValueError, match=f"cohort has too few subjects: only {cohort.index[0]}"):
        quick().fit(cohort["eeg"][:1])
    with pytest.raises(ValueError, match=f"Group .* too few subjects: only {cohort.index[5]}"):
        quick().fit(cohort["eeg"][:6])


def test_a_training_subject_without_a_group(quick, cohort):
    eeg = [cohort["eeg"].iloc[0].replace(group=None), *cohort["eeg"][1:]]
    with pytest.raises(ValueError, match=f"{cohort.index[0]} has no group"):
        quick().fit(eeg)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_states": 6}, "below the number of channels.*has 6"),
        ({"n_states": 0}, "`n_states` must be"),
        ({"order": 1.5}, "`order` must be"),
        ({"n_draws": 0}, "`n_draws` must be"),
        ({"features": ["A_mean", "alpha"]}, "alpha.*theta_norm"),
        ({"features": []}, "not understood"),
        ({"prior": "flat"}, "prior must be"),
        ({"scale": "each"}, "scale must be"),
        ({"anchors": "Cz"}, "2` distinct channel names"),
        ({"anchors": ["nose", "chin"]}, "nose"),
    ],
)
def test_bad_settings(quick, cohort, changes, message):
    with pytest.raises(ValueError, match=message):
        quick(**changes).fit(cohort["eeg"])


def test_bad_hyperparameters():
    with pytest.raises(ValueError, match="noise_scale must be a positive"):
        Prior(noise_scale=0)


def test_a_failed_fit_leaves_the_earlier_one(quick, cohort):
    model = quick().fit(cohort["eeg"])
    before = model.transform(cohort["eeg"][:1])
    with pytest.raises(ValueError, match="too few subjects"):
        model.fit(cohort["eeg"][:1])
    np.testing.assert_array_equal(model.transform(cohort["eeg"][:1]), before)


def test_too_few_channels_for_a_proper_posterior_are_warned_of():
    eeg = simulate_cohort(3, 2, n_channels=4, random_state=0)[0]["eeg"]
    brief = {"n_warmup": 1, "n_draws": 2, "check_convergence": False}
    with pytest.warns(UserWarning, match="only 4 channels, `n_states=3` and `order=2`"):
        RESSMFeatures(3, 2, **brief).fit(eeg)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RESSMFeatures(2, 2, **brief).fit(eeg)


def test_poles_need_a_sampling_rate(quick, cohort):
    arrays = [recording.data for recording in cohort["eeg"]]
    with pytest.raises(ValueError, match="no sampling rate"):
        quick(features="poles").fit(arrays)
    with pytest.raises(ValueError, match="no sampling rate"):
        quick().fit(arrays).set_params(features="poles").transform(arrays)
