import numpy as np
import pandas as pd
import pytest

from tests.ingest.readers.writers import WRITERS
from tests.ingest.samples import LONG, ONE_ROW, from_file, from_frame, from_text, sample
from trialgap.core.errors import DataError

VISITS = {**ONE_ROW, "subject": "id", "visit": "t"}


def column_of(values, **keys):
    frame = {"id": range(len(values)), "arm": ["A"] + ["B"] * (len(values) - 1), "y": 1}
    return from_frame(frame | {"x": values}, **ONE_ROW, subject="id", **keys).column("x")


def test_kinds_of_column():
    columns = from_frame(sample()[0], **LONG).columns
    assert list(columns) == ["base", "dose", "sex", "site"]
    assert columns["dose"].values.tolist() == [[0.5, 1, 2]] * 8
    assert columns["sex"].values.tolist() == [0, 1, 1, 0, 0, 0, 1, 1]
    assert columns["site"].levels == ("006", "011")


def test_numbers_are_categories_only_on_request():
    assert column_of([10, 2, 2]).levels is None
    column = column_of([10, 2, "3+"], categorical="x")
    assert [column.levels[int(code)] for code in column.values] == ["10", "2", "3+"]
    assert column_of(["007", "7"]).levels == ("007", "7")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([7, "<5", 9], "row 2: column 'x' holds '<5'"),
        (["07", "ND", "12"], "row 2: column 'x' holds 'ND'"),
        (["1,234", "2,345"], "`decimal`"),
        ([f"{kg} kg" for kg in range(60, 80)], "'60 kg', which is not a number"),
        ([None, None], "is empty"),
        ([1, None], "no value for subjects '1'.*mean_and_indicator"),
    ],
)
def test_an_unusable_column_objects_only_when_used(values, message):
    frame = {"id": range(len(values)), "arm": ["A"] + ["B"] * (len(values) - 1), "y": 1}
    trial = from_frame(frame | {"x": values}, **ONE_ROW, subject="id")
    with pytest.raises(DataError, match=message):
        trial.column("x")


def test_without_ids_a_gap_is_named_by_its_line(tmp_path):
    with pytest.raises(DataError, match="line 3: column 'x' has no value"):
        from_text(tmp_path, "arm,y,x|A,9,1|B,1,|B,5,2", **ONE_ROW).column("x")


def test_a_stray_in_a_filtered_row_does_not_count(tmp_path):
    text = "arm,y,x|A,1,1|B,2,2|C,<1,<5"
    trial = from_text(tmp_path, text, **ONE_ROW, where={"arm": ["A", "B"]})
    assert trial.column("x").values.tolist() == [1, 2]


def test_mean_and_indicator(tmp_path):
    text = "id,arm,y,age,sex|1,A,1,30,F|2,B,2,,M|3,B,3,50,"
    trial = from_text(tmp_path, text, **ONE_ROW, missing_covariates="mean_and_indicator")
    assert trial.column("age").values.tolist() == [30, 40, 50]
    assert trial.column("age").filled.tolist() == [False, True, False]
    assert trial.column("sex").levels == ("F", "M", "(missing)")
    assert "'age' has no value for 1 subject" in trial.remarks[0]
    assert "'sex' has no value for 1 subject" in trial.remarks[1]


def test_a_value_given_once_holds_for_the_subject(tmp_path):
    trial = from_text(tmp_path, "id,arm,t,y,age|1,A,0,,30|1,A,1,1,|2,B,1,2,40", **VISITS, visits=1)
    assert trial.column("age").values.tolist() == [30, 40]


def test_carry_forward(tmp_path):
    text = "id,arm,t,y,x|1,A,0,1,low|1,A,1,1,mid|1,A,2,1,top|2,B,0,2,top|2,B,2,2,mid|3,B,0,1,mid"
    keys = {**VISITS, "baseline": {"visit": 0}}
    with pytest.raises(DataError, match=r"subjects '2', '3'.*`carry_forward`"):
        from_text(tmp_path, text, **keys).column("x")
    trial = from_text(tmp_path, text, **keys, carry_forward="x")
    assert trial.column("x").levels == ("mid", "top")
    assert trial.column("x").values.tolist() == [[0, 1], [1, 0], [0, 0]]
    assert "3 values of 'x'" in trial.remarks[0]


