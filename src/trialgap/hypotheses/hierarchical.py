"""The lowered critical value of Ghosh, Guo and Ghosh (2022), and what it costs in error.

The first statistic is N(δ, 1) and must exceed z. The second is standard normal under its null
hypothesis and has correlation ρ with the first. The first test's power enters as its probit,
which is δ − z if δ is known and T − z by the normal plug-in.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.hypotheses.bivariate_normal import (
    both_exceed,
    normal_density,
    second_exceeds_given_first,
)

TOLERATED_EXCESS = 1.01
"""The calibrated procedure's familywise error is at most this multiple of alpha."""

_REACH = 7.0
"""Once the first statistic is this far above z, the second critical value is z."""
_RHO_STEPS = 1000
_SHIFT_ALLOWANCE = 5e-4
"""Covers the rounding of ρ below −0.9, where the least shift rises slightly with ρ."""
_MAX_NODES = 1024
_MAX_RHO = 0.9999
"""As |ρ| nears 1 the integrand turns into a step. This is the sharpest that the nodes resolve."""
_MAX_ITERATIONS = 100


def lowered_critical_value(probit: Floats | float, rho: float, alpha: float) -> Floats:
    """The c with P(first test rejects, second statistic > c) = alpha, at power Φ(probit).

    At a power of alpha or less no c solves this, and the value is left at z.
    """
    probit = np.where(special.ndtr(probit) > alpha, probit, np.inf)
    power = special.ndtr(probit)
    # The solutions at ρ = −1 and ρ = 1 bracket the root; the one at ρ = 0 starts the search.
    high = np.full_like(power, -special.ndtri(alpha))
    low = np.minimum(special.ndtri(power - alpha), high)
    value: Floats = -special.ndtri(alpha / power)
    for _ in range(_MAX_ITERATIONS):
        excess = both_exceed(-probit, value, rho) - alpha
        solved = np.abs(excess) < 1e-10 * alpha + 1e-15
        if solved.all():
            break
        low, high = np.where(excess > 0, value, low), np.where(excess > 0, high, value)
        slope = normal_density(value) * second_exceeds_given_first(value, -probit, rho)
        newton = value + excess / np.maximum(slope, 1e-300)
        inside = (newton >= low) & (newton <= high)
        value = np.where(solved, value, np.where(inside, newton, (low + high) / 2))
    return value


def plug_in_rejection(
    first_means: Floats, second_mean: float, rho: float, alpha: float, shift: float = 0.0
) -> Floats:
    """P(both tests reject) when the power is estimated from the first statistic plus `shift`."""
    return _PlugIn(rho, alpha, shift).rejection(first_means, second_mean)


def worst_case_error(rho: float, alpha: float, shift: float = 0.0) -> float:
    """The large-sample familywise error at the least favourable effect of the reference."""
    return _worst_case(_rounded_down(rho), alpha, shift)


def calibrating_shift(rho: float, alpha: float) -> float:
    """The least k for which plugging in T + k keeps the worst case within 1.01 alpha."""
    return _least_shift(_rounded_down(rho), alpha)


def _rounded_down(rho: float) -> float:
    """Three decimals let simulated trials share searches; the error grows as ρ falls."""
    return max(math.floor(rho * _RHO_STEPS + 1e-9) / _RHO_STEPS, -1.0)


@lru_cache(maxsize=8192)
def _least_shift(rho: float, alpha: float) -> float:
    from scipy.optimize import brentq

    def excess(shift: float) -> float:
        return _PlugIn(rho, alpha, shift).worst_case() - TOLERATED_EXCESS * alpha

    if excess(0.0) <= 0:
        return 0.0
    return float(brentq(excess, 0.0, _REACH, xtol=1e-5)) + _SHIFT_ALLOWANCE


@lru_cache(maxsize=8192)
def _worst_case(rho: float, alpha: float, shift: float) -> float:
    return _PlugIn(rho, alpha, shift).worst_case()


class _PlugIn:
    """The rejection region as quadrature nodes over the first statistic."""

    def __init__(self, rho: float, alpha: float, shift: float) -> None:
        self.alpha, self.z = alpha, -float(special.ndtri(alpha))
        self.rho = min(max(rho, -_MAX_RHO), _MAX_RHO)
        wanted = min(24 / math.sqrt(1 - self.rho**2), _MAX_NODES)
        self.above_z, self.weights = _nodes(2 ** math.ceil(math.log2(wanted)))
        self.critical = lowered_critical_value(self.above_z + shift, rho, alpha)

    def rejection(self, first_means: Floats, second_mean: float) -> Floats:
        errors = self.z + self.above_z - first_means[:, None]
        second = second_exceeds_given_first(errors, self.critical - second_mean, self.rho)
        beyond = both_exceed(self.z + _REACH - first_means, self.z - second_mean, self.rho)
        total: Floats = (normal_density(errors) * second) @ self.weights + beyond
        return total

    def worst_case(self) -> float:
        """With no true effect of the reference the error is alpha, so the result is never less."""
        means = np.linspace(0.0, self.z + _REACH, 37)
        for _ in range(3):
            errors = self.rejection(means, 0.0)
            best, step = means[errors.argmax()], means[1] - means[0]
            means = np.linspace(max(best - step, 0.0), best + step, 21)
        return max(float(errors.max()), self.alpha)


@cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, _REACH)."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) * _REACH / 2, weights * _REACH / 2
