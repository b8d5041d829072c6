"""Thinning, the sign threshold, the segments' draws and the count of poorly mixed features."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal

from ressm_features.model.convergence import convergence_faults, feature_rhats, split_rhat


@pytest.mark.parametrize("thin", [2, 3])
def test_thinning_keeps_every_nth_draw_of_the_same_chain(quick, cohort, thin):
    whole, thinned = (quick(n_draws=12 // n, thin=n).fit(cohort["eeg"]) for n in (1, thin))
    for name, draws in thinned.posterior_.items():
        assert_array_equal(draws, whole.posterior_[name][:, thin - 1 :: thin])

    thinned.population_ = whole.population_
    full, few = (
        model.summarise_subjects(cohort["eeg"][:1], lambda _, draws, __: draws.dynamics)[0]
        for model in (whole, thinned)
    )
    assert_array_equal(few, full[:, thin - 1 :: thin])


def test_a_lower_threshold_flips_fewer_signs(quick, cohort):
    def flips(threshold):
        model = quick(sign_stages=["track"], sign_threshold=threshold).fit(cohort["eeg"])
        return model.n_sign_flips_

    assert flips(-1) == {"segment": 0, "subject": 0, "group": 0}
    assert 0 < sum(flips(-0.9).values()) < sum(flips(0).values())


@pytest.mark.parametrize(
    ("name", "value"),
    [("thin", 0), ("thin", 1.5), *(("sign_threshold", v) for v in (0.1, -2, np.nan, "0", False))],
)
def test_wrong_values_are_refused(quick, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        quick(**{name: value}).check_parameters()


def test_the_segments_draws_are_those_behind_the_features(fitted, cohort):
    recording = cohort["eeg"].iloc[1]  # nine segments fill two blocks
    sampled = fitted.sample_segments(recording)
    (draws,) = fitted.summarise_subjects([recording], lambda _, draws, __: draws)
    assert_allclose(sampled["Theta_segment"].mean(["chain", "draw"]), draws.segment_loadings)
    assert_allclose(sampled["A_segment"].std("segment", ddof=1), draws.dynamics_sd, rtol=1e-6)


def test_split_rhat_is_arviz_s():
    draws = np.random.default_rng(0).normal(size=(3, 41, 5)).cumsum(axis=1)
    expected = array_stats.rhat(draws, chain_axis=0, draw_axis=1, method="split")
    assert_allclose(split_rhat(draws), expected)


def test_one_stuck_feature_is_counted_though_the_medians_are_fine(model):
    rng = np.random.default_rng(0)
    posterior = model.posterior_.map(lambda x: x.copy(data=rng.normal(5, 1, x.shape)))
    assert convergence_faults(posterior) == []
    assert set(feature_rhats(posterior)) <= set(model.get_feature_names_out())
    posterior["A_subject"][0, :, :, 0, 1, 1] += 2
    (fault,) = convergence_faults(posterior)
    assert "for 1 of 12 features" in fault
    assert fault.endswith("(A_mean_lag1_state2)")
