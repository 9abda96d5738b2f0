"""Score tests and intervals for a proportion, and for a difference between two.

Each class is a `Difference`: its interval is exactly the set of null values that its test keeps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import FEW_EVENTS, ArmEstimates, Contrast
from trialgap.hypotheses.differences import WaldDifference
from trialgap.hypotheses.student import critical_value

Values = TypeVar("Values", float, Floats)

_LARGEST_STATISTIC = 1e6
_BEYOND_WALD = 1.1


class Rate(NamedTuple):
    """A proportion, and the size of the binomial sample that would estimate it as precisely."""

    value: float
    size: float


def effective_rate(
    value: float, variance: float, subjects: float, count_known: Callable[[], float]
) -> Rate:
    """The rate with size p(1 − p) / variance, which is `subjects` for a plain proportion.

    Within about two events of 0 or 1 that ratio approaches 0/0. Both of its parts are then topped
    up with binomial variation, which moves the size continuously towards `count_known()`, the
    number of outcomes that are known.
    """
    spread = value * (1 - value)
    top_up = max(FEW_EVENTS / subjects - spread, 0.0)
    if top_up == 0 and variance > 0:
        return Rate(value, spread / variance)
    known = min(count_known(), subjects)
    return Rate(value, (spread + top_up) / (variance + top_up / known) if top_up else known)


def with_least_variance(record: ArmEstimates) -> ArmEstimates:
    """Top up the variance of each rate within about two events of 0 or 1, to that of two events.

    Wald's variance vanishes there, so an arm with no failures would count as known exactly.
    """
    rates, subjects = record.estimate.clip(0.0, 1.0), record.subjects
    top_up = np.maximum(np.minimum(FEW_EVENTS / subjects, 0.25) - rates * (1 - rates), 0.0)
    return replace(record, covariance=record.covariance + np.diag(top_up / subjects))


def distance_to_lower(value: Values, size: Values | float, critical: Values | float) -> Values:
    """How far below a rate Wilson's (1927) lower bound lies; for the upper, pass 1 − rate."""
    share = critical**2 / size
    reach: Values = (share * (value * (1 - value) + share / 4)) ** 0.5
    return (reach + share * (value - 0.5)) / (1 + share)


def restricted_variances(
    first: Floats | float, second: Floats | float, sizes: tuple[Values, Values], null: float
) -> tuple[Floats, Floats]:
    """Each rate's variance at the likeliest pair of rates with `first − second = null`.

    That pair solves a cubic, whose root is given by Farrington and Manning (1990).
    """
    share = sizes[0] / (sizes[0] + sizes[1])
    pooled = share * first + (1 - share) * second
    b = (pooled + (1 + null * (1 + share))) / -3
    c = pooled + (2 * null * share) * first + null * (1 + null * share)
    d = first * (-null * (1 + null) * share)
    radius = np.sqrt(np.maximum(b * b - c / 3, 1e-100))
    cosine = np.minimum(np.maximum((b * (b * b - c / 2) + d / 2) / radius**3, -1.0), 1.0)
    root = 2 * radius * np.cos((np.pi + np.arccos(cosine)) / 3) - b
    rate = np.minimum(np.maximum(root, max(null, 0.0)), min(1 + null, 1.0))
    other = rate - null
    return rate * (1 - rate) / sizes[0], np.abs(other * (1 - other)) / sizes[1]


@dataclass(frozen=True)
class ClippedWald(WaldDifference):
    """Wald's interval, cut off at the values that a rate or a difference can take."""

    lowest: float

    def bounds(self, alpha: float) -> tuple[float, float]:
        lower, upper = (min(max(bound, self.lowest), 1.0) for bound in super().bounds(alpha))
        return lower, upper


