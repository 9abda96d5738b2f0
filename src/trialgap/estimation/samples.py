"""One visit's outcomes with the gaps filled, in the form that every estimand reads.

Throughout, B counts replicates, n subjects, m those without an outcome, A arms and K points.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.arm_means import ArmMeans

EXACT_HIT = 1e-11
"""A cumulative share this close to a quantile's level equals it."""


@dataclass(frozen=True, eq=False)
class Scale:
    """Each subject's own map from the outcome y to (y + offset)/divisor."""

    offset: Floats
    divisor: Floats

    def of(self, values: Floats, subjects: Ints | slice = slice(None)) -> Floats:
        """Rescale values whose last axis runs over `subjects`."""
        return (values + self.offset[subjects]) / self.divisor[subjects]


class Roster:
    """Who has an outcome at the visit and who has none, arm by arm."""

    def __init__(self, outcome: Floats, arm: Ints, level: Ints | slice = slice(None)) -> None:
        """Only the subjects of `level` are analysed, and only their gaps are filled."""
        self.outcome, self.level = outcome, level
        absent, rows = np.isnan(outcome), np.arange(len(arm))[level]
        self.members = [rows[arm[rows] == k] for k in range(arm.max() + 1)]
        self.known = [members[~absent[members]] for members in self.members]
        self.unknown = [members[absent[members]] for members in self.members]
        self.missing: Ints = np.concatenate(self.unknown)
        """(m,): the order in which imputed values are held."""
        ends = np.cumsum([0, *map(len, self.unknown)]).tolist()
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        """Each arm's run within `missing`."""
        self.rates = ArmMeans(arm, rates=True)

    def filled(self, imputed: Floats, known: Floats | None = None) -> Floats:
        """(B, n): the outcomes, or other `known` values, with (B, m) values in the gaps."""
        values = np.empty((len(imputed), len(self.outcome)))
        values[:] = self.outcome if known is None else known
        values[:, self.missing] = imputed
        return values


class Sample(ABC):
    """B replicates of a visit, in which each missing outcome is replaced by a distribution."""

    roster: Roster
    weights: Floats
    """(B, n)"""

    @abstractmethod
    def expected(self) -> Floats:
        """(B, n): each outcome, or its mean."""

    def shares(self, scale: Scale, limits: Floats) -> Floats:
        """(B, A, K): the share of each arm at or below each limit."""
        rates = self.roster.rates
        return np.stack([rates.estimates(self.below(scale, x), self.weights) for x in limits], 2)

    @abstractmethod
    def quantiles(self, scale: Scale, levels: Floats) -> Floats:
        """(B, A, K): each arm's quantiles."""

    @abstractmethod
    def missing_below(self, scale: Scale, limit: float) -> Floats:
        """(B, m): the chance that each missing outcome is at or below `limit`."""

    def below(self, scale: Scale, limit: float) -> Floats:
        """(B, n): that chance, or 1 or 0 for a known outcome."""
        known = (scale.of(self.roster.outcome) <= limit).astype(float)
        return self.roster.filled(self.missing_below(scale, limit), known)


class CompletedSample(Sample):
    """B completed data sets: each missing outcome has one value in each."""

    def __init__(self, roster: Roster, imputed: Floats) -> None:
        self.roster, self._imputed = roster, imputed
        self.values = roster.filled(imputed)
        self.weights = np.ones((1, len(roster.outcome)))

    def expected(self) -> Floats:
        return self.values

    def missing_below(self, scale: Scale, limit: float) -> Floats:
        return (scale.of(self._imputed, self.roster.missing) <= limit).astype(float)

    def quantiles(self, scale: Scale, levels: Floats) -> Floats:
        found = []
        for ordered in self.ordered(scale):
            size = ordered.shape[1]
            low, high = quantile_positions(np.arange(1.0, size + 1)[None], levels)
            found.append((ordered[:, low[0]] + ordered[:, high[0]]) / 2)
        return np.stack(found, axis=1)

    def ordered(self, scale: Scale) -> list[Floats]:
        """Each arm's values, sorted within each data set."""
        scaled = scale.of(self.values)
        return [np.sort(scaled[:, members], axis=1) for members in self.roster.members]


def quantile_positions(cumulative: Floats, levels: Floats) -> tuple[Ints, Ints]:
    """Two (B, K) positions among sorted values, whose midpoint is the quantile.

    They are the first at which the (B, N) cumulative weights reach the level, and the first at
    which they pass it. So the median of an even count is the usual one.
    """
    targets = cumulative[:, -1:] * np.concatenate([levels - EXACT_HIT, levels + EXACT_HIT])
    found = np.array([row.searchsorted(at) for row, at in zip(cumulative, targets, strict=True)])
    return found[:, : len(levels)], found[:, len(levels) :]
