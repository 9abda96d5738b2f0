"""Sandwich variances, which hold whatever the true covariance, with Bell and McCaffrey's df.

Let Z_i and e_i be subject i's design and residuals after whitening, scaled so that Σ Z_i'Z_i = I.
Combinations c of the coefficients have the variance Σ_i U_i' e_i e_i' U_i, with U_i = A_i Z_i c.
A_i is I, or (I − Z_i Z_i')^(−1/2), which removes the bias if the fitted covariance is right.
See Bell and McCaffrey (2002), Survey Methodology 28, 169-181.
"""

from collections.abc import Iterable

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.mmrm.inference import ContrastInference
from trialgap.models.mmrm.linalg import flatten
from trialgap.models.mmrm.plain_fit import MmrmFit

_FITTED_EXACTLY = 1e-8


def sandwich_contrasts(
    fit: MmrmFit, matrices: Iterable[Floats], *, bias_reduced: bool
) -> list[ContrastInference]:
    """Inference on `L @ fit.coefficients` for each (A, p) matrix L."""
    reduced, point = fit.model.reduced, fit.optimum.point
    root = np.linalg.inv(np.linalg.cholesky(point.information[0])).T
    design = np.tensordot(reduced.basis, reduced.loadings @ root, axes=(1, 1))
    design, residuals = fit.whitened(design), fit.whitened_residuals()
    adjusted = _without_leverage(design) if bias_reduced else design

    def infer(contrasts: Floats) -> ContrastInference:
        influence = adjusted @ (reduced.scale * contrasts @ reduced.to_original @ root).T
        scores = np.einsum("nta,nt->na", influence, residuals)
        expected, noise = _moments(influence, design.mT @ influence)
        return ContrastInference(contrasts @ fit.coefficients, scores.T @ scores, noise, expected)

    return [infer(contrasts) for contrasts in matrices]


def _without_leverage(design: Floats) -> Floats:
    """A_i Z_i. An outcome that its subject alone determines has no residual to inflate."""
    leverages, axes = np.linalg.eigh(design @ design.mT)
    left = 1 - leverages
    inflation = np.where(left > _FITTED_EXACTLY, left, np.inf) ** -0.5
    adjusted: Floats = axes @ (inflation[..., None] * (axes.mT @ design))
    return adjusted


def _moments(influence: Floats, carried: Floats) -> tuple[Floats, Floats]:
    """The sandwich's mean under the fitted model, and its `variance_noise`.

    The subjects' scores have covariances Γ_ij = [i = j] U_i'U_i − W_i'W_j, with W_i = Z_i'U_i. So
    c'Vc has mean Σ_i c'Γ_ii c and variance 2 Σ_ij (c'Γ_ij c)², summed here without a loop on pairs.
    """
    _, p, size = carried.shape
    own, shared = flatten(influence.mT @ influence), flatten(carried.mT @ carried)
    crossed = flatten(carried).T @ flatten(carried)
    crossed = crossed.reshape(p, size, p, size).transpose(1, 3, 0, 2).reshape(size**2, p * p)
    pairs = (crossed @ crossed.T).reshape((size,) * 4).swapaxes(1, 2)
    pairs = (pairs + pairs.swapaxes(2, 3)).reshape(size**2, size**2) / 2
    squares = own.T @ own - own.T @ shared - shared.T @ own + pairs
    values, vectors = np.linalg.eigh(squares)
    largest = slice(-size * (size + 1) // 2, None)  # the others belong to skew matrices, and are 0
    noise = (vectors * np.sqrt(2 * np.maximum(values, 0)))[:, largest].T.reshape(-1, size, size)
    return (own - shared).sum(axis=0).reshape(size, size), (noise + noise.mT) / 2
