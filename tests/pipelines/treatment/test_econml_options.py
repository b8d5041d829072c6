"""Controls, weights, doses, policies and defaults of `EconML`, against direct calls of econml."""

import numpy as np
import pandas as pd
import pytest
from econml.dml import CausalForestDML, LinearDML
from econml.dr import DRLearner
from econml.metalearners import TLearner
from econml.policy import DRPolicyForest, DRPolicyTree
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from ressm_pipelines import EconML, compare, heterogeneity_test, make_features
from ressm_pipelines.design.columns import Column, labelled
from ressm_pipelines.scores import policy_value_scorer, qini_scorer

DML = {"model_y": LinearRegression(), "model_t": LogisticRegression(), "random_state": 0}
DR = {
    "model_regression": LinearRegression(),
    "model_propensity": LogisticRegression(),
    "random_state": 0,
}
TARGET = ["outcome", "arm"]
routing = pytest.mark.parametrize("routing", [False, True])


def trial(n=160, confounding=0.0):
    """The drug's effect is 2b. The arm may depend on age, which raises the outcome."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 3)), [f"s{k}" for k in range(n)], ["a", "b", "age"])
    treated = confounding * table["age"] + rng.logistic(size=n) > 0
    return table.assign(
        sex=rng.choice(["F", "M"], n),
        weight=rng.uniform(0.2, 3, n),
        arm=np.where(treated, "drug", "placebo"),
        outcome=2 * table["age"] + 2 * treated * table["b"] + rng.normal(size=n),
    )


@routing
def test_controls_and_weights_reach_econml_through_a_pipeline(routing):
    table = trial(confounding=1)
    model = EconML(LinearDML(**DML), "placebo", controls=["age", "sex"])
    pipeline = make_pipeline(make_features(covariates=["a", "age", "b", "sex"]), model)
    weights = {"sample_weight" if routing else "econml__sample_weight": table["weight"][::-1]}
    with config_context(enable_metadata_routing=routing):
        found = pipeline.fit(table, table[TARGET], **weights).predict(table)
        assert pipeline.score(table, table[TARGET]) > 0
    X = pipeline[0].transform(table)
    direct = LinearDML(**DML, discrete_treatment=True).fit(
        table["outcome"], 1 * (table["arm"] == "drug"), X=X[["a", "b"]], W=X[["age", "sex=M"]],
        sample_weight=table["weight"],
    )  # fmt: skip
    np.testing.assert_allclose(found, direct.effect(X[["a", "b"]]))
    assert model.estimator_.cate_feature_names() == ["a", "b"]
    assert model.reduction_ is None


@pytest.mark.parametrize("levels", [None, [0, 10, 20, 40], [0, 1, 2]])
def test_a_dose_gives_the_effect_of_one_unit(levels):
    table, rng = trial(), np.random.default_rng(1)
    X, dose = table[["a", "b"]], rng.choice(levels, 160) if levels else rng.uniform(0, 5, 160)
    y = np.column_stack([dose * (1 + X["b"]) + rng.normal(size=160), dose])
    settings = DML | {"model_t": LinearRegression()}
    model, direct = EconML(LinearDML(**settings)).fit(X, y), LinearDML(**settings).fit(*y.T, X=X)
    np.testing.assert_allclose(model.predict(X), direct.const_marginal_effect(X))
    np.testing.assert_allclose(model.predict_interval(X), direct.effect_interval(X))
    assert model.score(X, y) == pytest.approx(-direct.score(*y.T, X))
    with pytest.raises(ValueError, match="fitted to doses"):
        qini_scorer(model, X, y)


def test_a_dose_can_be_transformed():
    X, dose = trial()[["a", "b"]], np.linspace(0, 3, 160)
    square = PolynomialFeatures(2, include_bias=False)
    model = EconML(LinearDML(**DML | {"model_t": LinearRegression()}, treatment_featurizer=square))
    y = np.c_[dose + 2 * dose**2, dose]
    np.testing.assert_allclose(model.fit(X, y).predict(X), 3)
    assert model.score(X, y) == pytest.approx(0)


def test_swapped_columns_are_not_taken_for_doses():
    X = trial()[["a", "b"]]
    with pytest.raises(ValueError, match="Put the outcome first"):
        EconML(CausalForestDML()).fit(X, np.c_[np.arange(160) % 2, X["a"]])


def test_numbered_arms_are_not_taken_for_doses():
    X, model = trial()[["a", "b"]], EconML(LinearDML(model_y=LinearRegression(), model_t="linear"))
    codes = np.arange(160) % 3
    with pytest.raises(ValueError, match="is the control"):
        model.fit(X, np.c_[X["a"], codes + 1])
    assert model.fit(X, np.c_[X["a"] + X["b"] ** 2, 10 * codes]).arms_ is None
    assert EconML(LinearDML()).fit(X, np.c_[X["b"] ** 2, codes]).predict(X).shape == (160, 2)


@pytest.mark.parametrize("higher", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        lambda: DRPolicyTree(**DR, max_depth=2),
        lambda: DRPolicyForest(**DR, n_estimators=8, n_jobs=1),
    ],
)
def test_a_policy_learner_gives_the_arms_label(make, higher):
    table = trial()
    X, y, sign = table[["a", "b", "age"]], table[TARGET], 1 if higher else -1
    model = EconML(make(), "placebo", higher).fit(X, y)
    direct = make().fit(sign * y["outcome"], 1 * (y["arm"] == "drug"), X=X)
    assert (model.predict(X) == np.array(["placebo", "drug"])[direct.predict(X)]).all()
    assert np.mean((model.predict(X) == "drug") == (sign * X["b"] > 0)) > 0.75
    assert model.score(X, y) == pytest.approx(policy_value_scorer(model, X, y))
    with pytest.raises(TypeError, match="predicts arms"):
        qini_scorer(model, X, y)
    with pytest.raises(ValueError, match="made no split"):
        model.fit(X[:16], y[:16])


@pytest.mark.parametrize(
    "make",
    [
        lambda **more: LinearDML(**DML, **more),
        lambda **more: DRPolicyTree(**DR, max_depth=1, **more),
        lambda **more: TLearner(models=LinearRegression(), **more),
    ],
)
@pytest.mark.parametrize("order", [["placebo", "drug"], ["drug", "placebo"]])
def test_the_users_categories_are_kept(make, order):
    table = trial()
    X, y = table[["a", "b", "age"]], table[TARGET]
    model = EconML(make(categories=order)).fit(X, y)
    assert model.estimator_.categories == model.arms_.tolist() == order
    drug = model.set_params(control="placebo").fit(X, y).predict(X)
    drug = drug == "drug" if drug.dtype == object else drug > 0
    assert np.mean(drug == (X["b"] > 0)) > 0.8


def test_only_defaults_are_replaced():
    table = trial(40)
    X, y = table[["a", "b", "age"]], table[TARGET]
    model = EconML(CausalForestDML(), "placebo", random_state=0).fit(X, y)
    assert isinstance(model.estimator_.model_t, DummyClassifier)
    assert model.defaults_["min_samples_leaf"] == 2
    assert np.ptp(model.predict(X)) > 0
    assert (model.predict(X) == model.fit(X, y).predict(X)).all()
    given = {"min_samples_leaf": 1, "min_samples_split": 3, "model_t": "linear", "n_jobs": -1}
    model.set_params(estimator=CausalForestDML(**given, n_estimators=16, drate=False)).fit(X, y)
    assert given.items() <= vars(model.estimator_).items()
    assert set(model.defaults_) == {"discrete_treatment", "model_y"}


def test_a_default_forest_finds_a_modifier_among_many_correlated_features():
    table, rng = trial(120), np.random.default_rng(1)
    X = np.c_[table[["b"]].to_numpy() + rng.normal(size=(120, 10)), rng.normal(size=(120, 30))]
    X, y = np.c_[X, table["age"]], table[TARGET].to_numpy()
    model = EconML(CausalForestDML(), "placebo", random_state=0).fit(X[:80], y[:80])
    assert model.estimator_.n_estimators == model.defaults_["n_estimators"] == 400
    assert np.corrcoef(model.predict(X[80:]), table["b"][80:])[0, 1] > 0.7


def test_the_default_models_adjust_for_confounding():
    table = trial(300, confounding=0.3)
    X, y = table[["a", "b", "age"]], table[TARGET]
    model = EconML(DRLearner(), "placebo", random_state=0, controls="age")
    model.fit(X, y, table["weight"])
    assert model.estimator_.models_propensity[0][0][-1].coef_.shape == (1, 1)
    assert np.abs(model.predict(X) - 2 * X["b"]).mean() < 0.3
    table = trial(confounding=2)
    model.set_params(estimator=LinearDML(), controls=None).fit(table[list(X)], table[TARGET])
    assert model.estimator_.model_t == model.estimator_.model_y == "auto"


def test_a_reduced_matrix_can_be_explained():
    table = trial()
    noise = np.random.default_rng(1).normal(size=(160, 600))
    columns = [Column(f"w{k}", "eeg", family="spectrum", readable=False) for k in range(600)]
    columns += [Column("a", "clinical"), Column("age", "clinical")]
    values = np.c_[table[["b"]].to_numpy() + noise, table[["a", "age"]]]
    X, forest = labelled(values, columns, table.index), CausalForestDML(n_estimators=40, n_jobs=1)
    model = EconML(forest, "placebo", random_state=0, controls=["age"]).fit(X, table[TARGET])
    assert "Of 601 features, 1 were kept" in model.reduction_
    seen = model.econml_features(X)
    assert seen.index.equals(X.index)
    np.testing.assert_allclose(model.estimator_.effect(seen), model.predict(X))
    assert "mean_point" in str(model.estimator_.summary())
    shap = model.estimator_.shap_values(seen[:20])["Y0"]["T0_1"]
    assert shap.feature_names[np.abs(shap.values).mean(axis=0).argmax()] == "spectrum component 1"


@pytest.mark.parametrize(
    ("estimator", "controls", "weights", "message"),
    [
        (TLearner(models=LinearRegression()), ["a"], None, "takes no controls"),
        (TLearner(models=LinearRegression()), None, np.ones(160), "takes no sample_weight"),
        (LinearDML(), ["typo"], None, "controls names typo"),
        (LinearDML(), None, np.arange(160) - 1, "negative in rows 0"),
        (LinearDML(categories=["x", "y"]), None, None, "categories are"),
    ],
)
def test_refusals(estimator, controls, weights, message):
    table = trial()
    with pytest.raises(ValueError, match=message):
        EconML(estimator, "placebo", controls=controls).fit(table[["a"]], table[TARGET], weights)


def run(table, **learners):
    learners |= dict.fromkeys(["causal_forest", "policy_tree", "effect_ridge"])
    return compare(
        table, "outcome", "arm", ["age"], {"clinical": None, "x": ["a", "b"]}, control="placebo",
        higher_is_better=False, learners=learners, n_splits=2, n_repeats=1, n_permutations=99,
        random_state=0,
    )  # fmt: skip


@routing
def test_compare_takes_controls_and_an_unwrapped_policy_learner(routing):
    table, forest = trial(), CausalForestDML(n_estimators=40, n_jobs=1)
    with config_context(enable_metadata_routing=routing):
        result = run(table, tree=DRPolicyTree(max_depth=1), f=EconML(forest, controls=["age"]))
    own = result.predictions.query("features == 'x'").set_index("subject").loc[table.index]
    assert np.mean((own["tree_policy"] == "drug") == (table["b"] < 0)) > 0.7
    assert own["f_cate"].corr(table["b"]) > 0.6
    assert "DRPolicyTree(max_depth=1)" in result.learners["tree"].method
    with pytest.raises(ValueError, match="among the `covariates`"):
        run(table, f=EconML(forest, controls=["sex"]))


@pytest.mark.parametrize("bare", [LinearDML(), DRPolicyTree()])
def test_an_object_that_cannot_be_wrapped_for_the_user_is_refused(bare):
    table, pipeline = trial(), make_pipeline(make_features(covariates=["a"]), bare)
    for call in (
        lambda: run(table, x=pipeline),
        lambda: run(table, x=GridSearchCV(bare, {})),
        lambda: heterogeneity_test(pipeline, table, table[TARGET]),
        lambda: policy_value_scorer(bare, table[["a"]], table[TARGET]),
    ):
        with pytest.raises(TypeError, match=rf"Wrap it: EconML\({type(bare).__name__}"):
            call()
