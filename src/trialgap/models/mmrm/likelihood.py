"""The (restricted) likelihood with β profiled out, and its gradient, for a batch of replicates.

With P_c the padded inverse covariance of cell c, E_c its residual cross-products and M = X'PX,

    deviance = Σ_c [n_c log|Σ_c| + tr(P_c E_c)] + log|M|        (the last term under REML only)
    ∂/∂Σ     = Σ_c [n_c P_c − P_c (E_c + H_c) P_c],   H_c = Σ_i X_i M⁻¹ X_i' under REML, else 0.
"""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.mmrm.linalg import cholesky, diagonal, flatten
from trialgap.models.mmrm.reduction import Moments, Reduced
from trialgap.models.mmrm.structures import Structure


@dataclass(frozen=True)
class Model:
    reduced: Reduced
    structure: Structure
    reml: bool


@dataclass(frozen=True)
class Point:
    """The likelihood at one set of covariance parameters per replicate, in standardised units."""

    parameters: Floats  # (B, G, k)
    deviance: Floats  # (B,), infinite where the parameters are not admissible
    rounding: Floats  # (B,): about the deviance's rounding error, which grows with correlation
    coefficients: Floats  # (B, p)
    gradient: Floats  # (B, G, T, T), with respect to Σ
    information: Floats  # M: (B, p, p)
    precision: Floats  # P: (B, C, T, T)
    spread: Floats  # P (E + H) P: (B, C, T, T)


@np.errstate(over="ignore", invalid="ignore")  # A wild trial step ends as an infinite deviance.
def evaluate(model: Model, moments: Moments, parameters: Floats) -> Point:
    cells, loadings = model.reduced.cells, model.reduced.loadings
    precision, log_det, admissible = cells.precisions(model.structure.matrix(parameters))
    information = design_product(loadings, precision, moments.zz)
    factor, solvable = cholesky(information)
    admissible &= solvable
    if not admissible.all():
        information[~admissible] = np.eye(loadings.shape[-1])

    projection = outcome_product(loadings, precision, moments.zy)
    deviance = np.vecdot(moments.count, log_det)
    squares = precision * moments.yy
    deviance += squares.sum(axis=(1, 2, 3))
    rounding = np.finfo(np.float64).eps * np.abs(squares).sum(axis=(1, 2, 3))
    stacked = loadings.reshape(-1, loadings.shape[-1])
    # Not the inverse times the projection: at high correlations that loses the deviance's digits.
    coefficients = np.linalg.solve(information, projection[..., None])[..., 0].astype(np.float64)
    if model.reml:
        deviance += 2 * np.log(diagonal(factor)).sum(axis=-1)
    deviance -= np.vecdot(coefficients, projection)
    deviance[~(admissible & np.isfinite(deviance))] = np.inf

    slopes = coefficients @ stacked.T
    square = slopes[:, :, None] * slopes[:, None, :]
    if model.reml:
        square += stacked @ np.linalg.inv(information) @ stacked.T
    crossed = slopes.reshape(-1, 1, *loadings.shape[:2]) @ moments.zy
    scatter = moments.yy - crossed - crossed.mT + _cell_sums(square, moments.zz)
    spread = precision @ scatter @ precision
    gradient = cells.sum_by_group(moments.count[..., None, None] * precision - spread)
    gradient = (gradient + gradient.mT) / 2
    return Point(
        parameters, deviance, rounding, coefficients, gradient, information, precision, spread
    )


def design_product(loadings: Floats, middle: Floats, zz: Floats) -> Floats:
    """Σ_i X_i' U_c(i) X_i, as (B, p, p), for one T × T matrix U per replicate and cell."""
    visits, q, p = loadings.shape
    paired = (flatten(middle).mT @ flatten(zz)).reshape(-1, visits, visits, q, q)
    stacked = loadings.reshape(visits * q, p)
    half = paired.swapaxes(2, 3).reshape(-1, visits * q) @ stacked
    return stacked.T @ half.reshape(-1, visits * q, p)


def outcome_product(loadings: Floats, middle: Floats, zy: Floats) -> Floats:
    """Σ_i X_i' U_c(i) y_i, as (B, p)."""
    side_by_side = flatten(zy.swapaxes(-3, -2))  # so that one product sums over the cells too
    by_visit: Floats = (side_by_side @ middle.reshape(len(middle), -1, zy.shape[-1])).mT
    return flatten(by_visit) @ loadings.reshape(-1, loadings.shape[-1])


def _cell_sums(square: Floats, zz: Floats) -> Floats:
    """Σ_i z_i' S_ts z_i over each cell, as (B, C, T, T), where S_ts are the q × q blocks of S."""
    batch, cell_count, q, _ = zz.shape
    visits = square.shape[-1] // q
    by_pair = square.reshape(batch, visits, q, visits, q).transpose(0, 2, 4, 1, 3)
    sums = flatten(zz) @ by_pair.reshape(batch, q * q, visits * visits)
    return sums.reshape(batch, cell_count, visits, visits)