@dataclass(frozen=True)
class WilsonRate:
    """One arm's proportion."""

    contrast: Contrast
    rate: Rate

    def statistic(self, null: float) -> float:
        return _ratio(self.rate.value - null, null * (1 - null) / self.rate.size)

    def bounds(self, alpha: float) -> tuple[float, float]:
        critical, (value, size) = critical_value(alpha, self.contrast.df), self.rate
        return (
            max(value - distance_to_lower(value, size, critical), 0.0),
            min(value + distance_to_lower(1 - value, size, critical), 1.0),
        )


@dataclass(frozen=True)
class NewcombeDifference:
    """Newcombe's (1998) method 10, with a term for correlation between the arms.

    A bound lies √(a² + b² − 2ρab) from the estimate, where a and b are the distances from the
    two rates to their Wilson bounds on that side.
    """

    contrast: Contrast
    first: Rate
    second: Rate
    correlation: float = 0.0

    def statistic(self, null: float) -> float:
        """The critical value at which a bound reaches `null`; infinite if none ever does."""
        excess = self.first.value - self.second.value - null
        if excess == 0:
            return 0.0

        def shortfall(critical: float) -> float:
            return self._distance(critical, below=excess > 0) - abs(excess)

        low, high = 0.0, 2.0
        while shortfall(high) < 0:
            low, high = high, 2 * high
            if high > _LARGEST_STATISTIC:
                return math.copysign(math.inf, excess)
        return math.copysign(_root(shortfall, low, high), excess)

    def bounds(self, alpha: float) -> tuple[float, float]:
        critical = critical_value(alpha, self.contrast.df)
        centre = self.first.value - self.second.value
        return (
            max(centre - self._distance(critical, below=True), -1.0),
            min(centre + self._distance(critical, below=False), 1.0),
        )

    def _distance(self, critical: float, *, below: bool) -> float:
        falling, rising = (self.first, self.second) if below else (self.second, self.first)
        a = distance_to_lower(falling.value, falling.size, critical)
        b = distance_to_lower(1 - rising.value, rising.size, critical)
        return math.sqrt(max(a * a + b * b - 2 * self.correlation * a * b, 0.0))


@dataclass(frozen=True)
class ScoreDifference:
    """The score test of Farrington and Manning (1990), and the interval that inverts it."""

    contrast: Contrast
    rates: tuple[Floats, Floats] | tuple[float, float]
    """The two rates, or each imputation's."""
    sizes: tuple[float, float]
    correlation: float = 0.0
    inflation: float = 1.0
    """N / (N − 1) gives the test of Miettinen and Nurminen (1985)."""
    between_imputations: float = 0.0
    """The variance that imputation adds."""

    def statistic(self, null: float) -> float:
        return _ratio(self._centre - null, self._variance(null))

    def bounds(self, alpha: float) -> tuple[float, float]:
        critical = critical_value(alpha, self.contrast.df)
        return self._bound(-1.0, critical), self._bound(1.0, critical)

    @property
    def _centre(self) -> float:
        return min(max(self.contrast.estimate, -1.0), 1.0)

    def _variance(self, null: float) -> float:
        first, second = restricted_variances(self.rates[0], self.rates[1], self.sizes, null)
        sampling = first + second
        if self.correlation:
            sampling -= 2 * self.correlation * np.sqrt(first * second)
        return self.inflation * float(sampling.sum()) / sampling.size + self.between_imputations

    def _bound(self, end: float, critical: float) -> float:
        @cache
        def excess(null: float) -> float:
            # The statistic is infinite at ±1.
            return min(abs(self.statistic(null)), _LARGEST_STATISTIC) - critical

        # Up to a little beyond Wald's bound it is nearly a line, which is quick to solve.
        near = self._centre + end * _BEYOND_WALD * critical * self.contrast.se
        if abs(near) < 1 and excess(near) > 0:
            return _root(excess, self._centre, near)
        return end if excess(end) <= 0 else _root(excess, self._centre, end)


def _ratio(excess: float, variance: float) -> float:
    if variance > 0:
        return excess / math.sqrt(variance)
    return math.copysign(math.inf, excess) if excess else 0.0


def _root(function: Callable[[float], float], start: float, end: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, start, end, xtol=1e-13))
