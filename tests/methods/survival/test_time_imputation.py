"""`multiple_imputation` of a time to event."""

import numpy as np
import pytest

from tests.follow_up_trials import TIME, actg175, read, times
from tests.support import contrasts, finished, table

J2R = "jump_to_reference"


def imputed(trial, imputations=20, **settings):
    return finished(trial, method="multiple_imputation", imputations=imputations, **settings)


def test_actg175_agrees_with_informative_censoring(shared_data):
    """survival 3.5-3, and gammaImpute of InformativeCensoring 0.3.6 with 200 imputations."""
    keys = {"time_to_event": {"event": "y", "horizon": 900}}
    trial, covariates = read(actg175(shared_data("actg175.csv")), TIME, **keys), ["cd40", "age"]
    assert np.bincount(trial.arm, trial.follow_up.lost).tolist() == [82, 67]
    row = contrasts(finished(trial, method="cox", covariates=covariates)).iloc[0]
    assert [np.log(row.estimate), row.se] == pytest.approx([-0.687986225, 0.123875157], abs=1e-6)
    for multiple, *expected, error in [
        (1, -0.688967851, 0.124149708, 0.00242),
        (3, -0.583364352, 0.122366578, 0.00279),
    ]:
        view = imputed(trial, 200, covariates=covariates, delta={"B": np.log(multiple)})
        row = contrasts(view).iloc[0]
        assert np.log(row.estimate) == pytest.approx(expected[0], abs=3 * np.sqrt(2) * error)
        assert row.se == pytest.approx(expected[1], abs=3 * np.sqrt(2) * row.se_mc_se)


@pytest.mark.parametrize(
    ("settings", "after"),
    [
        ({}, 0.5),
        ({"assumptions": J2R, "strata": "site"}, 1.0),
        ({"assumptions": J2R, "delta": {"B": np.log(3)}}, 3.0),
    ],
)
def test_in_a_large_trial_survival_has_its_closed_form(settings, after):
    """Loss comes at a rate of 1, and the hazard is 0.5 before it and `after` after it."""
    trial = read(times(10_000, slope=0, loss=1.0), TIME)
    rows = table(imputed(trial, 4, estimands={"survival": 1}, **settings), "estimates")
    expected = np.exp(-1.5) + (np.exp(-after) - np.exp(-1.5)) / (1.5 - after)
    assert rows.estimate[1] == pytest.approx(expected, abs=3 * rows.se[1])


def test_administrative_censoring_is_not_imputed():
    keys = {"event": "y", "horizon": 1, "administrative": {"why": ["Harm", "Moved"]}}
    trial = read(times(), TIME, time_to_event=keys)
    views = imputed(trial, assumptions=J2R, delta={"B": 2}), finished(trial, method="cox")
    np.testing.assert_allclose(*(contrasts(view)[["estimate", "se"]] for view in views))


def test_a_subject_is_imputed_only_up_to_their_own_planned_time():
    frame = times().assign(due=lambda f: np.where(f.y == 1, 1, np.minimum(f.t + 1e-9, 1)))
    trial = read(frame, TIME, time_to_event={"event": "y", "planned": "due"})
    views = imputed(trial, delta={"B": 4}), finished(trial, method="cox")
    np.testing.assert_allclose(*(contrasts(view)[["estimate", "se"]] for view in views))


def test_the_tests_change_at_their_tipping_points():
    trial, estimands = read(times(150), TIME), ["hazard", {"restricted_mean": 1}]
    view = imputed(trial, estimands=estimands, tipping_point={"vary": {"B": [0, 3]}, "points": 3})
    for row, root in enumerate(table(view, "tipping_points").tipping_point):
        moved = [imputed(trial, estimands=estimands, delta={"B": root + d}) for d in (-0.1, 0.1)]
        assert [table(one, "tests").reject[row] for one in moved] == [True, False]


def test_the_imputations_hazard_ratios_vary_as_much_as_the_cox_estimate():
    trial = read(times(), TIME)
    drawn = imputed(trial, 1000).earlier.cubes["log_hazard_ratios"].values[:, 1]
    row = contrasts(finished(trial, method="cox")).iloc[0]
    assert drawn.mean() == pytest.approx(np.log(row.estimate), abs=0.15 * row.se)
    assert drawn.std() == pytest.approx(row.se, rel=0.1)
