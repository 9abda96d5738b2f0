"""Forward selection of regression terms, repeated for every row of subject weights."""

from collections.abc import Callable

import numpy as np
from scipy.special import fdtri

from trialgap.core.arrays import Floats, Ints
from trialgap.models.least_squares import (
    REDUNDANT_VARIANCE,
    LeastSquaresFit,
    ScaledDesign,
    independent_columns,
    shares,
    solve_kept,
)

ENTRY_LEVEL = 0.05
_TIE, _ROUNDING = 1e-8, 1e-12
_MANY_CANDIDATES = 24

_Products = Callable[[Ints, Ints], Floats]
"""For some replicates and a column of each, that column's row of X'WX."""


def select_forward(design: ScaledDesign, outcome: Floats, weights: Floats) -> LeastSquaresFit:
    """From the intercept, add the column with the largest partial F while its p is below 0.05.

    Weights count as repeated subjects. Of columns that tie, the first enters. None enters that
    would fit the distinct subjects exactly, since all would do so and rounding would choose.
    """
    counts, weights, shifted = weights.sum(axis=1), shares(weights), outcome - outcome[0]
    variances = weights @ design.matrix**2
    covariances = weights @ (design.matrix * shifted[:, None])
    products = _products_with(design, weights)
    entered, triangle, explained = _select(
        products, variances, covariances, weights @ shifted**2, counts, (weights > 0).sum(axis=1)
    )
    row, step = np.nonzero(entered >= 0)
    slopes = np.linalg.solve(triangle, explained[:, :, None])[:, :, 0]
    coefficients, kept = np.zeros(variances.shape), np.zeros(variances.shape, dtype=bool)
    coefficients[row, entered[row, step]], kept[row, entered[row, step]] = slopes[row, step], True
    coefficients[:, 0] += outcome[0]
    return LeastSquaresFit(coefficients, kept)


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


def _products_with(design: ScaledDesign, weights: Floats) -> _Products:
    """Of many candidates few enter, so only their rows of X'WX are formed."""
    if design.width <= _MANY_CANDIDATES:
        moments = design.cross_products(weights)
        return lambda replicates, column: moments[replicates, column]
    columns = np.ascontiguousarray(design.matrix.T)

    def products(replicates: Ints, column: Ints) -> Floats:
        weighted = weights.take(replicates, axis=0)
        weighted *= columns.take(column, axis=0)
        return weighted @ design.matrix

    return products


def _select(
    products: _Products,
    variances: Floats,
    covariances: Floats,
    squares: Floats,
    counts: Floats,
    distinct: Ints,
) -> tuple[Ints, Floats, Floats]:
    """A Cholesky factorisation in which each replicate picks its own next pivot.

    For each replicate and step it gives the column that entered (−1 after the last), the factor's
    row among those columns, and the outcome's entry in that row.
    """
    replicates, width = covariances.shape
    entered, explained = np.full((replicates, width), -1), np.zeros((replicates, width))
    factor = np.zeros((width, replicates, width))
    sizes, size_of = np.unique(counts, return_inverse=True)
    active = np.flatnonzero(counts > 0)
    variances, covariances, unexplained = variances[active], covariances[active], squares[active]
    entering, step = np.zeros(len(active), dtype=np.intp), 0
    while active.size:
        own, earlier = np.arange(len(active)), factor[:step, active]
        pivot = np.sqrt(variances[own, entering])
        known = np.einsum("sb,sbw->bw", earlier[:, own, entering], earlier)
        factor[step, active] = row = (products(active, entering) - known) / pivot[:, None]
        explained[active, step] = share = covariances[own, entering] / pivot
        entered[active, step], step = entering, step + 1
        variances -= row**2
        variances[own, entering] = 0.0
        covariances -= row * share[:, None]
        unexplained -= share**2

        gains = covariances**2 / np.where(variances > REDUNDANT_VARIANCE, variances, np.inf)
        best = gains.max(axis=1)
        entering = (gains >= best[:, None] * (1 - _TIE)).argmax(axis=1)
        df = counts[active] - step - 1
        critical = fdtri(1, np.maximum(sizes - step - 1, 1), 1 - ENTRY_LEVEL)[size_of[active]]
        going = (np.minimum(df, distinct[active] - step - 1) >= 1) & (
            best > _ROUNDING * squares[active]
        )
        going &= best * df > critical * (unexplained - best)
        active, entering, variances, covariances, unexplained = (
            part[going] for part in (active, entering, variances, covariances, unexplained)
        )
    entered, used = entered[:, :step], entered[:, :step] >= 0
    triangle = np.triu(np.take_along_axis(factor[:step].swapaxes(0, 1), entered[:, None], axis=2))
    return entered, np.where(used[:, None], triangle, np.eye(step)), explained[:, :step]
