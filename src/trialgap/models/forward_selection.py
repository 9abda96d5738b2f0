"""Forward selection of regression terms, repeated for every row of subject weights."""

import numpy as np
from scipy.special import fdtri

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.least_squares import (
    REDUNDANT_VARIANCE,
    LeastSquaresFit,
    ScaledDesign,
    fit_columns,
    independent_columns,
    shares,
    solve_kept,
)

ENTRY_LEVEL = 0.05
_TIE = 1e-8


def select_forward(design: ScaledDesign, outcome: Floats, weights: Floats) -> LeastSquaresFit:
    """From the intercept, add the column with the largest partial F while its p is below 0.05.

    Weights count as repeated subjects. Of columns that tie, the first enters.
    """
    counts, weights = weights.sum(axis=1), shares(weights)
    moments = design.cross_products(weights)
    shifted = outcome - outcome[0]
    with_outcome = weights @ (design.matrix * shifted[:, None])
    kept = _select(moments, with_outcome, weights @ shifted**2, counts)
    return fit_columns(design, outcome, weights, moments, kept)


def second_order(design: Floats, *, centre: bool) -> tuple[Floats, Ints]:
    """Squares and products of the columns, and (products, 2) the columns in each.

    Centring makes the selection independent of the covariates' origins. A product that is linear
    in the design, such as the square of an indicator, is not offered.
    """
    scaled = ScaledDesign.of(design)
    pairs = np.column_stack(np.triu_indices(scaled.width - 1)) + 1
    factors = scaled.matrix if centre else design / scaled.scales
    products = factors[:, pairs[:, 0]] * factors[:, pairs[:, 1]]
    weights = np.full((1, len(design)), 1 / len(design))
    moments = scaled.cross_products(weights)
    right = (scaled.matrix.T * weights) @ products
    linear = scaled.matrix @ solve_kept(moments, right[None], independent_columns(moments))[0]
    offered = (products - linear).var(axis=0) > REDUNDANT_VARIANCE
    return (products * scaled.scales[pairs].prod(axis=1))[:, offered], pairs[offered]


def _select(moments: Floats, with_outcome: Floats, squares: Floats, counts: Floats) -> Bools:
    """A Cholesky factorisation in which each replicate picks its own next pivot."""
    replicates, width = with_outcome.shape
    every = np.arange(replicates)
    kept = np.zeros((replicates, width), dtype=bool)
    factor = np.zeros_like(moments)
    variances, covariances = moments.diagonal(axis1=1, axis2=2).copy(), with_outcome.copy()
    unexplained, rounding = squares.copy(), 1e-12 * squares
    entering, active = np.zeros(replicates, dtype=np.intp), counts > 0
    for step in range(width):
        kept[every[active], entering[active]] = True
        pivot = np.sqrt(np.where(active, variances[every, entering], np.inf))
        known = (factor[every, None, :step, entering] @ factor[:, :step])[:, 0]
        factor[:, step] = (moments[every, entering] - known) / pivot[:, None]
        explained = covariances[every, entering] / pivot
        variances -= factor[:, step] ** 2
        covariances -= factor[:, step] * explained[:, None]
        unexplained -= explained**2

        eligible = ~kept & (variances > REDUNDANT_VARIANCE)
        gains = covariances**2 / np.where(eligible, variances, np.inf)
        best = gains.max(axis=1)
        entering = (gains >= best[:, None] * (1 - _TIE)).argmax(axis=1)
        df = counts - step - 2
        critical = fdtri(1, np.maximum(df, 1), 1 - ENTRY_LEVEL)
        active &= (df >= 1) & (best > rounding) & (best * df > critical * (unexplained - best))
        if not active.any():
            break
    return kept
