"""Delta adjustment, and the tipping points that build on it."""

import numpy as np
import pytest

from tests.methods.normal.analyses import METHODS, analyse
from tests.methods.normal.trials import dropout_trial, event_trial, warnings
from tests.support import table
from trialgap.methods.context import load_method


def test_shifts_by_arm_visit_and_reason_add_up():
    trial = event_trial()
    delta = [
        {"shift": 1},
        {"arm": "B", "visit": 4, "shift": 2},
        {"reason": ["moved", "no effect"], "shift": 4},
    ]
    settings = {"estimands": "mean", "adjust": "none", "at": "all"}
    plain, shifted = (analyse(trial, "exact", delta=one, **settings) for one in ({}, delta))
    for visit, target in enumerate(plain.earlier.estimates):
        affected = (trial.events.reason > 0) & (trial.events.first_affected <= visit)
        added = ~trial.observed[:, visit] * (1 + 2 * trial.arm * (visit == 3) + 4 * affected)
        found = (
            shifted.earlier.estimates[target].estimate - plain.earlier.estimates[target].estimate
        )
        np.testing.assert_allclose(found, np.bincount(trial.arm, added) / 30, atol=1e-12)


def test_a_shift_that_reaches_no_imputed_value_gets_a_warning():
    view = analyse(dropout_trial(), "exact", delta={"visit": 2, "shift": 3})
    assert "added to 0 imputed outcomes" in warnings(view)


@pytest.mark.parametrize("method", METHODS)
def test_stress_equals_an_analysis_with_those_deltas(method):
    trial, fixed = dropout_trial(arms=3), {"visit": 3, "arm": "A", "shift": 0.5}
    settings = {"adjust": "interacted", "tipping_point": None}
    view = analyse(trial, method, delta=[fixed, {"arm": "B", "shift": 1}], **settings)
    deltas = [-3.0, 7.0, 2.5]
    rules = [{"arm": arm, "shift": shift} for arm, shift in zip("ABC", deltas, strict=True)]
    direct = analyse(trial, method, delta=[fixed, *rules], **settings)
    for target, expected in direct.earlier.estimates.items():
        stress = load_method(view).stress(view, target)
        assert stress.planned.tolist() == [0, 1, 0]
        found = stress.estimates(np.array(deltas))
        weights = found.difference_weights(1, 2)
        np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-9)
        assert vars(found.contrast(weights)) == pytest.approx(vars(expected.contrast(weights)))


@pytest.mark.parametrize("method", ["draws", "rubin", "jackknife"])
def test_the_default_range_holds_the_delta_at_which_the_test_tips(method):
    trial = dropout_trial(size=60)
    view = analyse(trial, method, estimands="mean", tipping_point={"points": 5})
    for root in table(view, "tipping_points").itertuples():
        tipped = analyse(
            trial, method, estimands="mean", delta={root.varied_arm: root.tipping_point}
        )
        assert table(tipped, "tests").p_value[0] == pytest.approx(0.025)
