"""Small analyses by each method, for the tests that run them all."""

from tests.support import finished

METHODS = {
    "draws": {"method": "distributional", "imputations": 20, "bootstrap": 40},
    "exact": {"method": "distributional", "imputations": "exact", "bootstrap": 40},
    "rubin": {"method": "multiple_imputation", "imputations": 40},
    "jackknife": {"method": "conditional_mean", "bootstrap": 40},
    "bootstrap": {"method": "conditional_mean", "resampling": "bootstrap", "bootstrap": 40},
}
ESTIMANDS = ["mean", {"responder": {"threshold": 22}}, {"quantile": 0.5}]


def analyse(trial, method, **settings):
    defaults = {"covariates": "base", "estimands": ESTIMANDS, "assumptions": "jump_to_reference"}
    return finished(trial, **{**METHODS[method], **defaults, **settings})
