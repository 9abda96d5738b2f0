import pytest

from trialgap.config.messages import validated
from trialgap.config.plan import Plan
from trialgap.core.errors import ConfigError

TRIAL = {"path": "d.csv", "arm": "g", "control": "a", "outcome": "y"}


def refusal(trials, analyses):
    with pytest.raises(ConfigError) as caught:
        validated(Plan.model_validate, {"trials": trials, "analyses": analyses}, source="plan")
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"covariance": "ar1"}, "It belongs under `model`"),
        ({"alpha": 0.05}, "It belongs in an entry of `tests`"),
        ({"better": "lower"}, "It belongs to the trial"),
        ({"seed": 3}, "It belongs at the top"),
        ({"assumptions": "mar"}, "for conditional_mean, distributional and multiple_imputation"),
        ({"covariate": "x"}, "Did you mean 'covariates'?"),
        ({"calibrate": True}, "`calibrate: {replicates: 1000}`"),
        ({"tests": {"type": "superiority"}}, "`tests: [{type: superiority}]`"),
        ({"tests": ["superiority"]}, "`tests: [{type: superiority}]`"),
        ({"method": "distributional", "imputations": "1,000"}, "such as 1000 or 'exact'"),
    ],
)
def test_a_refusal_says_what_to_write(keys, advice):
    assert advice in refusal({"t": TRIAL}, {"main": {"method": "mmrm", **keys}})


def test_an_analysis_key_under_a_trial():
    message = refusal({"t": {**TRIAL, "covariates": "x"}}, {"main": {"method": "mmrm"}})
    assert "It belongs to an analysis" in message


def test_trials_and_analyses_need_names():
    assert "each trial needs a name" in refusal(TRIAL, {"main": {"method": "mmrm"}})
    assert "{NAME: {method: mmrm}}" in refusal({"t": TRIAL}, [{"method": "mmrm"}])
