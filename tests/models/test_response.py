import tracemalloc

import numpy as np
import pytest
from scipy import optimize, special

from trialgap.models.response.arm_data import arm_data
from trialgap.models.response.diagnostics import overidentification_p
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.lockstep import solved
from trialgap.models.response.means import imputed_mean, weighted_mean
from trialgap.models.response.response_fit import ResponseModel


def arm_e(rng, size, gamma=-1.0):
    """The experimental arm of Li et al.'s scenario A, whose mean is 1."""
    z, u = rng.normal(0, 0.5, (2, size))
    outcome = z + u + rng.normal(1, np.sqrt(0.34), size)
    observed = rng.random(size) < special.expit(1.3 + 0.1 * z + gamma * outcome)
    return np.where(observed, outcome, np.nan), z[:, None], u[:, None]


def direct_kernel_fit(outcome, z, log_kernel, weights, start):
    """Equations 6, 7, 10 and 11 as dense sums, solved by MINPACK."""
    seen = ~np.isnan(outcome)
    y, own = outcome[seen], np.column_stack([np.ones(len(z)), z])

    def donor_weights(eta):
        tilted = np.exp(log_kernel[:, seen] - eta[-1] * y) * weights[seen]
        return tilted / tilted.sum(axis=1, keepdims=True)

    def score(eta):
        response = special.expit((own @ eta[:-1])[:, None] + eta[-1] * y)
        present = weights[seen] * (1 - np.diag(response[seen]))
        absent = (weights[:, None] * donor_weights(eta) * response)[~seen]
        by_covariate = present @ own[seen] - absent.sum(axis=1) @ own[~seen]
        return [*by_covariate, present @ y - absent.sum(axis=0) @ y]

    eta = optimize.fsolve(score, start, xtol=1e-11)
    imputed = donor_weights(eta) @ y
    augmented = imputed.copy()
    augmented[seen] += (y - imputed[seen]) / special.expit(own[seen] @ eta[:-1] + eta[-1] * y)
    completed = np.where(seen, outcome, imputed)
    return eta, np.average([completed, augmented], axis=1, weights=weights)


@pytest.mark.parametrize("on_index", [False, True])
def test_kernel_fit_matches_dense_sums(on_index):
    rng, size = np.random.default_rng(1), 400
    outcome, z, u = arm_e(rng, size)
    group = rng.integers(2, size=(size, 1)).astype(float)
    covariates, seen = np.hstack([z, group]), ~np.isnan(outcome)
    data = arm_data(outcome, covariates, u)
    model = ResponseModel(data, Kernel(data, None, on_index))
    weights = np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), 2)])
    fits = solved(model.refit(weights, solved(model.fit())[0]))

    for row, fitted in zip(weights, fits, strict=True):
        if on_index:
            design = np.column_stack([np.ones(size), covariates, u])
            root = np.sqrt(row[seen])
            slopes = np.linalg.lstsq(design[seen] * root[:, None], outcome[seen] * root)[0]
            smoothed, width, apart = (design @ slopes)[:, None], size ** (-1 / 3), 0.0
        else:
            smoothed, width = np.hstack([z, u]), size ** (-1 / 5)
            apart = np.where(group == group.T, 0.0, np.inf)
        scaled = smoothed / (smoothed.std(axis=0, ddof=1) * width)
        log_kernel = -((scaled[:, None] - scaled) ** 2).sum(axis=2) / 2 - apart
        eta, means = direct_kernel_fit(outcome, covariates, log_kernel, row, [1.3, 0, 0, -1])
        np.testing.assert_allclose(data.to_original_units(fitted[None])[0], eta, atol=1e-7)
        for augmented, expected in zip((False, True), means, strict=True):
            found = imputed_mean(model.kernel, row[None], fitted[None], augmented=augmented)
            assert found[0] == pytest.approx(expected, abs=1e-8)


def test_calibration_balances_covariates_and_instruments_in_every_resample():
    rng, size = np.random.default_rng(2), 500
    outcome, z, u = arm_e(rng, size)
    data, seen = arm_data(outcome, z, u), ~np.isnan(outcome)
    model = ResponseModel(data)
    weights = rng.multinomial(size, np.full(size, 1 / size), 20).astype(float)
    eta = data.to_original_units(solved(model.refit(weights, solved(model.fit())[0])))
    columns = np.column_stack([np.ones(size), z, u])
    response = special.expit(eta @ np.column_stack([columns[seen, :2], outcome[seen]]).T)
    balanced = (weights[:, seen] / response) @ columns[seen]
    np.testing.assert_allclose(balanced, weights @ columns, atol=1e-6)


