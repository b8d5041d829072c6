import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from ressm_pipelines.comparison.full_sample import FEATURE_TEST_COLUMNS, run_tests
from ressm_pipelines.design.columns import Column, labelled
from ressm_pipelines.study.study import Roles, read_study

N = 120
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": 5 + 3 * rng.normal(size=N), "sex": rng.integers(2, size=N)})
    table = table.assign(arm=rng.permutation(N) % 3, person=np.arange(N), eeg=0)
    noise = rng.normal(size=N) * (1 + (table["arm"] == 0))
    table["y"] = table["sex"] + table["x"] * (0.1 + 0.6 * (table["arm"] == 1)) + noise
    return table


def run(table, X, strata=()):
    roles = Roles(["y"], "arm", ["sex"], ["eeg"], "person", list(strata))
    study, _ = read_study(table, roles, None, True)
    return run_tests(study, {"set": {"eeg": X}}, {"set": 1}, None, 199, 0, with_detectable=False)[1]


def least_squares(table, formula, term):
    data = table.assign(x=table["x"] / table["x"].std())
    fit = smf.ols(formula, data).fit(cov_type="HC3", use_t=True)
    return [fit.params[term], *fit.conf_int().loc[term], fit.pvalues[term]]


def test_a_single_marker_gets_the_textbook_analysis(table):
    table = table[table["arm"] < 2]
    found = run(table, table[["x"]])
    assert list(found) == FEATURE_TEST_COLUMNS
    expected = [
        least_squares(table, "y ~ sex + arm + x", "x"),
        least_squares(table, "y ~ arm * (sex + x)", "arm:x"),
    ]
    np.testing.assert_allclose(found[["estimate", "low", "high", "p_adjusted"]], expected, 1e-6)


def test_each_arm_is_compared_with_the_control(table):
    found = run(table, table[["x"]]).query("question == 'effect'").set_index("arm")
    for arm in (1, 2):
        expected = least_squares(table, "y ~ C(arm) * (sex + x)", f"C(arm)[T.{arm}]:x")
        np.testing.assert_allclose(
            found.loc[arm, ["estimate", "low", "high"]].tolist(), expected[:3], atol=0.01
        )
    assert found.loc[1, "p_adjusted"] < 0.05 < found.loc[2, "p_adjusted"]


def test_intervals_for_clusters_are_those_of_the_jackknife(table):
    table = table.assign(person=np.arange(N) // 8, arm=np.arange(N) // 8 % 2)
    found = run(table, table[["x"]]).set_index("question").loc["effect"]

    def slope(rows):
        x, arm, sex = (table[name].to_numpy()[rows] for name in ("x", "arm", "sex"))
        terms = np.column_stack([arm * x, arm * sex, arm, x, sex, 1 + 0 * x])
        return np.linalg.lstsq(terms, table["y"][rows], rcond=None)[0][0] * table["x"].std()

    whole = slope(np.ones(N, dtype=bool))
    changes = [slope((table["person"] != each).to_numpy()) - whole for each in range(15)]
    assert found["estimate"] == pytest.approx(whole)
    assert found["high"] - whole == pytest.approx(2.1448 * np.linalg.norm(changes), rel=1e-4)


@pytest.mark.parametrize("where", ["x3", "hidden"])
def test_the_modifier_is_found_in_its_feature_or_its_family(table, where):
    table = table.assign(y=table["y"] + table["x"] * table["arm"]).query("arm < 2")
    values = np.random.default_rng(1).normal(size=(len(table), 30))
    values[:, slice(3, 4) if where == "x3" else slice(10, 20)] += table[["x"]].to_numpy()
    values[:, 0] = 7
    families = np.repeat(["plain", "hidden", "noise"], 10).tolist()
    columns = [Column(f"x{j}", "eeg", family=f, readable=j < 10) for j, f in enumerate(families)]
    found = run(table, labelled(values, columns, table.index))
    effects = found.query("question == 'effect'").set_index("feature")
    assert list(effects.index) == [*(f"x{j}" for j in range(10)), "hidden", "noise"]
    assert list(effects.index[effects["p_adjusted"] <= 0.05]) == [where]
    assert list(effects.index[effects["estimate"].isna()]) == ["x0", "hidden", "noise"]
    claimed = found[found["p_adjusted"] <= 0.05].dropna()
    assert (claimed["low"] * claimed["high"] > 0).all()


def test_no_interaction_is_estimated_if_no_stratum_has_two_arms(table):
    found = run(table.assign(site=table["arm"]), table[["x"]], ["site"]).set_index("question")
    assert found.loc["effect", ["estimate", "p_adjusted"]].isna().all(axis=None)
    assert np.isfinite(found.loc["prognosis", "estimate"])
