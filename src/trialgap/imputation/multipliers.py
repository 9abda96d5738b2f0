"""Multipliers of a missing subject's chance of success."""

from typing import Literal

import numpy as np

from trialgap.core.arrays import Floats

Scale = Literal["probability", "odds"]


def multiply(chances: Floats, multipliers: Floats, scale: Scale) -> Floats:
    """k·p cut off at 0 and 1, or the probability whose odds are k times those of p."""
    scaled = np.maximum(multipliers, 0.0) * chances
    if scale == "probability":
        return np.minimum(scaled, 1.0)
    return scaled / np.maximum(scaled + (1 - chances), np.finfo(float).tiny)


def triangular_quantiles(levels: Floats, lower: float, mode: float, upper: float) -> Floats:
    rising = lower + np.sqrt(levels * (upper - lower) * (mode - lower))
    falling = upper - np.sqrt((1 - levels) * (upper - lower) * (upper - mode))
    return np.where(levels * (upper - lower) < mode - lower, rising, falling)
