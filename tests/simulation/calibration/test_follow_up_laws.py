"""Calibration of counts and times to event."""

import numpy as np
import pytest

from tests.follow_up_trials import COUNT, TIME, counts, read, times
from tests.support import contrasts, finished, table
from trialgap.core.outputs import rows_of
from trialgap.simulation.calibration.experiments import calibrate
from trialgap.simulation.calibration.law import FITTED
from trialgap.simulation.calibration.premises import premises_of

IMPUTED = {"method": "multiple_imputation", "imputations": 3, "covariates": "x"}
BY_REASON = {"reasons": {"Harm": "copy_reference", "Moved": "jump_to_reference"}}


@pytest.mark.parametrize(("draw", "kind"), [(counts, COUNT), (times, TIME)])
def test_a_large_simulated_trial_is_like_the_real_one_and_shows_the_laws_truth(draw, kind):
    trial = read(draw(4000, loss=1.0), kind, events={"reason": "why"})
    settings = {**IMPUTED, "assumptions": BY_REASON, "delta": {"B": 0.5}}
    view = finished(trial, **settings)
    (premise,) = premises_of(view)
    simulated = premise.law.draw(FITTED, np.random.default_rng(1))
    for part in ("lost", "time", "count"):
        real, own = (getattr(one.follow_up, part) for one in (trial, simulated))
        assert own.mean() == pytest.approx(real.mean(), abs=4 * real.std() / np.sqrt(len(real)))
    row = contrasts(finished(simulated, **settings)).iloc[0]
    control, treated = premise.law.truths(FITTED, row.estimand, 0).mean(axis=0)
    assert np.log(row.estimate) == pytest.approx(treated - control, abs=3 * row.se)


@pytest.mark.parametrize(
    ("draw", "kind", "settings"),
    [
        (counts, COUNT, {"method": "negative_binomial"}),
        (times, TIME, {"method": "cox", "strata": "site"}),
        (times, TIME, {"method": "kaplan_meier"}),
    ],
)
def test_calibration_finds_about_the_nominal_level_and_coverage(draw, kind, settings):
    view = finished(read(draw(), kind), **settings, calibrate={"replicates": 100})
    found = {row["metric"]: row for row in rows_of(calibrate(view).tables["calibration"])}
    assert found["type_1_error"]["value"] < 0.08
    assert found["coverage"]["value"] > 0.87
    assert abs(found["bias"]["value"]) < 3.5 * found["bias"]["mc_se"]
    assert found["power"]["value"] > 0.5
    assert table(view, "tests").reject[0]
