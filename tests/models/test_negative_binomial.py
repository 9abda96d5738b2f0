"""The batched negative binomial fit, against scipy's likelihood and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from trialgap.models.negative_binomial import fit_negative_binomial

ONCE = np.ones((1, 1))


def sample(seed, size=40, mean=2.0, k=0.6):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(size), rng.normal(size=size)])
    exposure = rng.uniform(0.1, 1, size)
    rates = mean * np.exp(0.4 * design[:, 1]) * rng.gamma(1 / k, k, size)
    return design, rng.poisson(rates * exposure).astype(float), exposure


@pytest.mark.parametrize(("mean", "k"), [(0.7, 0.1), (2, 0.01), (2, 8), (300, 0.02), (300, 3)])
def test_no_other_search_finds_a_higher_likelihood(mean, k):
    for seed in range(4):
        design, counts, exposure = sample(seed, mean=mean, k=k)

        def loss(at, design=design, counts=counts, exposure=exposure):
            mu, size = exposure * np.exp(design @ at[:-1]), 1 / max(at[-1], 1e-7)
            return -stats.nbinom.logpmf(counts, size, size / (size + mu)).sum()

        (found,) = fit_negative_binomial(design, counts[None], exposure, ONCE).parameters
        other = optimize.minimize(loss, [np.log(mean), 0, k], method="Nelder-Mead")
        assert loss(found) <= other.fun + 1e-5


def test_the_covariance_is_the_inverse_of_the_joint_information():
    design, counts, exposure = sample(1, 200)
    theirs = sm.NegativeBinomial(counts, design, exposure=exposure).fit(
        method="newton", disp=False, start_params=[0.7, 0.4, 0.6]
    )
    ours = fit_negative_binomial(design, counts[None], exposure, ONCE)
    np.testing.assert_allclose(ours.parameters[0], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.covariance[0], theirs.cov_params(), atol=1e-7)


def test_without_overdispersion_it_is_poisson_regression():
    design, _, exposure = sample(2)
    counts = np.rint(4 * exposure * np.exp(0.3 * design[:, 1]))
    theirs = sm.GLM(counts, design, sm.families.Poisson(), exposure=exposure).fit(tol=1e-12)
    ours = fit_negative_binomial(design, counts[None], exposure, ONCE)
    np.testing.assert_allclose(ours.parameters[0], [*theirs.params, 0], atol=1e-7)
    np.testing.assert_allclose(ours.covariance[0, :2, :2], theirs.cov_params(), atol=1e-7)


def test_each_row_of_weights_is_a_data_set_with_repeated_subjects():
    design, counts, exposure = sample(3)
    weights = np.random.default_rng(0).integers(0, 4, (5, len(counts)))
    batched = fit_negative_binomial(design, counts[None], exposure, 1.0 * weights).parameters
    for row, found in zip(weights, batched, strict=True):
        rows = np.repeat(np.arange(len(counts)), row)
        alone = fit_negative_binomial(design[rows], counts[None, rows], exposure[rows], ONCE)
        np.testing.assert_allclose(found, alone.parameters[0], atol=1e-6)
