"""An arm's mean from its response model: equations 5 to 7 of Li, Zhang and Tang (2023)."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.response.arm_data import ArmData, solve_each
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.response_fit import ResponseModel


def weighted_mean(
    data: ArmData, weights: Floats, coefficients: Floats, *, normalised: bool
) -> Floats:
    """(replicates,): Σ DY/π over n, or over Σ D/π if `normalised`."""
    counted = weights[:, data.observed] * (1 + data.odds(coefficients))
    total = counted.sum(axis=1)
    total = np.where(total > 0, total, np.nan)
    means: Floats = data.centres[-1] + data.scales[-1] * (counted @ data.outcome) / total
    return means if normalised else means * total / weights.sum(axis=1)


def imputed_mean(
    kernel: Kernel, weights: Floats, coefficients: Floats, *, augmented: bool
) -> Floats:
    """(replicates,): the mean of DY + (1 − D)m, or if `augmented` of m + D(Y − m)/π.

    Here m is the kernel estimate of E(Y | Z, U, missing).
    """
    data = kernel.data
    subjects = ~data.observed | augmented
    completed = np.zeros(weights.shape)
    completed[:, subjects] = kernel.missing_means(weights, coefficients[:, -1], subjects)
    residuals = data.outcome - completed[:, data.observed]
    completed[:, data.observed] = data.outcome
    if augmented:
        completed[:, data.observed] += data.odds(coefficients) * residuals
    # A subject without a donor spoils only the replicates that draw them.
    means = np.where(weights > 0, weights * completed, 0.0).sum(axis=1) / weights.sum(axis=1)
    return np.where(
        np.isnan(coefficients[:, 0]), np.nan, data.centres[-1] + data.scales[-1] * means
    )


def imputed_mean_variance(kernel: Kernel, coefficients: Floats) -> Floats:
    """(fits,): Theorem 1's Var(m + D(Y − m)/π) / n, for fits of the trial at known γ."""
    data = kernel.data
    weights = np.ones((len(coefficients), len(data.observed)))
    terms = kernel.missing_means(weights, coefficients[:, -1], np.ones_like(data.observed))
    residuals = data.outcome - terms[:, data.observed]
    terms[:, data.observed] += (1 + data.odds(coefficients)) * residuals
    variances: Floats = data.scales[-1] ** 2 * terms.var(axis=1) / terms.shape[1]
    return variances


def weighted_mean_variance(
    model: ResponseModel, coefficients: Floats, *, normalised: bool
) -> Floats:
    """(fits,): the same form for the weighted mean, whose m is not a kernel regression.

    To first order α solves Σ (D/π − 1)h = 0, where h is (1, Z), for the mean score times
    E(π | Z, U, missing). Estimating α then subtracts from Y the multiple of h found here.
    """
    data, observed = model.data, model.data.observed
    odds = data.odds(coefficients)
    inverse = np.zeros((len(odds), len(observed)))
    inverse[:, observed] = 1 + odds
    outcome = np.zeros_like(inverse)
    outcome[:, observed] = data.centres[-1] + data.scales[-1] * data.outcome
    if normalised:
        outcome -= np.average(outcome, weights=inverse, axis=1, keepdims=True)

    factor = np.ones_like(inverse)
    if model.kernel is not None:
        everyone, gamma = np.ones_like(observed), coefficients[:, -1]
        donors = model.kernel.donors(np.ones((1, len(everyone))), everyone)
        own = (coefficients[:, :-1] @ data.covariates.T)[:, :, None]
        response = (1 + np.tanh((own + gamma[:, None, None] * donors.nodes) / 2)) / 2
        factor = (donors.tilted(gamma) * response).sum(axis=2)
    balanced = factor[:, :, None] * data.covariates
    slopes = odds[:, None, :] * data.covariates[observed].T
    multiple = solve_each(slopes @ balanced[:, observed], slopes @ outcome[:, observed, None])
    terms = inverse * outcome - (inverse - 1) * (balanced @ multiple)[:, :, 0]
    variances: Floats = terms.var(axis=1) / len(observed)
    return variances
