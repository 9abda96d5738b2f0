"""Newton's method for many likelihoods at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Floats, Ints

RIDGE = 1e-8
"""On standardised coefficients. It moves no estimate by more than rounding, and stops at a finite
value those that would run off, such as that of a site with no events."""
UNDETERMINED = 1e3
"""A coefficient with this variance is held finite by nothing but the ridge."""

_STEPS = 200
_LONGEST_STEP = 3.0
_DECREMENT = 1e-14
_ROUNDING = 1e-11


class Curvature(NamedTuple):
    """B log likelihoods of p parameters each."""

    value: Floats
    """(B,)"""
    score: Floats
    """(B, p)"""
    information: Floats
    """(B, p, p), positive semi-definite."""


class Maximum(NamedTuple):
    parameters: Floats
    """(B, p); NaN where the search did not converge."""
    covariance: Floats
    """(B, p, p): the inverse of the information."""


def maximise(
    evaluate: Callable[[Floats], Curvature], start: Floats, lowest: Floats | float = -np.inf
) -> Maximum:
    """A step that lowers a likelihood is halved. No parameter goes below `lowest`."""
    ridge = RIDGE * np.eye(start.shape[1])

    def penalised(at: Floats) -> Curvature:
        with np.errstate(all="ignore"):  # a step that overflows is refused below
            value, score, information = evaluate(at)
        return Curvature(
            value - RIDGE / 2 * np.vecdot(at, at), score - RIDGE * at, information + ridge
        )

    at, here, stride = start.copy(), penalised(start), np.ones(len(start))
    for _ in range(_STEPS):
        step = np.linalg.solve(here.information, here.score[..., None])[..., 0]
        done = np.abs(np.vecdot(step, here.score)) < _DECREMENT
        if done.all():
            break
        length = stride / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1.0)
        tried = np.maximum(at + np.where(done, 0.0, length)[:, None] * step, lowest)
        there = penalised(tried)
        gains = there.value >= here.value - _ROUNDING * (1 + np.abs(here.value))
        gains &= np.isfinite(there.information).all(axis=(1, 2))
        for kept, new in zip((at, *here), (tried, *there), strict=True):
            kept[gains] = new[gains]
        stride = np.where(gains, 1.0, stride / 2)
    covariance = np.linalg.inv(here.information).astype(float)
    return Maximum(np.where(done[:, None], at, np.nan), covariance)


def row_counts(index: Ints, weights: Floats, size: int) -> Floats:
    """(B, size): each row's sum of `weights` at each value of its (B, n) `index`."""
    flat = (index + size * np.arange(len(index))[:, None]).ravel()
    totals = np.bincount(flat, np.broadcast_to(weights, index.shape).ravel(), len(index) * size)
    return totals.reshape(-1, size).astype(float, copy=False)


def weighted_products(design: Floats, weights: Floats) -> Floats:
    """(B, p, p): X'WX for an (n, p) design and each row of (B, n) weights."""
    return (weights[:, None, :] * design.T) @ design
