from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.support import contrasts, finished, make_trial, table
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.errors import ConfigError
from trialgap.ingest import load_trial
from trialgap.methods.binary import binary_imputation

TOENAIL = Path(__file__).parents[3] / "studies" / "toenail" / "config.yaml"


@pytest.fixture
def trial():
    """In each arm, 90% of one level and 40% of the other succeed; the latter often drop out."""
    cells = np.repeat([1, 0, 1, 0, np.nan], [450, 50, 80, 120, 300])
    level = np.tile(np.repeat(["mild", "severe"], 500), 2)
    return make_trial(np.tile(cells, 2), np.repeat([0, 1], 1000), {"level": level}, binary=True)


def run(trial, **settings):
    return finished(trial, method="multiple_imputation", covariates="level", **settings)


def test_it_agrees_with_the_stratified_estimate_and_its_variance(trial):
    rows = table(run(trial, imputations=2000), "estimates")[:2]
    variance = 0.25 * (0.09 / 500 + 0.24 / 200) + 0.25 * 0.5**2 / 1000
    np.testing.assert_allclose(rows.estimate, 0.65, atol=0.001)
    np.testing.assert_allclose(rows.se, np.sqrt(variance), rtol=0.03)


def test_delta_shifts_the_log_odds(trial):
    view = run(trial, delta={"B": float(np.log(3 / 8))}, imputations=400)
    expected = [0.65, 0.53 + 0.3 * 0.2]
    np.testing.assert_allclose(table(view, "estimates").estimate[:2], expected, atol=0.002)
    assert "log odds" in binary_imputation.describe(view)


@pytest.mark.parametrize("delta", [{}, {"A": 0.5}])
def test_the_stress_starts_from_the_analysis(trial, delta):
    view = run(trial, delta=delta)
    ((target, record),) = view.earlier.estimates.items()
    stress = binary_imputation.stress(view, target)
    np.testing.assert_array_equal(stress.estimates(stress.planned).covariance, record.covariance)


@pytest.mark.parametrize(
    "settings",
    [
        {"assumptions": ["jump_to_reference"]},
        {"reference": "A"},
        {"model": {"covariance": "ar1"}},
        {"bootstrap": 50},
        {"adjust": "interacted"},
        {"estimands": [{"quantile": 0.5}]},
        {"delta": [{"shift": 1.0}]},
    ],
)
def test_keys_for_continuous_outcomes_are_refused(trial, settings):
    with pytest.raises(ConfigError, match=f"{next(iter(settings))}: .*binary"):
        run(trial, **settings)


def test_the_toenail_study(shared_data):
    plan, data = yaml.safe_load(TOENAIL.read_text()), shared_data("toenail.csv")
    trial = load_trial(
        TrialSettings(**{**plan["trials"]["toenail"], "path": data.name}), data.parent
    )
    found = {
        name: contrasts(finished(trial, **settings)).iloc[0]
        for name, settings in plan["analyses"].items()
    }
    observed = found["complete_cases"]
    # 125 of 131 against 119 of 133, from the R package ratesci.
    assert (observed.lower, observed.upper) == pytest.approx((-0.0059320, 0.1277446), abs=1e-6)
    assert found["worst_case"].estimate == pytest.approx(125 / 148 - 119 / 146)
    assert found["best_case"].estimate == pytest.approx(142 / 148 - 132 / 146)
    lost = found["missing_at_random"].estimate - found["terbinafine_dropouts_do_worse"].estimate
    assert lost == pytest.approx(0.25 * 0.9 * 17 / 148, abs=0.005)
