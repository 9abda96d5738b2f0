"""Second derivatives of the deviance, for one replicate.

Along tangents D_k of Σ, with Q_c = P_c (E_c + H_c) P_c, M_k = X'P D_k P X and b_k = X'P D_k P r,

    Hessian_kl = Σ_c tr(P_c D_k (2 Q_c − n_c P_c) D_l) − 2 b_k' M⁻¹ b_l
                 − tr(M⁻¹ M_k M⁻¹ M_l) (REML only) + tr(gradient · ∂²Σ/∂k∂l).

See Wolfinger, Tobias and Sall (1994), SIAM J. Sci. Comput. 15, 1294-1310.
"""

from collections.abc import Iterator

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.mmrm.likelihood import Model, Point, design_product, outcome_product
from trialgap.models.mmrm.linalg import blocks, flatten
from trialgap.models.mmrm.reduction import Moments


def hessian(model: Model, moments: Moments, point: Point) -> Floats:
    """(K, K) over the K = G·k local coordinates, group by group."""
    loadings, size = model.reduced.loadings, model.structure.size
    tangents = model.structure.tangents(point.parameters[0])
    within = model.structure.bending(point.parameters[0], point.gradient[0])
    precision = point.precision[0]
    inner = 2 * point.spread[0] - moments.count[0, :, None, None] * precision
    zr = moments.zy[0] - moments.zz[0] @ (loadings @ point.coefficients[0]).T
    whitened = loadings @ np.linalg.inv(np.linalg.cholesky(point.information[0])).T
    shifts, slopes = [], []
    for group, cells, block in _tangent_blocks(model):
        left = precision[cells] @ tangents[group, block, None]
        traced = (left @ inner[cells]).sum(axis=1)
        within[group, block] += flatten(traced) @ flatten(tangents[group]).T
        sandwich = left @ precision[cells]
        shifts.append(outcome_product(whitened, sandwich, zr[cells]))
        if model.reml:
            slopes.append(flatten(design_product(whitened, sandwich, moments.zz[0, cells])))

    shift = np.concatenate(shifts)
    total: Floats = -2 * shift @ shift.T
    if model.reml:
        slope = np.concatenate(slopes)
        total -= slope @ slope.T
    for group, part in enumerate(within):
        total[group * size : (group + 1) * size, group * size : (group + 1) * size] += part
    return (total + total.T) / 2


def information_slopes(model: Model, moments: Moments, point: Point) -> Floats:
    """M_k = −∂M/∂k for every local coordinate: (K, p, p)."""
    tangents = model.structure.tangents(point.parameters[0])
    slopes = []
    for group, cells, block in _tangent_blocks(model):
        precision = point.precision[0, cells]
        sandwich = precision @ tangents[group, block, None] @ precision
        slopes.append(design_product(model.reduced.loadings, sandwich, moments.zz[0, cells]))
    return np.concatenate(slopes)


def complete_information(model: Model, moments: Moments, point: Point) -> Floats:
    """The expected Hessian had nothing been missing: (G, k, k)."""
    sizes = model.reduced.cells.sum_by_group(moments.count)[0]
    information: Floats = sizes[:, None, None] * model.structure.information(point.parameters[0])
    return information


def _tangent_blocks(model: Model) -> Iterator[tuple[int, slice, slice]]:
    """Each group, its cells, and as many of its tangents as fit in memory at once."""
    visits, q, _ = model.reduced.loadings.shape
    for group, cells in enumerate(model.reduced.cells.of_group):
        for block in blocks(model.structure.size, visits**2 * (cells.stop - cells.start + q**2)):
            yield group, cells, block
