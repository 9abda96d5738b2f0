from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trialgap.core.errors import FitError
from trialgap.models.mmrm import STRUCTURES, fit_mmrm, linalg, refit_mmrm

MODELS = [(name, 0.1, "covariance") for name in STRUCTURES]
MODELS += [("unstructured", 0, by_arm) for by_arm in ("none", "covariance", "all")]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("structure", "gaps", "by_arm"), MODELS)
def test_whole_weights_equal_repeated_subjects(simulate, take, structure, gaps, by_arm, reml):
    data = simulate(n=120, gaps=gaps, by_arm=by_arm)
    weights = np.random.default_rng(3).integers(0, 4, size=(2, 120))
    refits = refit_mmrm(data, fit_mmrm(data, structure=structure, reml=reml), weights)
    assert refits.converged.all()
    for row, counts in enumerate(weights):
        repeated = take(data, np.repeat(np.arange(120), counts))
        direct = fit_mmrm(repeated, structure=structure, reml=reml)
        assert_allclose(refits.coefficients[row], direct.coefficients, atol=1e-8)
        assert_allclose(refits.covariance[row], direct.covariance, atol=1e-7)


def test_chunks_and_memory_blocks_change_nothing(simulate, monkeypatch):
    data = simulate()
    weights = np.random.default_rng(4).exponential(size=(20, 60))
    whole = refit_mmrm(data, fit_mmrm(data), weights)
    monkeypatch.setattr(linalg, "WORKING_FLOATS", 100)
    chunked = refit_mmrm(data, fit_mmrm(data), iter(np.array_split(weights, 3)))
    assert whole.converged.all()
    assert_allclose(chunked.covariance, whole.covariance, atol=1e-7)
    assert_allclose(chunked.coefficients, whole.coefficients, atol=1e-8)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_unidentified_replicates_are_flagged(simulate, gaps, reml):
    data = simulate(gaps=gaps)
    seen = ~np.isnan(data.outcome)
    weights = np.ones((5, 60))
    weights[1] = 0
    weights[2, 1::2] = 0  # a whole arm
    weights[3, seen[:, 3]] = 0  # a whole visit
    completers = np.flatnonzero(seen.all(axis=1))
    weights[4] = weights[3]  # as many subjects at that visit as it has coefficients
    weights[4, [*completers[completers % 2 == 0][:2], completers[completers % 2 == 1][0]]] = 1
    fit = fit_mmrm(data, reml=reml)
    refits = refit_mmrm(data, fit, weights)
    assert refits.converged.tolist() == [True, False, False, False, False]
    assert_allclose(refits.coefficients[0], fit.coefficients, atol=1e-9)
    assert np.isnan(refits.coefficients[1:]).all()
    assert np.isnan(refits.covariance[1:]).all()


def test_small_bootstrap_samples_fail_exactly_when_a_direct_fit_does(simulate, take):
    data = simulate(n=20, visits=3, dropout=0.12, gaps=0.1)
    weights = np.random.default_rng(5).multinomial(20, np.full(20, 0.05), size=15)
    refits = refit_mmrm(data, fit_mmrm(data), weights)
    assert 0 < refits.converged.sum() < 15
    for counts, coefficients in zip(weights, refits.coefficients, strict=True):
        try:
            expected = fit_mmrm(take(data, np.repeat(np.arange(20), counts))).coefficients
        except FitError:
            expected = np.nan
        assert_allclose(coefficients, expected, atol=1e-7)


@pytest.mark.parametrize("weights", [np.ones(60), np.ones((2, 59)), -np.ones((2, 60))])
def test_malformed_weights_are_refused(simulate, weights):
    data = simulate()
    with pytest.raises(ValueError, match="weights must be"):
        refit_mmrm(data, fit_mmrm(data), weights)


@pytest.mark.filterwarnings("error")
def test_a_replicate_with_less_weight_than_coefficients_fails_quietly(simulate):
    data = simulate(n=6, visits=1, dropout=0, gaps=0)
    weights = np.linspace(0.05, 0.45, 20)[:, None] * np.ones(6)
    assert not refit_mmrm(data, fit_mmrm(data, structure="ar1"), weights).converged.any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [10, 2])
def test_reml_converges_where_slopes_dwarf_the_noise(simulate, take, seed, noise):
    n = 100  # A resample needs more complete subjects than visits, or there may be no maximum.
    data, rng = simulate(n, visits=10, rho=0, dropout=0, seed=seed), np.random.default_rng(seed + 9)
    weeks = np.array([0, 2, 6, 12, 24, 36, 52, 70, 88, 104])
    lines = rng.normal(0, 330, (n, 1)) + rng.normal(0, 60, (n, 1)) * weeks
    data = replace(data, outcome=noise * data.outcome + lines)
    weights = [1 - np.eye(n)[0], rng.multinomial(n, np.full(n, 1 / n)), rng.exponential(size=n)]
    refits = refit_mmrm(data, fit_mmrm(data), np.array(weights))
    assert refits.converged.all()
    direct = fit_mmrm(take(data, np.arange(1, n)))
    assert_allclose(refits.coefficients[0], direct.coefficients, atol=1e-3 * noise)
