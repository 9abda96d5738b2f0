"""The closed form for monotone dropout, an unstructured covariance and a saturated mean.

If each group and visit has its own coefficient for every column of z, the likelihood factors into
one regression per visit, on z and the earlier outcomes (Anderson 1957, JASA 52, 200-203). So does
the restricted likelihood, with q fewer degrees of freedom for each residual variance.
"""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.models.mmrm.likelihood import Model
from trialgap.models.mmrm.linalg import cholesky, flatten
from trialgap.models.mmrm.patterns import LEAST_VARIANCE
from trialgap.models.mmrm.reduction import Moments
from trialgap.models.mmrm.structures import Unstructured


@dataclass(frozen=True)
class Solutions:
    """One fit per replicate, in standardised units."""

    coefficients: Floats  # (B, p)
    parameters: Floats  # (B, G, k)
    converged: Bools  # (B,)


@dataclass(frozen=True)
class SequentialRegressions:
    model: Model
    spans: list[Floats]
    """Per group, (q, q_g): the combinations of z that vary in it."""
    to_coefficients: Floats
    """(p, p): from the slopes of every group and visit to the model's coefficients."""

    def solve(self, moments: Moments) -> Solutions:
        fits = [self._solve_group(moments, group) for group in range(len(self.spans))]
        slopes, covariances, sound = zip(*fits, strict=True)
        return Solutions(
            np.hstack([flatten(part) for part in slopes]) @ self.to_coefficients.T,
            self.model.structure.parameters(np.stack(covariances, axis=1)),
            np.all(sound, axis=0),
        )

    def _solve_group(self, moments: Moments, group: int) -> tuple[Floats, Floats, Bools]:
        cells, span = self.model.reduced.cells, self.spans[group]
        own = cells.of_group[group]
        seen = cells.observed[own].astype(np.float64)
        batch, visits, q = len(moments.count), seen.shape[1], span.shape[1]
        zy = span.T @ moments.zy[:, own]
        sums = np.block([[span.T @ moments.zz[:, own] @ span, zy], [zy.mT, moments.yy[:, own]]])
        by_visit = (seen.T @ flatten(sums)).reshape(batch, visits, q + visits, q + visits)
        freedom = moments.count[:, own] @ seen - q * self.model.reml
        sound = np.asarray((freedom > 1e-8).all(axis=1))
        freedom[~sound] = 1

        # y = slopes z + factor e, with e standard normal, built up one visit at a time.
        slopes, factor = np.zeros((batch, visits, q)), np.zeros((batch, visits, visits))
        for visit in range(visits):
            last = q + visit
            root, full_rank = cholesky(by_visit[:, visit, : last + 1, : last + 1])
            fitted = np.linalg.solve(root[:, :last, :last].mT, root[:, last, :last, None]).mT
            slopes[:, visit] = (fitted[..., :q] + fitted[..., q:] @ slopes[:, :visit])[:, 0]
            factor[:, visit] = (fitted[..., q:] @ factor[:, :visit])[:, 0]
            factor[:, visit, visit] = root[:, last, last] / np.sqrt(freedom[:, visit])
            sound &= full_rank & (factor[:, visit, visit] ** 2 > LEAST_VARIANCE)
        return slopes, factor @ factor.mT, sound


def sequential_regressions(model: Model) -> SequentialRegressions | None:
    """The closed-form solver, if the model has one."""
    cells, loadings = model.reduced.cells, model.reduced.loadings
    returns_after_gap = (cells.observed[:, 1:] & ~cells.observed[:, :-1]).any()
    if returns_after_gap or not isinstance(model.structure, Unstructured):
        return None
    spans = []
    for own in cells.of_group:
        rows = model.reduced.basis[cells.runs[own.start].start : cells.runs[own.stop - 1].stop]
        _, singular, right = np.linalg.svd(rows, full_matrices=False)
        spans.append(right[singular > 1e-7].T)
    p = loadings.shape[-1]
    to_slopes = np.vstack([(span.T @ loadings).reshape(-1, p) for span in spans])
    if len(to_slopes) != p:
        return None
    return SequentialRegressions(model, spans, np.linalg.inv(to_slopes).astype(np.float64))
