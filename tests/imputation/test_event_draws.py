"""Draws of lost events, against their laws."""

import numpy as np
import pytest
from scipy import stats

from trialgap.imputation.event_draws import event_times, frailties, poisson_quantile


def test_poisson_quantiles_are_scipys():
    rng = np.random.default_rng(1)
    chance, mean = rng.random((2, 2000)), np.exp(rng.uniform(-8, 10, (2, 2000)))
    np.testing.assert_array_equal(poisson_quantile(chance, mean), stats.poisson.ppf(chance, mean))


def test_later_counts_are_negative_binomial_given_the_earlier_one():
    rng, size = np.random.default_rng(2), 100_000
    own = frailties(np.full(size, 3.0), np.full(size, 1.5), np.array(0.5), rng)
    law = stats.nbinom(2 + 3, (2 + 1.5) / (2 + 1.5 + 0.8))
    shares = np.bincount(poisson_quantile(rng.random(size), 0.8 * own).astype(int))[:4] / size
    assert shares == pytest.approx(law.pmf(range(4)), abs=0.005)


def test_an_event_comes_at_the_first_later_time_with_enough_hazard():
    times = np.array([[0, 1, 2, 3], [0, 5, np.inf, np.inf]])
    hazard = np.array([[[0, 0.1, 0.3, 0.6], [0, 1, 1, 1]]])
    stratum, since = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 1, 1, 2.5, 4, 5])
    found = event_times(times, hazard, stratum, since, np.array([[0.05, 0.01, 0.4, 0.4, 0.9, 0.1]]))
    assert found.tolist() == [[1, 2, 3, np.inf, 5, np.inf]]
