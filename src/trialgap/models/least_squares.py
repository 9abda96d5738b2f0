"""Least squares, solved for many rows of subject weights at once.

A resample can lose a rare level, so a column that adds nothing to the ones before it is left
out of that replicate instead of stopping it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints

REDUNDANT_VARIANCE = 1e-10
"""A standardised column is redundant when earlier ones leave less of its variance than this."""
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

    def rows(self, chosen: Ints) -> Self:
        return type(self)(self.matrix[chosen], self.centres, self.scales)

    def in_original_units(self, coefficients: Floats) -> Floats:
        """(replicates, columns) coefficients of `matrix`, as those of the unscaled design."""
        original = coefficients / self.scales
        original[:, 0] -= original @ self.centres
        return original

    def cross_products(self, weights: Floats) -> Floats:
        """(replicates, columns, columns): X'WX for each row of weights."""
        if len(weights) == 1 or self.matrix.size * self.width > 2 * _MAX_CACHED_CELLS:
            return np.stack([(self.matrix.T * row) @ self.matrix for row in weights])
        pairs, positions = self._pairs
        products: Floats = (weights @ pairs)[:, positions]
        return products

    @cached_property
    def _pairs(self) -> tuple[Floats, Ints]:
        """Each distinct product of two columns, and where it stands in X'WX."""
        first, second = np.triu_indices(self.width)
        positions = np.empty((self.width, self.width), dtype=np.intp)
        positions[first, second] = positions[second, first] = np.arange(len(first))
        return self.matrix[:, first] * self.matrix[:, second], positions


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
    reduced = np.where(kept[:, :, None] & kept[:, None, :], moments, np.eye(kept.shape[1]))
    return np.linalg.solve(reduced, right * kept[:, :, None]).astype(float, copy=False)


@dataclass(frozen=True)
class LeastSquaresFit:
    coefficients: Floats
    """(replicates, columns), for the scaled design; zero where a column is not kept."""
    kept: Bools
    """(replicates, columns). None is kept in a replicate without subjects."""


def fit_least_squares(design: ScaledDesign, outcome: Floats, weights: Floats) -> LeastSquaresFit:
    """Minimise Σ w (y − x'β)² for each row of (replicates, subjects) weights."""
    weights = shares(weights)
    moments = design.cross_products(weights)
    return fit_columns(design, outcome, weights, moments, independent_columns(moments))


def fit_columns(
    design: ScaledDesign, outcome: Floats, weights: Floats, moments: Floats, kept: Bools
) -> LeastSquaresFit:
    """The fit of the `kept` columns, given the cross-products under the same weights."""
    # Measuring from one of the outcomes keeps a large mean from costing precision.
    right = weights @ (design.matrix * (outcome - outcome[0])[:, None])
    coefficients = solve_kept(moments, right[:, :, None], kept)[:, :, 0]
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
