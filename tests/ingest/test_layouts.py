import numpy as np
import pandas as pd
import pytest

from tests.ingest.samples import LONG, ONE_ROW, WEEKS, contents, from_frame, from_text, sample
from trialgap.core.errors import ConfigError, DataError, TrialgapError
from trialgap.ingest import roster

VISITS = {**ONE_ROW, "subject": "id", "visit": "t"}
WINDOW = {"target": 8, "after": 4, "through": 12}


def test_long_layout():
    frame, outcome = sample()
    trial = from_frame(frame, **LONG)
    assert trial.subjects == ("1", "2", "007", "7", "10", "P2", "P10", "P11")
    assert (trial.arms, trial.visits) == (("Placebo", "Médicament"), WEEKS)
    assert trial.arm.tolist() == [0, 1] * 4
    np.testing.assert_array_equal(trial.outcome, outcome)
    assert trial.baseline("").tolist() == frame["base"][::3].tolist()


def test_wide_layout_and_absent_rows_agree_with_empty_cells():
    frame = sample()[0].drop(columns="dose")
    wide = frame.pivot(index=["id", "arm", "base", "sex", "site"], columns="visit", values="score")
    keys = {**LONG, "visit": None, "outcome": list(WEEKS)}
    expected = contents(from_frame(frame, **LONG), but=["outcome_name"])
    assert contents(from_frame(wide, **keys), but=["outcome_name"]) == expected
    assert contents(from_frame(frame.dropna(), **LONG), but=["outcome_name"]) == expected
    assert from_frame(wide, **keys, visits=[2, 4, 12]).visits == ("2", "4", "12")


@pytest.mark.parametrize("seed", range(3))
def test_row_order_changes_nothing(seed):
    frame = sample()[0]
    frame.loc[:5, "base"] = np.nan
    keys = {**LONG, "missing_covariates": "mean_and_indicator"}
    shuffled = frame.sample(frac=1, random_state=seed)
    assert contents(from_frame(shuffled, **keys)) == contents(from_frame(frame, **keys))


def test_without_ids_the_order_ignores_row_order_and_arm_labels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "arm": rng.choice(["A", "B"], 60),
            "y": rng.choice([0, 1, np.nan], 60),
            "sex": rng.choice(["F", "M"], 60),
        }
    )
    other = frame.replace({"A": "Z"}).sample(frac=1, random_state=1).iloc[:, ::-1]
    first, second = from_frame(frame, **ONE_ROW), from_frame(other, **ONE_ROW | {"control": "Z"})
    assert contents(first, but=["arms"]) == contents(second, but=["arms"])
    assert first.visits == ("y",)


def test_control_first_then_natural_order():
    arms = ["10 mg", "No", "5 mg", "10 mg"]
    trial = from_frame({"arm": arms, "y": [1, 2, 3, 4]}, **ONE_ROW | {"control": "no"})
    assert trial.arms == ("No", "5 mg", "10 mg")
    assert "Only one subject is in arm 'No', '5 mg'" in trial.remarks[0]
    assert [trial.arms[arm] for arm in trial.arm] == arms


def test_codes_that_look_like_exponents_keep_their_spelling(tmp_path):
    trial = from_text(tmp_path, "arm,y|1e5,1|2E3,2|drug,3", **ONE_ROW | {"control": "1e5"})
    assert trial.arms == ("1e5", "2E3", "drug")


def test_labels_match_across_types_but_ids_keep_their_spelling(tmp_path):
    text = "id,arm,t,y|1.1,1.0,2.0,1|1.10,2,2,2|3.0,1,2,3|3,1,10,4"
    trial = from_text(tmp_path, text, **VISITS | {"control": 1}, visits=["2", 10.0])
    assert (trial.subjects, trial.arms) == (("1.1", "1.10", "3"), ("1", "2"))
    assert trial.outcome[2].tolist() == [3, 4]


