"""Counts and times to event, from a file's columns to who was lost."""

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.follow_up_trials import COUNT, TIME, counts, read
from trialgap.config.plan import Plan
from trialgap.config.trial_settings import Source, TrialSettings
from trialgap.core.errors import ConfigError, DataError
from trialgap.ingest import load_trial
from trialgap.ingest.draft import write_draft
from trialgap.ingest.guess_adam import guess_trial
from trialgap.pipeline.stored_trial import read_trial, write_trial

ARMS = {"arm": list("AABB")}
ADTTE = pd.DataFrame(
    {
        "USUBJID": list("abcdef"),
        "TRT01P": ["Placebo"] * 3 + ["Drug"] * 3,
        "PARAMCD": "OS",
        "AVAL": [10, 20, 30, 15, 25, 90],
        "CNSR": [0, 1, 2, 1, 2, 0],
        "EVNTDESC": ["Death", "Data cut", "Withdrew", "Data cut", "Withdrew", "Death"],
    }
)
CENSORED = {"arm": "TRT01P", "control": "Placebo", "subject": "USUBJID", "outcome": "AVAL"}


def adtte(keys=(), **more):
    kind = {**CENSORED, "time_to_event": {"censored": "CNSR", "horizon": 60, **dict(keys)}}
    return read(ADTTE.assign(arm=0), kind, **more)


def test_exposure_short_of_the_plan_is_lost_and_longer_exposure_is_kept():
    trial = read({**ARMS, "y": [2, 0, 1, 3], "t": [1, 0.5, 1.2, 0.9]}, COUNT)
    assert (trial.kind, trial.higher_is_better) == ("count", False)
    np.testing.assert_array_equal(trial.outcome[:, 0], [2, np.nan, 1, np.nan])
    assert trial.follow_up.completed_time.tolist() == [1, 1, 1.2, 1]


def test_the_plan_may_be_a_column():
    frame = {**ARMS, "y": [2, 0, 1, 3], "t": [1, 1, 2, 2], "due": [1, 2, 2, 3]}
    trial = read(frame, COUNT, count={"exposure": "t", "planned": "due"})
    assert trial.follow_up.lost.tolist() == [False, True, False, True]


def test_a_subject_with_no_exposure_or_no_count_has_no_follow_up():
    trial = read({**ARMS, "y": [2, 0, None, 3], "t": [1, 0, 0.5, 1]}, COUNT)
    assert trial.follow_up.time.tolist() == [1, 0, 0, 1]
    assert "no follow-up of 2 subjects" in trial.remarks[0]
    assert "If they had no events, write 0" in trial.cautions[0]


def test_times_are_cut_at_the_horizon_and_any_positive_code_is_censoring():
    follow_up = adtte().follow_up
    assert follow_up.time.tolist() == [10, 20, 30, 15, 25, 60]
    assert follow_up.count.tolist() == [1, 0, 0, 0, 0, 0]
    assert follow_up.lost.tolist() == [False, True, True, True, True, False]


@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({"administrative": {"CNSR": 1}}, {}),
        ({"administrative": {"EVNTDESC": "Data cut"}}, {}),
        ({}, {"events": {"reason": "EVNTDESC", "no_event": "Data cut"}}),
    ],
)
def test_administrative_censoring_is_no_dropout(keys, more):
    trial = adtte(keys, **more)
    assert trial.follow_up.lost.tolist() == [False, False, True, False, True, False]
    if more:
        assert trial.events.reasons == ("Withdrew",)
        assert trial.events.reason.tolist() == [-1, -1, 0, -1, 0, -1]


def test_a_horizon_beyond_all_follow_up_is_named_and_makes_no_more_dropouts():
    trial = read({**ARMS, "y": ["yes", "no", "no", "yes"], "t": [0.1, 0.5, 0.2, 0.3]}, TIME)
    assert "beyond all follow-up, which ends at 0.5" in trial.cautions[0]
    assert trial.follow_up.lost.tolist() == [False, False, True, False]


def test_a_plan_in_another_unit_is_doubted():
    trial = read(counts(10), COUNT, count={"exposure": "t", "planned": 365})
    assert "same unit" in trial.cautions[0]


@pytest.mark.parametrize(
    ("kind", "y", "t", "message"),
    [
        (COUNT, -1, 1, "column 'y' is negative"),
        (COUNT, 1, -1, "column 't' is negative"),
        (COUNT, 0.5, 1, "not a whole number"),
        (COUNT, 2, 0, "there are events, but the exposure in 't' is zero"),
        (COUNT, 2, None, "there is a count and no exposure"),
        (TIME, 1, -3, "column 't' is negative"),
        (TIME, 2, 1, "must be 1 for an event and 0 for censoring"),
        (TIME, "dead", 1, "must be 1 for an event"),
        (TIME, None, 1, "column 'y' is blank"),
        (TIME, 1, None, "an event with no time"),
    ],
)
def test_an_impossible_row_is_refused_by_its_subject(kind, y, t, message):
    with pytest.raises(DataError, match=rf"subject '2'.*{message}"):
        read({**ARMS, "y": [1, 0, y, 1], "t": [1, 1, t, 1]}, kind)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"success": {"threshold": 0}}, "Remove `success`"),
        ({"analyse_as": "log"}, "Remove `analyse_as`"),
        ({"time_to_event": {"event": "x"}}, "not both"),
        ({"count": {"exposure": "t", "planned": 0}}, "a positive time"),
        ({"count": {"exposure": "y"}}, "two roles"),
        ({"count": {"exposure": "t", "administrative": {"why": "Harn"}}}, "Did you mean 'Harm'"),
    ],
)
def test_contradictory_keys_are_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        read(counts(10), COUNT, **keys)


def test_an_endpoint_inherits_nothing_that_is_for_scores():
    shared = {"subject": "id", "arm": "arm", "control": "A", "visit": "week", "baseline": "base"}
    trial = TrialSettings.model_validate({**shared, "analyse_as": "log", "endpoints": {"n": COUNT}})
    own = trial.endpoint("n")
    assert (own.visit, own.baseline, own.analysed) == (None, None, "value")
    assert not own.higher_is_better
    with pytest.raises(ValueError, match="set its own `better`"):
        TrialSettings.model_validate({**shared, "better": "higher", "endpoints": {"n": COUNT}})


def test_more_events_may_be_better_for_every_endpoint():
    shared = {"arm": "arm", "control": "A", "better": "higher", **COUNT}
    trial = TrialSettings.model_validate({**shared, "endpoints": {"n": {"outcome": "z"}}})
    assert trial.endpoint("n").higher_is_better


def test_follow_up_is_stored_with_the_trial(tmp_path):
    trial = adtte({"administrative": {"CNSR": 1}, "per": 365.25})
    write_trial(trial, tmp_path)
    np.testing.assert_equal(vars(read_trial(tmp_path).follow_up), vars(trial.follow_up))


def test_adtte_is_drafted_as_a_time_to_event_and_doubted_as_a_score(tmp_path):
    ADTTE.to_csv(tmp_path / "adtte.csv", index=False)
    draft = write_draft(guess_trial(Source(path="adtte.csv"), tmp_path), "adtte")
    plan = Plan.model_validate(yaml.safe_load(draft))
    assert [one.method for one in plan.analyses.values()] == ["cox", "multiple_imputation"]
    assert load_trial(plan.trials["main"], tmp_path).follow_up.count.sum() == 2
    assert "time_to_event: {censored: CNSR}" in read(ADTTE.assign(arm=0), CENSORED).cautions[0]
