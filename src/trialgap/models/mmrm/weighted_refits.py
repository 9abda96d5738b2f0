"""Refit the model under many sets of subject weights at once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import FitError
from trialgap.models.mmrm.accelerated import iterate_from_plain_fit
from trialgap.models.mmrm.likelihood import Model, design_product, evaluate
from trialgap.models.mmrm.linalg import SINGULAR, blocks
from trialgap.models.mmrm.mmrm_data import MmrmData
from trialgap.models.mmrm.newton import minimise
from trialgap.models.mmrm.plain_fit import MmrmFit, fit_mmrm
from trialgap.models.mmrm.reduction import Moments
from trialgap.models.mmrm.sequential import (
    SequentialRegressions,
    Solutions,
    sequential_regressions,
)

# A subject with less than this share of a replicate's largest weight is as good as absent.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class MmrmReplicates:
    """One fit per row of weights. A replicate that did not converge holds NaN."""

    coefficients: Floats
    """(B, p)."""
    covariance: Floats
    """(B, G, T, T)."""
    converged: Bools
    """(B,). False also where the replicate is singular or not identified."""


def refit_mmrm(data: MmrmData, fit: MmrmFit, weights: Floats | Iterable[Floats]) -> MmrmReplicates:
    """Refit for each row of a (B, n) weight matrix, or of a series of such matrices.

    Weights are frequencies: a weight of 2 is the subject entered twice, under REML too.
    """
    if data is not fit.data:
        fit = fit_mmrm(data, structure=fit.structure, reml=fit.reml, start=fit.covariance)
    reduced = fit.model.reduced
    closed_form = sequential_regressions(fit.model)
    visits, q, _ = reduced.loadings.shape
    floats_each = len(data.group) + len(reduced.cells.runs) * (q + visits) ** 2
    floats_each += 4 * (q * visits) ** 2 + 4 * fit.covariance_parameters * visits**2

    coefficients = [np.empty((0, *fit.coefficients.shape))]
    covariance = [np.empty((0, *fit.covariance.shape))]
    converged = [np.empty(0, dtype=bool)]
    for chunk in [weights] if isinstance(weights, np.ndarray) else weights:
        _check_weights(chunk, len(data.group))
        for block in blocks(len(chunk), floats_each):
            solved = _solve(fit, closed_form, chunk[block][:, reduced.subjects].astype(np.float64))
            coefficients.append(reduced.original_coefficients(solved.coefficients))
            covariance.append(
                reduced.original_covariance(fit.model.structure.matrix(solved.parameters))
            )
            coefficients[-1][~solved.converged] = covariance[-1][~solved.converged] = np.nan
            converged.append(solved.converged)
    return MmrmReplicates(
        np.concatenate(coefficients), np.concatenate(covariance), np.concatenate(converged)
    )


def _check_weights(weights: Floats, subjects: int) -> None:
    if weights.ndim != 2 or weights.shape[1] != subjects:
        raise ValueError(f"weights must be (replicates, {subjects}), got {weights.shape}")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("weights must be finite and not negative")


def _solve(fit: MmrmFit, closed_form: SequentialRegressions | None, weights: Floats) -> Solutions:
    model = fit.model
    moments = model.reduced.moments(weights)
    present = weights > NEGLIGIBLE * weights.max(axis=1, keepdims=True)
    depleted = ~present.all(axis=1)
    usable = np.asarray((model.reduced.cells.sum_by_group(moments.count) > 0).all(axis=1))
    if depleted.any():
        usable[depleted] &= _mean_is_identified(model, moments[depleted])
    if closed_form:
        solved = closed_form.solve(moments)
        return Solutions(solved.coefficients, solved.parameters, solved.converged & usable)

    solved = iterate_from_plain_fit(fit, moments, usable)
    # A borrowed Hessian cannot see a flat direction, so thin replicates must face their own.
    doubtful = usable & (~solved.converged | _is_thin(fit, present))
    for row in np.flatnonzero(doubtful):
        one = slice(row, row + 1)
        start = evaluate(model, moments[one], solved.parameters[one])
        try:
            point = minimise(model, moments[one], start).point
        except FitError:
            solved.converged[row] = False
        else:
            solved.coefficients[one], solved.parameters[one] = point.coefficients, point.parameters
            solved.converged[row] = True
    return solved


def _mean_is_identified(model: Model, moments: Moments) -> Bools:
    observed = model.reduced.cells.observed
    selectors = observed[:, :, None] * np.eye(observed.shape[1])
    eigenvalues = np.linalg.eigvalsh(design_product(model.reduced.loadings, selectors, moments.zz))
    return eigenvalues[:, 0] > SINGULAR * eigenvalues[:, -1]


def _is_thin(fit: MmrmFit, present: Bools) -> Bools:
    """Whether a pair of visits lost subjects, and has so few left that they might fit exactly."""
    cells = fit.model.reduced.cells
    visits, q, _ = fit.model.reduced.loadings.shape
    counts = np.add.reduceat(present, [run.start for run in cells.runs], axis=1, dtype=np.float64)
    left, before = cells.pair_counts(counts), cells.pair_counts(fit.moments.count)
    return np.asarray(((left < before) & (left <= q + visits)).any(axis=(1, 2, 3)))
