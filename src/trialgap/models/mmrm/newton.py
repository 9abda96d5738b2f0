"""Minimise the deviance of one replicate by damped Newton steps.

Curvature is measured against the complete-data information. Damping in that metric bends a step
towards the EM direction, which does not jam against the edge of the positive definite matrices,
and the ratio of the two says whether the data identify every parameter.
"""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.models.mmrm.curvature import complete_information, hessian
from trialgap.models.mmrm.likelihood import Model, Point, evaluate
from trialgap.models.mmrm.linalg import diagonal
from trialgap.models.mmrm.reduction import Moments

MOST_STEPS = 150
# Bounds on the Newton decrement per subject, which is about the squared relative error of Σ.
CONVERGED = 1e-18
ROUNDING_FLOOR = 1e-12
# A rise in deviance per subject that is too small to matter.
SLACK = 1e-9
LEAST_INFORMATION = 1e-7

_ADVICE = "Use a simpler covariance structure, fewer visits or fewer terms."


@dataclass(frozen=True)
class Optimum:
    point: Point
    inverse_root: Floats
    """R, (K, K), with R R' the inverse of the deviance's Hessian."""


def slack(point: Point, subjects: Floats) -> Floats:
    """The rise in deviance that a step may bring, because rounding can explain it."""
    return SLACK * subjects + 4 * point.rounding


def minimise(model: Model, moments: Moments, point: Point) -> Optimum:
    """Iterate from one replicate's point to a strict local minimum, or raise FitError."""
    if np.isinf(point.deviance[0]):
        raise _singular()
    subjects = moments.count.sum()
    damping, previous = 0.0, np.inf
    for _ in range(MOST_STEPS):
        curvatures, axes = _principal_axes(model, moments, point)
        score = model.structure.score(point.parameters, point.gradient).ravel() @ axes
        steepness = np.maximum(np.abs(curvatures), LEAST_INFORMATION)
        decrement = (score**2 / steepness).sum() / subjects
        floor = max(ROUNDING_FLOOR, point.rounding[0] / subjects)
        if decrement < CONVERGED or previous / 2 < decrement < floor:
            if curvatures[0] < LEAST_INFORMATION:
                raise FitError(
                    "The covariance is not identified: too few outcomes remain at some visit, "
                    f"or pair of visits, once the mean is fitted. {_ADVICE}"
                )
            return Optimum(point, axes / np.sqrt(curvatures))
        previous = decrement
        damping = max(damping, -curvatures[0])
        while True:
            step = -axes @ (score / (steepness + damping))
            moved = model.structure.move(point.parameters, step.reshape(point.parameters.shape))
            trial = evaluate(model, moments, moved)
            if trial.deviance[0] <= point.deviance[0] + slack(point, subjects)[0]:
                break
            damping = max(4 * damping, 0.05)
            if damping > 1e6:
                raise _failure(model, point)
        point, damping = trial, damping / 8
        if least_eigenvalue(model, point) < 1e-9:
            break
    raise _failure(model, point)


def _principal_axes(model: Model, moments: Moments, point: Point) -> tuple[Floats, Floats]:
    """Eigenvalues (rising) and vectors of the Hessian relative to the complete information."""
    metric = complete_information(model, moments, point)
    groups, size, _ = metric.shape
    metric += 1e-12 * diagonal(metric).max() * np.eye(size)
    roots = np.linalg.inv(np.linalg.cholesky(metric)).mT
    whiten = np.einsum("gh,gkl->gkhl", np.eye(groups), roots).reshape(groups * size, -1)
    curvatures, axes = np.linalg.eigh(whiten.T @ hessian(model, moments, point) @ whiten)
    return curvatures, whiten @ axes


def least_eigenvalue(model: Model, point: Point) -> float:
    """Of the correlation matrices."""
    covariance = model.structure.matrix(point.parameters[0])
    sd = np.sqrt(diagonal(covariance))
    return float(np.linalg.eigvalsh(covariance / sd[:, :, None] / sd[:, None, :]).min())


def _failure(model: Model, point: Point) -> FitError:
    least_variance = diagonal(model.structure.matrix(point.parameters[0])).min()
    if min(least_eigenvalue(model, point), least_variance) < 1e-6:
        return _singular()
    return FitError(f"The fit did not converge. {_ADVICE}")


def _singular() -> FitError:
    return FitError(
        "The fitted covariance is singular: the outcome at some visit is constant or follows "
        f"exactly from the others, or too few subjects were seen there. {_ADVICE}"
    )
