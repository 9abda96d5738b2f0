"""Shares and quantiles of the three kinds of sample, against direct calculations."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from trialgap.estimation.drawn_sample import DrawnSample, Draws
from trialgap.estimation.estimands import Quantiles
from trialgap.estimation.normal_sample import NormalSample
from trialgap.estimation.samples import CompletedSample, Roster, Scale

LEVELS = np.array([0.001, 0.1, 0.25, 0.5, 0.8, 0.999])
LIMITS = np.array([-50.0, -1.0, 0.5, 50.0])


def identity(subjects):
    return Scale(np.zeros(subjects), np.ones(subjects))


@pytest.fixture
def visit():
    """Tied scores, an arm with no gap, and bootstrap weights with zeros."""
    rng = np.random.default_rng(1)
    arm = np.arange(60) % 3
    outcome = np.where((rng.random(60) < 0.4) & (arm > 0), np.nan, rng.integers(-4, 5, 60))
    scale = Scale(np.zeros(60), rng.choice([-1.0, 1.0, 2.0], 60))
    return Roster(outcome, arm), rng.poisson(1.0, (8, 60)).astype(float), scale, rng


def test_completed_quantiles_average_at_a_step(visit):
    roster, _, scale, rng = visit
    sample = CompletedSample(roster, rng.normal(size=(5, len(roster.missing))))
    by_arm = scale.of(sample.values).reshape(5, 20, 3)
    expected = np.quantile(by_arm, LEVELS, axis=1, method="averaged_inverted_cdf")
    np.testing.assert_allclose(sample.quantiles(scale, LEVELS), np.moveaxis(expected, 0, 2))


def test_weighted_draws_count_as_repeated_values(visit):
    roster, weights, scale, rng = visit
    draws = rng.normal(0, 3, (len(roster.missing), 4))
    counts = rng.multinomial(6, [0.25] * 4, (8, len(draws)))
    sample = DrawnSample(Draws(roster, draws), weights, counts * rng.random((8, len(draws), 1)))
    quantiles, shares = sample.quantiles(scale, LEVELS), sample.shares(scale, LIMITS)
    for row in range(8):
        six = roster.filled(np.repeat(draws, counts[row].ravel()).reshape(-1, 6).T)
        np.testing.assert_allclose(sample.expected()[row], six.mean(axis=0))
        for arm, members in enumerate(roster.members):
            pooled = np.repeat(scale.of(six)[:, members], weights[row, members].astype(int), axis=1)
            expected = np.quantile(pooled, LEVELS, method="averaged_inverted_cdf")
            np.testing.assert_allclose(quantiles[row, arm], expected)
            np.testing.assert_allclose(shares[row, arm], [np.mean(pooled <= x) for x in LIMITS])
    np.testing.assert_allclose(sample.shares(scale, LIMITS[1:2]), shares[..., 1:2])


@pytest.mark.parametrize("spread", [0.3, 3.0, 300.0])
def test_quantiles_of_normal_laws_invert_the_distribution_function(visit, spread):
    roster, weights, scale, rng = visit
    means = rng.normal(0, 2, (8, len(roster.missing)))
    sds = spread * rng.uniform(0.5, 2, means.shape)
    sample = NormalSample(roster, weights, means, sds)
    centres = scale.of(sample.expected())
    widths = roster.filled(sds, np.full(60, 1e-30)) / abs(scale.divisor)
    quantiles = sample.quantiles(scale, LEVELS + 1e-5)

    def excess(at, row, members, level):
        chances = stats.norm.cdf(at, centres[row, members], widths[row, members])
        return np.average(chances, weights=weights[row, members]) - level

    for row, arm, k in np.ndindex(2, 3, len(LEVELS)):
        question = row, roster.members[arm], LEVELS[k] + 1e-5
        expected = brentq(excess, -1e5, 1e5, args=question, xtol=1e-8)
        assert quantiles[row, arm, k] == pytest.approx(expected, abs=1e-5 * spread)
    share = sample.shares(scale, np.array([0.3]))[0, 1, 0]
    assert share == pytest.approx(excess(0.3, 0, roster.members[1], 0))


@pytest.mark.parametrize("step", [1e-9, 1.0], ids=["continuous", "whole scores"])
@pytest.mark.parametrize("level", [0.25, 0.5])
def test_a_quantiles_variance_is_near_its_variance_over_samples(step, level):
    values = step * np.round(np.random.default_rng(2).normal(0.3, 7, (4000, 150)) / step)
    roster = Roster(np.full(150, np.nan), np.zeros(150, dtype=int))
    sample, estimand = (
        CompletedSample(roster, values),
        Quantiles(roster.rates, identity(150), np.array([level])),
    )
    estimates = estimand.estimates(sample)
    assert 0.95 < estimand.variances(sample).mean() / estimates.var() < 1.25