def test_both_fits_remove_the_bias_of_complete_cases():
    rng, size = np.random.default_rng(3), 1000
    ones, found = np.ones((1, size)), []
    for _ in range(60):
        outcome, z, u = arm_e(rng, size)
        data = arm_data(outcome, z, u)
        row = [np.nanmean(outcome) - 1]
        for kernel in (None, Kernel(data, None, None)):
            fitted = solved(ResponseModel(data, kernel).fit())[:1]
            row.append(weighted_mean(data, ones, fitted, normalised=False)[0] - 1)
            row.append(data.to_original_units(fitted)[0, -1])
        found.append(row)
    complete, calibration, calibration_gamma, kernel, kernel_gamma = np.transpose(found)
    assert complete.mean() == pytest.approx(-0.30, abs=0.02)
    assert abs(calibration.mean()) < 0.025
    assert abs(kernel.mean()) < 0.03
    assert np.median(calibration_gamma) == pytest.approx(-1.0, abs=0.1)
    assert np.median(kernel_gamma) == pytest.approx(-0.93, abs=0.1)


def two_instruments(rng, size, direct_effect=0.0):
    instruments = rng.standard_normal((size, 2))
    outcome = instruments @ [0.7, 0.4] + rng.normal(0, 0.6, size)
    response = special.expit(1 - 0.8 * outcome + direct_effect * instruments[:, 1])
    return np.where(rng.random(size) < response, outcome, np.nan), instruments


def test_spare_instruments_give_the_efficient_gmm_estimate():
    outcome, instruments = two_instruments(np.random.default_rng(4), 4000)
    data, seen = arm_data(outcome, instruments[:, :0], instruments), ~np.isnan(outcome)
    fitted = solved(ResponseModel(data).fit())[:1]

    def moments(eta):
        excess = np.where(seen, np.exp(-eta[0] - eta[1] * outcome), -1.0)
        return excess[:, None] * np.column_stack([np.ones(len(seen)), instruments])

    eta = np.array([1.0, 0.0])
    for _ in range(3):
        whiten = np.linalg.inv(np.linalg.cholesky(moments(eta).T @ moments(eta)))
        fit = optimize.least_squares(lambda x, w=whiten: w @ moments(x).sum(axis=0), eta)
        eta = fit.x
    np.testing.assert_allclose(data.to_original_units(fitted)[0], eta, atol=3e-3)
    hansen = special.chdtrc(1, 2 * fit.cost)
    assert overidentification_p(data, fitted[0]) == pytest.approx(hansen, abs=0.01)


def test_an_instrument_that_affects_response_is_detected():
    outcome, instruments = two_instruments(np.random.default_rng(5), 4000, direct_effect=0.6)
    data = arm_data(outcome, instruments[:, :0], instruments)
    assert overidentification_p(data, solved(ResponseModel(data).fit())[0]) < 1e-6


def test_a_remote_subject_borrows_from_the_nearest_donor_left():
    outcome = np.array([1.0, 2.0, 3.0, np.nan])
    data = arm_data(outcome, np.empty((4, 0)), np.array([[0.0], [40.0], [99.0], [100.0]]))
    without_nearest = np.array([[1.0, 1.0, 0.0, 1.0]])
    kernel = Kernel(data, 0.01, None)
    mean = imputed_mean(kernel, without_nearest, np.zeros((1, 2)), augmented=False)
    assert mean[0] == pytest.approx((1 + 2 + 2) / 3)


def test_the_kernel_matrix_is_never_held_whole():
    size = 5000
    data = arm_data(*arm_e(np.random.default_rng(6), size, gamma=0.0))
    tracemalloc.start()
    model = ResponseModel(data, Kernel(data, None, None))
    mean = imputed_mean(model.kernel, np.ones((1, size)), solved(model.fit())[:1], augmented=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mean[0] == pytest.approx(1.0, abs=0.06)
    assert peak < size * size * 8 / 2
