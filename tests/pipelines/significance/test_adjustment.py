import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.preprocessing import StandardScaler

from ressm_pipelines import make_features, modifier_test
from ressm_pipelines.design.blocks import residuals
from ressm_pipelines.design.columns import describe_columns
from ressm_pipelines.significance.adjustment import Covariates, FeatureSet, adjust
from ressm_pipelines.significance.resampling import Permutations, rerandomise

N = 200
QUICK = {"n_permutations": 199, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.normal(size=N),
        "score": rng.normal(size=N),
        "sex": rng.choice(["F", "M"], N),
        "site": rng.choice(list("abc"), N),
    }
    return pd.DataFrame(columns, index=[f"s{number}" for number in range(N)])


def mirrored(shared):
    """Make features that measure `shared`, and a trial in which it modifies the effect."""
    rng, shared = np.random.default_rng(1), shared / shared.std()
    X = pd.DataFrame(shared.to_numpy()[:, None] + rng.normal(size=(N, 6)) / 2, shared.index)
    arm = rng.permutation(N) % 2
    y = pd.DataFrame({"y": 3 * (arm - 0.5) * shared + rng.normal(size=N), "arm": arm})
    return X.add_prefix("x"), y


SHAPES = {
    "curve": lambda t: t["age"] ** 2,
    "threshold": lambda t: 1.0 * (t["age"] > t["age"].quantile(0.7)),
    "product": lambda t: t["age"] * t["score"],
    "by sex": lambda t: t["age"] * np.where(t["sex"] == "F", 1, -1),
    "by site": lambda t: t["age"] * t["site"].map({"a": -1, "b": 0, "c": 1}),
    "three-way": lambda t: t["age"] * t["score"] * (t["sex"] == "F"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_function_of_the_covariates_that_the_features_mirror_is_adjusted_for(table, shape):
    shared = SHAPES[shape](table)
    X, y = mirrored(shared)
    covariates = Covariates.read(table.drop(columns="site"), table[["site"]])
    features = FeatureSet(X.to_numpy(), describe_columns(X))
    basis = adjust(covariates, features, y[["y"]].to_numpy(), np.arange(N)).basis
    assert residuals(shared.to_numpy(), basis).var() < 0.03 * shared.var()
    assert basis.shape[1] <= covariates.basis().shape[1] + 5
    assert modifier_test(X, y, **QUICK).p_value < 0.01
    options = {"covariates": table.drop(columns="site"), "strata": table["site"]}
    assert modifier_test(X, y, **options, **QUICK).p_value > 0.05


@pytest.mark.parametrize("name", ["age", "sex"])
def test_only_gaps_in_a_covariate_that_the_features_mirror_exclude_subjects(table, name):
    X, y = mirrored(table["age"] if name == "age" else 1.0 * (table["sex"] == "F"))
    table.loc[table.index[:60], name] = np.nan
    table.loc[table.index[-20:], "score"] = np.nan
    with pytest.warns(UserWarning, match=f"140 of 200 people, because {name} is") as caught:
        result = modifier_test(X, y, covariates=table, **QUICK)
    message = caught[0].message.args[0]
    assert (message.kind, list(message.subjects)) == ("tests", list(table.index[:60]))
    assert result.n == 140
    assert result.p_value > 0.05


@pytest.mark.parametrize("impute", ["median", "stochastic"])
@pytest.mark.parametrize("name", ["age", "sex", "site"])
def test_gaps_that_make_features_filled_are_remembered(table, name, impute):
    X, y = mirrored(table["age"] if name == "age" else 1.0 * table[name].isin(["F", "a"]))
    table.loc[table.index[:60], name] = np.nan
    features = make_features("precomputed", list(table), list(X), impute=impute, random_state=0)
    design = features.fit_transform(X.join(table))
    with pytest.warns(UserWarning, match="140 of 200 people"):
        assert modifier_test(design, y, **QUICK).p_value > 0.05
    with pytest.warns(UserWarning, match="140 of 170 people"):
        modifier_test(design[:29:-1], y[:29:-1], **QUICK)


def test_gaps_that_were_filled_with_the_median_elsewhere_are_recognised(table):
    X, y = mirrored(table["age"])
    X["age"] = table["age"].mask(np.arange(N) < 60, table["age"][60:].median())
    with pytest.warns(UserWarning, match="140 of 200 people"):
        assert modifier_test(X, y, covariates=["age"], **QUICK).p_value > 0.05


def test_a_term_that_cannot_be_afforded_is_named(table):
    X, y = mirrored(3 * table["age"] ** 2)
    others = pd.DataFrame(np.random.default_rng(2).normal(size=(N, 17)), table.index)
    with pytest.raises(ValueError, match=r"too few people.*interactions in age"):
        modifier_test(X[:39], y[:39], covariates=others.join(table["age"])[:39], **QUICK)


def test_the_size_of_an_outlier_in_the_features_does_not_matter(table):
    X, y = mirrored(table["age"])
    first = np.arange(N)[:, None] == 0
    found = [modifier_test(X + size * first, y, **QUICK).p_value for size in (10, 1000)]
    assert found == [0.005, 0.005]


def test_covariates_are_given_by_name_by_value_or_by_their_marks(table):
    X, y = mirrored(table["age"])
    design = make_features("precomputed", ["age", "site"], list(X)).fit_transform(X.join(table))
    marked = modifier_test(design, y, **QUICK)
    statistic, p_value = pickle.loads(pickle.dumps(marked))
    assert pickle.loads(pickle.dumps(marked)).adjusted_for == ("age", "site")
    for result in (
        modifier_test(X.join(table), y, covariates=list(table), **QUICK),
        modifier_test(X, y, covariates=table[::-1], **QUICK),
    ):
        assert result == pytest.approx(modifier_test(X, y, covariates=table, **QUICK))
        assert result.adjusted_for == tuple(table)
    by_value = modifier_test(X, y, covariates=table[["age", "site"]], **QUICK)
    assert by_value == pytest.approx((statistic, p_value), rel=1e-3)
    assert modifier_test(X, y, covariates=table["age"].to_numpy(), **QUICK).p_value > 0.05
    with pytest.raises(ValueError, match="no column 'weight'"):
        modifier_test(X, y, covariates=["weight"])
    with pytest.raises(ValueError, match="no features to test"):
        modifier_test(X, y, covariates=list(X))


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.join(pd.Series(np.arange(N), X.index, name="crp")),
        lambda X: X.rename(columns={"age": "years"}),
        lambda X: pd.concat([X, X[["x0"]].add_prefix("new_")], axis=1),
        lambda X: StandardScaler().set_output(transform="pandas").fit_transform(X),
    ],
    ids=["join", "rename", "concat", "scaler"],
)
def test_lost_roles_are_refused(table, change):
    X, y = mirrored(table["age"])
    design = make_features("precomputed", ["age"], list(X)).fit_transform(X.join(table))
    with pytest.raises(ValueError, match="lost the roles"):
        modifier_test(change(design), y, **QUICK)
    modifier_test(change(design), y, covariates=[], **QUICK)
    with pytest.warns(UserWarning, match="no column has a role"):
        modifier_test(design.to_numpy(), y, **QUICK)


