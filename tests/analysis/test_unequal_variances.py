import numpy as np
import pytest

from tests.methods.normal.trials import warnings
from tests.support import contrasts, finished, make_trial

POOLING = [
    {"method": "ancova", "bootstrap": 2},
    {"method": "complete_case", "adjust": "ancova"},
    {"method": "locf"},
    {"method": "mmrm"},
    {"method": "multiple_imputation", "imputations": 5},
]


def three_to_one(sd, size=200):
    rng, arm = np.random.default_rng(1), (np.arange(4 * size) % 4 == 0).astype(int)
    base = rng.normal(size=len(arm))
    outcome = base + rng.normal(size=len(arm)) * np.where(arm, sd, 1)
    outcome[rng.random(len(arm)) < 0.1] = np.nan
    return make_trial(outcome, arm, {"base": base}, baseline_name="base")


@pytest.mark.parametrize("settings", POOLING, ids=lambda settings: settings["method"])
def test_every_method_that_pools_gives_the_same_warning(settings):
    for sd in (1, 2):
        text = warnings(finished(three_to_one(sd), covariates="base", **settings))
        assert ("may not share one variance" in text) == (sd == 2)


@pytest.mark.parametrize("by_arm", ["covariance", "all"])
def test_imputation_by_arm_keeps_each_arms_variance(by_arm):
    settings = {"method": "multiple_imputation", "covariates": "base", "model": {"by_arm": by_arm}}
    view = finished(three_to_one(2, size=2000), imputations=30, **settings)
    assert contrasts(view).se[0] == pytest.approx(np.sqrt((1 / 6000 + 4 / 2000) / 0.9), rel=0.04)
    assert "one variance" not in warnings(view)
