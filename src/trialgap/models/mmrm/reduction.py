"""Standardise the data and reduce them to cross-products per cell.

A design with T·p columns per subject has few distinct ones, so it is written X_it = z_i' A_t with
q subject-level columns z. The likelihood then needs only each cell's sums of zz', zy' and yy'.
"""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import FitError
from trialgap.models.mmrm.linalg import blocks, flatten
from trialgap.models.mmrm.mmrm_data import MmrmData
from trialgap.models.mmrm.patterns import Cells

COLLINEAR = 1e-9
ROUNDING = 1e-13


@dataclass(frozen=True)
class Moments:
    """Weighted sums per replicate and cell. A missing outcome counts as zero."""

    count: Floats  # (B, C)
    zz: Floats  # (B, C, q, q)
    zy: Floats  # (B, C, q, T)
    yy: Floats  # (B, C, T, T)

    def __getitem__(self, replicates: Bools | Ints | slice) -> "Moments":
        return Moments(*(sums[replicates] for sums in (self.count, self.zz, self.zy, self.yy)))


@dataclass(frozen=True)
class Reduced:
    """The data with an orthonormal design, and scaled least-squares residuals as the outcome.

    Subjects and visits with no outcome are left out.
    """

    subjects: Ints
    """The original row of each subject, in cell order."""
    visits: Ints
    """The original position of each visit."""
    declared_visits: int
    cells: Cells
    basis: Floats
    """z: (n, q)."""
    loadings: Floats
    """A: (T, q, p)."""
    outcome: Floats
    scale: float
    least_squares: Floats
    """(p,) in the orthonormal design's terms."""
    to_original: Floats
    """(p, p): takes coefficients of the orthonormal design to those of the original."""

    def moments(self, weights: Floats) -> Moments:
        """Cross-products for (B, n) weights, whose columns follow `subjects`."""
        rows = np.hstack([self.basis, self.outcome])
        width, q = rows.shape[1], self.basis.shape[1]
        sums = np.zeros((len(weights), len(self.cells.runs), width, width))
        for cell, run in enumerate(self.cells.runs):
            sums[:, cell] = _cross_products(weights[:, run], rows[run])
        count = np.add.reduceat(weights, [run.start for run in self.cells.runs], axis=1)
        parts = sums[..., :q, :q], sums[..., :q, q:], sums[..., q:, q:]
        return Moments(count, *map(np.ascontiguousarray, parts))

    def original_coefficients(self, coefficients: Floats) -> Floats:
        return (self.least_squares + self.scale * coefficients) @ self.to_original.T

    def original_covariance(self, covariance: Floats) -> Floats:
        """Undo the scaling. A visit with no data is put back as uncorrelated with the others."""
        typical = np.trace(covariance, axis1=-2, axis2=-1) / len(self.visits)
        whole: Floats = typical[..., None, None] * np.eye(self.declared_visits)
        whole[..., self.visits[:, None], self.visits] = covariance
        return whole * self.scale**2


def reduce_data(data: MmrmData) -> Reduced:
    observed = ~np.isnan(data.outcome)
    subjects, visits = np.flatnonzero(observed.any(axis=1)), np.flatnonzero(observed.any(axis=0))
    if not len(subjects):
        raise FitError("No subject has an observed outcome, so there is nothing to fit.")
    group = data.group.astype(np.intp)
    cells = Cells(observed[subjects][:, visits], group[subjects], int(group.max()) + 1)
    subjects = subjects[cells.order]
    observed = observed[subjects][:, visits]
    basis, loadings = _factor_design(data.design, subjects)
    loadings, to_original = _orthonormalise(basis, loadings[visits], observed)

    residuals = np.where(observed, data.outcome[subjects][:, visits], 0.0)
    magnitude = np.abs(residuals).max()
    least_squares = np.zeros(len(to_original))
    for _ in range(2):  # The second pass removes what rounding left of a large mean.
        step = np.einsum("tqp,qt->p", loadings, basis.T @ residuals)
        residuals -= observed * (basis @ (loadings @ step).T)
        least_squares += step
    scale = float(np.sqrt(np.sum(residuals**2) / observed.sum()))
    if scale <= ROUNDING * magnitude or observed.sum() <= len(to_original):
        raise FitError(
            "The mean model fits every outcome exactly, so no variance can be estimated. "
            "Check that the outcome varies and is not among the covariates, or use fewer terms."
        )
    return Reduced(
        subjects=subjects,
        visits=visits,
        declared_visits=data.outcome.shape[1],
        cells=cells,
        basis=basis,
        loadings=loadings,
        outcome=residuals / scale,
        scale=scale,
        least_squares=least_squares,
        to_original=to_original,
    )


def _cross_products(weights: Floats, rows: Floats) -> Floats:
    """Σ_i w_bi u_i u_i' for each replicate b, by whichever product has the smaller temporary."""
    width = rows.shape[1]
    total = np.zeros((len(weights), width, width))
    for block in blocks(len(rows), width * min(width, len(weights))):
        part = rows[block]
        if len(weights) < width:
            total += (weights[:, None, block] * part.T) @ part
        else:
            outer = flatten(part[:, :, None] * part[:, None, :])
            total += (weights[:, block] @ outer).reshape(total.shape)
    return total


def _factor_design(design: Floats, subjects: Ints) -> tuple[Floats, Floats]:
    """Orthonormal z (n, q) and A (T, q, p) with design[subjects[i], t] = z[i] @ A[t]."""
    _, visits, p = design.shape
    wide = flatten(design)
    used = np.flatnonzero(wide.any(axis=0))
    columns = np.ascontiguousarray(wide.T[used].take(subjects, axis=1), dtype=np.float64)
    columns[~np.isfinite(columns)] = 0
    first_seen: dict[bytes, int] = {}
    twins = [first_seen.setdefault(column.tobytes(), k) for k, column in enumerate(columns)]
    distinct = columns[list(first_seen.values())].T
    norms = np.linalg.norm(distinct, axis=0)
    left, singular, right = np.linalg.svd(distinct / np.where(norms, norms, 1), full_matrices=False)
    kept = singular > ROUNDING
    coordinates = singular[kept, None] * right[kept] * norms
    loadings = np.zeros((kept.sum(), visits * p))
    loadings[:, used] = coordinates[:, np.searchsorted(list(first_seen.values()), twins)]
    return left[:, kept], loadings.reshape(-1, visits, p).swapaxes(0, 1)


def _orthonormalise(basis: Floats, loadings: Floats, observed: Bools) -> tuple[Floats, Floats]:
    """Loadings under which the observed rows of the design are orthonormal, and the change."""
    short_design = np.vstack(
        [np.linalg.qr(basis[seen], mode="r") @ loadings[t] for t, seen in enumerate(observed.T)]
    )
    triangle = np.linalg.qr(short_design, mode="r")
    sizes = np.linalg.norm(loadings, axis=(0, 1))
    if len(triangle) < len(sizes) or (np.abs(np.diag(triangle)) <= COLLINEAR * sizes).any():
        raise FitError(
            "The mean model is not identified: among the observed outcomes, some of its terms "
            "are combinations of the others. Remove a term, or merge rare levels."
        )
    to_original = np.linalg.inv(triangle).astype(np.float64, copy=False)
    return loadings @ to_original, to_original
