import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from ressm_pipelines import CausalForest, EffectRidge, PolicyTree
from ressm_pipelines.design.blocks import View, split_wide
from ressm_pipelines.design.columns import Column, labelled


def columns_of(**widths):
    return [Column("age", "clinical")] + [
        Column(f"{family}{i}", "eeg", family=family, readable=family.startswith("power"))
        for family, width in widths.items()
        for i in range(width)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_components_are_those_of_the_training_rows_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    columns = columns_of(power=3, tangent=520, lags=2)
    X = rng.normal(size=(40, len(columns)))
    X[:, 10] = 7.0
    units = 10.0 ** rng.uniform(-9, 3, len(columns))
    view = View(X[:30] * units, columns)
    scaled = StandardScaler().fit(X[:30, 4:524]).transform(X[:, 4:524])
    expected = PCA(5, svd_solver="full").fit(scaled[:30]).transform(scaled)
    small = view(X * units)
    assert small.shape[1] == 4 + 2 + 5
    np.testing.assert_array_equal(small[:, :4], (X * units)[:, :4])
    np.testing.assert_allclose(abs(small[:, 6:]), abs(expected / expected[:30].std(0)), atol=1e-6)
    np.testing.assert_allclose(View(X[29::-1], columns)(X)[:, 4:], small[:, 4:], atol=1e-6)


def test_only_sets_with_many_unreadable_columns_are_summarised():
    assert not split_wide(columns_of(power=2000, tangent=500))[1]
    kept, families = split_wide(columns_of(power=490, power_few=20, tangent=501))
    assert len(kept) == 21
    assert [name for name, _ in families] == ["power", "tangent"]


def test_the_forest_finds_a_modifier_spread_over_a_family_and_the_tree_stays_readable():
    rng = np.random.default_rng(0)
    columns = columns_of(power=4, tangent=300, lags=900)
    values, hidden = rng.normal(size=(300, len(columns))), rng.normal(size=300)
    values[:, 5:305] += 0.4 * hidden[:, None]
    X, arm = labelled(values, columns, pd.RangeIndex(300)), rng.integers(2, size=300)
    y = np.column_stack([4 * (arm - 0.5) * hidden + rng.normal(size=300), arm])
    forest = CausalForest(0.5, n_estimators=40, random_state=0).fit(X[:200], y[:200])
    assert forest.importances_.index[0] == "tangent component 1"
    shares = forest.feature_importances_
    assert shares.shape == (len(columns),)
    assert shares.sum() == pytest.approx(1)
    assert shares[5:305].sum() == pytest.approx(forest.importances_.filter(like="tangent").sum())
    assert np.corrcoef(forest.predict(X[200:]), hidden[200:])[0, 1] > 0.8
    assert forest.score(X[200:], y[200:]) > 0

    tree = PolicyTree(random_state=0).fit(X[:200], y[:200])
    scrambled = X.copy()
    scrambled.iloc[:, 5:] = values[::-1, 5:]
    assert tree.depth_ > 0
    np.testing.assert_array_equal(tree.predict(scrambled), tree.predict(X))
    assert np.isfinite(tree.score(X[200:], y[200:]))


@pytest.mark.parametrize("learner", [CausalForest, EffectRidge, PolicyTree])
def test_a_learner_uses_the_view_that_it_is_given_and_would_learn_the_same(learner):
    rng, columns = np.random.default_rng(0), columns_of(power=2, tangent=520)
    X = labelled(rng.normal(size=(40, len(columns))), columns, pd.RangeIndex(40))
    y, view = np.column_stack([rng.normal(size=40), np.arange(40) % 2]), View(X.to_numpy(), columns)
    given, own = (learner(random_state=0).fit(X, y, view=each) for each in (view, None))
    assert given.nuisance_.view is view
    assert given.score(X, y) == own.score(X, y)
