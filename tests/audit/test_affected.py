"""Each test of the list holds where its fault could act, and not next to it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from tests.support import make_trial
from trialgap.audit import affected
from trialgap.audit.revisions import Case

ARM = np.arange(40) % 2
SCORES = np.random.default_rng(3).normal(size=(40, 2))


def case(trial, trial_settings=None, **settings):
    return Case(settings, trial_settings or {}, lambda: trial)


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
    assert affected.uses_digits_as_codes(case(trial, {"categorical": declared})) == expected


def test_visit_order():
    trial, long = make_trial(SCORES, ARM, visits=("V9", "V3")), {"visit": "V", "visits": []}
    assert affected.visits_defy_their_labels(case(trial, long))
    assert not affected.visits_defy_their_labels(case(trial, long | {"visits": ["V9", "V3"]}))
    assert not affected.visits_defy_their_labels(case(replace(trial, visits=("V3", "V9")), long))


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
