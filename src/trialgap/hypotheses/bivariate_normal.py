"""Tail probabilities of a standard bivariate normal pair, over whole arrays."""

import math

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats

_FAR = 40.0
"""Beyond this a normal tail is zero in double precision."""
_NEAR_ZERO = 1e-100
_MAX_CORRELATION = 1 - 1e-15


def both_exceed(first: Floats | float, second: Floats | float, rho: float) -> Floats:
    """P(X > first, Y > second) at correlation `rho`, by Owen's (1956) T function."""
    rho = min(max(rho, -_MAX_CORRELATION), _MAX_CORRELATION)
    spread = math.sqrt(1 - rho**2)
    h, k = _usable(first), _usable(second)
    probability = (
        (special.ndtr(-h) + special.ndtr(-k) - (h * k < 0)) / 2
        - special.owens_t(h, (k - rho * h) / (h * spread))
        - special.owens_t(k, (h - rho * k) / (k * spread))
    )
    return np.asarray(np.maximum(probability, 0.0))


def second_exceeds_given_first(first: Floats, second: Floats | float, rho: float) -> Floats:
    """P(Y > second | X = first)."""
    spread = math.sqrt(1 - min(rho**2, _MAX_CORRELATION))
    return np.asarray(special.ndtr((rho * first - second) / spread))


def normal_density(x: Floats) -> Floats:
    density: Floats = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    return density


def _usable(limit: Floats | float) -> Floats:
    """The formula divides by each limit, and is continuous at zero."""
    return np.where(limit == 0, _NEAR_ZERO, np.minimum(np.maximum(limit, -_FAR), _FAR))
