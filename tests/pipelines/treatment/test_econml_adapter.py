"""`EconML` against direct calls of econml, and inside scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
from econml.dml import CausalForestDML, LinearDML, NonParamDML
from econml.dr import DRLearner, ForestDRLearner
from econml.iv.dml import OrthoIV
from econml.metalearners import TLearner
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from ressm_pipelines import EconML, make_features
from ressm_pipelines.design.columns import Column, labelled

ARMS = np.array(["placebo", "drug", "therapy"])
FIRST_STAGE = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
ESTIMATORS = {
    "forest": lambda **more: CausalForestDML(
        n_estimators=16, drate=False, n_jobs=1, **FIRST_STAGE, **more
    ),
    "linear": lambda **more: LinearDML(**FIRST_STAGE, **more),
    "doubly robust": lambda discrete_treatment=True, **more: DRLearner(
        model_regression=LinearRegression(), model_propensity=LogisticRegression(), **more
    ),
    "T-learner": lambda **_: TLearner(models=LinearRegression()),
}


def trial(n_arms=2, n=180):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), [f"s{row}" for row in range(n)], list("abc"))
    codes = np.arange(n) % n_arms
    outcome = X["a"] + 2 * (codes == 1) * X["b"] - (codes == 2) + rng.normal(size=n)
    return X, pd.DataFrame({"outcome": outcome, "arm": ARMS[codes]}), codes


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_results_are_those_of_a_direct_call(name, n_arms):
    X, y, codes = trial(n_arms)
    direct = ESTIMATORS[name](discrete_treatment=True, random_state=3)
    direct.fit(y["outcome"].to_numpy(), codes, X=X.to_numpy())
    model = clone(EconML(ESTIMATORS[name](), "placebo", random_state=3)).fit(X, y)
    model = pickle.loads(pickle.dumps(model))
    arms = range(1, n_arms)
    assert model.arms_.tolist() == ARMS[:n_arms].tolist()
    expected = np.transpose([direct.effect(X.to_numpy(), T1=arm) for arm in arms]).squeeze()
    np.testing.assert_allclose(model.predict(X), expected)
    assert hasattr(model, "predict_interval") == (name != "T-learner")
    if name != "T-learner":
        bounds = [direct.effect_interval(X.to_numpy(), T1=arm, alpha=0.2) for arm in arms]
        np.testing.assert_allclose(model.predict_interval(X, 0.2), np.stack(bounds, -1).squeeze())
        assert model.predict_interval(X[:1])[0].shape == model.predict(X[:1]).shape


def test_a_final_model_without_standard_errors_has_no_intervals():
    X, y, _ = trial()
    model = EconML(NonParamDML(**FIRST_STAGE, model_final=Ridge()), "placebo").fit(X, y)
    assert not hasattr(model, "predict_interval")


def test_tiny_units_give_the_same_effects():
    X, y, _ = trial()
    y["outcome"] /= y["outcome"].std()
    model = EconML(ESTIMATORS["forest"](), "placebo", random_state=0)
    expected = model.fit(X, y).predict(X)
    tiny = model.fit(1e-9 * X, y.assign(outcome=1e-8 * y["outcome"])).predict(1e-9 * X)
    np.testing.assert_allclose(1e8 * tiny, expected, atol=1e-6)
    assert np.corrcoef(expected, X["b"])[0, 1] > 0.8


def test_the_seed_reaches_inner_models_and_leaves_the_original_alone():
    X, y, _ = trial()
    given = TLearner(models=ExtraTreesRegressor(3))
    first, same, other = (
        EconML(given, "placebo", random_state=seed).fit(X, y).predict(X) for seed in (0, 0, 1)
    )
    assert (first == same).all()
    assert (first != other).any()
    assert given.models.random_state is None
    own = EconML(ESTIMATORS["linear"](random_state=7), "placebo", random_state=0).fit(X, y)
    assert own.estimator_.random_state == 7


def test_a_wide_matrix_is_reduced_to_principal_components():
    X, y, _ = trial()
    noise = np.random.default_rng(1).normal(size=(len(X), 600))
    columns = [Column(f"w{number}", "eeg", readable=False) for number in range(600)]
    wide = labelled(X[["b"]].to_numpy() + noise, columns, X.index)
    model = EconML(ESTIMATORS["T-learner"](), "placebo").fit(wide, y)
    assert model.estimator_.models[0].n_features_in_ == 5
    assert np.corrcoef(model.predict(wide), X["b"])[0, 1] > 0.9


def test_a_search_sets_the_wrapped_estimators_parameters():
    X, y, _ = trial()
    model = EconML(TLearner(models=Ridge()), "placebo")
    pipeline = make_pipeline(make_features(covariates=list(X)), model)
    search = GridSearchCV(pipeline, {"econml__estimator__models__alpha": [1e6, 1.0]}, cv=3)
    assert search.fit(X, y).best_params_ == {"econml__estimator__models__alpha": 1.0}
    assert search.best_score_ > 2  # the true effects would gain 4
    with pytest.raises(ValueError, match="no parameter 'depth'"):
        model.set_params(estimator__depth=2)


def test_routed_groups_make_a_repeated_session_count_once():
    X, y, _ = trial()
    model = EconML(ESTIMATORS["linear"](), "placebo", random_state=0)
    pipeline = make_pipeline(make_features(covariates=list(X)), model)
    twice = np.repeat(np.arange(len(X)), 2)
    expected = pipeline.fit(X, y).predict(X)
    with config_context(enable_metadata_routing=True):
        data = X.iloc[twice], y.iloc[twice]
        np.testing.assert_allclose(pipeline.fit(*data, groups=twice).predict(X), expected)
        scores = cross_validate(pipeline, *data, cv=GroupKFold(3), params={"groups": twice})
    assert (scores["test_score"] > 0).all()


@pytest.mark.parametrize("estimator", [Ridge(), DRLearner, OrthoIV(), None])
def test_other_estimators_are_refused(estimator):
    with pytest.raises(TypeError, match="EconML needs"):
        EconML(estimator, "placebo").fit(*trial()[:2])


def test_three_arms_are_never_taken_for_doses():
    with pytest.raises(ValueError, match="doses"):
        EconML(LinearDML(model_t=Ridge()), "placebo").fit(*trial(3)[:2])


@pytest.mark.parametrize(
    "make",
    [
        lambda leaf: ESTIMATORS["forest"](min_samples_leaf=leaf, min_samples_split=2 * leaf),
        lambda leaf: ForestDRLearner(
            model_regression=Ridge(),
            model_propensity=LogisticRegression(),
            n_estimators=16,
            min_samples_leaf=leaf,
            min_samples_split=2 * leaf,
        ),
        lambda leaf: TLearner(models=ExtraTreesRegressor(5, min_samples_leaf=3 * leaf)),
    ],
)
def test_trees_that_cannot_split_are_refused(make):
    X, y, _ = trial(n=40)
    with pytest.raises(ValueError, match="all 40 subjects the same effect"):
        EconML(make(5), control="placebo", random_state=0).fit(X, y)
    assert np.ptp(EconML(make(2), control="placebo", random_state=0).fit(X, y).predict(X)) > 0.1
