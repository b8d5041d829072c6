import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_features.tables.ids import find_column, match_ids

STYLES = st.sampled_from(["{}", "{:03d}", "sub-{}", "sub-{:02d}", "SUB_{:04d}", "Subject{:02d}"])
ENDINGS = st.sampled_from(["", "_1", "-epo", "_task-rest_eeg", " rest"])


@given(st.sets(st.integers(0, 120), min_size=1), STYLES, STYLES, ENDINGS)
def test_a_name_meets_the_id_with_its_number(numbers, in_file, in_table, ending):
    expected = {in_file.format(n) + ending: in_table.format(n) for n in numbers}
    assert match_ids(list(expected), [in_table.format(n) for n in range(121)]) == expected


@given(st.integers(1, 99), st.sampled_from("0123456789a"), STYLES, STYLES, ENDINGS)
def test_an_id_never_matches_a_longer_one(number, more, in_file, in_table, ending):
    with pytest.raises(ValueError, match="no row"):
        match_ids([in_file.format(number) + more + ending], [in_table.format(number)])


@given(st.lists(st.text("sSub-_01", min_size=1, max_size=6), unique=True))
def test_exact_names_always_match_themselves(ids):
    assert match_ids(ids, ids) == {subject: subject for subject in ids}


def test_the_longest_and_closest_id_wins():
    assert match_ids(["A_1_rest", "a_2"], ["A", "A_1"]) == {"A_1_rest": "A_1", "a_2": "A"}
    assert match_ids(["sub-01", "sub-1"], ["1", "01"]) == {"sub-01": "01", "sub-1": "1"}
    assert match_ids(["P7_a", "p7_b"], ["P007"]) == {"P7_a": "P007", "p7_b": "P007"}


@pytest.mark.parametrize(
    ("names", "ids", "message"),
    [
        (["sub-1"], ["01", "001"], "sub-1 could be 01 or 001"),
        (["sub-1", "sub-01"], ["1"], "sub-1 and sub-01 could each be 1"),
        (["a", "x", "y"], ["a", "b"], "no row for x, y; rows without a file are b"),
    ],
)
def test_ambiguous_ids_are_listed(names, ids, message):
    with pytest.raises(ValueError, match=message):
        match_ids(names, ids)


def test_columns_are_found_unless_ambiguous():
    assert find_column(["Age", "HAMD  change "], "hamd_change") == "HAMD  change "
    assert find_column(["Age", "AGE"], "AGE") == "AGE"
    with pytest.raises(ValueError, match="several columns"):
        find_column(["Age", "AGE"], "age")
    with pytest.raises(ValueError, match=r"no column 'sex'. Choose among Age"):
        find_column(["Age"], "sex")
