"""Rubin's rules for multiple imputation."""

import math

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.record import ArmEstimates
from trialgap.estimation.monte_carlo import kept_draws, reduced_covariances


def pool_rubin(
    estimates: Floats,
    covariances: Floats,
    subjects: Floats | Ints,
    complete_df: float | None = None,
) -> ArmEstimates:
    """Pool M completed data sets' estimates (M, A) and covariances (M, A, A).

    The covariance is Ū + (1 + 1/M)B. With `complete_df` the degrees of freedom are those of
    Barnard and Rubin (1999); without, those of Rubin (1987).
    """
    count = len(estimates)
    centred = estimates - estimates.mean(axis=0)
    between = (1 + 1 / count) * centred.T @ centred / (count - 1)
    kept = kept_draws(count)
    shares = kept / kept.sum(axis=1, keepdims=True)
    return ArmEstimates(
        estimate=estimates.mean(axis=0),
        covariance=covariances.mean(axis=0) + between,
        subjects=np.asarray(subjects, dtype=float),
        variance_noise=math.sqrt(2 / (count - 1)) * between[None],
        complete_df=None if complete_df is None else np.array(float(complete_df)),
        imputed_estimates=estimates[:, None],
        imputed_covariances=covariances[:, None],
        reduced_estimates=shares @ estimates,
        reduced_covariances=np.tensordot(shares, covariances, axes=1)
        + (1 + 1 / count) * reduced_covariances(estimates, kept),
    )
