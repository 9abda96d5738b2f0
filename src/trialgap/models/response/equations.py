"""The two sets of estimating equations for (α0, α1, γ), under many rows of subject weights."""

from collections.abc import Callable

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.models.response.arm_data import ArmData, row_products, solve_each, weighted_products
from trialgap.models.response.kernel import Donors

Equations = Callable[[Floats, Ints], Floats]
"""From coefficients (B, k) and the B rows of weights that they go with, to (B, k, 1 + k): each
equation's value per subject, then minus its derivatives. The last equation determines γ."""


def calibration(data: ArmData, weights: Floats, combination: Floats) -> Equations:
    """Σ (D/π − 1)(1, Z, c'U) = 0, with one combination c (replicates, q) per row of weights."""
    weights = weights / len(data.observed)
    counted, columns = weights[:, data.observed], data.columns[data.observed]
    targets = weights[:, ~data.observed] @ data.columns[~data.observed]
    width = data.covariates.shape[1]
    mixing = np.zeros((len(weights), width + 1, columns.shape[1]))
    mixing[:, :width, :width] = np.eye(width)
    mixing[:, width, width:] = combination

    # The intercept's derivative is also the weighted total.
    terms = row_products(columns, data.predictors[:, [0, *range(width + 1)]])

    def equations(coefficients: Floats, rows: Ints) -> Floats:
        sums = (counted.take(rows, axis=0) * data.odds(coefficients)) @ terms
        sums = sums.reshape(len(rows), columns.shape[1], -1)
        sums[:, :, 0] -= targets.take(rows, axis=0)
        return mixing.take(rows, axis=0) @ sums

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
    mass, lacking = donors.mass, donors.lacking()
    if lacking.any():  # without a donor there is no solution, unless the subject is absent too
        mass, absent = mass + lacking[:, :, None], np.where(lacking & (absent > 0), np.nan, absent)
    size, powers = data.predictors.shape[1], donors.nodes ** np.arange(3)[:, None]
    own = np.column_stack([data.covariates[~data.observed], np.zeros(absent.shape[1])])
    # The odds of being missing are exp(−x'η): the respondents', and the others' without γy.
    exponents = -np.vstack([data.predictors, own]).T
    of_respondents, of_missing = _loadings(data.predictors, own)

    def equations(coefficients: Floats, rows: Ints) -> Floats:
        odds = np.exp(np.minimum(coefficients @ exponents, 200.0))
        odds, own_odds = odds[:, : present.shape[1]], odds[:, present.shape[1] :]
        terms = np.empty((2, *odds.shape))
        divisor = 1 + odds
        np.divide(present.take(rows, axis=0) * odds, divisor, out=terms[0])
        np.divide(terms[0], divisor, out=terms[1])

        # A donor's share is its mass times exp(−γy), and π exp(−γy) is 1/(exp(γy) + own odds).
        law, tilt = mass.take(rows, axis=0), np.exp(coefficients[:, -1:] * -donors.nodes)
        total, mean = (law @ (tilt * powers[:2, None])[..., None])[..., 0]
        divisor = own_odds[:, :, None] + (1 / tilt)[:, None]
        moments = np.empty((8, total.size))
        for part in (moments[:3], moments[3:6]):
            law /= divisor
            np.matmul(law.reshape(total.size, -1), powers[:, :, None], out=part[:, :, None])
        moments[3:6] *= own_odds.ravel()
        np.multiply(moments[:2], (mean / total).ravel(), out=moments[6:])
        moments *= (absent.take(rows, axis=0) / total).ravel()

        sums = (moments.reshape(8, *total.shape) @ of_missing).sum(axis=0)
        sums += (terms @ of_respondents).sum(axis=0)
        return np.reshape(sums, (len(rows), size, size + 1))

    return equations


def _loadings(predictors: Floats, own: Floats) -> tuple[Floats, Floats]:
    """What each subject's terms add to the mean score's values and derivatives.

    A respondent's terms are 1 − π and π(1 − π). Those of the others are the expectations of π yʲ
    and of π(1 − π) yʲ for j = 0, 1, 2, and the first two of these times that of y, since γ also
    moves the donors' shares. Their predictors are `own`, plus y in the last place.
    """
    size = own.shape[1]
    of_respondents = np.zeros((2, len(predictors), size, size + 1))
    of_respondents[0, :, :, 0] = predictors
    of_respondents[1, :, :, 1:] = predictors[:, :, None] * predictors[:, None]
    of_missing = np.zeros((8, len(own), size, size + 1))
    first, second, moved = of_missing[:3], of_missing[3:6], of_missing[6:]
    first[0, :, :, 0], first[1, :, -1, 0] = -own, -1.0
    first[1, :, :, -1], first[2, :, -1, -1] = -own, -1.0
    second[0, :, :, 1:] = own[:, :, None] * own[:, None]
    second[1, :, :, -1] = second[1, :, -1, 1:] = own
    second[2, :, -1, -1] = 1.0
    moved[0, :, :, -1], moved[1, :, -1, -1] = own, 1.0
    return of_respondents.reshape(2, len(predictors), -1), of_missing.reshape(8, len(own), -1)
