import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_pipelines import make_features, modifier_power, modifier_test
from ressm_pipelines.cli.main import main
from ressm_pipelines.design.blocks import principal_axes, split_blocks
from ressm_pipelines.design.columns import describe_columns
from ressm_pipelines.significance import association
from ressm_pipelines.significance.questions import Sample, adjusted_p_values, prognosis
from ressm_pipelines.significance.resampling import permutations


def trial(effect, n=160, p=60, seed=0):
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(n, p)), rng.permutation(n) % 2
    X[:, p // 2 :] += rng.normal(size=(n, 1)) / 2
    return X, np.column_stack([(arm - 0.5) * effect(X) + rng.normal(size=n), arm])


def p_value(X, y, **options):
    return modifier_test(X, y, **{"n_permutations": 199, "random_state": 0} | options).p_value


@pytest.mark.parametrize(
    "effect", [lambda X: 1.5 * X[:, 0], lambda X: 2.5 * X[:, 30:].mean(axis=1)], ids=["one", "many"]
)
def test_finds_one_strong_column_and_many_weak_ones(effect):
    assert p_value(*trial(effect)) <= 0.01


def test_p_values_are_uniform_under_a_constant_effect():
    from scipy.stats import kstest

    found = [p_value(*trial(lambda X: 2, 40, 20, seed), random_state=seed) for seed in range(80)]
    assert kstest(found, "uniform").pvalue > 0.01


def test_units_labels_and_the_average_effect_do_not_matter():
    X, y = trial(lambda X: 0.4 * X[:, 0])
    other = pd.DataFrame(
        {"y": 7 - 1e3 * y[:, 0] + 50 * y[:, 1], "arm": np.where(y[:, 1], "a", "b")}
    )
    first = modifier_test(X, y, n_permutations=199, random_state=0)
    second = modifier_test(1e-9 * X + 1e-8, other, "b", n_permutations=199, random_state=0)
    assert second == pytest.approx(first, abs=0.011)


def test_a_feature_that_mirrors_a_modifying_covariate_adds_nothing():
    X, y = trial(lambda X: 3 * X[:, 0])
    table = pd.DataFrame({"age": X[:, 0], "alpha": X[:, 0] + X[:, 1] / 3})
    assert p_value(table[["alpha"]], y) <= 0.01
    assert p_value(make_features("precomputed", ["age"], ["alpha"]).fit_transform(table), y) > 0.05


def test_copies_of_a_person_are_no_more_evidence():
    X, y = trial(lambda X: 0.6 * X[:, 0], n=50, p=6)
    rows = np.repeat(np.arange(50), 6)
    assert p_value(X[rows], y[rows]) < 0.05 < 0.5 < p_value(X, y)
    assert p_value(X[rows], y[rows], groups=rows) == pytest.approx(p_value(X, y), abs=0.02)


@pytest.mark.parametrize("way", ["strata", "propensity"])
def test_unequal_allocation_is_not_taken_for_a_modifier(way):
    rng = np.random.default_rng(0)
    site = np.arange(300) % 2
    chance = np.array([0.15, 0.85])[site]
    arm, X = rng.random(300) < chance, rng.normal(size=(300, 5)) + 2 * site[:, None]
    y = np.column_stack([2 * arm + 3 * site + rng.normal(size=300), arm])
    assert p_value(X, y, **{way: site if way == "strata" else chance}) > 0.05


def test_nothing_to_test_is_no_evidence():
    X, y = trial(lambda X: 0, n=30, p=3)
    assert p_value(np.ones((30, 2)), y) == 1
    assert p_value(X, np.column_stack([2 * y[:, 1], y[:, 1]])) == 1


def test_bad_input_is_named():
    X, y = trial(lambda X: 0, n=30, p=3)
    with pytest.raises(ValueError, match="stratum is missing in rows 4"):
        p_value(X, y, strata=np.where(np.arange(30) == 4, np.nan, 1))
    with pytest.raises(ValueError, match="too few for a test"):
        p_value(X, y, strata=np.arange(30) // 2 + np.arange(30) % 2 * 100)


@given(st.integers(0, 1000))
def test_permutations_keep_people_and_strata_together(seed):
    rng = np.random.default_rng(seed)
    persons = rng.integers(25, size=50)
    strata = np.where(rng.random(50) < 0.1, 2, persons % 2)
    orders = permutations(persons, strata, 5, rng)
    np.testing.assert_array_equal(orders[0], np.arange(50))
    assert (orders[1:] != orders[0]).any()
    for order in orders:
        np.testing.assert_array_equal(np.sort(order), np.arange(50))
        np.testing.assert_array_equal(strata[order], strata)
        moved = persons[order]
        np.testing.assert_array_equal(moved[:, None] == moved, persons[:, None] == persons)


@given(st.integers(0, 1000))
def test_kernels_have_no_diagonal_and_ignore_the_covariates(seed):
    rng = np.random.default_rng(seed)
    basis = principal_axes(np.column_stack([np.ones(30), rng.normal(size=(30, 3))]))[0]
    root = rng.normal(size=(30, 5))
    (form,) = association._kernels([root - basis @ basis.T @ root], basis, np.arange(30))
    kernel = form.args[0]
    assert not kernel.diagonal().any()
    np.testing.assert_allclose(kernel @ basis, 0, atol=1e-4)


def test_largest_t_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    x, score = (v / np.linalg.norm(v, axis=0) for v in rng.standard_t(3, size=(2, 40, 7)))
    expected = np.zeros((7, 7))
    for i, j in np.ndindex(7, 7):
        slope = x[:, i] @ score[:, j]
        errors = score[:, j] - slope * x[:, i]
        variance = max(np.sum((x[:, i] * errors) ** 2), np.mean(errors**2))
        expected[i, j] = abs(slope) / np.sqrt(variance)
    np.testing.assert_allclose(association._largest_t(x, score), expected.max(axis=0), 1e-4)


def test_adjustment_is_free_for_copies_and_sidak_for_independent_tests():
    statistics = -np.log10(np.random.default_rng(0).random((4, 20000)))
    statistics[:, 0] = 2, 0.1, 0.1, 0.1
    adjusted, thresholds = adjusted_p_values(statistics, np.ones(4))
    assert adjusted[0] == pytest.approx(1 - 0.99**4, abs=0.004)
    assert 10 ** -thresholds[0] == pytest.approx(1 - 0.95**0.25, rel=0.1)
    assert adjusted_p_values(statistics[[0, 0, 0]], np.ones(3))[0] == pytest.approx(0.01, abs=0.002)
    weighted = adjusted_p_values(statistics, np.array([0.7, 0.1, 0.1, 0.1]))[0]
    assert weighted[0] == pytest.approx(0.01 / 0.7, abs=0.003)


def test_planned_power_matches_the_normal_approximation_for_one_feature():
    # The score's correlation with the modifier is 0.3 / sqrt(1 + 3 * 0.3²), so t is about 2.8.
    assert modifier_power(100, 0.6, n_features=1, n_trials=100) == pytest.approx(0.8, abs=0.12)


def test_power_command(capsys):
    assert main(["power", "--effect-sd", "9", "--outcome-sd", "3", "--n-trials", "8"]) == 0
    assert "a trial needs about" in capsys.readouterr().out
    assert main(["power", "--reliability", "2"]) == 1
    assert "--reliability must lie between" in capsys.readouterr().err


def test_permuted_residuals_keep_the_spread_of_their_group():
    rng, rows = np.random.default_rng(0), np.arange(400)
    loud, X = rows % 2 == 1, rng.normal(size=(400, 3))
    basis = principal_axes(np.column_stack([loud, ~loud]).astype(float))[0]
    orders = permutations(rows, 0 * rows, 50, rng)
    sample = Sample(rng.normal(size=400) * (1 + 2 * loud), basis, rows, orders, None)
    drawn = prognosis(sample, split_blocks(X, describe_columns(X))).plant(0, np.zeros((400, 50)))[0]
    assert drawn[loud].std() / drawn[~loud].std() == pytest.approx(3, rel=0.15)


def test_a_permuted_binary_outcome_keeps_the_risk_of_its_group():
    from ressm_pipelines.significance.questions import _binary_draws

    rows = np.arange(400)
    high, events = rows < 200, np.where(rows < 200, rows % 2 == 0, rows % 10 == 0)
    basis = principal_axes(np.column_stack([high, ~high]).astype(float))[0]
    drawn = _binary_draws(events, basis, permutations(rows, 0 * rows, 99, np.random.default_rng(0)))
    np.testing.assert_array_equal(drawn[0], events)
    assert [drawn[:, high].mean(), drawn[:, ~high].mean()] == pytest.approx([0.5, 0.1], abs=0.03)


def test_a_narrow_familys_statistic_among_many_rows_is_that_of_its_dense_kernel():
    rng = np.random.default_rng(0)
    root, scores = rng.normal(size=(600, 6)), rng.normal(size=(600, 9)) * rng.random((600, 1))
    kernel = root @ root.T * (1 - np.eye(600))
    variances = 2 * np.einsum("ij,id,jd->d", kernel**2, scores**2, scores**2)
    expected = np.einsum("ij,id,jd->d", kernel, scores, scores) / np.sqrt(variances)
    (form,) = association._kernels([root], np.full((600, 1), 600**-0.5), np.arange(600))
    np.testing.assert_allclose(form(scores), expected, atol=1e-4)
