"""Monte Carlo error, by a jackknife over groups of the random draws."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.record import ArmEstimates

GROUPS = 20


@lru_cache(maxsize=8)  # a tipping map asks at each of its points
def kept_draws(draws: int, groups: int = GROUPS) -> Bools:
    """(groups, draws): the draws that remain when each group is left out in turn."""
    groups = min(groups, draws)
    kept: Bools = np.arange(draws) % groups != np.arange(groups)[:, None]
    kept.flags.writeable = False
    return kept


def reduced_covariances(draws: Floats, kept: Bools) -> Floats:
    """(groups, A, A): the sample covariance of (draws, A) within each row of `kept`."""
    centred = draws - draws.mean(axis=0)
    weights = kept.astype(float)
    counts = weights.sum(axis=1)[:, None, None]
    totals = weights @ centred
    products = np.tensordot(weights, centred[:, :, None] * centred[:, None, :], axes=1)
    spread: Floats = products - totals[:, :, None] * totals[:, None, :] / counts
    spread /= np.maximum(counts - 1, 1)
    return spread


def monte_carlo_error(
    record: ArmEstimates, quantities: Callable[[ArmEstimates], Sequence[float]]
) -> Floats | None:
    """Standard errors of `quantities` over reruns with other seeds; None if nothing is random."""
    if record.reduced_estimates is None or record.reduced_covariances is None:
        return None
    values = np.array(
        [
            quantities(replace(record, estimate=estimate, covariance=covariance))
            for estimate, covariance in zip(
                record.reduced_estimates, record.reduced_covariances, strict=True
            )
        ]
    )
    with np.errstate(invalid="ignore"):  # an infinite statistic has no finite error
        error: Floats = np.sqrt((len(values) - 1) * (values - values[0]).var(axis=0))
    return error
