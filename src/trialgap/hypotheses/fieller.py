"""Fieller's (1954) confidence set for the ratio of two contrasts."""

import math
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.differences import linear_inference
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

    Each θ is judged on its own degrees of freedom, so the set inverts Welch's test exactly,
    and likewise the test of a record with a profile.
    The limits are NaN if some combination of the two contrasts has no variance.
    """
    from scipy.optimize import brentq, minimize_scalar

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
    if largest == 0:
        return Ratio(estimate, -math.inf, math.inf)
    strongest /= largest
    null = np.array([values[1], -values[0]])
    null /= math.sqrt(null @ covariance @ null)

    def mixture(angle: float) -> Floats:
        mixed: Floats = math.sin(angle) * strongest + math.cos(angle) * null
        return mixed

    def excess(angle: float) -> float:
        weights = mixture(angle) @ pair
        if record.profile is None:
            return largest * abs(math.sin(angle)) - critical_value(
                alpha, record.contrast(weights).df
            )
        found = linear_inference(record, weights)
        return abs(found.statistic(0.0)) - critical_value(alpha, found.contrast.df)

    peak = math.pi / 2
    if record.profile is not None and excess(peak) <= 0:
        # The covariance only suggests where a profile's statistic is largest.
        search = minimize_scalar(lambda a: -excess(a), bounds=(0, math.pi), options={"xatol": 0.02})
        own = math.atan2(covariance[1] @ strongest, covariance[1] @ null) % math.pi
        peak = max(float(search.x), own, key=excess)
    if excess(peak) <= 0:
        return Ratio(estimate, -math.inf, math.inf)
    ends = [
        mixture(brentq(excess, 0.0, end, xtol=1e-12 / largest)) for end in (peak - math.pi, peak)
    ]
    lower, upper = sorted(float(-end[1] / end[0]) if end[0] else math.inf for end in ends)
    if lower <= estimate <= upper:
        return Ratio(estimate, lower, upper)
    return Ratio(estimate, -math.inf, math.inf, excluded=(lower, upper))
