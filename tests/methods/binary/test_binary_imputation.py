from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.special import expit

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
        {"assumptions": ["copy_increments"]},
        {"model": {"covariance": "ar1"}},
        {"adjust": "interacted"},
        {"estimands": [{"quantile": 0.5}]},
    ],
)
def test_keys_for_continuous_outcomes_are_refused(trial, settings):
    with pytest.raises(ConfigError, match=f"{next(iter(settings))}: .*binary"):
        run(trial, **settings)


def test_a_repeated_covariate_is_noted_and_changes_nothing(trial):
    x = np.random.default_rng(1).normal(size=len(trial.arm))
    trial = make_trial(trial.outcome, trial.arm, {"x": x, "twice": 2 * x}, binary=True)
    alone, both = (
        finished(trial, method="multiple_imputation", covariates=names, imputations=5)
        for names in (["x"], ["x", "twice"])
    )
    assert any("leaves out 'twice'" in note.text for note in both.earlier.notes)
    assert contrasts(alone).estimate[0] == contrasts(both).estimate[0]


def test_dropout_after_failures_leaves_little_bias():
    """Of 100 subjects, about seven who failed at the third visit are seen at the fourth."""
    rng, errors = np.random.default_rng(1), []
    for seed in range(120):
        x, outcome, seen = rng.normal(size=200), np.empty((200, 4)), np.ones((200, 4), dtype=bool)
        outcome[:, 0] = rng.random(200) < expit(0.5 * x + 0.4)
        for visit in (1, 2, 3):
            last = outcome[:, visit - 1]
            outcome[:, visit] = rng.random(200) < expit(0.5 * x - 2 + 4.4 * last)
            seen[:, visit] = seen[:, visit - 1] & (rng.random(200) > np.where(last, 0.03, 0.53))
        trial = make_trial(
            np.where(seen, outcome, np.nan), np.arange(200) % 2, {"x": x}, binary=True
        )
        view = finished(
            trial, seed=seed, method="multiple_imputation", covariates="x", imputations=10
        )
        errors.append(table(view, "estimates").estimate[:2].mean() - outcome[:, 3].mean())
    # Three Monte Carlo errors are 0.012. Normal draws of the coefficients give 0.055.
    assert abs(np.mean(errors)) < 0.02 + 0.012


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
