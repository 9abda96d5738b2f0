"""The score test of Miettinen and Nurminen (1985) over strata, and the interval that inverts it."""

import math
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import Contrast
from trialgap.estimation.mantel_haenszel import Tables
from trialgap.hypotheses.proportions import restricted_variances
from trialgap.hypotheses.student import critical_value

_FARTHEST_LOG = 20.0
"""A ratio's limit beyond this is zero or infinite."""


@dataclass(frozen=True)
class StratifiedScore:
    """Strata have Mantel–Haenszel weights. For a ratio, null values and bounds are logs."""

    contrast: Contrast
    measure: str
    tables: Tables
    """Of the strata that hold both arms. An odds ratio takes only one."""
    inflation: Floats
    """Of each stratum's variance: N / (N − 1), times whatever missing outcomes add."""
    offset: float = 0.0
    """How far `contrast` lies from the tables' own estimate, as it may after pooling."""

    def statistic(self, null: float) -> float:
        scores, variances = _SCORES[self.measure](self.tables, null - self.offset)
        weights = self.tables.weights
        score = float(weights @ scores)
        variance = float(weights**2 @ (variances * self.inflation))
        if variance > 0:
            return score / math.sqrt(variance)
        return math.copysign(math.inf, score) if score else 0.0

    def bounds(self, alpha: float) -> tuple[float, float]:
        critical = critical_value(alpha, self.contrast.df)
        return self._bound(-1.0, critical), self._bound(1.0, critical)

    def _bound(self, side: float, critical: float) -> float:
        from scipy.optimize import brentq

        def excess(null: float) -> float:
            return math.atan(-side * self.statistic(null)) - math.atan(critical)

        reach, limit = (1.0, 1.0) if self.measure == "difference" else (_FARTHEST_LOG, math.inf)
        if excess(side * reach) <= 0:
            return side * limit
        return float(brentq(excess, -side * reach, side * reach, xtol=1e-13))


def _difference(tables: Tables, null: float) -> tuple[Floats, Floats]:
    x, n, y, m = tables
    first, second = restricted_variances(x / n, y / m, (n, m), min(max(null, -1.0), 1.0))
    return x / n - y / m - null, first + second


def _ratio(tables: Tables, null: float) -> tuple[Floats, Floats]:
    (x, n, y, m), ratio = tables, math.exp(null)
    second = _smaller_root((n + m) * ratio, (n + y) * ratio + x + m, x + y).clip(0.0, 1.0)
    first = (ratio * second).clip(0.0, 1.0)
    return x / n - ratio * y / m, first * (1 - first) / n + ratio**2 * second * (1 - second) / m


def _odds_ratio(tables: Tables, null: float) -> tuple[Floats, Floats]:
    (x, n, y, m), odds, total = tables, math.exp(null), tables.x + tables.y
    if null > 0:  # from the other arm's side, the root below keeps its digits
        scores, variances = _odds_ratio(Tables(y, m, x, n), -null)
        return -scores, variances
    expected = _smaller_root(odds - 1, (n + total) * odds + m - total, odds * n * total)
    first, second = expected * (1 - expected / n), (total - expected) * (1 - (total - expected) / m)
    variances = (first * second).clip(0.0) / np.maximum(first + second, 1e-300)
    return np.where((total > 0) & (total < n + m), x - expected, 0.0), variances


def _smaller_root(a: Floats | float, b: Floats, c: Floats) -> Floats:
    """Of a p² − b p + c, in a form that allows a = 0."""
    root: Floats = 2 * c / np.maximum(b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0.0)), 1e-300)
    return root


_SCORES = {"difference": _difference, "ratio": _ratio, "odds_ratio": _odds_ratio}
