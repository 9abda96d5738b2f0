from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from trialgap.core.errors import FitError
from trialgap.models.mmrm import STRUCTURES, MmrmData, fit_mmrm


def textbook(data, covariance, reml):
    """−2 log likelihood and generalised least squares, from the full N × N covariance."""
    seen = ~np.isnan(data.outcome)
    x, y = data.design[seen], data.outcome[seen]
    v = block_diag(*(covariance[g][np.ix_(s, s)] for g, s in zip(data.group, seen, strict=True)))
    information = x.T @ np.linalg.solve(v, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
    residual = y - x @ beta
    value = np.linalg.slogdet(v)[1] + residual @ np.linalg.solve(v, residual)
    value += (len(y) - reml * len(beta)) * np.log(2 * np.pi)
    return value + reml * np.linalg.slogdet(information)[1], beta, np.linalg.inv(information)


def without_visit(data, visit):
    outcome = data.outcome.copy()
    outcome[:, visit] = np.nan
    return MmrmData(data.design[..., ~data.design[:, visit].any(axis=0)], outcome, data.group)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_likelihood_and_coefficients_match_the_textbook_formula(simulate, structure, reml):
    data = simulate(by_arm="covariance")
    fit = fit_mmrm(data, structure=structure, reml=reml)
    value, beta, covariance = textbook(data, fit.covariance, reml)
    assert fit.minus_2_loglik == pytest.approx(value, abs=1e-8)
    assert_allclose(fit.coefficients, beta, atol=1e-10)
    assert_allclose(fit.coefficient_covariance, covariance, atol=1e-10)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("gaps", "by_arm"), [(0.1, "covariance"), (0, "all"), (0, "none")])
def test_textbook_likelihood_is_stationary_at_the_fit(simulate, gaps, by_arm, reml):
    data = simulate(gaps=gaps, by_arm=by_arm)
    fitted = fit_mmrm(data, reml=reml).covariance
    for noise in np.random.default_rng(0).normal(size=(3, *fitted.shape)):
        step = 1e-6 * (noise + noise.mT)
        rise = textbook(data, fitted + step, reml)[0] - textbook(data, fitted - step, reml)[0]
        assert abs(rise) / 2e-6 < 1e-5


def test_time_varying_terms_may_be_unknown_where_the_outcome_is(simulate):
    data = simulate()
    dose = np.random.default_rng(2).normal(size=data.outcome.shape) + 0 * data.outcome
    data = replace(data, design=np.dstack([data.design, dose]))
    fit = fit_mmrm(data)
    assert_allclose(fit.coefficients, textbook(data, fit.covariance, True)[1], atol=1e-10)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_one_visit_is_least_squares(simulate, structure):
    data = simulate(visits=1)
    seen = ~np.isnan(data.outcome)
    beta, squares, rank, _ = np.linalg.lstsq(data.design[seen], data.outcome[seen])
    fit = fit_mmrm(data, structure=structure)
    assert_allclose(fit.coefficients, beta)
    assert_allclose(fit.covariance.ravel(), squares / (seen.sum() - rank))


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e8, 0), (1, 1e6)])
def test_units_and_shifts_do_not_matter(simulate, gaps, scale, shift):
    data = simulate(gaps=gaps)
    design = data.design.copy()
    design[..., 8:] = design[..., 8:] / scale + shift * design[..., :4]
    plain = fit_mmrm(data)
    moved = fit_mmrm(MmrmData(design, scale * data.outcome + shift, data.group))
    assert_allclose(moved.coefficients[4:8] / scale, plain.coefficients[4:8], atol=1e-7)
    assert_allclose(moved.covariance / scale**2, plain.covariance, atol=1e-7)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_each_visit_may_have_its_own_unit(simulate, gaps):
    data = simulate(gaps=gaps)
    units = np.array([0.01, 1, 10, 100])
    plain, moved = fit_mmrm(data), fit_mmrm(replace(data, outcome=data.outcome * units))
    assert_allclose(moved.covariance / np.outer(units, units), plain.covariance, atol=1e-6)


def test_order_and_subjects_without_outcomes_do_not_matter(simulate, take):
    data = simulate(by_arm="covariance")
    with_outcome = np.flatnonzero(~np.isnan(data.outcome).all(axis=1))
    assert len(with_outcome) < len(data.group)
    plain, other = fit_mmrm(data), fit_mmrm(take(data, with_outcome[::-1]))
    assert_allclose(other.coefficients, plain.coefficients, atol=1e-9)
    assert other.minus_2_loglik == pytest.approx(plain.minus_2_loglik, abs=1e-8)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_fit_is_restored_from_its_covariance(simulate, structure):
    data = without_visit(simulate(visits=5, by_arm="covariance"), 1)
    fit = fit_mmrm(data, structure=structure)
    again = fit_mmrm(data, structure=structure, start=fit.covariance)
    assert_allclose(again.covariance, fit.covariance, atol=1e-12)
    assert fit.visit_has_data.tolist() == [True, False, True, True, True]


def test_an_empty_visit_does_not_shift_lags(simulate):
    data = without_visit(simulate(n=300), 1)
    ar1, toeplitz = (fit_mmrm(data, structure=name).covariance[0] for name in ("ar1", "toeplitz"))
    rho = ar1[2, 3] / ar1[0, 0]
    assert_allclose(ar1[0, 2:] / ar1[0, 0], [rho**2, rho**3])
    assert toeplitz[2, 3] > toeplitz[0, 2] > toeplitz[0, 3]


@pytest.mark.parametrize("structure", STRUCTURES)
def test_twelve_visits_correlated_at_99_per_cent_converge(simulate, structure):
    data = simulate(n=50, visits=12, rho=0.99, dropout=0.02, gaps=0.03)
    covariance = fit_mmrm(data, structure=structure).covariance[0]
    assert covariance[5, 6] / np.sqrt(covariance[5, 5] * covariance[6, 6]) > 0.9


def test_visits_never_seen_together_need_a_structure(simulate):
    data = simulate(dropout=0, gaps=0)
    data.outcome[:30, 0] = data.outcome[30:, 2] = np.nan
    with pytest.raises(FitError, match="both visit 1 and visit 3"):
        fit_mmrm(data)
    assert fit_mmrm(data, structure="toeplitz").covariance_parameters == 4


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("slope", [0, 2])
def test_a_constant_or_copied_visit_is_singular(simulate, gaps, slope):
    data = simulate(gaps=gaps)
    data.outcome[:, 0] = slope * data.outcome[:, 1] + 3
    with pytest.raises(FitError, match="singular"):
        fit_mmrm(data)


def test_a_visit_with_no_residual_freedom_is_not_identified(simulate):
    data = simulate(dropout=0, gaps=0)
    data.outcome[3:, 1] = np.nan
    with pytest.raises(FitError, match="not identified"):
        fit_mmrm(data)


def test_degenerate_means_and_outcomes_are_refused(simulate):
    data = simulate()
    repeated = np.dstack([data.design, data.design[..., :2].sum(axis=2)])
    with pytest.raises(FitError, match="mean model is not identified"):
        fit_mmrm(replace(data, design=repeated))
    with pytest.raises(FitError, match="fits every outcome exactly"):
        fit_mmrm(replace(data, outcome=0 * data.outcome + 7))
    with pytest.raises(FitError, match="nothing to fit"):
        fit_mmrm(replace(data, outcome=np.nan * data.outcome))
