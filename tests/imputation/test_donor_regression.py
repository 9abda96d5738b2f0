"""Draws from few donors, against the exact posterior of a normal regression."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

from trialgap.imputation.donor_regression import DonorRegression
from trialgap.models.least_squares import ScaledDesign


def test_the_variance_is_inverse_chi_square_and_a_prediction_is_students_t():
    rng = np.random.default_rng(0)
    design = ScaledDesign.of(np.c_[np.ones(7), rng.normal(size=7)])
    outcome, row = rng.normal(design.matrix[:, 1]), np.array([1.0, 2.0])
    fit = sm.OLS(outcome, design.matrix).fit()
    coefficients, variances = DonorRegression(design, outcome).drawn(20_000, rng)
    scores = (coefficients - fit.params) @ row / np.sqrt(row @ fit.cov_params() @ row)
    assert stats.kstest(fit.ssr / variances, stats.chi2(5).cdf).pvalue > 0.001
    assert stats.kstest(scores, stats.t(5).cdf).pvalue > 0.001
