"""Tests and intervals for a weighted sum of independent estimates that are far from normal.

Each arm has a confidence curve: its limits at every normal score z. A sum's limit at z is the
farthest that the arms' limits take it when they share z² among them. That is a profile likelihood
interval, and for normal estimates it is Wald's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import Contrast
from trialgap.hypotheses.student import critical_value

# Limits between two scores are interpolated, so those of the usual intervals are among them.
_USUAL = [critical_value(alpha, np.inf) for alpha in (0.05, 0.025, 0.005)]
SCORES = np.union1d([*np.arange(80) / 20, *np.geomspace(4, 400, 41)], _USUAL)

# With this many ways to share z², a limit falls short by at most 0.03% of its distance.
_ANGLES = np.linspace(0, np.pi / 2, 33)
# Tied times make a limit rest on the null over a range of scores. An interval that ends on the null
# does not exclude it, so the statistic is the lowest of those scores.
_JUST_SHORT = 1 - 1e-12


def confidence_curve(lower: Floats, upper: Floats) -> Floats:
    """One arm's part of a record's `profile`, from its limits at `SCORES`."""
    return np.column_stack([SCORES, lower, upper])


@dataclass(frozen=True)
class ProfileDifference:
    contrast: Contrast
    profile: Floats
    weights: Floats

    def statistic(self, null: float) -> float:
        excess, scores = self.contrast.estimate - null, self._scores
        if excess == 0:
            return 0.0
        reach = self._below if excess > 0 else self._above
        if abs(excess) > reach[-1]:
            return float(scores[-1] * excess / reach[-1]) if reach[-1] else excess * math.inf
        return math.copysign(np.interp(abs(excess) * _JUST_SHORT, reach, scores), excess)

    def bounds(self, alpha: float) -> tuple[float, float]:
        critical, scores = critical_value(alpha, self.contrast.df), self._scores
        below, above = (
            float(np.interp(critical, scores, reach)) * max(critical / float(scores[-1]), 1.0)
            for reach in (self._below, self._above)
        )
        return self.contrast.estimate - below, self.contrast.estimate + above

    @property
    def _scores(self) -> Floats:
        return self.profile[0, :, 0]

    @cached_property
    def _below(self) -> Floats:
        return self._reach(-self.weights)

    @cached_property
    def _above(self) -> Floats:
        return self._reach(self.weights)

    def _reach(self, weights: Floats) -> Floats:
        """How far the sum can rise at each score, taking in one arm at a time."""
        scores = self._scores
        limits = [
            weight * curve[:, 2 if weight > 0 else 1]
            for weight, curve in zip(weights, self.profile, strict=True)
            if weight
        ]
        reach, *others = (limit - limit[0] for limit in limits)
        kept, given = np.outer(np.cos(_ANGLES), scores), np.outer(np.sin(_ANGLES), scores)
        for other in others:
            reach = (np.interp(kept, scores, reach) + np.interp(given, scores, other)).max(axis=0)
        return np.asarray(reach)
