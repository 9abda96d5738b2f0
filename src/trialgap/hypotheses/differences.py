"""Inference on one difference between arms, and the two-arm tests built on it."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Protocol

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates, Contrast
from trialgap.hypotheses.profiles import ProfileDifference
from trialgap.hypotheses.student import critical_value, upper_tail

_ROUNDING = 1e-13


def contrast_beyond_rounding(record: ArmEstimates, weights: Floats) -> Contrast:
    """The contrast, with no variance if its standard error is only rounding error.

    That happens when outcomes are constant or a covariate predicts them exactly, and a ratio to
    such a standard error would look significant.
    """
    contrast = record.contrast(weights)
    noise = _ROUNDING * max(map(abs, compress(record.estimate.tolist(), weights.tolist())))
    if not contrast.se <= noise or math.isnan(contrast.estimate):
        return contrast
    estimate = contrast.estimate if abs(contrast.estimate) > noise else 0.0
    return replace(contrast, estimate=estimate, se=0.0)


class Difference(Protocol):
    """An estimate with a test of any null value, and the interval that inverts that test."""

    @property
    def contrast(self) -> Contrast: ...

    def statistic(self, null: float) -> float:
        """Positive where the estimate exceeds `null`; referred to t on `contrast.df`."""

    def bounds(self, alpha: float) -> tuple[float, float]:
        """The interval with `alpha` in each tail."""


@dataclass(frozen=True)
class WaldDifference:
    contrast: Contrast

    def statistic(self, null: float) -> float:
        excess = self.contrast.estimate - null
        if self.contrast.se > 0:
            return excess / self.contrast.se
        # With no spread at all the Wald test is undefined; it must not look significant.
        return 0.0 if excess == 0 else math.nan

    def bounds(self, alpha: float) -> tuple[float, float]:
        half_width = critical_value(alpha, self.contrast.df) * self.contrast.se
        return self.contrast.estimate - half_width, self.contrast.estimate + half_width


def linear_inference(record: ArmEstimates, weights: Floats) -> Difference:
    """Tests and intervals for any weighted sum of the arms' estimates."""
    contrast = contrast_beyond_rounding(record, weights)
    if record.profile is None or not np.ptp(record.profile[weights != 0, -1, 1:], axis=1).any():
        return WaldDifference(contrast)
    return ProfileDifference(contrast, record.profile, weights)


@dataclass(frozen=True)
class Decision:
    """A one-sided test, oriented so that a large statistic rejects."""

    statistic: float
    critical_value: float
    p_value: float
    reject: bool


def decide(statistic: float, df: float, alpha: float) -> Decision:
    critical = critical_value(alpha, df)
    return Decision(statistic, critical, upper_tail(statistic, df), statistic > critical)


def two_sided_p(difference: Difference) -> float:
    return 2 * upper_tail(abs(difference.statistic(0.0)), difference.contrast.df)


def non_inferiority(
    difference: Difference, margin: float, direction: float, alpha: float
) -> Decision:
    """Is the arm worse by less than `margin`? A margin of zero tests superiority."""
    statistic = direction * difference.statistic(-direction * margin)
    return decide(statistic, difference.contrast.df, alpha)


def equivalence(difference: Difference, margin: float, alpha: float) -> Decision:
    """Two one-sided tests (Schuirmann, 1987), reported by the weaker of the two."""
    statistic = min(difference.statistic(-margin), -difference.statistic(margin))
    return decide(statistic, difference.contrast.df, alpha)
