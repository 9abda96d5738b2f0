"""Small-sample inference on linear combinations of the coefficients, and residuals."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.models.mmrm.curvature import information_slopes
from trialgap.models.mmrm.likelihood import design_product
from trialgap.models.mmrm.linalg import flatten
from trialgap.models.mmrm.newton import least_eigenvalue
from trialgap.models.mmrm.plain_fit import MmrmFit

_IMPRECISE = 5e-7
"""Of the correlations' least eigenvalue λ. With an SD per visit the Hessian's error is ε/λ²."""


@dataclass(frozen=True)
class ContrastInference:
    """Estimates of Lβ, for a matrix L of A rows."""

    estimates: Floats
    """(A,)."""
    covariance: Floats
    """(A, A)."""
    variance_noise: Floats
    """G, (K, A, A): for any c, the df are 2 (c'Vc)² / Σ_k (c'G_k c)².

    They are Satterthwaite's, Kenward and Roger's, or Bell and McCaffrey's.
    """
    model_covariance: Floats | None = None
    """The V of that formula, where it is not `covariance`."""


def infer_contrasts(
    fit: MmrmFit, matrices: Iterable[Floats], *, kenward_roger: bool = False
) -> list[ContrastInference]:
    """Inference on `L @ fit.coefficients` for each (A, p) matrix L.

    With Φ = M⁻¹ and W the inverse observed information of the covariance parameters, the linear
    form of Kenward and Roger's covariance (1997, Biometrics 53, 983-997) is

        Φ + 2 Φ Σ_kl W_kl (X'P D_k P D_l P X − M_k Φ M_l) Φ.

    It leaves out second derivatives of Σ, so it does not depend on how Σ is parametrised.
    """
    reduced, point = fit.model.reduced, fit.optimum.point
    if fit.structure.endswith("heterogeneous") and least_eigenvalue(fit.model, point) < _IMPRECISE:
        raise FitError(
            "The visits are so nearly collinear that rounding error spoils the degrees of freedom "
            f"under `{fit.structure}`. Use `unstructured`, or drop the visit that repeats another."
        )
    inverse = np.linalg.inv(point.information[0])
    # The deviance is twice the negative log likelihood, so W = 2 R R'.
    root = np.sqrt(2) * fit.optimum.inverse_root
    slopes = information_slopes(fit.model, fit.moments, point)
    slopes = (root.T @ flatten(slopes)).reshape(slopes.shape)
    if kenward_roger:
        correction = _second_order_information(fit, root) - (slopes @ inverse @ slopes).sum(axis=0)

    def infer(contrasts: Floats) -> ContrastInference:
        standardised = reduced.scale * contrasts @ reduced.to_original
        carried = standardised @ inverse
        covariance = _symmetric(carried @ standardised.T)
        estimates, noise = contrasts @ fit.coefficients, _compress(carried @ slopes @ carried.T)
        if not kenward_roger:
            return ContrastInference(estimates, covariance, noise)
        inflated = covariance + 2 * _symmetric(carried @ correction @ carried.T)
        return ContrastInference(estimates, inflated, noise, covariance)

    return [infer(contrasts) for contrasts in matrices]


def conditional_residuals(fit: MmrmFit) -> Floats:
    """(n, T): each outcome's standardised residual, given the subject's earlier outcomes.

    Under the model they are close to independent and standard normal. NaN where missing.
    """
    reduced = fit.model.reduced
    residuals = np.zeros(fit.data.outcome.shape)
    residuals[np.ix_(reduced.subjects, reduced.visits)] = fit.whitened_residuals()
    return np.where(np.isnan(fit.data.outcome), np.nan, residuals)


def _second_order_information(fit: MmrmFit, root: Floats) -> Floats:
    """Σ_kl W_kl X'P D_k P D_l P X, for W = root root'. Pairs from different groups add nothing."""
    reduced, point = fit.model.reduced, fit.optimum.point
    precision = point.precision[0]
    tangents = fit.model.structure.tangents(point.parameters[0])
    middle = np.empty_like(precision)
    for cells, own, own_root in zip(
        reduced.cells.of_group, tangents, np.split(root, len(tangents)), strict=True
    ):
        weighted = np.tensordot(own_root @ own_root.T, own, axes=1)
        pairs = np.tensordot(own, weighted, axes=(0, 0))
        middle[cells] = np.tensordot(precision[cells], pairs, axes=([1, 2], [1, 2]))
    sandwich = precision @ middle @ precision
    information: Floats = design_product(reduced.loadings, sandwich, fit.moments.zz[0])[0]
    return information


def _compress(noise: Floats) -> Floats:
    """At most A(A + 1)/2 symmetric matrices with the same Σ_k (c'G_k c)² for every c."""
    rows, columns = np.nonzero(np.tri(noise.shape[-1]))
    triangle = np.linalg.qr(noise[:, rows, columns], mode="r")
    compressed = np.empty((len(triangle), *noise.shape[1:]))
    compressed[:, rows, columns] = compressed[:, columns, rows] = triangle
    return compressed


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
