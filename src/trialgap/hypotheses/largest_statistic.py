"""The law of the largest of several correlated t statistics, as Dunnett's test needs it.

The statistics are R·Au, for a root A of their correlation, a uniform direction u and a radius R
whose square is a multiple of an F variable. The radius is integrated exactly, and the direction
over a fixed Sobol' net. So nothing is random, a singular correlation is no special case, and small
probabilities keep their relative precision.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.hypotheses.student import critical_value

_COSINES = np.linspace(-1, 1, 8192)
_NO_VARIANCE = 1e-12
_NORMAL_DF = 1e9


class LargestStatistic:
    def __init__(self, correlation: Floats) -> None:
        root = _root(correlation)
        directions = _directions(math.ceil(root.shape[1] / 2))
        self._count, self._dimensions = len(correlation), len(directions)
        cosines = root @ directions[: root.shape[1]]
        # Of u and of −u.
        self._largest = _spread(cosines.max(axis=0)) + _spread(-cosines.min(axis=0))
        single = np.mean([_spread(row) for row in cosines], axis=0)
        self._single = single + single[::-1]

    def adjusted(self, p_value: float, df: float) -> float:
        """The chance that any statistic exceeds the one that has this one-sided p-value."""
        if not 0 < p_value < 1:
            return p_value
        beyond = self._exceeding(critical_value(p_value, df), df)
        # One statistic's tail is known, and its error on the net is much that of the largest.
        single = float(self._single @ beyond)
        multiple = float(self._largest @ beyond) / single if single > 0 else self._count
        return min(p_value * min(max(multiple, 1.0), self._count), 1.0)

    def level(self, alpha: float, df: float) -> float:
        """The p-value that is adjusted to `alpha`."""
        from scipy.optimize import brentq

        ends = alpha / (self._count + 1), 1.5 * alpha
        return float(brentq(lambda p: self.adjusted(p, df) - alpha, *ends, xtol=1e-14 * alpha))

    def _exceeding(self, statistic: float, df: float) -> Floats:
        """For each cosine, the chance that its product with the radius exceeds the statistic."""
        squared = (statistic / _COSINES[_COSINES > 0]) ** 2
        if df > _NORMAL_DF:
            longer = special.chdtrc(self._dimensions, squared)
        else:
            longer = special.fdtrc(self._dimensions, df, squared / self._dimensions)
        if statistic >= 0:
            return np.concatenate([np.zeros_like(longer), longer])
        return np.concatenate([1 - longer[::-1], np.ones_like(longer)])


def _root(correlation: Floats) -> Floats:
    """(statistics, rank): Cholesky's factor, without the columns that a singular matrix lacks."""
    columns, rest = [], correlation
    for index in range(len(correlation)):
        if rest[index, index] > _NO_VARIANCE:
            columns.append(rest[index] / math.sqrt(rest[index, index]))
            rest = rest - np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


@cache
def _directions(planes: int) -> Floats:
    """(2 · planes, points): each plane has a uniform angle, and a Dirichlet share of the length."""
    from scipy.stats.qmc import Sobol

    digits = 15 if planes == 1 else 19  # a circle needs far fewer points
    net = Sobol(2 * planes - 1, scramble=False).random_base2(digits).T
    net += math.ldexp(0.5, -digits)
    left = np.cumprod(net[1::2] ** (1 / np.arange(planes - 1, 0, -1))[:, None], axis=0)
    lengths = np.sqrt(-np.diff(left, axis=0, prepend=1.0, append=0.0))
    angles = 2 * math.pi * net[::2]
    in_planes = np.stack([lengths * np.cos(angles), lengths * np.sin(angles)], axis=1)
    return in_planes.reshape(2 * planes, -1)


def _spread(cosines: Floats) -> Floats:
    """Counts on the grid of cosines, each value shared between its two neighbours."""
    size = len(_COSINES)
    position = (cosines + 1) * (size - 1) / 2
    below = np.clip(position.astype(np.intp), 0, size - 2)
    part = position - below
    counts = np.bincount(below, 1 - part, size) + np.bincount(below + 1, part, size)
    return counts.astype(float)
