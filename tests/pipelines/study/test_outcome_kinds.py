"""Reading each kind of outcome: its values, its direction of benefit, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ressm_features import read_table
from ressm_features.saving.values import decode, encode
from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent
from ressm_pipelines.study.endpoints import has_outcome, outcome_columns, outcome_name
from ressm_pipelines.study.outcomes import directions, read_outcome, require_direction
from ressm_pipelines.study.study import widened

LEVELS = ["worse", "same", "better"]
STATES = ["improved", "not improved", None, "improved"]


def read(values, better=True, spec="y"):
    table = pd.DataFrame({"y": values}).rename(index="s{}".format)
    return read_outcome(spec, table, directions(better, ["y"])["y"])


@pytest.mark.parametrize("better", ["improved", " Improved", {"Y": "improved"}])
@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_the_better_label_is_coded_1(better, dtype):
    outcome = read(pd.Series(STATES, dtype=dtype), better)
    np.testing.assert_array_equal(outcome.values, [1, 0, np.nan, 1])
    assert (outcome.positive, outcome.higher_is_better) == ("improved", True)
    assert outcome.labels == ("not improved", "improved")
    assert outcome.scale == "difference in the probability of 'improved'"
    assert outcome.direction == "'improved' is the better outcome"
    assert outcome.direction_stated


@pytest.mark.parametrize("better", [True, False])
@pytest.mark.parametrize(
    "values",
    [
        STATES,
        pd.Categorical(STATES),
        pd.Categorical(LEVELS, ordered=True),
        pd.Categorical([0, 1], [1, 0]),
        pd.Categorical([True, False], [True, False]),
    ],
)
def test_a_direction_that_follows_from_the_alphabet_is_not_stated(values, better):
    with pytest.raises(ValueError, match=r"direction of the outcome 'y'.*Name the better label"):
        require_direction({"y": read(values, better)})


@pytest.mark.parametrize(
    "values",
    [
        ["no", "yes"],
        ["Non-responder", "Responder"],
        pd.Categorical(STATES[1::-1], STATES[1::-1], ordered=True),
        pd.Categorical(LEVELS, LEVELS, ordered=True),
    ],
)
def test_labels_with_a_certain_order_need_only_true_or_false(values):
    assert read(values, True).direction.startswith(repr(values[-1]))
    assert read(values, False).direction.startswith(repr(values[0]))
    assert not read(values, None).direction_stated


@pytest.mark.parametrize(
    "values",
    [[0, 1], [True, False], [2, 1], [0.5, 2, 7], pd.Categorical([0, 1]), pd.array([True, False])],
)
def test_numbers_need_only_true_or_false(values):
    outcome = read(values, False)
    assert outcome.values.argmax() == np.argmax(list(values))
    assert not outcome.higher_is_better
    assert outcome.direction_stated


def test_a_number_can_be_the_better_label():
    assert read([1, 2], "1").values.tolist() == [1, 0]
    assert read([3.0, 2.0], 2).values.tolist() == [0, 1]
    assert read([1, 2], 1).direction == "1 is the better outcome"
    assert read([1, 2], True).direction == "2 is the better outcome"


def test_ordered_categories_are_scored_by_their_place():
    values = ["better", "worse", None, "Same"]
    declared = read(values, spec=OrderedCategories("y", LEVELS))
    np.testing.assert_array_equal(declared.values, [3, 1, np.nan, 2])
    assert (declared.kind, declared.binary) == ("ordered categories", False)
    assert declared.scale == "difference in mean score (1 for 'worse' to 3 for 'better')"
    assert declared.direction_stated
    backwards = read(pd.Categorical(LEVELS, LEVELS[::-1], ordered=True), "better")
    assert (backwards.values.tolist(), backwards.higher_is_better) == ([3, 2, 1], False)
    assert backwards.direction == declared.direction == "'better' is the best outcome"
    assert read(pd.Categorical([0, 6, 2], ordered=True)).values.tolist() == [0, 6, 2]
    assert read([0.0, 6, 2], spec=OrderedCategories("y", [6, 2, 0])).values.tolist() == [3, 1, 2]
    assert read(["a", "b"], spec=OrderedCategories("y", ["b", "a"])).positive == "a"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["yes", "no", "yes", "no", "maybe"],), "'maybe' in rows s4.*OrderedCategories"),
        ((pd.Categorical(["yes", "?", "no", "yes", "no"]),), r"'\?' in rows s1"),
        ((["3", "8+", "5"],), r"'8\+' in rows s1.*TimeToEvent"),
        (([1, np.inf],), "inf in rows s1"),
        ((["a", "a"],), "'a' in every row"),
        ((STATES, "cured"), "the better of 'improved' and 'not improved'.*not 'cured'"),
        (([1, 2, 3], "improved"), "has no labels"),
        ((LEVELS, "same", OrderedCategories("y", LEVELS)), "the better of 'worse' and 'better'"),
        ((["same", "gone"], True, OrderedCategories("y", LEVELS)), "'gone' in rows s1"),
        (([1, 2, 3], [True]), "must be True, False, the label"),
        (([1, 2, 3], {"z": True}), r"for each outcome \(y\)"),
    ],
)
def test_a_faulty_column_or_direction_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        read(*arguments)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (RepeatedMeasures, ["week8"], "as a list"),
        (RepeatedMeasures, [{"a", "b"}], "in their order"),
        (RepeatedMeasures, [["a"]], "at least two visits"),
        (RepeatedMeasures, [["a", "b"], "a"], "names a twice"),
        (RepeatedMeasures, [[1, 2], None, "hamd"], "both value"),
        (TimeToEvent, ["t", "e", 0], "positive number"),
        (TimeToEvent, ["t", "e", np.nan], "positive number"),
        (TimeToEvent, ["t", "e", "730"], "positive number"),
        (TimeToEvent, ["t", "t", 1], "another for the event"),
        (OrderedCategories, ["y", ["a", "b", "a"]], "different labels"),
    ],
)
def test_a_faulty_declaration_is_refused(kind, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind(*arguments)


@pytest.mark.parametrize(
    ("spec", "name", "columns", "usable"),
    [
        ("a", "a", ["a"], [1, 1, 0, 0]),
        (RepeatedMeasures(pd.Index(["b"]), baseline="a"), "b", ["a", "b"], [1, 1, 1, 0]),
        (TimeToEvent("a", "b", horizon=np.int64(2)), "a", ["a", "b"], [1, 0, 0, 0]),
        (OrderedCategories("b", np.arange(3)), "b", ["b"], [1, 0, 1, 0]),
    ],
)
def test_a_declaration_names_its_columns_and_can_be_saved(spec, name, columns, usable):
    table = pd.DataFrame({"a": [1, 1, None, None], "b": [1, None, 1, None]})
    assert (outcome_name(spec), outcome_columns(spec)) == (name, columns)
    assert has_outcome(spec, table).tolist() == usable
    assert decode(encode(spec, "outcome", groups := {}), groups) == spec
    assert {pickle.loads(pickle.dumps(spec))} == {spec}


@pytest.fixture
def long_table():
    rows = [("a", 0, 20), ("a", 4, 15), ("a", 8, 9), ("b", 4, 22), ("b", 0, 24), ("c", 8, 5)]
    table = pd.DataFrame(rows, columns=["id", "week", "hamd"])
    return table.assign(arm=table["id"].map({"a": "drug", "b": "placebo", "c": "drug"}))


def test_a_long_table_is_widened_as_a_file_is(long_table, tmp_path):
    spec = RepeatedMeasures([4, 8], baseline=0, value="hamd", visit="week")
    long_table.to_csv(tmp_path / "long.csv", index=False)
    expected = [[20, 15, 9], [24, 22, np.nan], [np.nan, np.nan, 5]]
    for wide in (
        widened(long_table, ["other", spec], "id"),
        widened(long_table.astype({"week": float}).set_index("id"), [spec], None),
        widened(long_table.set_index(["id", "week"]), [spec], None),
        read_table(tmp_path / "long.csv", visit_column="week"),
    ):
        np.testing.assert_array_equal(wide[outcome_columns(spec)], expected)
        assert wide["arm"].to_dict() == {"a": "drug", "b": "placebo", "c": "drug"}
        assert widened(wide, [spec], None) is wide


def test_a_faulty_long_table_is_refused(long_table):
    spec = RepeatedMeasures([4, 8], value="hamd", visit="week")
    with pytest.raises(ValueError, match="whose it is"):
        widened(long_table, [spec], None)
    with pytest.raises(ValueError, match="no column 'week'"):
        widened(long_table.drop(columns="week"), [spec], "id")
    with pytest.raises(ValueError, match=r"no measurements for hamd_12.*are 0, 4, 8"):
        widened(long_table, [RepeatedMeasures([4, 12], value="hamd", visit="week")], "id")
    with pytest.raises(ValueError, match="several values of hamd at visit 4, for subject a"):
        widened(long_table.replace({"week": {0: 4}}).iloc[:3], [spec], "id")
