"""The variances of adjusted proportions and event rates, by formula and over simulated trials."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from trialgap.estimation.logistic_model import LogisticModel
from trialgap.estimation.mantel_haenszel import Tables, difference
from trialgap.estimation.rate_model import RateModel


def test_g_computation_has_the_covariance_of_ye_and_others():
    """Theorem 1 of Ye, Bannick, Yi and Shao (2023), with the moments that beeca takes."""
    rng, arm = np.random.default_rng(0), np.repeat([0, 1, 2], [60, 90, 150])
    x = rng.normal(size=len(arm))
    y = 1.0 * (rng.random(len(arm)) < expit(0.4 * arm + 1.5 * x - x**2 / 2))
    fit = sm.Logit(y, np.c_[np.eye(3)[arm], x]).fit(disp=False)
    predicted = expit(fit.params[:3, None] + fit.params[3] * x)
    overall = np.cov(predicted)
    within = np.array([np.cov(y[arm == a], predicted[:, arm == a])[0] for a in range(3)])
    own, with_outcome = within[:, 0], within[:, 1:]
    residual = own + np.diag(overall) - 2 * np.diag(with_outcome)
    expected = (
        np.diag(residual / np.bincount(arm)) + (with_outcome + with_outcome.T - overall) / 300
    )
    record = LogisticModel(arm, x[:, None]).single(y)
    np.testing.assert_allclose(record.estimate, predicted.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(record.covariance, expected, rtol=1e-5)


def test_satos_variance_holds_in_many_small_unbalanced_strata():
    rng, base = np.random.default_rng(1), np.linspace(0.1, 0.5, 60)
    n, m = np.tile([3.0, 4.0], (20_000, 30)), np.tile([1.0, 2.0], (20_000, 30))
    x, y = rng.binomial(n.astype(int), base + 0.4), rng.binomial(m.astype(int), base)
    estimates, variances = difference(Tables(x, n, y, m))
    assert estimates.mean() == pytest.approx(0.4, abs=0.002)
    assert variances.mean() == pytest.approx(estimates.var(), rel=0.04)


def test_an_arms_adjusted_rate_of_events_counts_the_sampling_error_of_the_covariates():
    """Counts are high and the covariate strong, so that error is most of the variance."""
    rng, arm, records = np.random.default_rng(2), np.arange(200) % 2, []
    for _ in range(300):
        x = rng.uniform(-1.5, 1.5, 200)
        counts = rng.poisson(20 * np.exp(x) * rng.gamma(20, 1 / 20, 200))
        model = RateModel(arm, x[:, None], np.ones(200), residual_df=False)
        records.append(model.single(1.0 * counts))
    reported = np.mean([one.covariance[0, 0] for one in records])
    assert reported == pytest.approx(np.var([one.estimate[0] for one in records]), rel=0.25)
