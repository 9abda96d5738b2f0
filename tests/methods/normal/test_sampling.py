"""Standard errors against the spread over simulated trials, and over seeds."""

import numpy as np
import pytest

from tests.methods.normal.analyses import ESTIMANDS
from tests.methods.normal.trials import dropout_trial
from tests.support import contrasts, finished
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import parse_analysis
from trialgap.config.base import Stage
from trialgap.methods.context import Context


def test_under_jump_to_reference_the_bootstrap_is_right_and_rubins_variance_larger():
    """The main finding of Liu et al. With 300 trials a true variance is known to about 8%."""
    common = {"covariates": "base", "assumptions": "jump_to_reference", "imputations": 20}
    methods = [
        parse_analysis({"method": "distributional", "bootstrap": 50, **common}),
        parse_analysis({"method": "multiple_imputation", **common}),
    ]
    effects = np.empty((300, 2, 2))
    for seed, found in enumerate(effects):
        trial = dropout_trial(seed, size=100, visits=2, dropout=-0.7, effect=0.5)
        for position, settings in enumerate(methods):
            output = run_analysis(Context("study", seed, trial, settings), Stage.ESTIMATE)
            (record,) = output.estimates.values()
            effect = record.contrast(record.difference_weights(1, 0))
            found[position] = effect.estimate, effect.se**2
    bootstrap, rubin = effects[..., 1].mean(axis=0) / effects[..., 0].var(axis=0, ddof=1)
    assert 0.8 < bootstrap < 1.2
    assert rubin > 1.6


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "distributional", "imputations": 40, "bootstrap": 100},
        {"method": "multiple_imputation", "imputations": 40},
    ],
    ids=lambda settings: settings["method"],
)
def test_monte_carlo_errors_match_the_spread_over_seeds(settings):
    trial = dropout_trial(size=80, visits=2, dropout=-0.7, effect=0.5)
    runs = [contrasts(finished(trial, seed=s, estimands=ESTIMANDS, **settings)) for s in range(40)]
    for name in ("estimate", "se", "p_value"):
        spread = np.std([run[name] for run in runs], axis=0, ddof=1)
        claimed = np.sqrt(np.mean([run[f"{name}_mc_se"] ** 2 for run in runs], axis=0))
        np.testing.assert_allclose(np.log(claimed / spread), 0, atol=0.5)


def test_the_error_of_a_standard_error_includes_that_of_the_draws():
    """With so many replicates, nearly all of it comes from the five draws."""
    trial = dropout_trial(size=30, visits=2, dropout=-0.4)
    settings = {"method": "distributional", "imputations": 5, "bootstrap": 2000}
    runs = [contrasts(finished(trial, seed=seed, **settings)).iloc[0] for seed in range(30)]
    claimed = np.sqrt(np.mean([run.se_mc_se**2 for run in runs]))
    assert claimed > 0.8 * np.std([run.se for run in runs], ddof=1)
