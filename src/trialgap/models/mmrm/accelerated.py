"""Batched iteration from the plain fit, with its Hessian standing in for every replicate's.

Anderson acceleration (Walker and Ni 2011, SIAM J. Numer. Anal. 49, 1715-1735) makes up for the
difference: the next point is the mix of recent Newton targets whose scores most nearly cancel.
"""

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.models.mmrm.likelihood import evaluate
from trialgap.models.mmrm.linalg import diagonal, flatten
from trialgap.models.mmrm.newton import CONVERGED, slack
from trialgap.models.mmrm.plain_fit import MmrmFit
from trialgap.models.mmrm.reduction import Moments
from trialgap.models.mmrm.sequential import Solutions

MOST_STEPS = 40
MEMORY = 5


class _Search:
    """Per replicate: the last accepted point, where Newton's step from it leads, and history."""

    def __init__(self, start: Floats) -> None:
        batch, size = start.shape
        self.accepted, self.trial, self.target = start.copy(), start.copy(), start.copy()
        self.deviance = np.full(batch, np.inf)
        self.score = np.zeros((batch, size))
        self.length = np.ones(batch)
        self.score_changes = np.zeros((batch, MEMORY, size))
        self.target_changes = np.zeros((batch, MEMORY, size))

    def accept(
        self, rows: Bools, deviance: Floats, score: Floats, target: Floats, step: int
    ) -> None:
        if step:
            self.score_changes[rows, step % MEMORY] = score - self.score[rows]
            self.target_changes[rows, step % MEMORY] = target - self.target[rows]
        self.accepted[rows] = self.trial[rows]
        self.deviance[rows], self.score[rows], self.target[rows] = deviance, score, target
        self.length[rows] = 1
        changes = self.score_changes[rows]
        gram = changes @ changes.mT
        gram += (1e-9 * diagonal(gram) + 1e-300)[..., None] * np.eye(MEMORY)
        mix = np.linalg.solve(gram, changes @ score[..., None])
        self.trial[rows] = target - (mix.mT @ self.target_changes[rows])[:, 0]

    def retreat(self, rows: Bools) -> None:
        """Forget the history, and try a shorter plain step, which must go downhill."""
        self.score_changes[rows] = self.target_changes[rows] = 0
        self.length[rows] /= 2
        reach = self.target[rows] - self.accepted[rows]
        self.trial[rows] = self.accepted[rows] + self.length[rows, None] * reach


def iterate_from_plain_fit(fit: MmrmFit, moments: Moments, wanted: Bools) -> Solutions:
    """Solve the wanted replicates. Those that do not converge keep their best parameters."""
    model, root = fit.model, fit.optimum.inverse_root
    start = fit.optimum.point.parameters
    shape = (-1, *start.shape[1:])
    search = _Search(np.repeat(flatten(start), len(wanted), axis=0))
    coefficients = np.zeros((len(wanted), len(fit.coefficients)))
    converged, active = np.zeros_like(wanted), wanted.copy()
    sizes, plain_sizes = map(model.reduced.cells.sum_by_group, (moments.count, fit.moments.count))
    subjects = sizes.sum(axis=1)
    # The Hessian grows in proportion to each group's total weight.
    growth = np.sqrt(sizes / plain_sizes)[..., None]

    for step in range(MOST_STEPS):
        if not active.any():
            break
        trial = search.trial[active].reshape(shape)
        point = evaluate(model, moments if active.all() else moments[active], trial)
        better = point.deviance < search.deviance[active] + slack(point, subjects[active])
        improved = active.copy()
        improved[active] = better
        search.retreat(active & ~improved)
        if not better.any():
            continue

        score = model.structure.score(trial[better], point.gradient[better])
        score = flatten(score / growth[improved]) @ root
        newton_step = -(score @ root.T).reshape(shape) / growth[improved]
        target = flatten(model.structure.move(trial[better], newton_step))
        search.accept(improved, point.deviance[better], score, target, step)
        coefficients[improved] = point.coefficients[better]
        decrement = np.sum(score**2, axis=1) / subjects[improved]
        noise = (point.rounding[better] / subjects[improved]) ** 2
        converged[improved] = decrement < 10 * CONVERGED + noise
        active &= ~converged
    return Solutions(coefficients, search.accepted.reshape(shape), converged)
