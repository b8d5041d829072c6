"""Every learner gives the same results under scikit-learn's settings, and matches rows by id."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.dml import LinearDML
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

from ressm_pipelines import (
    BlockRidge,
    BlockRidgeClassifier,
    CausalForest,
    EconML,
    EffectRidge,
    PolicyTree,
    heterogeneity_test,
    make_features,
)
from ressm_pipelines.scores import qini_scorer

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(50, 10, (60, 4)), [f"s{n}" for n in range(60)], [*"abc", "age"])
TABLE["arm"], TABLE["person"] = np.arange(60) % 2, np.arange(60) // 4 * 2 + np.arange(60) % 2
TABLE["score"] = TABLE["age"] / 10 + TABLE["arm"] * (TABLE["a"] - 50) / 3 + rng.normal(size=60)
TABLE["high"], TABLE["age"] = TABLE["score"] > 5, TABLE["age"].mask(TABLE["person"] == 3)
SHUFFLED = TABLE.sample(frac=1, random_state=0)
LEARNERS = [
    BlockRidge(),
    BlockRidgeClassifier(),
    EffectRidge(),
    CausalForest(n_estimators=8, random_state=0),
    PolicyTree(1, random_state=0),
    EconML(LinearDML(model_y=LinearRegression(), model_t=LogisticRegression()), random_state=0),
]
each_learner = pytest.mark.parametrize("learner", LEARNERS, ids=lambda each: type(each).__name__)


def pipeline(learner):
    design = make_features("precomputed", ["age"], list("abc"), impute="stochastic", random_state=0)
    return make_pipeline(design, clone(learner))


def results(model, table=TABLE, **routed):
    last = model[-1]
    y = table[
        "high" if is_classifier(last) else "score" if is_regressor(last) else ["score", "arm"]
    ]
    groups = routed or {f"{model.steps[-1][0]}__groups": table["person"]}
    model.fit(TABLE, y, **groups)
    rule = last.rule() if hasattr(last, "rule") else None
    return np.r_[model.predict(TABLE), model.score(TABLE, y)].round(9).tolist(), rule


@each_learner
def test_outcomes_and_groups_in_another_order_are_matched(learner):
    assert results(pipeline(learner), SHUFFLED) == results(pipeline(learner))


@each_learner
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_the_kind_of_output_changes_nothing(learner, output):
    expected = results(pipeline(learner))
    assert results(pipeline(learner).set_output(transform=output), SHUFFLED) == expected
    with config_context(transform_output=output):
        assert results(pipeline(learner), SHUFFLED) == expected


def test_polars_output_is_a_polars_frame():
    output = pipeline(BlockRidge())[0].set_output(transform="polars").fit_transform(TABLE)
    assert isinstance(output, pl.DataFrame)
    assert output.columns == ["a", "b", "c", "age"]


@each_learner
def test_groups_are_routed(learner):
    expected = results(pipeline(learner))
    with config_context(enable_metadata_routing=True):
        assert results(pipeline(learner), groups=TABLE["person"]) == expected


def test_the_scorers_and_the_test_for_heterogeneity_match_rows():
    model = pipeline(EffectRidge()).fit(TABLE, TABLE[["score", "arm"]])
    found = [
        (
            qini_scorer(model, TABLE, y := table[["score", "arm"]]),
            heterogeneity_test(model, TABLE, y, n_splits=2, groups=table["person"], random_state=0),
        )
        for table in (TABLE, SHUFFLED)
    ]
    assert found[0] == found[1]
