"""`EffectRidge`'s intervals and importances."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ressm_features.saving.values import decode, encode
from ressm_pipelines import EffectRidge
from ressm_pipelines.design.blocks import split_blocks
from ressm_pipelines.design.columns import Column, labelled
from ressm_pipelines.prediction.bayesian_ridge import fit_blocks
from ressm_pipelines.treatment.effect_ridge import effect_posterior


def trial(n, width, n_arms=2, seed=0):
    rng = np.random.default_rng(seed)
    X, arm = 3 + 2 * rng.normal(size=(n, width)), np.arange(n) % n_arms
    return X, np.column_stack([X[:, 1] / 2 + (arm == 1) * X[:, 0] + rng.normal(size=n), arm])


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("width", [5, 70])
def test_intervals_equal_a_dense_posterior_or_are_wider_when_truncated(width, n_arms):
    (X, y), new = trial(30, width, n_arms), trial(8, width, seed=1)[0]
    columns = [Column(str(i), str(i < 2), family=str(i % 2), readable=i < 4) for i in range(width)]
    centred = np.eye(n_arms)[y[:, 1].astype(int)] - 1 / n_arms
    coding = np.eye(n_arms)[:, int(n_arms == 2) :]
    problem = y[:, 0], np.column_stack([np.ones(30), centred[:, 1:]]), centred @ coding
    blocks, contrasts = split_blocks(X, columns), coding[1:] - coding[0]
    fits = list(zip(blocks, fit_blocks(blocks, *problem)[0], strict=True))
    posterior = effect_posterior(X.mean(axis=0), fits, *problem, contrasts)
    found = posterior.margins(new, np.zeros((8, n_arms - 1)), 0.1)

    prior = np.concatenate([fit.prior_variances(block) / block.scales**2 for block, fit in fits])
    Z = np.hstack([problem[1], *((X - X.mean(axis=0)) * m[:, None] for m in problem[2].T)])
    penalty = np.diag(np.r_[np.zeros(n_arms), np.tile(1 / prior, coding.shape[1])])
    covariance = np.linalg.inv(Z.T @ Z + penalty)
    mean = covariance @ Z.T @ y[:, 0]
    noise = y[:, 0] @ (y[:, 0] - Z @ mean) / (30 - n_arms)
    for arm, contrast in enumerate(contrasts):
        rows = np.hstack([np.eye(n_arms)[[arm + 1] * 8], np.kron(contrast, new - X.mean(axis=0))])
        error = noise * np.sum(rows @ covariance * rows, axis=1) + (rows @ mean) ** 2
        expected = stats.t.isf(0.05, 30 - n_arms) * np.sqrt(error)
        assert (found[:, arm] >= expected * (1 - 1e-8)).all()
        np.testing.assert_allclose(found[:, arm], expected, rtol=1e-6 if width == 5 else 0.15)


def test_intervals_follow_the_units_and_narrow_with_more_subjects():
    X, y = trial(1000, 3)
    lower, upper = EffectRidge().fit(X[:60], y[:60]).predict_interval(X)
    tiny = EffectRidge().fit(1e-9 * X[:60], y[:60] * [1e-6, 1]).predict_interval(1e-9 * X)
    np.testing.assert_allclose(1e6 * np.array(tiny), [lower, upper], 1e-6, 1e-8)
    large = EffectRidge().fit(X, y).predict_interval(X)
    assert np.mean(large[1] - large[0]) < 0.35 * np.mean(upper - lower)


@pytest.mark.parametrize("n_arms", [2, 3])
def test_what_is_stored_fits_in_a_file_and_does_not_span_a_subject(n_arms):
    X, y = trial(40, 400, n_arms)
    model, groups = EffectRidge().fit(X, y), {}
    expected = model.predict_interval(X)
    model._posterior = stored = decode(encode(model._posterior, "effect", groups), groups)
    np.testing.assert_array_equal(model.predict_interval(X), expected)
    assert expected[0].shape == model.predict(X).shape
    span = np.hstack(list(stored.loadings)) / stored.slope_variances[:, None]
    rows = (X - stored.center).T
    left = np.linalg.norm(rows - span @ np.linalg.lstsq(span, rows)[0], axis=0)
    assert (left / np.linalg.norm(rows, axis=0)).min() > 0.1


def test_a_model_from_a_release_predicts_and_says_why_it_has_no_intervals():
    X, y = trial(40, 3)
    model = EffectRidge().fit(X, y)
    expected = model.predict(X)
    model._posterior = model._importances = None  # as after loading a predictor of format 1
    np.testing.assert_array_equal(model.predict(X), expected)
    assert not hasattr(model, "importances_")
    with pytest.raises(ValueError, match="earlier release"):
        model.predict_interval(X)


@pytest.mark.parametrize("n_arms", [2, 3])
def test_importances_name_the_modifier_in_any_unit_and_sum_a_wide_family(n_arms):
    X, y = trial(90, 603, n_arms)
    X[:, 0] *= 1e6
    columns = [Column(f"x{i}", family="noise" * (i > 2), readable=i < 3) for i in range(603)]
    shares = EffectRidge().fit(labelled(X, columns, pd.RangeIndex(90)), y).importances_
    assert set(shares.index) == {"x0", "x1", "x2", "noise (600 columns)"}
    assert shares.sum() == pytest.approx(1)
    assert shares.is_monotonic_decreasing
    assert shares["x0"] > 0.8


def test_single_precision_for_many_columns_changes_no_interval(monkeypatch):
    X, y = trial(40, 300)
    expected = EffectRidge().fit(X, y).predict_interval(X)
    monkeypatch.setattr("ressm_pipelines.treatment.effect_ridge._MANY_COLUMNS", 100)
    np.testing.assert_allclose(EffectRidge().fit(X, y).predict_interval(X), expected, atol=1e-4)
