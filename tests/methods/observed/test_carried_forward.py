from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.methods.normal.trials import event_trial, warnings
from tests.support import contrasts, finished, table
from trialgap.core.errors import DataError

TRIAL = replace(event_trial(size=50), events=None)
BASE = TRIAL.column("base").values


@pytest.mark.parametrize("method", ["locf", "bocf"])
@pytest.mark.parametrize("scale", ["value", "change"])
def test_it_is_ancova_of_the_values_that_pandas_fills_in(method, scale):
    scores = pd.DataFrame(TRIAL.outcome)
    y = (scores.ffill(axis=1) if method == "locf" else scores)[2].fillna(pd.Series(BASE))
    fit = smf.ols("y ~ arm + base", pd.DataFrame({"y": y, "arm": TRIAL.arm, "base": BASE})).fit()
    trial = replace(TRIAL, outcome=TRIAL.outcome - BASE[:, None] * (scale == "change"), scale=scale)
    view = finished(trial, method=method, covariates="base", at=3)
    found = contrasts(view).iloc[0]
    assert [found.estimate, found.se, found.df] == pytest.approx([fit.params.arm, fit.bse.arm, 97])
    assert found.assumption == method
    assert "not advised" in warnings(view)


def test_a_subject_with_no_success_to_carry_forward_has_failed():
    success = np.where(TRIAL.observed, TRIAL.outcome > 22, np.nan)
    view = finished(replace(TRIAL, outcome=success, binary=True), method="locf")
    expected = pd.DataFrame(success).ffill(axis=1)[3].fillna(0).groupby(TRIAL.arm).mean()
    np.testing.assert_allclose(table(view, "estimates").estimate[:2], expected)


def test_a_subject_with_nothing_to_carry_forward_is_named():
    outcome = TRIAL.outcome.copy()
    outcome[0] = np.nan
    with pytest.raises(DataError, match=r"'S0'.*no outcome to carry forward"):
        finished(replace(TRIAL, outcome=outcome, baseline_name=None), method="locf")
