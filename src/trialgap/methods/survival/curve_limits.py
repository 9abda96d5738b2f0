"""Confidence curves for survival at a time and for a quantile, from the log-log interval."""

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.hypotheses.profiles import SCORES, confidence_curve
from trialgap.models.kaplan_meier import KaplanMeier

_FARTHEST = 8.0
"""The normal score up to which a quantile's limits are exact."""
_JUST_BEFORE = 1e-9


def survival_profile(curve: KaplanMeier, time: float, at_risk: float) -> Floats:
    """A curve at 1 or 0 has no log-log interval, and gets the exact one of `at_risk` subjects."""
    slot = curve.slot(time)
    centre, se = (part[slot] for part in curve.log_log())
    if np.isfinite(centre):
        lower, upper = (np.exp(-np.exp(np.minimum(centre + z * se, 50))) for z in (SCORES, -SCORES))
        return confidence_curve(lower, upper)
    least = np.where(SCORES > 0, np.exp(special.log_ndtr(-SCORES) / at_risk), 1.0)
    if curve.survival[0, slot] > 0:
        return confidence_curve(least, np.ones_like(least))
    return confidence_curve(np.zeros_like(least), 1 - least)


def quantile_profiles(curves: list[KaplanMeier], level: float, estimates: Floats) -> Floats:
    """Brookmeyer and Crowley's limits: the first times at which each edge of the band falls to the
    level. They are steps in the normal score, and infinite where that edge never falls so far."""
    distances = []
    for curve in curves:
        centre, se = curve.log_log()
        distances.append((centre - np.log(-np.log1p(-level))) / se)
    steps = np.abs(np.concatenate(distances))
    steps = steps[(steps > 2 * _JUST_BEFORE) & (steps < _FARTHEST)]
    grid = np.unique([0.0, _JUST_BEFORE, *steps - _JUST_BEFORE, *steps + _JUST_BEFORE, _FARTHEST])
    profiles = []
    for curve, distance, estimate in zip(curves, distances, estimates, strict=True):
        farthest = np.maximum.accumulate(np.nan_to_num(distance, nan=-np.inf))
        times = np.append(curve.times, np.inf)
        lower, upper = (times[np.searchsorted(farthest, z)] for z in (-grid, grid))
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        lower[0] = upper[0] = estimate
        profiles.append(np.column_stack([grid, lower, upper]))
    return np.array(profiles)
