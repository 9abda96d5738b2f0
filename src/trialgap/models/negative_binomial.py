"""Negative binomial regression by maximum likelihood, for many data sets at once.

A count has mean μ = exposure × exp(x'β) and variance μ + kμ². The dispersion k may be 0, which is
Poisson's law, so the likelihood is written in a form that is smooth there.
"""

from functools import partial

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.batched_newton import (
    RIDGE,
    Curvature,
    Maximum,
    maximise,
    row_counts,
    weighted_products,
)

_SERIES_BELOW = 1e-3


def fit_negative_binomial(
    design: Floats, counts: Floats, exposure: Floats, weights: Floats
) -> Maximum:
    """The coefficients and then k, with the inverse of their joint observed information.

    `counts` and `weights` are (B, n) or (1, n). The design's columns are of order 1, and span a
    constant. Where k is 0, the coefficients' covariance is that of Poisson regression.
    """
    counts, weights = np.broadcast_arrays(counts, weights)
    level = np.log(
        np.maximum(np.vecdot(weights, counts), 0.5) / (weights @ exposure), dtype=np.float64
    )
    # Fitted about the overall rate, so that the unit of time is of no account.
    scaled = np.exp(level)[:, None] * exposure
    tallies = row_counts(counts.astype(np.intp), weights, int(counts.max()) + 1)
    above = np.cumsum(tallies[:, :0:-1], axis=1)[:, ::-1]
    start = np.zeros((len(counts), design.shape[1] + 1))
    excess = np.vecdot(weights, (counts - scaled) ** 2 - counts) / np.vecdot(weights, scaled**2)
    start[:, -1] = np.clip(excess / 2, 0.0, 2.0)
    lowest = np.append(np.full(design.shape[1], -np.inf), 0.0)
    found = maximise(partial(_curvature, design, counts, scaled, weights, above), start, lowest)
    constant = np.linalg.lstsq(design, np.ones(len(design)))[0]
    found.parameters[:, :-1] += level[:, None] * constant
    return found


def _curvature(
    design: Floats, counts: Floats, exposure: Floats, weights: Floats, above: Floats, at: Floats
) -> Curvature:
    """`above[:, j]` is the weight of the counts above j. It stands in for the gamma functions."""
    k, steps = at[:, -1:], np.arange(above.shape[1])
    linear = at[:, :-1] @ design.T
    mean = exposure * np.exp(linear)
    spread = k * mean
    logged, damped = np.log1p(spread), 1 / (1 + spread)
    ratio, slope, bend = _log_ratio(spread, logged, damped)
    shrunk, residual, rising = mean * damped, (counts - mean) * damped, steps / (1 + k * steps)

    value = np.vecdot(above, np.log1p(k * steps))
    value += np.vecdot(weights, counts * (linear - logged) - mean * ratio)
    score = np.empty_like(at)
    score[:, :-1] = (weights * residual) @ design
    score[:, -1] = np.vecdot(above, rising) - np.vecdot(weights, counts * shrunk + mean**2 * slope)
    information = np.empty((*at.shape, at.shape[1]))
    information[:, :-1, :-1] = weighted_products(design, weights * shrunk * (1 + k * residual))
    cross = (weights * shrunk * residual) @ design
    own = np.vecdot(above, rising**2)
    own += np.vecdot(weights, mean * mean * mean * bend - counts * shrunk**2)

    # At the edge, k stays where it is. Where the likelihood is not concave, it moves by itself.
    held = (k[:, 0] == 0) & (score[:, -1] <= 0)
    blocks = information[:, :-1, :-1] + RIDGE * np.eye(design.shape[1])
    explained = np.vecdot(cross, np.linalg.solve(blocks, cross[..., None])[..., 0])
    apart = held | ~(own > explained)
    own = np.where(apart, np.abs(score[:, -1]) / (0.1 + k[:, 0] / 2), own)
    score[held, -1], cross[apart] = 0.0, 0.0
    information[:, :-1, -1] = information[:, -1, :-1] = cross
    information[:, -1, -1] = own
    return Curvature(value, score, information)


def _log_ratio(x: Floats, logged: Floats, damped: Floats) -> tuple[Floats, Floats, Floats]:
    """log(1 + x)/x and its first two derivatives, by their series where x is small."""
    small = x < _SERIES_BELOW
    inverse = 1 / np.where(small, 1.0, x)
    ratio = logged * inverse
    slope = (damped - ratio) * inverse
    bend = -(damped**2 + 2 * slope) * inverse
    if small.any():
        x = x[small]
        ratio[small] = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
        slope[small] = -1 / 2 + x * (2 / 3 + x * (-3 / 4 + x * 4 / 5))
        bend[small] = 2 / 3 + x * (-3 / 2 + x * 12 / 5)
    return ratio, slope, bend