def test_a_baseline_that_varies_is_refused(tmp_path):
    with pytest.raises(DataError, match="lines 2, 3: subject '1' has more than one value of 'b'"):
        from_text(tmp_path, "id,arm,t,y,b|1,A,1,1,5|1,A,2,1,6|2,B,1,2,7", **VISITS, baseline="b")


SITES = [701, 705, 900] * 20
AGES = np.random.default_rng(1).integers(18, 80, 60).tolist()


def as_text(values):
    return list(map(str, values))


@pytest.mark.parametrize(
    ("name", "values", "as_codes", "in_doubt"),
    [
        ("x", as_text(SITES), True, False),
        ("site", as_text(range(1, 31)) * 2, True, False),
        ("site", ["701", "705", "pooled"] * 20, True, False),
        ("x", pd.Categorical(AGES), True, False),
        ("x", as_text([0, 1] * 30), True, False),
        ("x", as_text([0, 1, 2] * 20), True, True),
        ("x", as_text(AGES), False, True),
        ("age", as_text([6, 7, 8, 9] * 15), False, True),
        ("age", [f"{age - 15:02}" for age in AGES], True, True),
        ("x", as_text(np.linspace(50, 90, 60)), False, False),
        ("x", SITES, False, True),
        ("x", [101, 102, 103, 104] * 15, False, True),
        ("Centre", [1, 2, 3] * 20, False, True),
        ("x", AGES, False, False),
        ("site", [0, 1] * 30, False, False),
        ("x", [0, 1, 2, 3] * 15, False, False),
        ("x", [25, 100, 400] * 20, False, False),
    ],
)
def test_digits_as_codes_or_as_measurements(name, values, as_codes, in_doubt):
    frame = {"id": range(60), "arm": ["A", "B"] * 30, "y": 1, name: values}
    column = from_frame(frame, **ONE_ROW, subject="id").column(name)
    assert (column.levels is not None, column.caution is not None) == (as_codes, in_doubt)
    for key in ("categorical", "numeric") if in_doubt else ():
        column = from_frame(frame, **ONE_ROW, subject="id", **{key: name}).column(name)
        assert (column.levels is not None, column.caution) == (key == "categorical", None)


@pytest.mark.parametrize("kind", WRITERS)
def test_codes_stored_as_text_are_never_silently_a_slope(tmp_path, kind):
    frame = pd.DataFrame({"id": range(60), "arm": ["A", "B"] * 30, "y": 1, "x": as_text(SITES)})
    WRITERS[kind](frame, tmp_path / f"a.{kind}")
    column = from_file(tmp_path / f"a.{kind}", **ONE_ROW, subject="id").column("x")
    if kind.startswith(("csv", "tsv")):
        assert "`categorical` or `numeric`" in column.caution
    else:
        assert (column.levels, column.caution) == (("701", "705", "900"), None)


def test_ordinary_measurements_raise_no_doubt_however_many_visits_repeat_them():
    rng = np.random.default_rng(2)
    for subjects in (12, 40, 150, 1000):
        for mean, sd in [(55, 12), (22, 4), (140, 18), (170, 9), (350, 120), (2015, 3), (3, 1)]:
            values = np.abs(rng.normal(mean, sd, subjects)).round().repeat(4)
            ids = np.arange(subjects).repeat(4)
            frame = {"id": ids, "arm": np.where(ids % 2, "A", "B"), "t": [1, 2, 3, 4] * subjects}
            assert from_frame(frame | {"y": 1, "x": values}, **VISITS).column("x").caution is None


def test_a_doubt_survives_the_filling_of_gaps():
    assert column_of([*SITES, None], missing_covariates="mean_and_indicator").caution
