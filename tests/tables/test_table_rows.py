"""Subsets, visits, and stray words in columns that may or may not be used."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ressm_features import read_cohort, read_table
from ressm_pipelines import make_features
from ressm_pipelines.cli.main import main
from ressm_pipelines.study.study import Roles, read_study

TABLE = pd.DataFrame(
    {
        "id": list("abcde"),
        "diagnosis": ["AD", "FTD", "control", "AD", None],
        "age": [60, 71, 55, 80, 66],
        "score": [1, 1, "pending", 1, 1],
    }
)
REDCAP = """record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,age,hamd,ae
1,baseline_arm_1,,,30,24,
1,week_8_arm_1,,,,10,
1,week_8_arm_1,events,1,,,nausea
1,week_8_arm_1,events,2,,,headache
2,week_8_arm_2,,,,21,
2,baseline_arm_2,,,41,20,
3,baseline_arm_1,,,52,18,
"""


@pytest.fixture
def redcap():
    return pd.read_csv(io.StringIO(REDCAP))


@pytest.mark.parametrize(
    ("subset", "kept"),
    [
        ({"Diagnosis": ["ad", "FTD"]}, "abd"),
        ("diagnosis = AD, control", "acd"),
        ("diagnosis!=FTD", "acd"),
        (["diagnosis==AD", "age>60"], "d"),
        ({"age": 55.0}, "c"),
        ("id!=a,b", "cde"),
        ("score!=pending", "abde"),
    ],
)
def test_a_subset_keeps_its_rows(subset, kept):
    table = read_table(read_table(TABLE, subset=subset))
    assert "".join(table.index) == kept
    assert set(table.attrs["left_out"]) == set("abcde") - set(kept)
    assert (table["score"].dtype == object) == ("c" in kept)


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("diagnosis=AD,MCI", "no value 'MCI'. It has AD, FTD, control"),
        ("diagnosis", "takes conditions"),
        ("diagnosis>3", "needs a column of numbers"),
        ("age>len('ab')", "needs a column of numbers and one number"),
        ("age>90", "No row"),
        ("score>0", "'pending' for subject c"),
    ],
)
def test_a_faulty_subset_is_refused(subset, message):
    with pytest.raises(ValueError, match=message):
        read_table(TABLE, subset=subset)


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.sampled_from([*"=<>!,' 1", "age", "id", "hamd", "redcap_event_name", "week_8"])))
def test_any_condition_gives_rows_or_a_value_error(words):
    try:
        outcome = len(read_table(pd.read_csv(io.StringIO(REDCAP)), subset="".join(words)))
    except ValueError as error:
        outcome = "subset" in str(error) or "no column" in str(error)
    assert outcome


def test_a_redcap_export_gets_one_row_for_each_subject(redcap):
    table = read_table(redcap, change={"hamd": ("baseline", "week_8_arm_1")})
    expected = {
        "age": [30, 41, 52],
        "hamd_baseline": [24, 20, 18],
        "hamd_week_8": [10, 21, np.nan],
        "redcap_arm": [1, 2, 1],
        "hamd_change": [-14, 1, np.nan],
    }
    np.testing.assert_array_equal(table[list(expected)], pd.DataFrame(expected))
    assert list(table.loc["1", ["ae_week_8", "ae_week_8_2"]]) == ["nausea", "headache"]
    assert list(read_table(redcap, subset="hamd_baseline>=20").index) == ["1", "2"]


def test_one_visit_keeps_the_fields_of_the_baseline(redcap):
    table = read_table(redcap, subset="redcap_event_name=week_8")
    assert table[["age", "hamd"]].to_dict("list") == {"age": [30, 41], "hamd": [10, 21]}
    assert table.attrs["left_out"] == ["3"]


def test_other_long_tables_name_their_visits():
    long = pd.DataFrame({"id": list("aabb"), "week": [0, 8, 0, 8], "x": [5, 3, 4, 6]})
    with pytest.raises(ValueError, match=r"repeatedly.*visit_column"):
        read_table(long)
    assert list(read_table(long, subset={"week": 8})["x"]) == [3, 6]
    assert list(read_table(long, visit_column="week", change={"x": (0, 8)})["x_change"]) == [-2, 2]
    for table, visits, message in [
        (long, (0, 4), "Choose among 0, 8"),
        (long.assign(week=[0, 0, 0, 8]), (0, 8), "several values of x at visit 0, for subject a"),
        (long.assign(x=[5, 3, 4, "lost"]), (0, 8), "Column x.*'lost' for subject b"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_table(table, visit_column="week", change={"x": visits})


@pytest.mark.parametrize(
    "role", [{"outcomes": ["score"]}, {"covariates": ["score"]}, {"treatment": "score"},
             {"person": "score"}, {"strata": ["score"]}],
)  # fmt: skip
def test_a_stray_word_stops_only_the_analysis_that_uses_it(role):
    table, roles = read_table(TABLE), Roles(["age"], None, [], [], None, [])
    assert len(read_study(table, roles, None, True)[0].subjects) == 5
    with pytest.raises(ValueError, match=r"Column score.*'pending' for subject c"):
        read_study(table, roles._replace(**role), None, True)
    with pytest.raises(ValueError, match=r"Column score.*'pending' for subject c"):
        make_features(covariates=["score"]).fit(table)


def test_the_files_of_other_subjects_are_not_read(tmp_path, capsys):
    rng = np.random.default_rng(0)
    for subject in "12":
        np.save(tmp_path / f"sub-{subject}.npy", rng.normal(size=(3, 2500)))
    for name in ("sub-3_a.npy", "sub-3_b.npy"):
        (tmp_path / name).write_text("damaged")
    (tmp_path / "participants.tsv").write_text(REDCAP)
    options = {"change": {"hamd": ["baseline", "week_8"]}, "subset": "age<50"}
    cohort = read_cohort(
        tmp_path, table_options=options, source_sfreq=125, source_channels=["Fz", "Cz", "Pz"]
    )
    assert cohort["hamd_change"].to_dict() == {"1": -14, "2": 1}

    flags = "--change hamd=baseline,week_8 --na-values=-99,999 --na-values age=41 --subset age<50"
    flags += " --outcome hamd_change --treatment redcap_arm --control 2"
    flags += " --lower-is-better hamd_change"
    assert main(["compare", str(tmp_path), *flags.split(), "-o", str(tmp_path / "out")])
    assert "column redcap_arm has no arm 2. It has 1." in capsys.readouterr().err