@pytest.mark.parametrize(
    "labels",
    [
        ["-1", "0.5", "2", "10"],
        ["Day -7", "Day -1", "Day 3"],
        ["V-2", "V-10"],
        ["1 week", "6 weeks"],
    ],
)
def test_visit_order_from_labels(labels):
    frame = {"id": [*[1] * len(labels), 2], "t": [*labels[::-1], labels[0]], "y": 1}
    frame["arm"] = ["A"] * len(labels) + ["B"]
    assert from_frame(frame, **VISITS).visits == tuple(labels)


@pytest.mark.parametrize("labels", [("Week 8", "Month 1"), ("Mid", "End"), ("2/1/24", "1/3/24")])
def test_unknowable_visit_order_is_asked_for(labels):
    frame = {"id": [1, 2], "arm": ["A", "B"], "t": labels, "y": 1}
    with pytest.raises(ConfigError, match=r"time order.*`visits`"):
        from_frame(frame, **VISITS)
    assert from_frame(frame, **VISITS, visits=list(labels)).visits == labels
    assert from_frame(frame | {"tN": [1, 2]}, **VISITS).visits == labels


def test_declared_visits_and_subjects_without_outcomes_stay(tmp_path):
    text = "id,arm,t,y|1,A,1,5|1,A,3,6|2,B,9,7|3,B,,|4,B,1,8"
    trial = from_text(tmp_path, text, **VISITS, visits=[1, 2, 3])
    assert trial.observed.astype(int).tolist() == [[1, 0, 1], [0, 0, 0], [0, 0, 0], [1, 0, 0]]
    assert "Visit '2' is in the plan, but no row has it." in trial.remarks
    assert any("1 row at visits" in remark and "'9'" in remark for remark in trial.remarks)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("1,A,1,5", {}, "lines 2, 4: subject '1' has more than one row at visit '1'"),
        ("1,B,2,5", {}, "lines 2, 4: subject '1' has more than one value of 'arm'"),
        ("3,B.,1,5|4,B,1,5", {}, r"line 4: the arms 'B' and 'B\.' look like one"),
        (",A,2,5", {}, "line 4: column 'id' is blank"),
        ("9,,2,5", {}, "line 4: column 'arm' is blank"),
        ("1,A,,5", {}, "line 4: column 't' is blank"),
        ("3,A,01,5", {"visits": [1]}, "line 4: .*'01', which looks like visit '1'"),
        ("1,A,2,5", {"visit": None}, "subject '1' has more than one row.*set `visit`"),
        ("1,A,2,5", {"visit": None, "subject": None}, "column 'id' repeats"),
        ("", {"control": "C"}, "no arm 'C'"),
        ("", {"outcome": "yy"}, "no column 'yy' in data.csv. Did you mean 'y'"),
        ("", {"visits": [7]}, "no visit '7'"),
        ("", {"where": {"arm": "A"}}, "has 1: 'A'"),
        ("", {"where": {"arm": ["A", "BB"]}}, "no row of data.csv has arm 'BB'"),
        ("", {"where": {"arm": "A", "id": 2}}, "meets all the conditions"),
        ("", {"baseline": {"visit": 1}}, "no visit is left"),
        ("", {"baseline": {"visit": 0}}, "no visit '0'"),
        ("1,A,2,5", {"baseline": {"visit": 2}}, "'1' comes before the baseline visit"),
        ("1,A,0,0", {"change_from_baseline": True}, "looks like the baseline"),
        ("|".join(f"1,A,{t},5" for t in range(2, 102)), {}, "101 different visits.*`windows`"),
    ],
)
def test_contradictions_are_named(tmp_path, rows, keys, message):
    with pytest.raises(TrialgapError, match=message):
        from_text(tmp_path, f"id,arm,t,y|1,A,1,5|2,B,1,6|{rows}", **VISITS | keys)


