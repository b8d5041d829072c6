import numpy as np
import pandas as pd
import pytest

from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.study.study import Roles, read_study


def ask(table, sets, outcomes=("y",), treatment="arm"):
    roles = Roles(list(outcomes), treatment, ["age"], ["eeg"] if sets else [], None, [])
    study, _ = read_study(table.assign(eeg=0), roles, None, True)
    features = {name: {"eeg": pd.DataFrame(X).add_prefix("x")} for name, X in sets.items()}
    weights = dict.fromkeys(["covariates", *sets], 1.0)
    tests, _ = run_tests(study, features, weights, None, 399, 0)
    return tests.set_index(["features", "outcome", "question"]).sort_index()


@pytest.fixture
def world():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=150), "arm": rng.permutation(150) % 2})
    return table.assign(y=table["age"] + rng.normal(size=150)), rng.normal(size=(3, 150, 8))


def test_each_question_finds_its_own_set(world):
    table, (a, b, c) = world
    table["y"] += a[:, 0] + 3 * (table["arm"] - 0.5) * b[:, 0]
    table["z"] = table["y"].mask(np.arange(150) < 20)
    tests = ask(table, {"a": a, "b": b, "mirror": c + table[["age"]].to_numpy()}, ["y", "z"])
    found = tests.index[tests["p_adjusted"] < 0.05].droplevel("outcome").tolist()
    assert found == [("a", "prognosis")] * 2 + [("b", "effect")] * 2
    assert tests.loc["covariates"].isna().all(axis=None)
    assert not (tests["p_adjusted"] < tests["p_value"]).any()


def test_covariates_alone_are_tested(world):
    tests = ask(world[0], {})["p_adjusted"].loc["covariates", "y"]
    assert tests["prognosis"] < 0.05 < tests["effect"]


def test_detectable_effects_match_the_normal_approximation(world):
    table, (a, *_) = world
    detectable = ask(table, {"a": a[:, :1]})["detectable"].loc["a", "y"]
    needed = (2.24 + 0.84) / np.sqrt(150)  # two tests share 5%
    assert detectable["prognosis"] == pytest.approx(needed, rel=0.2)
    assert detectable["effect"] == pytest.approx(2 * needed, rel=0.25)


def test_detectable_effects_allow_for_what_the_covariates_absorb(world):
    table, (a, b, _) = world
    sizes = np.zeros(2)
    for number, levels in enumerate([2, 20]):
        for x, y in zip(a.T, b.T, strict=True):  # since one study's figure varies by a tenth
            study = table.assign(age=[f"group {row % levels}" for row in range(150)], y=y)
            sizes[number] += ask(study, {"a": x[:, None]})["detectable"].loc["a", "y", "effect"]
    # The standard error of an interaction grows as the residual degrees of freedom fall.
    assert sizes[1] / sizes[0] > np.sqrt((150 - 4) / (150 - 40))


@pytest.mark.filterwarnings("error")
def test_arms_that_follow_a_covariate_are_drawn_from_it(world):
    table, (a, *_) = world
    tests = ask(table.assign(arm=1 * (table["age"] + a[:, 7] > 0)), {"a": a[:, :3]})
    assert (tests.loc["a", "p_adjusted"] > 0.05).all()


def test_a_repeated_recording_keeps_the_adjustment_for_prognosis(world):
    table, (a, *_) = world
    table["y"] += 8 * a[:, 0] + 1.5 * (table["arm"] - 0.5) * a[:, 1]
    rows = np.r_[0, np.arange(150)]
    tests = ask(table.iloc[rows], {"a": a[rows]}).loc["a", "y", "effect"]
    assert tests["n"] == 150
    assert tests["p_adjusted"] < 0.01


def test_gaps_in_another_outcome_leave_a_test_as_it_is(world):
    table, (a, *_) = world
    table["z"] = table["y"].mask(np.arange(150) % 3 == 0)
    alone, both = (ask(table, {"a": a}, outcomes).loc["a"] for outcomes in (["y"], ["y", "z"]))
    assert both.loc["y", "p_value"].tolist() == alone.loc["y", "p_value"].tolist()
    assert both["n"].tolist() == [150, 150, 100, 100]


def test_too_few_complete_cases_are_not_tested(world):
    table, (a, *_) = world
    with pytest.warns(UserWarning, match="3 of 150 people|was not tested") as caught:
        tests = ask(table.assign(age=table["age"].mask(np.arange(150) > 2)), {"a": a})
    assert [each.message.args[0].kind for each in caught] == ["tests", "untested", "untested"]
    assert tests["p_value"].isna().all()
