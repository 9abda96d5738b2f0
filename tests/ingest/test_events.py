import pytest

from tests.ingest.samples import ONE_ROW, from_text, settings
from trialgap.core.errors import ConfigError, DataError

VISITS = {**ONE_ROW, "subject": "id", "visit": "t"}
DATA = (
    "id,arm,t,y,when,why,off,end"
    "|1,A,2,1,,,,Done|1,A,4,1,,,,Done|1,A,8,1,,,,Done"
    "|2,B,2,1,4,AE,,AE|2,B,4,1,4,AE,AE,AE"
    "|3,B,2,1,8,Moved,,Moved|3,B,4,,8,Moved,,Moved|3,B,8,,8,Moved,Moved,Moved"
)
FILE = {"path": "events.csv", "subject": "who", "visit": "at", "reason": "cause"}


def read(folder, events, rows="", **keys):
    (folder / "events.csv").write_text(f"who;at;cause|{rows}".replace("|", "\n"))
    return from_text(folder, DATA, **VISITS, events=events, **keys)


def summary(trial):
    events = trial.events
    reasons = [events.reasons[index] if index >= 0 else None for index in events.reason]
    return list(zip(events.first_affected.tolist(), reasons, strict=True))


@pytest.mark.parametrize(
    "events", [{"visit": "when", "reason": "why"}, {"visit": "t", "reason": "off"}, FILE]
)
def test_columns_marked_rows_and_a_second_table_agree(tmp_path, events):
    trial = read(tmp_path, events, "3;8.0;Moved|2;4;AE")
    assert summary(trial) == [(3, None), (1, "AE"), (2, "Moved")]
    assert trial.column("after_event").values.tolist() == [[0, 0, 0], [0, 1, 1], [0, 0, 1]]
    assert trial.column("visits_since_event").values[1].tolist() == [0, 1, 2]
    assert trial.observed[1, 1]


def test_rows_marked_by_a_filter(tmp_path):
    trial = read(tmp_path, {"visit": "t", "where": {"off": "AE"}})
    assert summary(trial) == [(3, None), (1, "event"), (3, None)]


def test_without_a_visit_the_event_follows_the_last_outcome(tmp_path):
    trial = read(tmp_path, {"reason": "end", "no_event": "done"})
    assert summary(trial) == [(3, None), (2, "AE"), (1, "Moved")]


def test_events_at_visits_that_are_not_analysed(tmp_path):
    events = {"visit": "when", "reason": "why"}
    assert summary(read(tmp_path, events, visits=[2, 8]))[1] == (1, "AE")
    trial = read(tmp_path, events, visits=[2, 4])
    assert summary(trial)[2] == (2, None)
    assert "The events of 1 subject affect no analysed visit." in trial.remarks


def test_several_events(tmp_path):
    with pytest.raises(DataError, match=r"lines 2, 3: subject '2'.*several: earliest"):
        read(tmp_path, FILE, "2;8;AE|2;4;Rescue")
    trial = read(tmp_path, FILE | {"several": "earliest"}, "2;8;AE|2;4;Rescue")
    assert summary(trial)[1] == (1, "Rescue")


def test_events_of_subjects_left_out_are_ignored(tmp_path):
    trial = read(tmp_path, FILE, "2;4;AE|3;2;Moved", where={"id": [1, 3]})
    assert summary(trial) == [(3, None), (0, "Moved")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("02;4;AE", "subjects '02', who are not in data.csv"),
        ("2;5;AE", "line 2: column 'at' holds '5', which is not an analysed visit"),
        ("2;;AE", "line 2: column 'at' is blank"),
        ("2;4;", "line 2: column 'cause' is blank"),
    ],
)
def test_faulty_events(tmp_path, rows, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, FILE, rows)


def test_a_reason_on_every_row_does_not_date_the_event(tmp_path):
    with pytest.raises(ConfigError, match="first row"):
        read(tmp_path, {"visit": "t", "reason": "why"})


def test_every_file_is_listed():
    keys = {"path": "a.csv", "subject_table": {"path": "b.csv"}, "events": FILE}
    assert settings(**VISITS, **keys).files() == ["a.csv", "b.csv", "events.csv"]
