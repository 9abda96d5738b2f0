import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from trialgap.core.record import Contrast
from trialgap.hypotheses.proportions import (
    NewcombeDifference,
    Rate,
    effective_rate,
    restricted_variances,
)


@pytest.mark.parametrize("null", [-0.9, -0.1, 0.0, 0.25])
@pytest.mark.parametrize("rates", [(0.8, 0.6), (0.0, 0.0), (1.0, 1.0), (1.0, 0.0), (0.02, 0.97)])
def test_restricted_variances_match_a_numerical_maximum(rates, null):
    sizes = np.array([37.5, 80.0])

    def deviance(first):
        pair, seen = np.array([first, first - null]), np.array(rates)
        return -sizes @ (xlogy(seen, pair) + xlogy(1 - seen, 1 - pair))

    ends = max(null, 0), min(1 + null, 1)
    best = minimize_scalar(deviance, bounds=ends, method="bounded", options={"xatol": 1e-12}).x
    pair = np.array([best, best - null])
    found = restricted_variances(*rates, tuple(sizes), null)
    np.testing.assert_allclose(found, pair * (1 - pair) / sizes, atol=2e-9)


@pytest.mark.parametrize("successes", [0, 1, 20, 39, 40])
def test_a_plain_proportion_keeps_its_sample_size(successes):
    rate = successes / 40
    assert effective_rate(rate, rate * (1 - rate) / 40, 40, lambda: 40).size == pytest.approx(40)


def test_doubling_the_variance_halves_the_effective_size():
    assert effective_rate(0.7, 2 * 0.21 / 100, 100, lambda: 80).size == pytest.approx(50)


def test_the_effective_size_is_continuous_at_the_boundary():
    sizes = [
        effective_rate(1 - gap, 5 * gap / 50, 50, lambda: 30).size for gap in (1e-6, 1e-9, 0.0)
    ]
    np.testing.assert_allclose(sizes, 30, rtol=1e-3)


def test_newcombe_tends_to_the_correlated_wald_statistic_in_large_samples():
    size, correlation = 1e8, 0.4
    first, second = math.sqrt(0.21 / size), math.sqrt(0.24 / size)
    se = math.sqrt(first**2 + second**2 - 2 * correlation * first * second)
    found = NewcombeDifference(
        Contrast(0.1, se, math.inf), Rate(0.7, size), Rate(0.6, size), correlation
    )
    assert found.statistic(0.1 - 2.5 * se) == pytest.approx(2.5, rel=1e-3)


def test_a_null_that_no_newcombe_bound_reaches_is_rejected_at_every_level():
    found = NewcombeDifference(Contrast(0.0, 0.1, math.inf), Rate(0.5, 50), Rate(0.5, 50))
    assert found.statistic(-0.8) == math.inf
