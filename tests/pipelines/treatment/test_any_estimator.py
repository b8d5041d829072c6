"""The scorers and the test for heterogeneity take any estimator of the right role."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from ressm_pipelines import EffectRidge, heterogeneity_test, make_features, scores


class Difference(BaseEstimator):
    """The difference between two regressions, with nothing but fit and predict."""

    def fit(self, X, y):
        X, (outcome, arm) = np.asarray(X[["a", "b"]]), np.asarray(y).T
        self.fits_ = [
            LinearRegression().fit(X[arm == k], outcome[arm == k]) for k in np.unique(arm)
        ]
        return self

    def predict(self, X):
        first, second = (fit.predict(np.asarray(X[["a", "b"]])) for fit in self.fits_)
        return second - first


class Chooser(Difference):
    def predict(self, X):
        return (super().predict(X) > 0).astype(int)


def trial(seed, n=2000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    arm = rng.integers(2, size=n)
    return X, pd.DataFrame({"outcome": X["a"] + 2 * arm * X["b"] + rng.normal(size=n), "arm": arm})


@pytest.mark.parametrize(
    ("scorer", "truth"),
    [
        (scores.doubly_robust_scorer, 4),
        (scores.policy_value_scorer, 2 / np.sqrt(2 * np.pi)),
        (scores.qini_scorer, 1 / np.sqrt(np.pi)),
        (scores.autoc_scorer, 1.806),
        (scores.transformed_rmse_scorer, -np.sqrt(12)),
    ],
)
def test_scores_are_near_their_true_values(scorer, truth):
    X, y = trial(1)
    table = X.assign(note="text", gaps=X["a"].where(X["b"] > 0))
    assert scorer(Difference().fit(*trial(0)), table, y) == pytest.approx(truth, rel=0.15)


def test_an_estimator_that_predicts_arms_is_scored_as_a_rule():
    rule, effects = (
        scores.policy_value_scorer(model.fit(*trial(0)), *trial(1))
        for model in (Chooser(), Difference())
    )
    assert rule == effects


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model", [Difference(), GridSearchCV(EffectRidge(), {"propensity": [0.5]}, cv=2)]
)
def test_heterogeneity_is_found(model, routing):
    X, y = trial(0, 200)
    pipeline = make_pipeline(make_features(covariates=["a", "b"]), model)
    with config_context(enable_metadata_routing=routing):
        found = heterogeneity_test(pipeline, X, y, groups=np.arange(200), random_state=0)
    assert found.p_value < 1e-3


def test_the_control_is_never_guessed():
    X, y = trial(0, 200)
    y["arm"] = np.array(["control", "drug"])[y["arm"]]
    model = Difference().fit(X, y)
    with pytest.raises(ValueError, match="does not say which"):
        scores.qini_scorer(model, X, y)
    model.control = "control"
    assert scores.qini_scorer(model, X, y) > 0.3


def test_a_model_of_the_outcome_is_refused():
    X, y = trial(0, 40)
    with pytest.raises(TypeError, match="not a LinearRegression"):
        scores.qini_scorer(LinearRegression().fit(X, y), X, y)
    with pytest.raises(TypeError, match="not a LinearRegression"):
        heterogeneity_test(LinearRegression(), X, y)


def test_a_missing_effect_is_refused():
    X, y = trial(0, 40)
    model = Difference().fit(X, y)
    model.predict = lambda X: np.where(np.arange(len(X)) == 3, np.nan, 1.0)
    with pytest.raises(ValueError, match="NaN or infinity in rows 3"):
        scores.transformed_rmse_scorer(model, X, y)
