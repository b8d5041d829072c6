"""Events, visits, ids and checkboxes are read rightly where that is certain, or are refused."""

import numpy as np
import pandas as pd
import pytest

from ressm_features import read_table
from ressm_pipelines import RepeatedMeasures, TimeToEvent, compare
from ressm_pipelines.study.outcomes import read_events
from ressm_pipelines.study.study import widened


@pytest.mark.parametrize(
    ("name", "event", "censored"),
    [
        ("cens", 1, 0),
        ("relapsed", True, False),
        ("relapsed", "Yes ", "no"),
        ("status", "in remission", "Censored"),
        ("status", "dead", "alive"),
        ("status", "relapse", "no relapse"),
        ("CNSR", "not censored", "censored"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_events_are_read_by_their_meaning(name, event, censored, dtype):
    column = pd.Series([event, censored, None, event], name=name, dtype=dtype)
    np.testing.assert_array_equal(read_events(column), [1, 0, np.nan, 1])


@pytest.mark.parametrize(
    ("name", "events", "days", "words"),
    [
        ("status", [1, 2, 2], [5, 6, 7], "is 2 in rows 1, 2"),
        ("status", ["well", "ill", "ill"], [5, 6, 7], "value labels"),
        ("status", ["censored", "ill", "dead"], [5, 6, 7], "Recode"),
        ("status", ["censored", "no event", "censored"], [5, 6, 7], "Recode"),
        ("status", ["not known", "relapse", "relapse"], [5, 6, 7], "Recode"),
        ("CNSR", [1, 0, 0], [5, 6, 7], "1 marks a censored time"),
        ("is_censored", ["yes", "no", "no"], [5, 6, 7], "1 marks a censored time"),
        ("status", [1, None, 1], [5, 6, 7], "blank in rows 1"),
        ("status", [1, 0, 0], [5, None, None], "blank for most subjects without an event"),
    ],
)
def test_events_with_two_meanings_are_refused(name, events, days, words):
    with pytest.raises(ValueError, match=words):
        widened(pd.DataFrame({name: events, "days": days}), [TimeToEvent("days", name, 6)], None)


@pytest.mark.parametrize(
    "visits",
    [
        [2, 12],
        [-7, -1],
        ["hamd17_w4", "hamd17_w12"],
        ["week-2", "week-10"],
        ["Visit 1.5", "Visit 2"],
        ["hamd_w8", "hamd_m6"],
        ["10 days", "2 weeks"],
        ["pre", "post"],
        ["hamd_baseline", "hamd_8"],
    ],
)
def test_visits_must_be_in_order_of_time(visits):
    table = pd.DataFrame(columns=visits)
    widened(table, [RepeatedMeasures(visits)], None)
    for spec in (RepeatedMeasures(visits[::-1]), RepeatedMeasures(visits[:1], visits[1])):
        with pytest.raises(ValueError, match="order of time"):
            widened(table, [spec], None)


LONG = pd.DataFrame({"id": ["7", "7", "8", "8"], "week": [0, 8, 0, 8], "hamd": [20, 9, 24, 15]})
SPEC = RepeatedMeasures([8], 0, value="hamd", visit="week")


def test_a_change_from_the_later_visit_is_refused():
    with pytest.raises(ValueError, match="order of time"):
        read_table(LONG, visit_column="week", change={"hamd": (8, 0)})


@pytest.mark.parametrize("other", ["7 ", 7, 7.0, "007"])
def test_ids_that_are_nearly_equal_are_refused(other):
    with pytest.raises(ValueError, match="ids that differ only"):
        widened(LONG.assign(id=["7", other, "8", "8"]), [SPEC], "id")


@pytest.mark.parametrize("weeks", [[0.0, 4.0] * 2, ["0.0", "4.0", "0", "4"], ["0,0", "4.00"] * 2])
@pytest.mark.parametrize("visit", [4, 4.0, "4", "4.0"])
def test_a_visit_is_the_same_with_zero_decimals(weeks, visit):
    long = pd.DataFrame({"id": list("aabb"), "week": weeks, "y": [1, 2, 3, 4]})
    spec = RepeatedMeasures([visit], baseline=0.0, value="y", visit="week")
    for wide in (widened(long, [spec], "id"), read_table(long, visit_column="week")):
        assert wide.to_dict("list") == {"y_0": [1, 3], "y_4": [2, 4]}
    assert spec.name == "y_4"


@pytest.mark.parametrize("role", ["treatment", "site", "covariates", "strata"])
def test_a_label_that_is_misspelt_at_one_visit_is_named(role):
    long = pd.DataFrame({"id": np.repeat(list("abcdefgh"), 2), "week": [0, 4] * 8, "y": range(16)})
    long["arm"] = ["drug"] * 5 + ["durg"] + ["placebo"] * 10
    spec = RepeatedMeasures([4], baseline=0, value="y", visit="week")
    settings = {"feature_sets": {"covariates": None}, "n_repeats": 0}
    with pytest.raises(ValueError, match=r"visits of subject c \('drug', 'durg'\)"):
        compare(long, spec, person="id", **{role: "arm"}, **settings)
    notes = read_table(long, visit_column="week", subset="arm=drug,placebo").attrs["notes"]
    (note,) = (text for text in notes if "except" in text)
    assert "column arm is the same at every visit, except for subject c ('drug', 'durg')" in note


def test_repeated_unscheduled_visits_leave_the_others_as_they_are():
    extra = pd.DataFrame({"id": "7", "week": "Unscheduled", "hamd": [1, 2]})
    table = pd.concat([LONG, extra], ignore_index=True)
    for wide in (widened(table, [SPEC], "id"), read_table(table, visit_column="week")):
        assert wide.to_dict("list") == {"hamd_0": [20, 24], "hamd_8": [9, 15]}


def test_a_column_of_the_later_visits_does_not_pass_for_a_baseline_one():
    table = LONG.assign(age=[30, None, 40, None], dose=[None, 1, None, 2], well=[None, 1, None, 0])
    wide = widened(table, [SPEC, "well"], "id")
    assert list(wide) == ["hamd_0", "hamd_8", "age", "dose_after_baseline", "well"]


def test_the_checkboxes_of_an_empty_form_are_missing():
    export = pd.DataFrame({"record_id": list("abcd"), "age": 40, "entry_complete": 2})
    export = export.assign(hamd=[None, 9, None, None], well___1=[0, 0, 1, 0])
    export["visit_complete"] = [0, 0, 0, 2]
    for table in (read_table(export), widened(export, ["well___1"], None)):
        np.testing.assert_array_equal(table["well___1"], [np.nan, 0, 1, 0])
