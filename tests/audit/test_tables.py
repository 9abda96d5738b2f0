import math

import pytest

from trialgap.audit.agreement import Tally
from trialgap.audit.manifest import ArchiveError
from trialgap.audit.tables import compare_tables, parse_table


def changes(first, second):
    tables = (parse_table(text.replace(" ", "\n").encode(), "t.csv") for text in (first, second))
    return [str(change) for change in compare_tables(*tables, Tally()).changes]


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        (math.nan, math.nan, "identical"),
        (math.inf, math.inf, "identical"),
        (1.0, 1 + 9e-7, "close"),
        (0.0, 1e-16, "close"),
        (1.0, 1 + 2e-6, "different"),
        (math.inf, 1e308, "different"),
        (math.inf, -math.inf, "different"),
        (math.nan, 0.0, "different"),
    ],
)
def test_tolerance(first, second, outcome):
    tally = Tally()
    assert tally.compare([first], [second]).tolist() == [outcome == "different"]
    assert getattr(tally, outcome) == tally.identical + tally.close + tally.different == 1


def test_two_tests_of_the_same_arms_are_told_apart_by_their_margins():
    found = changes("test,margin,p ni,2,0.2", "test,margin,p ni,1,0.1 ni,2,0.2")
    assert found == ["added row [ni]"]


def test_labels_that_look_like_numbers_stay_labels():
    found = changes("arm,estimate 007,1", "arm,estimate 7,1")
    assert found == ["removed row [007]", "added row [7]"]


def test_decisions_and_empty_cells_are_compared():
    found = changes("arm,df,reject B,,True", "arm,df,reject B,3,False")
    assert found == ["[B]: df (empty) -> 3", "[B]: reject True -> False"]


@pytest.mark.parametrize("content", [b"", b"a,b\n1", b"a,a\n1,2", b"\xff"])
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_malformed_table_is_refused(content, name):
    with pytest.raises(ArchiveError, match="cannot be read as a result table"):
        parse_table(content, name)
