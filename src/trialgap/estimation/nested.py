"""The rules for nested multiple imputation: M models, each with D imputations (Shen, 2000)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.record import ArmEstimates
from trialgap.estimation.monte_carlo import kept_draws, reduced_covariances


@dataclass(frozen=True)
class VarianceComponents:
    """One contrast's variance by source. The first three add up to the total."""

    sampling: float
    """Ū: the variance had no outcome been missing."""
    imputation: float
    model: float
    """(1 + 1/M)(B − W/D), or 0: model means differ by W/D even when all models are the same."""
    within_models: float
    """W"""
    between_models: float
    """B"""


def pool_nested(estimates: Floats, covariances: Floats, subjects: Floats | Ints) -> ArmEstimates:
    """Pool estimates (M, D, A) and covariances (M, D, A, A).

    The covariance is T = Ū + (1 + 1/M)B + (1 − 1/D)W, and a contrast's df are given by
    1/ν = ((1 + 1/M)B/T)² / (M − 1) + ((1 − 1/D)W/T)² / (M(D − 1)).
    """
    models, imputations, _ = estimates.shape
    within, between = _mean_squares(estimates)
    terms = np.stack([(1 + 1 / models) * between, (1 - 1 / imputations) * within.mean(axis=0)])
    scales = [math.sqrt(2 / (models - 1)), math.sqrt(2 / (models * (imputations - 1)))]
    return ArmEstimates(
        estimate=estimates[0, 0] + (estimates - estimates[0, 0]).mean(axis=(0, 1)),
        covariance=covariances.mean(axis=(0, 1)) + terms.sum(axis=0),
        subjects=np.asarray(subjects, dtype=float),
        variance_noise=terms * np.reshape(scales, (2, 1, 1)),
        imputed_estimates=estimates,
        imputed_covariances=covariances,
    )


def with_monte_carlo_error(record: ArmEstimates) -> ArmEstimates:
    """Add to a record from `pool_nested` its values with each group of models left out."""
    estimates, covariances = _imputed(record)
    models, imputations, _ = estimates.shape
    own = covariances.mean(axis=1) + (1 - 1 / imputations) * _mean_squares(estimates)[0]
    means = estimates.mean(axis=1)
    kept = kept_draws(models)
    shares = kept / kept.sum(axis=1, keepdims=True)
    return replace(
        record,
        reduced_estimates=record.estimate + shares @ (means - record.estimate),
        reduced_covariances=np.tensordot(shares, own, axes=1)
        + (1 + 1 / models) * reduced_covariances(means, kept),
    )


def variance_components(record: ArmEstimates, weights: Floats) -> VarianceComponents:
    """Split the variance of a contrast of a record from `pool_nested`."""
    estimates, covariances = _imputed(record)
    models, imputations, _ = estimates.shape
    within, between = (
        float(square.mean()) for square in _mean_squares(estimates @ weights[:, None])
    )
    added = (1 + 1 / models) * between + (1 - 1 / imputations) * within
    model = max((1 + 1 / models) * (between - within / imputations), 0.0)
    sampling = float(weights @ covariances.mean(axis=(0, 1)) @ weights)
    return VarianceComponents(sampling, added - model, model, within, between)


def _imputed(record: ArmEstimates) -> tuple[Floats, Floats]:
    assert record.imputed_estimates is not None
    assert record.imputed_covariances is not None
    return record.imputed_estimates, record.imputed_covariances


def _mean_squares(estimates: Floats) -> tuple[Floats, Floats]:
    """Each model's W (M, A, A), and B (A, A)."""
    models, imputations, _ = estimates.shape
    shifted = estimates - estimates[0, 0]  # equal estimates then have exactly no spread
    means = shifted.mean(axis=1)
    inside, across = shifted - means[:, None], means - means.mean(axis=0)
    within = np.einsum("mda,mdb->mab", inside, inside) / (imputations - 1)
    return within, across.T @ across / (models - 1)
