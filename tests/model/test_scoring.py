import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from ressm_features import Recording, RESSMFeatures, simulate_cohort


@pytest.fixture(scope="module")
def rows(fitted, cohort):
    return fitted.transform(cohort["eeg"])


@given(chosen=st.lists(st.integers(0, 9), min_size=1, max_size=3), n_jobs=st.sampled_from([1, 2]))
def test_a_row_depends_on_its_subject_alone(fitted, cohort, rows, chosen, n_jobs):
    model = copy.copy(fitted).set_params(n_jobs=n_jobs)
    assert_array_equal(model.transform(cohort["eeg"].iloc[chosen]), rows[chosen])


@pytest.mark.parametrize("n_jobs", [2, 3, 4])
def test_the_fit_does_not_depend_on_threads(quick, fitted, cohort, n_jobs):
    assert quick(n_jobs=n_jobs).fit(cohort["eeg"]).posterior_.identical(fitted.posterior_)


@given(order=st.permutations(range(7)))
def test_channels_are_matched_by_name(fitted, cohort, rows, order):
    recording = cohort["eeg"].iloc[0]
    data = np.concatenate([recording.data, np.nan * recording.data[:, :1]], axis=1)
    names = np.array([*recording.ch_names, "unused"])
    shuffled = recording.replace(data=data[:, order], ch_names=names[order])
    assert_allclose(fitted.transform([shuffled]), rows[:1], rtol=1e-3)


def test_unknown_groups_get_the_pooled_population(fitted, cohort, rows):
    recording = cohort["eeg"].iloc[0]
    missing, unseen = fitted.transform([recording.replace(group=g) for g in (None, "elsewhere")])
    assert_array_equal(missing, unseen)
    assert not np.allclose(missing, rows[0], rtol=1e-6)
    assert_array_equal(fitted.population_.shares("elsewhere"), [0.5, 0.5])


def test_posterior_layout(fitted, cohort):
    posterior = fitted.posterior_
    for level in ("subject", "group"):
        assert posterior[f"A_{level}"].dims == ("chain", "draw", level, "lag", "state", "source")
        assert posterior[f"Theta_{level}"].dims == ("chain", "draw", level, "channel", "state")
    assert list(posterior["subject"]) == list(cohort.index)
    assert list(posterior["subject_group"]) == list(cohort["group"])
    assert tuple(posterior["channel"]) == cohort["eeg"].iloc[0].ch_names
    assert (posterior["Theta_subject"].sel(channel=fitted.anchors_[0], state=2) == 0).all()
    counts = fitted.segments_["noise_var_segment"].count("segment")
    assert list(counts) == [recording.n_segments for recording in cohort["eeg"]]


@pytest.mark.parametrize(("n_states", "order", "n_groups"), [(1, 1, 1), (1, 3, 3), (4, 1, 2)])
@pytest.mark.parametrize("prior", ["adaptive", "paper"])
def test_any_size_recovers_the_dynamics(n_states, order, n_groups, prior):
    cohort, truth = simulate_cohort(
        6, 8, 12, n_states, order, n_groups=n_groups, label_groups=True, random_state=1
    )
    settings = {"anchors": "first", "n_warmup": 40, "n_draws": 30, "random_state": 0}
    model = RESSMFeatures(n_states, order, prior=prior, **settings).fit(cohort["eeg"])
    for name in ("A_subject", "Theta_subject"):
        error = model.posterior_[name].mean(["chain", "draw"]).values - truth[name].values
        assert np.sqrt(np.mean(error**2)) < 0.06
    assert ("A_population" in model.posterior_) == (n_groups > 1)


def test_arrays_epochs_and_recordings_agree(quick):
    import mne

    eeg = simulate_cohort(4, 3, 6, n_times=60, random_state=0)[0]["eeg"]
    names = eeg.iloc[0].ch_names
    data = np.array([recording.data for recording in eeg])
    info = mne.create_info(list(names), 125.0, "eeg")
    epochs = [mne.EpochsArray(subject, info, verbose="error") for subject in data]
    assert_allclose(quick().fit_transform(epochs), quick().fit_transform(eeg), rtol=1e-3)
    unnamed = [Recording(subject, 125) for subject in data]
    assert_array_equal(quick(sfreq=125).fit_transform(data), quick().fit_transform(unnamed))


def test_rank_deficient_data(quick):
    eeg = simulate_cohort(4, 4, 10, random_state=0)[0]["eeg"]
    removed = np.column_stack([np.ones(10), np.random.default_rng(0).standard_normal((10, 3))])
    projector = np.eye(10) - removed @ np.linalg.pinv(removed)
    cleaned = [recording.replace(data=projector @ recording.data) for recording in eeg]
    model = quick(n_warmup=50).fit(cleaned)
    assert np.isfinite(model.transform(cleaned)).all()
    theta = model.posterior_["Theta_subject"].mean(["chain", "draw"]).values
    assert np.linalg.norm(theta - projector @ theta) < 0.15 * np.linalg.norm(theta)


@pytest.mark.parametrize(("n_draws", "message"), [(4, "too few to judge"), (10, "R-hat.*ESS")])
def test_short_chains_warn_and_say_what_to_change(quick, cohort, n_draws, message):
    with pytest.warns(ConvergenceWarning, match=f"{message}.*Raise `n_draws`"):
        quick(n_draws=n_draws, n_chains=1).fit(cohort["eeg"])


def test_progress_goes_to_standard_error(quick, cohort, capsys):
    quick(verbose=True).fit_transform(cohort["eeg"])
    captured = capsys.readouterr()
    assert not captured.out
    assert "40/40" in captured.err
    assert "10/10" in captured.err


def test_the_fits_own_draws_give_training_subjects_much_the_same_features(model, eeg):
    anew, reused = model.transform(eeg), model._features(eeg, sd=False, fitted=range(len(eeg)))
    assert np.median(np.abs(reused - anew) / anew.std(axis=0)) < 0.1
    assert not np.array_equal(reused, anew)
