"""The two sets of estimating equations for (α0, α1, γ), under many rows of subject weights."""

from collections.abc import Callable

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.models.response.arm_data import ArmData, solve_each, weighted_products
from trialgap.models.response.kernel import Donors

Equations = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""From coefficients (B, k) and the B rows of weights that they go with, to the values (B, k) per
subject and minus their derivatives (B, k, k). The last equation is the one that determines γ."""


def calibration(data: ArmData, weights: Floats, combination: Floats) -> Equations:
    """Σ (D/π − 1)(1, Z, c'U) = 0, with one combination c (replicates, q) per row of weights."""
    weights = weights / len(data.observed)
    counted, columns = weights[:, data.observed], data.columns[data.observed]
    targets = weights[:, ~data.observed] @ data.columns[~data.observed]
    width = data.covariates.shape[1]
    mixing = np.zeros((len(weights), width + 1, columns.shape[1]))
    mixing[:, :width, :width] = np.eye(width)
    mixing[:, width, width:] = combination

    def equations(coefficients: Floats, rows: Ints) -> tuple[Floats, Floats]:
        slopes = weighted_products(
            counted[rows] * data.odds(coefficients), columns, data.predictors
        )
        values = slopes[:, :, :1] - targets[rows, :, None]
        return (mixing[rows] @ values)[:, :, 0], mixing[rows] @ slopes

    return equations


def instrument_moments(
    data: ArmData, weights: Floats, coefficients: Floats
) -> tuple[Floats, Floats, Floats]:
    """The instruments' moments (B, q, 1), minus their slope in γ (B, q, 1), and their covariance.

    The equations for (1, Z) are held exactly, so each instrument counts by its residual on Z.
    """
    width, observed = data.covariates.shape[1], data.observed
    odds, counted = data.odds(coefficients), weights[:, observed]
    slopes = weighted_products(counted * odds, data.columns[observed], data.predictors)
    on_covariates = solve_each(slopes[:, :width, :width], slopes[:, width:, :width].swapaxes(1, 2))
    identity = np.tile(np.eye(data.instruments.shape[1]), (len(weights), 1, 1))
    residual = np.concatenate([-on_covariates.swapaxes(1, 2), identity], axis=2)

    excess = np.full(weights.shape, -1.0)
    excess[:, observed] = odds
    moments = residual @ ((weights * excess) @ data.columns)[:, :, None]
    squares = weighted_products(weights * excess**2, data.columns, data.columns)
    return moments, residual @ slopes[:, :, -1:], residual @ squares @ residual.swapaxes(1, 2)


def efficient_combination(data: ArmData, weights: Floats, coefficients: Floats) -> Floats:
    """(replicates, q): the combination of instruments that efficient GMM sets to zero."""
    _, slope, covariance = instrument_moments(data, weights, coefficients)
    combination = solve_each(covariance, slope)[:, :, 0]
    unit: Floats = combination / np.linalg.norm(combination, axis=1, keepdims=True)
    return unit


def mean_score(data: ArmData, weights: Floats, donors: Donors) -> Equations:
    """The logistic score, with a non-respondent's averaged over the donors' outcomes.

    That score is −π(Z, y)(1, Z, y), at the non-respondent's own Z and the donor's y.
    """
    weights = weights / len(data.observed)
    present, absent = weights[:, data.observed], weights[:, ~data.observed]
    covariates = data.covariates[~data.observed]
    powers = donors.nodes[:, None] ** np.arange(3)
    solvable = (absent * donors.lacking()).sum(axis=1) == 0

    def equations(coefficients: Floats, rows: Ints) -> tuple[Floats, Floats]:
        odds = data.odds(coefficients)
        missing = present[rows] * odds / (1 + odds)
        values = missing @ data.predictors
        slopes = weighted_products(missing / (1 + odds), data.predictors, data.predictors)

        gamma = coefficients[:, -1]
        own_odds = np.exp(np.minimum(-(coefficients[:, :-1] @ covariates.T), 200.0))
        divisor = 1 + own_odds[:, :, None] * np.exp(-gamma[:, None] * donors.nodes)[:, None, :]
        law = Donors(donors.mass[rows], donors.nodes).tilted(gamma)
        expected = law @ donors.nodes
        # Weighted expectations of π y^j and of π(1 − π) y^j, for j = 0, 1, 2.
        law /= divisor
        first = np.moveaxis(law @ powers, 2, 0) * absent[rows]
        law /= divisor
        second = first - np.moveaxis(law @ powers, 2, 0) * absent[rows]

        values[:, :-1] -= first[0] @ covariates
        values[:, -1] -= first[1].sum(axis=1)
        slopes[:, :-1, :-1] += weighted_products(second[0], covariates, covariates)
        slopes[:, -1, :-1] += second[1] @ covariates
        # γ also moves the donors' weights.
        slopes[:, :-1, -1] += (second[1] - first[1] + first[0] * expected) @ covariates
        slopes[:, -1, -1] += (second[2] - first[2] + first[1] * expected).sum(axis=1)
        return np.where(solvable[rows, None], values, np.nan), slopes

    return equations