def test_subject_limit(monkeypatch):
    monkeypatch.setattr(roster, "MAX_SUBJECTS", 7)
    with pytest.raises(DataError, match="8 subjects; the limit is 7"):
        from_frame(sample()[0], **LONG)


def test_windows(tmp_path):
    rows = ["1,A,4,1", "1,A,12,2", "2,B,8.1,3", "2,B,7.9,4", "3,B,8,", "3,B,10,5", "4,A,12.5,6"]
    windows = [WINDOW, {"target": 16, "after": 12, "through": 20, "label": "Late"}]
    trial = from_text(tmp_path, "|".join(["id,arm,t,y", *rows]), **VISITS, windows=windows)
    assert trial.visits == ("8", "Late")
    assert np.nan_to_num(trial.outcome).tolist() == [[2, 0], [4, 0], [5, 0], [0, 6]]
    assert "1 outcome outside every window, and 1 further" in trial.remarks[0]
    with pytest.raises(DataError, match="lines 2, 3: subject '1' has more than one row"):
        from_text(tmp_path, "id,arm,t,y|1,A,7,1|1,A,7,2|2,B,8,1", **VISITS, windows=[WINDOW])


@pytest.mark.parametrize(
    "keys",
    [
        {"baseline": {"visit": 0}},
        {"baseline": {"visit": 0}, "visits": [0, 8]},
        {"baseline": {"visit": 0}, "visits": [8]},
        {"baseline": {"visit": 0}, "windows": [WINDOW]},
        {"baseline": {"visit": 0}, "windows": [{"target": 0, "after": -2, "through": 0}, WINDOW]},
    ],
)
def test_baseline_from_a_visit(tmp_path, keys):
    text = "id,arm,t,y|1,A,0,10|1,A,8,7|2,B,0,20|2,B,8,21|3,B,8,5"
    keys = VISITS | keys | {"subtract_baseline": True}
    with pytest.raises(DataError, match="subjects '3' have no baseline"):
        from_text(tmp_path, text, **keys)
    trial = from_text(tmp_path, text, **keys, leave_out="no_baseline")
    assert (trial.visits, trial.outcome.tolist()) == (("8",), [[-3], [1]])
    assert trial.baseline("").tolist() == [10, 20]
    assert trial.change_from_baseline
    assert trial.left_out == {"no baseline value": 1}


def test_a_named_baseline_visit_needs_no_number(tmp_path):
    text = "id,arm,t,y|1,A,Week 12,3|1,A,Baseline,1|1,A,Week 2,2|2,B,Baseline,4"
    trial = from_text(tmp_path, text, **VISITS, baseline={"visit": "baseline", "name": "y0"})
    assert (trial.visits, trial.column("y0").values.tolist()) == (("Week 2", "Week 12"), [1, 4])


def test_each_subject_left_out_is_counted_once(tmp_path):
    text = "id,arm,y,age|1,A,1,30|2,B,2,40|3,B,,|4,B,3,|5,C,4,50|6,A,,20"
    keys = {"where": {"arm": ["A", "B"]}, "leave_out": ["no_outcome", {"without": "age"}]}
    trial = from_text(tmp_path, text, **ONE_ROW, subject="id", **keys)
    assert trial.subjects == ("1", "2")
    assert trial.column("age").values.tolist() == [30, 40]
    assert trial.left_out == {
        "no row passes the filter": 1,
        "no outcome at any visit": 2,
        "no value of age": 1,
    }
    with pytest.raises(DataError, match="every subject of arm 'C'"):
        from_text(tmp_path, "arm,y|A,1|B,2|C,", **ONE_ROW, leave_out="no_outcome")


def test_a_filter_that_removes_dropouts_is_remarked_on(tmp_path):
    text = "id,arm,t,y|1,A,1,5|1,A,2,5|2,B,2,6|3,B,1,7"
    trial = from_text(tmp_path, text, **VISITS, where={"t": 2})
    assert "removed every row of 1 subject" in trial.remarks[0]
