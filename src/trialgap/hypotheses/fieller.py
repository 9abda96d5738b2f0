"""Fieller's (1954) confidence set for the ratio of two contrasts."""

import math
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.student import critical_value

_SINGULAR = 1e-12


@dataclass(frozen=True)
class Ratio:
    """The limits are infinite unless the denominator differs significantly from zero."""

    estimate: float
    lower: float
    upper: float
    excluded: tuple[float, float] | None = None
    """An unbounded set may still rule out the values between these two."""


def fieller(record: ArmEstimates, numerator: Floats, denominator: Floats, alpha: float) -> Ratio:
    """The ratios θ at which `numerator − θ denominator` is not significant in either tail.

    Each θ is judged on its own degrees of freedom, so the set inverts Welch's test exactly.
    The limits are NaN if some combination of the two contrasts has no variance.
    """
    from scipy.optimize import brentq

    pair = np.stack([numerator, denominator])
    values, covariance = pair @ record.estimate, pair @ record.covariance @ pair.T
    estimate = float(values[0] / values[1]) if values[1] else math.nan
    product = covariance[0, 0] * covariance[1, 1]
    if not product - covariance[0, 1] ** 2 > _SINGULAR * abs(product):
        return Ratio(estimate, math.nan, math.nan)

    # Two uncorrelated combinations of unit variance: one has the largest possible statistic,
    # the other a statistic of zero. Mixing them by sine and cosine gives every other.
    strongest = np.linalg.solve(covariance, values)
    largest = math.sqrt(max(float(strongest @ values), 0.0))
    if largest == 0 or largest <= critical_value(alpha, record.contrast(strongest @ pair).df):
        return Ratio(estimate, -math.inf, math.inf)
    strongest /= largest
    null = np.array([values[1], -values[0]])
    null /= math.sqrt(null @ covariance @ null)

    def mixture(sine: float) -> Floats:
        mixed: Floats = sine * strongest + math.sqrt(1 - sine**2) * null
        return mixed

    def excess(sine: float) -> float:
        df = record.contrast(mixture(sine) @ pair).df
        return largest * abs(sine) - critical_value(alpha, df)

    ends = [mixture(brentq(excess, 0.0, side, xtol=1e-12 / largest)) for side in (-1.0, 1.0)]
    lower, upper = sorted(float(-end[1] / end[0]) if end[0] else math.inf for end in ends)
    if lower <= estimate <= upper:
        return Ratio(estimate, lower, upper)
    return Ratio(estimate, -math.inf, math.inf, excluded=(lower, upper))
