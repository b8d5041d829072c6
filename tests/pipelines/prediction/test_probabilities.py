import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss

from ressm_pipelines import BlockRidgeClassifier, compare
from ressm_pipelines.evaluation.held_out import brier, calibration_slope, net_benefit


def draw(n, strength, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    truth = expit(strength * X[:, 0] - 1)
    return X, 1.0 * (rng.random(n) < truth), truth


@pytest.mark.parametrize("strength", [0, 1, 3])
def test_probabilities_are_near_the_true_ones(strength):
    X, y, truth = draw(1200, strength)
    found = BlockRidgeClassifier().fit(X[:600], y[:600]).predict_proba(X[600:])
    assert found.sum(axis=1) == pytest.approx(1)
    assert np.abs(found[:, 1] - truth[600:]).mean() < 0.05


def test_wide_noise_and_repeated_sessions_give_no_confidence():
    rng = np.random.default_rng(0)
    X, y, people = rng.normal(size=(90, 300)), np.arange(40) % 2, np.repeat(np.arange(40), 3)
    model = BlockRidgeClassifier().fit(X[people], y[people], groups=people)
    assert model.predict_proba(X[40:])[:, 1].std() < 0.1


def test_the_measures_agree_with_scikit_learn_and_a_count():
    _, y, truth = draw(300, 1)
    assert brier(y, truth)[0] == pytest.approx(brier_score_loss(y, truth))
    fitted = LogisticRegression(C=1e9, tol=1e-9).fit(logit(truth)[:, None], y)
    assert calibration_slope(y, truth)[0] == pytest.approx(fitted.coef_.item(), rel=1e-4)
    hits, false = np.sum(y[truth >= 0.2] == 1), np.sum(y[truth >= 0.2] == 0)
    assert net_benefit(y, truth, 0.2)[0] == pytest.approx((hits - false / 4) / 300)
    assert np.isnan(calibration_slope(y, 0.1 + 0.8 * y)[0])


@pytest.mark.parametrize("measure", [brier, calibration_slope, net_benefit])
def test_an_influence_is_the_effect_of_leaving_the_row_out(measure):
    _, y, truth = draw(400, 1)
    value, influence = measure(y, truth)
    changes = [value - measure(np.delete(y, i), np.delete(truth, i))[0] for i in range(10)]
    assert changes == pytest.approx(influence[:10], rel=0.05, abs=1e-6)


def test_a_comparison_scores_its_held_out_probabilities():
    X, y, _ = draw(150, 2)
    cohort = pd.DataFrame({"x": X[:, 0], "response": y})
    result = compare(cohort, covariates=["x"], n_repeats=2, n_permutations=19, random_state=0)
    rows, table = result.predictions, result.probabilities().set_index("metric")
    assert table.loc["brier", "value"] == pytest.approx(
        brier_score_loss(rows["observed"], rows["probability"])
    )
    assert table.loc["brier", "high"] < y.var()
    assert table.loc["calibration_slope", "low"] < 1 < table.loc["calibration_slope", "high"]