def test_rows_are_matched_by_id_or_refused(table):
    X, y = mirrored(table["age"])
    given = {"strata": table["site"], "groups": pd.Series(np.arange(N), table.index)}
    backwards = {name: values[::-1] for name, values in given.items()}
    assert modifier_test(X, y[::-1], **backwards, **QUICK) == modifier_test(X, y, **given, **QUICK)
    with pytest.raises(ValueError, match="s7"):
        modifier_test(X, y.rename(index={"s7": "other"}))


def test_permutations_of_some_rows_are_uniform_and_follow_those_of_all():
    rng, rows = np.random.default_rng(0), np.array([True, False, True, False, True])
    whole = Permutations.draw(np.arange(5), np.zeros(5, dtype=int), 6000, rng)
    orders = whole.of_rows(rows, rng)
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    np.testing.assert_allclose(counts, np.full(6, 1000), rtol=0.1)
    stays = rows[whole.orders[:, rows]]
    np.testing.assert_array_equal(np.flatnonzero(rows)[orders][stays], whole.orders[:, rows][stays])


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_clusters_of_any_size_change_arms_whole_and_keep_the_allocation(seed):
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(12), rng.permutation(12) + 1)
    arm, strata, rows = clusters % 2, clusters // 6, rng.random(len(clusters)) < 0.7
    drawn = rerandomise(arm, np.arange(2), None, np.empty((len(arm), 0)), strata, clusters, 99, rng)
    arms = pd.DataFrame(drawn.of_rows(rows, rng).arms.T)
    np.testing.assert_array_equal(arms[0], arm[rows])
    by_cluster = arms.groupby([strata[rows], clusters[rows]])
    assert (by_cluster.min() == by_cluster.max()).all(axis=None)
    assert (by_cluster.first().groupby(level=0).sum().nunique(axis=1) == 1).all()
    assert by_cluster.first().nunique(axis=1).mean() > 1.5
