import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features.model.derived import connectivity, poles
from ressm_features.model.families import (
    FAMILIES,
    Family,
    describe_families,
    resolve_families,
    summarise,
)
from ressm_features.model.population import Frame, SubjectDraws

FRAME = Frame(
    ("Fp1", "Cz", "Pz", "O1"), ("Pz", "Fp1", "Cz", "O1"), 2, 2, 125.0, 1.0, False, False, True
)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(0)
    shapes = (2, 30, 2, 2, 2), (2, 30, 4, 2), (2, 30, 2, 2, 2), (2, 30), (5, 2, 2, 2), (5, 4, 2), 5
    draws = SubjectDraws(*(rng.standard_normal(shape) for shape in shapes))
    return draws._replace(noise_var=draws.noise_var**2)


def test_named_features_equal_their_definitions(draws):
    families = [name for name, family in FAMILIES.items() if isinstance(family, Family)]
    mean, sd = (
        pd.Series(
            summarise(FRAME, draws, np.empty((5, 4, 50)), families, sd=sd),
            list(describe_families(FRAME, families).index),
        )
        for sd in (False, True)
    )
    a, theta = draws.dynamics.reshape(60, 2, 2, 2), draws.loadings.reshape(60, 4, 2)
    b = np.array(
        [[t @ h @ np.linalg.pinv(t) for h in lags] for t, lags in zip(theta, a, strict=True)]
    )
    expected = {
        "A_mean_lag2_state1": a[:, 1, 0, 0],
        "A_lag1_state2_to_state1": a[:, 0, 0, 1],
        "theta_norm_Cz": np.hypot(theta[:, 1, 0], theta[:, 1, 1]),
        "theta_O1_state2": theta[:, 3, 1],
        "B_lag2_Fp1_to_Cz": b[:, 1, 1, 0],
        "B_in_Fp1": np.abs(b[:, :, 0, 1:]).sum(axis=(1, 2)),
        "B_out_Fp1": np.abs(b[:, :, 1:, 0]).sum(axis=(1, 2)),
        "log_noise_var": draws.log_noise.ravel(),
    }
    for name, values in expected.items():
        assert mean[name] == pytest.approx(values.mean()), name
        assert sd[name] == pytest.approx(values.std(ddof=1)), name
    assert mean["A_sd_lag1_state2"] == pytest.approx(draws.segment_dynamics[:, 0, 1, 1].std(ddof=1))
    assert sd["A_sd_lag1_state2"] == pytest.approx(draws.dynamics_sd[:, :, 0, 1, 1].std(ddof=1))
    assert mean.index.is_unique
    assert "theta_Pz_state2" not in mean  # fixed at zero by the first anchor


def test_the_papers_64_features():
    channels = tuple(f"E{number}" for number in range(54))
    names = list(
        describe_families(
            Frame(channels, channels, 5, 1, 125.0, 1.0, False, False, True),
            resolve_families("paper"),
        ).index
    )
    assert len(names) == 64
    assert names[::5][:3] == ["A_mean_lag1_state1", "A_sd_lag1_state1", "theta_norm_E0"]


def test_sets_and_families_mix_without_repeats():
    families = resolve_families(["poles", "paper", "A_mean"])
    assert families == ("poles", "A_mean", "A_sd", "theta_norm")


@given(st.floats(1, 60), st.floats(0.5, 50))
def test_poles_of_a_damped_oscillator(frequency, damping):
    radius, angle = np.exp(-damping / 125), 2 * np.pi * frequency / 125
    dynamics = np.array([2 * radius * np.cos(angle), -(radius**2)]).reshape(2, 1, 1)
    np.testing.assert_allclose(poles(dynamics, 125), [[frequency], [damping]], rtol=1e-6)
    # Beside two real poles, of which the slower one is kept.
    two = np.zeros((2, 2, 2))
    two[:, 0, 0], two[:, 1, 1] = dynamics.ravel(), [1.4, -0.45]
    expected = [[0, frequency], [-125 * np.log(0.9), damping]]
    np.testing.assert_allclose(poles(two, 125), expected, rtol=1e-6)


@given(st.integers(0, 1000))
def test_connectivity_does_not_depend_on_the_states_basis(seed):
    rng = np.random.default_rng(seed)
    dynamics, loadings = rng.standard_normal((2, 3, 3)), rng.standard_normal((7, 3))
    change = np.eye(3) + 0.2 * rng.uniform(-1, 1, (3, 3))
    moved = connectivity(np.linalg.solve(change, dynamics @ change), loadings @ change)
    np.testing.assert_allclose(moved, connectivity(dynamics, loadings), atol=1e-9)
