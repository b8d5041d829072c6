import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ressm_pipelines import scores
from ressm_pipelines.treatment.effect_ridge import EffectRidge
from ressm_pipelines.treatment.forest import CausalForest
from ressm_pipelines.treatment.heterogeneity import heterogeneity_test


def simulate(n, n_features, modifier, seed):
    """Return X, y and the true effects. Column 0 modifies the effect; 1 and 2 are prognostic."""
    rng = np.random.default_rng(seed)
    X, treated = rng.normal(size=(n, n_features)), rng.integers(2, size=n)
    effect = 0.5 + modifier * X[:, 0]
    outcome = X[:, 1] + np.abs(X[:, 2]) + (treated - 0.5) * effect + rng.normal(size=n)
    return X, np.column_stack([outcome, treated]), effect


def small_forest(**settings):
    return CausalForest(**{"n_estimators": 40, "random_state": 0, **settings})


@pytest.fixture
def trial():
    X, y, _ = simulate(300, 5, modifier=2, seed=0)
    X = pd.DataFrame(X, columns=["modifier", "age", "severity", "Fz", "Cz"])
    return X, pd.DataFrame({"outcome": y[:, 0], "arm": y[:, 1].astype(int)})


def test_average_effect_in_a_real_trial(shared_data):
    table = pd.read_csv(shared_data / "actg175" / "ACTG175.txt", sep=" ").query("arms < 2")
    X = table[["age", "wtkg", "karnof", "preanti", "symptom", "cd40", "cd80"]]
    forest = small_forest().fit(X, table[["cd420", "arms"]])
    assert forest.average_effect_ == pytest.approx(67.0, abs=8.9)
    assert 6 < forest.average_effect_se_ < 8.9


def test_modifier_ranks_first_and_its_rule_beats_constant_rules(trial):
    forest = small_forest(n_estimators=200).fit(*trial)
    assert forest.importances_.index[0] == "modifier"
    new, _, effect = simulate(500, 5, modifier=2, seed=1)
    new = pd.DataFrame(new, columns=trial[0].columns)
    assert np.mean(effect * (forest.predict(new) > 0)) > max(effect.mean(), 0) + 0.3


def test_binary_outcome_gives_a_risk_difference():
    rng = np.random.default_rng(0)
    X, treated = rng.normal(size=(800, 3)), rng.random(800) < 0.3
    y = pd.DataFrame({"response": rng.random(800) < 0.3 + 0.3 * treated, "treated": treated})
    forest = small_forest(propensity=0.3).fit(X, y)
    assert forest.average_effect_ == pytest.approx(0.3, abs=0.1)
    assert forest.average_effect_se_ == pytest.approx((0.24 / 240 + 0.21 / 560) ** 0.5, rel=0.15)


def test_units_and_labels_change_nothing(trial):
    X, y = trial
    forest = small_forest().fit(X, y)
    tiny = 2.0**-30
    named = pd.DataFrame({"y": tiny * y["outcome"], "arm": np.where(y["arm"], "drug", "placebo")})
    other = pickle.loads(pickle.dumps(small_forest(control="placebo").fit(tiny * X, named)))
    np.testing.assert_allclose(other.predict(tiny * X) / tiny, forest.predict(X), atol=1e-6)
    flipped = small_forest(control=1).fit(X, y)
    assert flipped.average_effect_ == pytest.approx(-forest.average_effect_)


def test_repeat_sessions_add_no_certainty(trial):
    X, y = trial
    person = np.repeat(np.arange(len(X)), 2)
    once = small_forest().fit(X, y)
    twice = small_forest().fit(X.iloc[person], y.iloc[person], groups=person)
    assert twice.average_effect_se_ == pytest.approx(once.average_effect_se_)
    np.testing.assert_allclose(twice.predict(X), once.predict(X))


@pytest.mark.parametrize("routing", [False, True])
def test_searches_scorers_and_the_test_work_on_pipelines(trial, routing):
    names = ["transformed_rmse", "doubly_robust", "policy_value", "autoc", "qini"]
    scoring = {name: getattr(scores, f"{name}_scorer") for name in names}
    pipeline = make_pipeline(StandardScaler(), small_forest())
    X, y = trial
    with config_context(enable_metadata_routing=routing):
        piped, bare = (
            cross_validate(model, X, y, scoring=scoring, cv=2, error_score="raise")
            for model in (pipeline, small_forest())
        )
        grid = {"causalforest__min_samples_leaf": [100, 5]}
        search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y)
        test = heterogeneity_test(pipeline, X, y, groups=np.arange(300), random_state=0)
    for name in names:
        assert piped[f"test_{name}"] == pytest.approx(bare[f"test_{name}"], rel=0.05)
    assert (piped["test_autoc"] > 0.5).all()
    assert search.best_params_ == {"causalforest__min_samples_leaf": 5}
    assert search.best_score_ == pytest.approx(piped["test_doubly_robust"].mean())
    assert test.p_value < 0.001


def test_scorers_follow_the_outcomes_direction(trial):
    X, y = trial
    negated = y.assign(outcome=-y["outcome"])
    high, low = small_forest().fit(X, y), small_forest(higher_is_better=False).fit(X, negated)
    for scorer in [scores.policy_value_scorer, scores.autoc_scorer]:
        assert scorer(low, X, negated) == pytest.approx(scorer(high, X, y), rel=0.02)


@pytest.mark.parametrize("make", [small_forest, EffectRidge])
@pytest.mark.parametrize("weighting", ["autoc", "qini"])
def test_the_test_follows_the_outcomes_direction(trial, make, weighting):
    X, y = trial
    high, low = (
        heterogeneity_test(
            make(higher_is_better=sign > 0), X, y * [sign, 1], weighting=weighting, random_state=0
        )
        for sign in (1, -1)
    )
    assert low == pytest.approx(high, rel=0.01)
    assert high.p_value < 0.001


def test_bad_input_is_named(trial):
    X, y = trial
    for features, target, message in [
        (X.assign(age=X["age"].mask(X.index == 7)), y, "rows 7, columns age"),
        (X.assign(sex="F"), y, "columns sex are not numbers"),
        (X, y["outcome"], "two columns"),
        (X, y[["arm", "outcome"]], "outcome first"),
        (X, y.assign(arm=X.index == 3), r"too few subjects \(rows: 3\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            small_forest().fit(features, target)
    with pytest.raises(ValueError, match="same order"):
        clone(small_forest()).fit(X, y).predict(X.iloc[:, ::-1])


def test_a_constant_effect_is_rarely_called_heterogeneous():
    # Even with every person recorded twice, which fools a test that ignores `groups`.
    person, statistics = np.repeat(np.arange(60), 2), []
    for seed in range(25):
        X, y, _ = simulate(60, 5, modifier=0, seed=seed)
        result = heterogeneity_test(
            CausalForest(n_estimators=8),
            X[person],
            y[person],
            n_splits=3,
            groups=person,
            random_state=seed,
        )
        statistics.append(result.statistic)
    assert np.sum(np.array(statistics) > 1.645) <= 4  # Binomial(25, 0.05) exceeds 4 under 1%
    assert abs(np.mean(statistics)) < 0.6
    assert 0.6 < np.std(statistics) < 1.4


@pytest.mark.parametrize("max_features", [None, "sqrt", "log2", 0.5, 2])
def test_the_modifier_is_found_among_the_features_tried(trial, max_features):
    forest = small_forest(max_features=max_features).fit(*trial)
    assert forest.importances_.index[0] == small_forest().fit(*trial).importances_.index[0]
    with pytest.raises(ValueError, match="max_features"):
        forest.set_params(max_features="all").check_parameters()
