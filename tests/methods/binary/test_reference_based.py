"""Trials of exact counts, whose answers can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit

from tests.support import finished, make_trial, table
from trialgap.core.trial import Events
from trialgap.methods.binary import binary_imputation

NAN = np.nan
HISTORIES = [[1, 1], [1, 0], [0, 1], [0, 0], [1, NAN], [0, NAN], [NAN, NAN]]
# Success at first, then after a success and after a failure: 0.4, 0.8, 0.2 and 0.7, 0.9, 0.5.
COUNTS = [[640, 160, 240, 960, 0, 0, 0], [1080, 120, 100, 100, 200, 400, 200]]
CONTROL_RATE, SIZE, SUCCESSES = 0.44, 2200, 1180


def jumped():
    def mean_chance(shift):
        return expit(logit([0.8, 0.2]) + shift) @ [0.7, 0.3]

    shift = brentq(lambda shift: mean_chance(shift) - CONTROL_RATE, -9, 9)
    return [*expit(logit([0.8, 0.2]) + shift), CONTROL_RATE]


CHANCES = {
    "mar": np.array([0.9, 0.5, 0.78]),
    "copy_reference": np.array([0.8, 0.2, CONTROL_RATE]),
    "jump_to_reference": np.array(jumped()),
}


def counted_trial(counts=COUNTS):
    outcome = np.vstack([np.repeat(HISTORIES, row, axis=0) for row in counts])
    return make_trial(outcome, np.repeat(range(len(counts)), np.sum(counts, axis=1)), binary=True)


def with_events(trial, **reasons):
    """Each reason's subjects have an event before the second visit."""
    reason = np.select(list(reasons.values()), range(len(reasons)), -1)
    return replace(trial, events=Events(np.where(reason < 0, 2, 1), reason, tuple(reasons)))


def has(trial, history):
    return (np.nan_to_num(trial.outcome, nan=2) == np.nan_to_num(history, nan=2)).all(axis=1)


def run(trial, **settings):
    return finished(trial, method="multiple_imputation", **settings)


def rates(view):
    return table(view, "estimates").query("versus == ''").estimate.to_numpy()


def treated_rate(chances):
    return (SUCCESSES + np.dot(chances, COUNTS[1][4:])) / SIZE


def test_each_assumption_gives_its_rate():
    found = rates(run(counted_trial(), assumptions=list(CHANCES))).reshape(3, 2)
    expected = [[CONTROL_RATE, treated_rate(chances)] for chances in CHANCES.values()]
    np.testing.assert_allclose(found, expected, atol=0.003)


def test_a_jump_at_random_times_gives_dropouts_the_reference_arms_rate():
    rng, size = np.random.default_rng(1), 20_000
    arm, x, outcome = np.arange(size) % 2, rng.normal(size=size), np.zeros((size, 4))
    for visit in range(4):
        outcome[:, visit] = rng.random(size) < expit(x - 2 + 1.5 * arm + 2 * outcome[:, visit - 1])
    seen = np.arange(4) < np.where(arm, rng.integers(0, 8, size), 4)[:, None]
    trial = make_trial(np.where(seen, outcome, NAN), arm, {"x": x}, binary=True)
    view = run(trial, covariates="x", assumptions="jump_to_reference", imputations=10)
    chances = view.earlier.cubes["chances"].values
    assert chances.mean() == pytest.approx(outcome[arm == 0, 3].mean(), abs=0.012)


def test_each_arm_follows_its_own_reference():
    trial = counted_trial([*COUNTS, COUNTS[1]])
    found = rates(run(trial, assumptions="copy_reference", reference={"B": "A", "C": "C"}))
    expected = [treated_rate(CHANCES[name]) for name in ("copy_reference", "mar")]
    np.testing.assert_allclose(found[1:], expected, atol=0.003)


def test_assumptions_and_deltas_go_by_reason():
    trial = counted_trial()
    trial = with_events(trial, moved=has(trial, [1, NAN]), no_effect=has(trial, [0, NAN]))
    view = run(
        trial,
        assumptions=[{"reasons": {"moved": "mar", "no_effect": "jump_to_reference"}}],
        delta={"shift": float(-logit(0.9)), "reason": "moved"},
    )
    expected = treated_rate([0.5, CHANCES["jump_to_reference"][1], 0.78])
    assert rates(view)[1] == pytest.approx(expected, abs=0.003)
    assert "jump to reference after no_effect" in binary_imputation.describe(view)


def test_outcomes_after_an_event_are_analysed_but_not_fitted():
    trial = counted_trial([[640, 160, 240, 1460, 0, 500, 0], COUNTS[1]])
    rescued = has(trial, [0, 0]) & (np.cumsum(has(trial, [0, 0])) <= 500)
    view = run(with_events(trial, rescued=rescued), assumptions="copy_reference")
    assert rates(view)[0] == pytest.approx((880 + 500 * 0.2) / 3000, abs=0.003)


@pytest.mark.parametrize("method", ["multiple_imputation", "two_stage"])
def test_failures_that_a_strategy_set_count_but_inform_nobody(method):
    trial = counted_trial()
    trial = with_events(trial, rescued=has(trial, [1, NAN]))
    view = finished(trial, method=method, after_event="failure", tipping_point=False)
    assert rates(view)[1] == pytest.approx(treated_rate([0, 0.5, 0.78]), abs=0.003)


def test_each_point_of_a_tipping_search_is_a_rerun():
    trial, settings = counted_trial(), {"assumptions": list(CHANCES), "imputations": 5}
    view, moved = run(trial, **settings), run(trial, delta={"B": -1.0}, **settings)
    for target, expected in moved.earlier.estimates.items():
        found = binary_imputation.stress(view, target).estimates(np.array([0.0, -1.0]))
        np.testing.assert_allclose(found.covariance, expected.covariance)
        np.testing.assert_allclose(found.estimate, expected.estimate)
