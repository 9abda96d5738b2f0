"""Mixed reasons, outcomes after events and covariance by arm, against rbmi 1.6.0.9000.

`event_trial()` was written out in long form as `d`, and its events as `ice`. Then, per case:

    vars <- set_vars(subjid = "id", visit = "visit", outcome = "y", group = "arm",
                     covariates = COVARIATES, strategy = "strategy")
    method <- method_condmean(type = "jackknife", same_cov = SAME_COV)
    imputed <- impute(draws(d, ice, vars, method), REFERENCES)
    vars$covariates <- "base"
    pool(analyse(imputed, ancova, vars = vars, delta = DELTA, visits = c("2", "4")))

The figures are (estimate, SE) for arm A, arm B and B - A, at visit 2 and then at visit 4.
"""

import numpy as np
import pytest

from tests.methods.normal.trials import event_trial
from tests.support import finished, table


def by_reason(*assumptions):
    return {"reasons": dict(zip(("adverse event", "no effect", "moved"), assumptions, strict=True))}


MIXED = {
    "assumptions": by_reason("jump_to_reference", "copy_increments", "mar"),
    "model": {"by_arm": "covariance"},
}
CASES = {
    # JR, CIR, MAR; c("arm*visit", "base*visit"); same_cov = FALSE; c(A = "A", B = "A")
    "mixed": (
        MIXED,
        [(19.84181, 0.38862), (21.67872, 0.65137), (1.83691, 0.70531)],
        [(20.88565, 0.50250), (23.52113, 0.58193), (2.63548, 0.54348)],
    ),
    # The same, with delta = -3 where is_missing & is_post_ice, in arm B after an adverse event.
    "delta": (
        {**MIXED, "delta": [{"arm": "B", "reason": "adverse event", "shift": -3}]},
        [(19.84209, 0.38905), (21.37844, 0.69026), (1.53635, 0.74181)],
        [(20.90420, 0.50247), (23.00259, 0.68725), (2.09838, 0.64425)],
    ),
    # CR, LMCF, JR; "arm*visit*base"; same_cov = FALSE; c(A = "B", B = "B")
    "separate models": (
        {
            "assumptions": by_reason(
                "copy_reference", "last_mean_carried_forward", "jump_to_reference"
            ),
            "model": {"by_arm": "all"},
            "reference": "B",
        },
        [(19.80258, 0.43352), (21.56701, 0.79723), (1.76443, 0.71793)],
        [(20.98951, 0.43397), (23.84164, 0.60307), (2.85213, 0.65666)],
    ),
    # MAR throughout; c("arm*visit", "base*visit", "arm*off"); same_cov = TRUE
    "retrieved dropouts": (
        {"model": {"terms": ["arm*visit", "base*visit", "arm*off"]}},
        [(19.64485, 0.41080), (21.71086, 0.69603), (2.06601, 0.76369)],
        [(20.58015, 0.48625), (24.17872, 0.61939), (3.59857, 0.76066)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_conditional_mean_matches_rbmi(case):
    settings, early, late = CASES[case]
    view = finished(
        event_trial(), method="conditional_mean", covariates="base", at=[2, 4], **settings
    )
    found = table(view, "estimates")[["estimate", "se"]]
    np.testing.assert_allclose(found, early + late, atol=3e-4, rtol=0)
