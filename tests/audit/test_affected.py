"""Each test of the list holds where its fault could act, and not next to it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.support import make_trial
from trialgap.audit import affected, misread
from trialgap.audit.data_files import DataFiles
from trialgap.audit.revisions import Case
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.trial import Events
from trialgap.ingest import load_trial

ARM = np.arange(40) % 2
SCORES = np.random.default_rng(3).normal(size=(40, 2))


def case(trial, trial_settings=None, **settings):
    return Case(settings, trial_settings or {}, lambda: trial)


def case_in(folder, covariates=(), settings=None, **keys):
    keys = {"path": "data", "subject": "id", "arm": "arm", "control": "A", "outcome": "y"} | keys
    trial = TrialSettings.model_validate(keys)
    return Case(
        settings or {},
        trial.model_dump(mode="json"),
        lambda: load_trial(trial, folder, covariates=covariates),
        files=DataFiles(folder, trial, covariates),
    )


def long_table(visits, numbers=None):
    rows = [(i, "AB"[i % 2], visit, i / 2) for i in range(4) for visit in visits]
    table = pd.DataFrame(rows, columns=["id", "arm", "visit", "y"])
    return table if numbers is None else table.assign(visitn=numbers * 4)


def row(**cells):
    return defaultdict(str, cells)


@pytest.mark.parametrize(
    ("codes", "declared", "expected"),
    [
        (["701", "705"], [], True),
        (["701", "705"], ["site"], False),
        (["007", "705"], [], False),
        (["north", "705"], [], False),
        ([701, 705], [], False),
    ],
)
def test_digits_as_codes(codes, declared, expected):
    trial = make_trial(SCORES, ARM, {"site": codes * 20})
    assert misread.uses_digits_as_codes(case(trial, {"categorical": declared})) == expected


def test_visit_order():
    trial, long = make_trial(SCORES, ARM, visits=("V9", "V3")), {"visit": "V", "visits": []}
    assert misread.visits_defy_their_labels(case(trial, long))
    assert not misread.visits_defy_their_labels(case(trial, long | {"visits": ["V9", "V3"]}))
    assert not misread.visits_defy_their_labels(case(replace(trial, visits=("V3", "V9")), long))


@pytest.mark.parametrize(
    ("visits", "numbers", "keys", "expected"),
    [
        (["Early", "Late", "Middle"], [1, 3, 2], {}, True),
        (["Early", "Late", "Middle"], [1, 2, 3], {}, False),
        (["Early", "Late", "Middle"], None, {}, False),
        (["Early", "Late", "Middle"], [1, 3, 2], {"visits": ["Early", "Middle", "Late"]}, False),
        (["Base", "Week 12", "Week 4"], None, {"baseline": {"visit": "Base"}}, True),
        (["Week 1", "Week 12", "Week 4"], [1, 12, 4], {}, False),
    ],
)
def test_alphabetical_codes(tmp_path, visits, numbers, keys, expected):
    long_table(visits, numbers).astype({"visit": "category"}).to_stata(tmp_path / "data")
    assert misread.visits_were_misordered(case_in(tmp_path, visit="visit", **keys)) == expected


@pytest.mark.parametrize(
    ("baseline", "numbers", "expected"),
    [("Base", [2, 3, 1], True), ("Base", [1, 3, 2], False), ("End", [2, 3, 1], False)],
)
def test_a_visit_before_the_baseline(tmp_path, baseline, numbers, expected):
    table = long_table(["Base", "End", "Screening"], numbers)
    table.astype({"visit": "category"}).to_stata(tmp_path / "data")
    files = case_in(tmp_path, visit="visit", baseline={"visit": baseline}).files
    assert misread.baseline_was_misplaced(files) == expected


@pytest.mark.parametrize(
    ("event", "numbers", "moved", "refused"),
    [
        ("V9,rescue", [1, 3, 2], True, False),
        ("V9,rescue", [1, 2, 3], False, False),
        ("V9,rescue", None, False, False),
        ("V2,rescue", [1, 3, 2], False, False),
        ("V9,none", [1, 3, 2], False, False),
        ("V9,rescue", [2, 1, 3], False, True),
        ("V2,rescue", [2, 1, 3], False, False),
    ],
)
def test_an_event_at_an_omitted_visit(tmp_path, event, numbers, moved, refused):
    long_table(["V1", "V2", "V9"], numbers).to_csv(tmp_path / "data", index=False)
    (tmp_path / "events").write_text(f"id,visit,why\n0,V2,rescue\n1,,none\n2,{event}\n")
    events = {"path": "events", "visit": "visit", "reason": "why", "no_event": "none"}
    found = case_in(tmp_path, visit="visit", visits=["V1", "V2"], events=events)
    assert misread.event_has_no_place(found.files) == refused
    assert refused or misread.event_changes_visit(found) == moved


@pytest.mark.parametrize(
    ("settings", "covariates", "assumption", "expected"),
    [
        ({}, ["age"], "mcar", False),
        ({}, ["visits_since_event"], "mar", True),
        ({"after_event": {"rescue": "keep"}}, [], "mar", False),
        ({"after_event": {"rescue": "discard"}}, [], "mar", True),
        ({"assumptions": ["mar", "washout"]}, [], "mar", False),
        ({"assumptions": ["mar", "washout"]}, [], "washout", True),
        ({"delta": [{"reason": []}]}, [], "mar", False),
        ({"delta": [{"reason": ["rescue"]}]}, [], "mar", True),
    ],
)
def test_results_that_use_events(tmp_path, settings, covariates, assumption, expected):
    found = case_in(tmp_path, covariates, {"after_event": "keep"} | settings)
    assert misread.depends_on_events(found, row(assumption=assumption)) == expected


@pytest.mark.parametrize("apart", [False, True], ids=["one table", "subject table"])
@pytest.mark.parametrize(
    ("covariate", "keys", "expected"),
    [
        ("null", {}, True),
        ("blank", {}, False),
        ("null", {"missing_values": "#null!"}, False),
        ("null", {"verbatim": "null"}, False),
        ("null", {"where": {"blank": "a"}}, False),
    ],
)
def test_null_in_a_covariate(tmp_path, apart, covariate, keys, expected):
    (tmp_path / "data").write_text("id,arm,y,null,blank\n1,A,1,a,a\n2,B,2,b,a\n3,B,3,#NULL!,\n")
    (tmp_path / "outcomes").write_text("id,y\n1,1\n2,2\n3,3\n")
    if apart:
        keys = {"path": "outcomes", "subject_table": {"path": "data", **keys}}
    assert misread.covariate_holds_null(case_in(tmp_path, [covariate], **keys).files) == expected


@pytest.mark.parametrize(
    ("last", "settings", "expected"),
    [
        ("b", {"variance": "model"}, False),
        ("", {"variance": "model"}, True),
        ("b", {"variance": "bootstrap"}, True),
    ],
)
def test_a_level_that_is_only_renamed(tmp_path, last, settings, expected):
    (tmp_path / "data").write_text(f"id,arm,y,x\n1,A,1,a\n2,B,2,#NULL!\n3,B,3,{last}\n")
    assert misread.null_was_more_than_a_name(case_in(tmp_path, ["x"], settings), row()) == expected


def test_responder_limits():
    sound = {"table": "estimates", "estimand": "responder", "se": ".1", "lower": "0", "upper": ".5"}
    rows = [{}, {"lower": "-.1", "versus": "A"}, {"lower": "-.1", "estimand": "mean"}]
    rows += [{"table": "tests", "statistic": "2"}, {"table": "tests", "statistic": "inf"}]
    rows += [{"lower": "-.1"}, {"se": "0"}]
    found = [affected.responder_out_of_range(None, row(**sound | cells)) for cells in rows]
    assert found == [False] * 4 + [True] * 3


def test_rates_near_a_bound():
    outcome = np.column_stack([np.arange(40) < 20, (np.arange(40) < 20) | (ARM == 1)])
    trial = make_trial(outcome, ARM, binary=True)
    assert affected.binary_at_several_visits(case(trial, at=["all"]))
    assert not affected.binary_at_several_visits(case(trial, at=["2"]))
    rows = [row(visit="1", arm="B"), row(visit="2", arm="A"), row(visit="2", arm="A", versus="B")]
    assert [affected.rate_near_a_bound(case(trial), one) for one in rows] == [False, False, True]


@pytest.mark.parametrize(("noise", "expected"), [(1e-3, True), (0.1, False)])
def test_collinear_visits(noise, expected):
    age = np.arange(40.0)
    later = SCORES[:, 0] + noise * SCORES[:, 1] + 5 * ARM + age
    trial = make_trial(np.column_stack([SCORES[:, 0], later]), ARM, {"age": age})
    assert affected.visits_nearly_collinear(case(trial, model={"reml": True})) == expected


@pytest.mark.parametrize(
    ("gaps", "method", "reml", "expected"),
    [
        ([0.5, 1e-3, np.nan], "conditional_mean", True, []),
        ([0.5, 1e-5, np.nan], "conditional_mean", True, ["se"]),
        ([0.5, 1e-5], "multiple_imputation", True, ["estimate", "se"]),
        ([1e-5, 0.5], "conditional_mean", True, ["estimate", "se"]),
        ([0.5, 1e-5], "conditional_mean", False, []),
        ([0.5, 1e-7], "conditional_mean", False, ["se"]),
    ],
)
def test_nearly_singular_fits(gaps, method, reml, expected):
    fits = np.array([[[[4, 2 * (1 - gap)], [2 * (1 - gap), 1]]] for gap in gaps])
    found = case(make_trial(SCORES, ARM), method=method, model={"reml": reml})
    found = replace(found, load_covariances=lambda: [fits])
    assert expected == [
        quantity
        for quantity in ("estimate", "se")
        if affected.some_fit_nearly_singular(found)
        and affected.rests_on_a_nearly_singular_fit(found, row(quantity=quantity))
    ]


@pytest.mark.parametrize(
    ("left", "keys", "expected"),
    [
        (4, {}, []),
        (3, {}, ["estimates", "calibration"]),
        (3, {"variance": "influence"}, []),
        (6, {"order": 2}, ["estimates", "calibration"]),
        (7, {"order": 2}, []),
        (7, {"order": 2, "calibrate": {"replicates": 9}}, ["calibration"]),
        (7, {"calibrate": {"replicates": 9}}, []),
    ],
)
def test_selection_among_few_outcomes(left, keys, expected):
    trial = make_trial(SCORES, ARM, {"x": SCORES[:, 0], "z": np.arange(40.0)})
    usual = {"covariates": ["x", "z"], "order": 1, "variance": "bootstrap", "calibrate": None}
    weights = np.array([np.ones(40), (ARM == 0) | (np.arange(40) < 2 * left)])
    found = replace(case(trial, **usual | keys), resamples=lambda: [([1], weights)])
    assert expected == [
        table
        for table in ("estimates", "calibration")
        if affected.selection_could_saturate(found)
        and affected.rests_on_few_outcomes(found, row(table=table))
    ]


def test_a_column_that_the_visit_decides():
    def found(column, ls_means):
        trial = make_trial(SCORES, ARM, {"x": column})
        return affected.equal_weights_over_a_visits_column(case(trial, ls_means=ls_means))

    weeks = np.tile([4, 8], (40, 1))
    assert found(weeks, "equal")
    assert not (found(weeks, "observed"))
    assert not (found(SCORES, "equal"))


@pytest.mark.parametrize(("unseen", "expected"), [(0, False), (1, True)])
def test_a_level_at_which_an_arm_has_no_outcome(unseen, expected):
    site = np.array(["a", "b"])[np.arange(40) // 2 % 2]
    lost = (site == "b") & (ARM == 1) & bool(unseen)
    trial = make_trial(np.where(lost[:, None], np.nan, SCORES), ARM, {"site": site})
    keys = {"covariates": [], "outcome_models": {"A": [["site"]]}, "response_models": None}
    assert affected.level_unseen_in_an_arm(case(trial, **keys)) == expected


@pytest.mark.parametrize(
    ("absent", "keys", "expected"),
    [
        ([0], {}, False),
        ([0, 2], {}, True),
        ([0, 2], {"variance": "influence"}, False),
        ([0], {"subgroups": ["sex"]}, True),
        ([0], {"after_event": "discard"}, True),
    ],
)
def test_a_level_that_a_resample_loses(absent, keys, expected):
    """Subjects 0 and 2 are one arm's at the rare level, and the second has an event."""
    events = Events(np.where(np.arange(40) == 2, 0, 2), (np.arange(40) == 2) - 1, ("rescue",))
    trial = replace(make_trial(SCORES, ARM, {"rare": 1.0 * (np.arange(40) < 4)}), events=events)
    usual = {"covariates": ["rare"], "variance": "bootstrap", "calibrate": None}
    usual |= {"outcome_models": None, "response_models": None}
    weights = 1.0 * ~np.isin(np.arange(40), absent)[None]
    found = replace(case(trial, **usual | keys), resamples=lambda: [([1], weights)])
    assert affected.level_lost_in_a_resample(found) == expected
