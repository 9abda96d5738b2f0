"""The order and times of visits, baseline rows, REDCap's layout, and keys that do nothing."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.ingest.samples import from_file, from_frame
from trialgap.core.errors import ConfigError, DataError

KEYS = {"subject": "id", "arm": "arm", "control": "A", "visit": "AVISIT", "outcome": "y"}
AWKWARD = ("Visit 2", "Visit 101", "Visit 3")
WEEKS = ("Week 2", "Week 4", "Week 12")


def rows(visits, **columns):
    """Four subjects, whose outcome at each visit is its position."""
    each = {"AVISIT": visits, "y": range(len(visits)), **columns}
    frame = pd.DataFrame({name: list(values) * 4 for name, values in each.items()})
    return frame.assign(
        id=frame.index // len(visits), arm=lambda f: f.id.map(dict(enumerate("ABAB")))
    )


def labelled(folder, labels, **keys):
    frame = rows(list(labels))
    pyreadstat.write_sav(frame, folder / "a.sav", variable_value_labels={"AVISIT": labels})
    return from_file(folder / "a.sav", **KEYS, **keys)


def test_the_files_order_beats_the_labels(tmp_path):
    ordered = rows(AWKWARD).astype({"AVISIT": pd.CategoricalDtype(AWKWARD, ordered=True)})
    for trial in (
        from_frame(rows(AWKWARD, AVISITN=[2, 4, 12]), **KEYS),
        from_frame(rows(AWKWARD, AVISITNUM=[2, 4, 12]).replace({"AVISITNUM": {4: 4.1}}), **KEYS),
        from_frame(ordered, **KEYS),
        labelled(tmp_path, dict(enumerate(AWKWARD))),
    ):
        assert (trial.visits, trial.outcome[0].tolist()) == (AWKWARD, [0, 1, 2])
        assert "by their labels it would differ" in trial.cautions[0]
        assert trial.times is None


def test_alphabetical_codes_say_nothing_of_time(tmp_path):
    trial = labelled(tmp_path, dict(enumerate(sorted(WEEKS))))
    assert trial.visits == WEEKS
    assert "by the file's codes it would differ" in trial.cautions[0]
    labels = dict(enumerate(["Baseline", *sorted(WEEKS)]))
    assert labelled(tmp_path, labels, baseline={"visit": "Baseline"}).visits == WEEKS
    assert "alphabetical" in labelled(tmp_path, {1: "End", 2: "Middle"}).cautions[0]
    assert labelled(tmp_path, {1: "End", 2: "Middle"}, visits=["Middle", "End"]).cautions == ()


def test_two_orders_in_the_file_must_agree():
    frame = rows(WEEKS, AVISITN=[1, 2, 3], AVISITNUM=[1, 3, 2])
    with pytest.raises(DataError, match="by the column AVISITN, but"):
        from_frame(frame, **KEYS)
    assert from_frame(frame, **KEYS, visits=list(WEEKS)).visits == WEEKS


def test_listed_visits_decide_and_are_compared_with_the_file():
    frame = rows(AWKWARD, AVISITN=[2, 4, 12])
    assert from_frame(frame, **KEYS, visits=list(AWKWARD)).cautions == ()
    (caution,) = from_frame(frame, **KEYS, visits=["Visit 2", "Visit 3", "Visit 101"]).cautions
    assert "by the column AVISITN the order is 'Visit 2', 'Visit 101', 'Visit 3'" in caution


def test_an_event_at_an_omitted_visit_follows_the_files_order():
    frame = rows(AWKWARD, AVISITN=[2, 4, 12]).assign(ice="Visit 101")
    trial = from_frame(frame, **KEYS, visits=["Visit 2", "Visit 3"], events={"visit": "ice"})
    assert trial.events.first_affected.tolist() == [1] * 4


def test_times():
    assert from_frame(rows(WEEKS), **KEYS).times == (2, 4, 12)
    assert from_frame(rows(WEEKS), **KEYS, times=[14, 28, 84]).times == (14, 28, 84)
    after = {"baseline": {"visit": "Week 2"}, "times": [0, 1, 5]}
    assert from_frame(rows(WEEKS), **KEYS, **after).times == (1, 5)
    windows = [{"target": 8, "after": 4, "through": 12, "label": "Late"}]
    assert from_frame(rows([7.5]), **KEYS, windows=windows).times == (8,)
    with pytest.raises(ConfigError, match="`times` has 2 numbers"):
        from_frame(rows(WEEKS), **KEYS, times=[1, 2])


def test_baseline_rows_are_recognised():
    frame = rows(["Day 0", "Day 1", "Day 8"], ABLFL=[None, "Y", None])
    assert "write `baseline: {visit: Day 1}`" in from_frame(frame, **KEYS).cautions[0]
    early = from_frame(frame, **KEYS, baseline={"visit": "Day 0"}, visits="Day 8")
    assert "marks 4 other rows" in early.cautions[0]
    assert from_frame(frame, **KEYS, baseline={"visit": "Day 1"}, visits="Day 8").cautions == ()
    assert "The plan has no `baseline`" in from_frame(frame, **KEYS, visits="Day 8").remarks[-1]


def test_an_average_is_not_carried_forward():
    frame = rows(WEEKS, DTYPE=[None, "AVERAGE", "WOCF"])
    trial = from_frame(frame, **KEYS, where={"DTYPE": [None, "AVERAGE", "WOCF"]})
    assert trial.carried_forward.tolist() == [[False, False, True]] * 4


def export(suffixes):
    """As REDCap writes it: the arm on the first event only, and a row for a repeating form."""
    lines = []
    for subject, (group, suffix) in enumerate(zip("ABCABC", suffixes, strict=True)):
        lines += [
            (subject, f"baseline{suffix}", None, group, 10 + subject),
            (subject, f"week_12{suffix}", "adverse_events", None, None),
            (subject, f"week_12{suffix}", None, None, 30 + subject),
            (subject, f"week_2{suffix}", None, None, 20 + subject),
        ]
    return pd.DataFrame(
        lines, columns=["id", "redcap_event_name", "redcap_repeat_instrument", "arm", "y"]
    )


@pytest.mark.parametrize(
    ("suffixes", "start"),
    [
        (["_arm_1"] * 6, "baseline_arm_1"),
        (["_arm_1"] * 6, "baseline"),
        (["_arm_1", "_arm_2", "_arm_3"] * 2, "baseline"),
    ],
)
def test_redcap_export(suffixes, start):
    keys = KEYS | {"visit": "redcap_event_name", "baseline": {"visit": start}}
    trial = from_frame(export(suffixes), **keys, where={"arm": ["A", "B"]})
    kept = np.array([0, 1, 3, 4])
    np.testing.assert_array_equal(trial.outcome, np.column_stack([20 + kept, 30 + kept]))
    np.testing.assert_array_equal(trial.baseline("a test"), 10 + kept)
    assert (trial.arm.tolist(), trial.times) == ([0, 1, 0, 1], (2, 12))


def test_one_redcap_arms_events_do_not_make_the_others_missing():
    keys = KEYS | {"visit": "redcap_event_name", "visits": ["week_2_arm_1", "week_12_arm_1"]}
    with pytest.raises(ConfigError, match="without the arm, as in 'week_2'"):
        from_frame(export(["_arm_1", "_arm_2"] * 3), **keys)


@pytest.mark.parametrize(
    ("keys", "remark"),
    [
        ({"categorical": "y"}, "does nothing to the outcome 'y'. It is analysed as a number"),
        ({"numeric": "arm"}, "does nothing to the arm 'arm'"),
        ({"carry_forward": "base"}, "does nothing to 'base', which never changes"),
        ({"leave_out": "no_outcome"}, "applies to nobody"),
        ({"events": {"visit": "ice", "several": "earliest"}}, "`events.several` does nothing"),
        (
            {
                "baseline": "base",
                "subtract_baseline": True,
                "success": {"threshold": 0, "scale": "change"},
            },
            "`subtract_baseline` does nothing",
        ),
    ],
)
def test_a_key_that_does_nothing_is_noted(keys, remark):
    trial = from_frame(rows(WEEKS).assign(base=1, ice="Week 4"), **KEYS, **keys)
    assert remark in " ".join(trial.remarks)


def test_carrying_the_outcome_forward_is_not_for_the_trial_to_do():
    with pytest.raises(ConfigError, match="method: locf"):
        from_frame(rows(WEEKS), **KEYS, carry_forward="Y")
