"""Mistakes in a study are named, with their subjects, by compare and fit_predictor alike."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features._utils.messages import recording_warnings
from ressm_pipelines import compare, fit_predictor
from ressm_pipelines.study.checks import check_study
from ressm_pipelines.study.plausibility import refuse_implausible_values
from ressm_pipelines.study.study import Roles, read_study


def trial(seed=0, n=120):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "age": rng.integers(20, 70, n).astype(float)})
    table = table.assign(arm=rng.permutation(n) % 2, y=20 + 3 * table["x"] + rng.normal(size=n))
    return table.assign(other=rng.normal(size=n)).rename(index="s{}".format)


def notes_of(table, covariates=("age", "other"), site=None, propensity=None, confirmed=()):
    roles = Roles(["y"], "arm", list(covariates), [], None, [], site, ["x"])
    with recording_warnings() as notes:
        study = read_study(table, roles, None, True)
        check_study(table, *study, propensity=propensity, confirmed=confirmed)
    return {note.kind: note for note in notes}


def typo(column, value):
    return column.mask(column.index == "s4", value)


T = trial()
HIGH = 1.0 * (T["y"] > 20)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"y": typo(T["y"], 70)}, "'y'"),
        ({"y": typo(HIGH, 11)}, "'y'"),
        ({"y": typo(HIGH, 2)}, "'y'"),
        ({"x": typo(T["x"], 30)}, "'x'"),
        ({"other": typo(T["other"].gt(0).map({True: "F", False: "M"}), "N")}, "'other'"),
    ],
)
def test_a_stray_value_is_named_with_its_subject(change, name):
    note = notes_of(T.assign(**change))["implausible"]
    assert list(note.subjects) == ["s4"]
    assert name in note


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": typo(T["y"], 999)}, r"'y' has 999 \(subject s4\)"),
        ({"y": typo(T["y"].round(), -9)}, "'y' has -9 "),
        ({"y": typo(T["y"].round(), 99).astype(str)}, "'y' has 99 "),
        ({"y": typo(HIGH, 9)}, "'y' has 9 "),
        ({"age": typo(T["age"], 888).astype("Int64")}, "'age' has 888 "),
        ({"age": typo(T["age"], 1975)}, "'age' has 1975 "),
        ({"x": typo(T["x"], -99)}, "'x' has -99 "),
        ({"x": np.r_[[888] * 6, np.arange(114) * 13]}, "'x' has 888 "),
        ({"other": T["other"].gt(0).map({True: "Y", False: ""})}, "'Y' or blank"),
        ({"other": 50 - 2 * T["y"]}, "read off 'other'"),
        ({"other": HIGH.map({1: "responder", 0: "not"})}, "read off 'other'"),
        ({"other": T["y"], "y": HIGH}, "read off 'other'"),
        ({"other": T["y"] + T["age"]}, "read off 'age', 'other'"),
        ({"x": T["y"] + 0.5 * T["other"]}, "read off 'x'"),
    ],
)
def test_a_mistake_is_refused_unless_its_column_is_confirmed(change, words):
    with pytest.raises(ValueError, match=f"{words}.*confirmed"):
        notes_of(T.assign(**change))
    notes_of(T.assign(**change), confirmed=list(change))


def test_a_code_is_refused_among_many_features():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 200))).add_prefix("x")
    refuse_implausible_values(table)
    table.loc[3, "x150"] = -99
    with pytest.raises(ValueError, match=r"'x150' has -99 \(subject 3\)"):
        refuse_implausible_values(table)


def test_skewed_values_are_not_refused():
    rng = np.random.default_rng(0)
    for values in (rng.lognormal(3, 2, (100, 40)).round(), rng.standard_t(2, (100, 40))):
        refuse_implausible_values(pd.DataFrame(values))


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"other": 1}, "implausible", "'other' is 1 for every subject"),
        ({"other": T["y"] + 0.5 * T["other"]}, "leak", "follows 'other'"),
        ({"other": T["y"] + 5 * HIGH, "y": HIGH}, "leak", "follows 'other'"),
        ({"y": T["y"].mask((T["arm"] == 0) & (T["x"] < 0))}, "dropout", "0 of 60 in arm 1"),
    ],
)
def test_a_faulty_column_is_named_whatever_the_propensity(change, kind, words):
    assert words in notes_of(T.assign(**change), propensity=0.5)[kind]


def test_a_covariate_that_predicts_the_arm_must_be_confirmed():
    table = T.assign(other=T["other"] + 2 * T["arm"])
    with pytest.raises(ValueError, match="other predict the arm"):
        notes_of(table, propensity=0.5)
    assert "predict the arm (other)" in notes_of(table, confirmed=["other"])["randomisation"]


def test_a_propensity_that_does_not_fit_the_arms_is_refused():
    with pytest.raises(ValueError, match="does not fit their sizes"):
        notes_of(T, propensity=2 / 3)


def test_sites_that_hold_one_arm_each_are_refused():
    with pytest.raises(ValueError, match="do not overlap"):
        notes_of(T.assign(site=T["arm"]), site="site")


def test_an_allocation_that_differs_by_site_is_still_randomised():
    site = np.arange(len(T)) % 2
    table = T.assign(site=site, arm=1 * ((np.arange(len(T)) // 2 % 5 == 0) == site))
    assert notes_of(table.assign(other=T["other"] + 3 * site), site="site") == {}


@given(st.integers(0, 999), st.sampled_from([40, 300]))
def test_ordinary_values_are_not_called_mistakes(seed, n):
    rng = np.random.default_rng(seed)
    table = trial(seed, n).assign(other=rng.binomial(6, 0.4, n), x=rng.gamma(4, size=n))
    assert not {"implausible", "leak"} & set(notes_of(table))


def test_the_verdict_and_the_predictor_give_the_same_warnings():
    table = T.assign(y=T["y"].mask((T["arm"] == 0) & (T["x"] < 0)))
    table.loc[T["x"].idxmax(), "age"] = 150
    roles, direction = (table, "y", "arm", ["age"]), {"higher_is_better": True}
    with recording_warnings():
        result = compare(
            *roles, {"the predictor": ["other"]}, n_repeats=0, n_permutations=19, **direction
        )
    with recording_warnings() as of_predictor:
        fit_predictor(*roles, ["other"], **direction)
    assert {note.kind for note in result.notes} >= {"implausible", "dropout"}
    for note in result.notes:
        assert note.kind == "exclusion" or note in result.verdict()
        assert note in of_predictor
