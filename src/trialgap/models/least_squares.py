"""Least squares, solved for many rows of subject weights at once.

A resample can lose a rare level. That does not stop it: of the coefficients that then fit equally
well, `smallest_alike` picks one that does not depend on how the levels are coded.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints

REDUNDANT_VARIANCE = 1e-10
"""A standardised column is redundant when earlier ones leave less of its variance than this."""
_LEAST_LOST = 1e-7
"""A direction of less size than this was all but redundant before any resample lost it."""
_MAX_CACHED_CELLS = 20_000_000


@dataclass(frozen=True)
class ScaledDesign:
    """A design, intercept first, whose other columns are standardised over the whole trial."""

    matrix: Floats
    """(subjects, columns)"""
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, design: Floats) -> Self:
        varies = (design != design[0]).any(axis=0)
        centres = np.where(varies, design.mean(axis=0), design[0])
        centres[0] = 0.0
        scales = np.where(varies, design.std(axis=0), 1.0)
        return cls((design - centres) / scales, centres, scales)

    @property
    def width(self) -> int:
        return len(self.scales)

    @cached_property
    def spread(self) -> Floats:
        """(columns, columns): β'Sβ is the variance of these rows' predictions."""
        centred = self.matrix - self.matrix.mean(axis=0)
        covariance: Floats = centred.T @ centred / len(centred)
        return covariance

    def rows(self, chosen: Ints) -> Self:
        return type(self)(self.matrix[chosen], self.centres, self.scales)

    def in_original_units(self, coefficients: Floats) -> Floats:
        """(replicates, columns) coefficients of `matrix`, as those of the unscaled design."""
        original = coefficients / self.scales
        original[:, 0] -= original @ self.centres
        return original

    def cross_products(self, weights: Floats, factors: Floats | None = None) -> Floats:
        """(replicates, columns, columns): X'WX for each row of weights, times any `factors`."""
        if len(weights) == 1 or self.matrix.size * self.width > 2 * _MAX_CACHED_CELLS:
            weights = weights if factors is None else weights * factors
            return np.array([(self.matrix.T * row) @ self.matrix for row in weights])
        sums = (
            weights @ self._pairs
            if factors is None
            else weighted_sums(weights, factors, self._pairs)
        )
        return sums.take(_triangle(self.width)[2], axis=1)

    @cached_property
    def _pairs(self) -> Floats:
        """Each distinct product of two columns."""
        first, second, _ = _triangle(self.width)
        columns = np.ascontiguousarray(self.matrix.T)
        return (columns[first] * columns[second]).T


@cache
def _triangle(width: int) -> tuple[Ints, Ints, Ints]:
    """The two columns of each distinct product, and which product stands where in X'WX."""
    first, second = np.triu_indices(width)
    positions = np.empty((width, width), dtype=np.intp)
    positions[first, second] = positions[second, first] = np.arange(len(first))
    return first, second, positions


def weighted_sums(weights: Floats, values: Floats, columns: Floats) -> Floats:
    """(B, k): Σ weight × value × column, for (B, n) or (1, n) weights and values."""
    if len(values) > len(weights):
        weights, values = values, weights
    # One row is cheaper to apply to the columns than to all the other rows.
    is_shared = len(values) == 1 and columns.shape[1] < len(weights)
    sums: Floats = weights @ (values.T * columns) if is_shared else (weights * values) @ columns
    return sums


def shares(weights: Floats) -> Floats:
    """Each row of weights scaled to sum to one. A row of zeros stays as it is."""
    totals = weights.sum(axis=1, keepdims=True)
    scaled: Floats = weights / np.where(totals > 0, totals, 1.0)
    return scaled


def independent_columns(moments: Floats) -> Bools:
    """(replicates, columns): which columns add to those before them, from X'WX with ΣW = 1."""
    factor = np.zeros_like(moments)
    kept = np.zeros(moments.shape[:2], dtype=bool)
    for j in range(moments.shape[1]):
        rest = moments[:, j:, j] - (factor[:, j:, :j] @ factor[:, j, :j, None])[:, :, 0]
        kept[:, j] = rest[:, 0] > REDUNDANT_VARIANCE
        factor[:, j:, j] = rest / np.sqrt(np.where(kept[:, j], rest[:, 0], np.inf))[:, None]
    return kept


def solve_kept(moments: Floats, right: Floats, kept: Bools) -> Floats:
    """Solve (B, p, p) systems for (B, p, k) right-hand sides; unknowns not kept are zero."""
    if not kept.all():
        moments = np.where(kept[:, :, None] & kept[:, None, :], moments, np.eye(kept.shape[1]))
        right = right * kept[:, :, None]
    return np.linalg.solve(moments, right).astype(float, copy=False)


def smallest_alike(moments: Floats, kept: Bools, size: Floats) -> Floats:
    """(B, p, p): maps β to the least β'·size·β that predicts the same for a replicate's subjects.

    With a design's `spread` as the size, a level that was lost gets the average prediction.
    """
    identity = np.eye(kept.shape[1])
    unseen = (identity - solve_kept(moments, moments, kept)) * ~kept[:, None, :]
    sized = unseen.mT @ size
    squares = sized @ unseen
    lost = independent_columns(squares * (REDUNDANT_VARIANCE / _LEAST_LOST))
    return identity - unseen @ solve_kept(squares, sized, lost)


@dataclass(frozen=True)
class LeastSquaresFit:
    coefficients: Floats
    """(replicates, columns), for the scaled design."""
    kept: Bools
    """(replicates, columns). None is kept in a replicate without subjects."""


def fit_least_squares(design: ScaledDesign, outcome: Floats, weights: Floats) -> LeastSquaresFit:
    """Minimise Σ w (y − x'β)² for each row of (replicates, subjects) weights."""
    weights = shares(weights)
    moments = design.cross_products(weights)
    kept = independent_columns(moments)
    # Measuring from one of the outcomes keeps a large mean from costing precision.
    right = weights @ (design.matrix * (outcome - outcome[0])[:, None])
    solutions = solve_kept(moments, right[:, :, None], kept)
    if (short := ~kept.all(axis=1)).any():
        solutions[short] = (
            smallest_alike(moments[short], kept[short], design.spread) @ solutions[short]
        )
    coefficients = solutions[:, :, 0]
    coefficients[:, 0] += outcome[0]
    return LeastSquaresFit(coefficients, kept)


def regression_influence(
    rows: Floats, residuals: Floats, gradients: Floats, slopes: Floats | None = None
) -> Floats:
    """(subjects, k): how each subject's weight moves k functions of a regression's coefficients.

    The coefficients solve Σ x (y − m(x'β)) = 0, so dβ/dw = (Σ m' x x')⁻¹ x (y − m). `gradients`
    is (columns, k) and `slopes` holds m', which is 1 for least squares.
    """
    weighted = rows if slopes is None else rows * slopes[:, None]
    information = (weighted.T @ rows / len(rows))[None]
    directions = solve_kept(information, gradients[None], independent_columns(information))[0]
    influence: Floats = residuals[:, None] * (rows @ directions) / len(rows)
    return influence
