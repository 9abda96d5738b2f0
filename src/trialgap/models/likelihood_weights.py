"""Empirical-likelihood weights, solved for many rows of subject weights at once.

With z = (1, g) and subject weights w that sum to one, the weights p that maximise Σ w log p
subject to Σ p z = target are p = w / η'z, where η maximises Σ w log(η'z) − η'target.
Tan, Wen, Liang and Yan, "Empirical likelihood weighted estimation of average treatment effects".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.least_squares import (
    ScaledDesign,
    independent_columns,
    shares,
    smallest_alike,
    solve_kept,
)

ARTIFICIAL_DISTANCE = 1.9
"""The paper's s: the Mahalanobis distance from the target to the first artificial point."""

_MAX_ITERATIONS = 200
_DECREMENT_TOLERANCE = 1e-13
# A weight this far below its share means that the target lies on the edge of the hull.
_VANISHING_RATIO = 1e-6
_RIDGE = 1e-14
_BALANCE_TOLERANCE = 1e-3
_MAX_DENSE_CELLS = 2_000_000


@dataclass(frozen=True)
class Constraints:
    """The functions to balance, at the subjects with outcomes. Each should be of order one."""

    fixed: ScaledDesign
    """The intercept, and the functions that are the same in every replicate."""
    fitted: Floats
    """(replicates, functions, subjects): those that each replicate refits."""

    def take(self, replicates: Ints | Bools) -> Self:
        return type(self)(self.fixed, self.fitted[replicates])

    def dense(self) -> Floats:
        """(replicates, constraints, subjects)"""
        fixed = np.broadcast_to(self.fixed.matrix.T, (len(self.fitted), *self.fixed.matrix.T.shape))
        return np.concatenate([fixed, self.fitted], axis=1)

    def combine(self, multipliers: Floats) -> Floats:
        """(replicates, subjects): η'z."""
        width = self.fixed.width
        combined: Floats = multipliers[:, :width] @ self.fixed.matrix.T
        for function, values in enumerate(self.fitted.swapaxes(0, 1), start=width):
            combined += multipliers[:, function, None] * values
        return combined

    def totals(self, weights: Floats) -> Floats:
        """(replicates, constraints): Σ w z."""
        fitted = np.vecdot(self.fitted, weights[:, None])
        return np.concatenate([weights @ self.fixed.matrix, fitted], axis=1)

    def cross_products(self, weights: Floats) -> Floats:
        """(replicates, constraints, constraints): Σ w z z'."""
        replicates, functions, subjects = self.fitted.shape
        if not functions:
            return self.fixed.cross_products(weights)
        width = self.fixed.width
        weighted = self.fitted * weights[:, None, :]
        mixed = weighted.reshape(-1, subjects) @ self.fixed.matrix
        products = np.empty((replicates, width + functions, width + functions))
        products[:, :width, :width] = self.fixed.cross_products(weights)
        products[:, width:, :width] = mixed.reshape(replicates, functions, width)
        products[:, :width, width:] = products[:, width:, :width].transpose(0, 2, 1)
        products[:, width:, width:] = np.vecdot(weighted[:, :, None], self.fitted[:, None])
        return products


@dataclass(frozen=True)
class LikelihoodWeights:
    weights: Floats
    """(replicates, subjects). Each row sums to one, or is NaN if it could not be solved."""
    multipliers: Floats
    """(replicates, constraints): η."""
    kept: Bools
    """(replicates, constraints): false where earlier constraints determine this one."""
    augmented: Bools
    """(replicates,): the target was outside the convex hull, so it is met only in part."""
    unmet: Bools
    """(replicates,): a constraint that was not kept differs from its target."""


def solve_weights(constraints: Constraints, targets: Floats, counts: Floats) -> LikelihoodWeights:
    """Weights that meet (replicates, constraints) targets, for (replicates, subjects) counts."""
    base = shares(counts)
    moments = constraints.cross_products(base)
    kept = independent_columns(moments)
    within_reach = _within_reach(constraints.fixed, targets, moments, kept)
    weights, multipliers, solved = _maximise(constraints, within_reach, base, moments, kept)
    augmented = ~solved & kept[:, 0]
    outside = np.flatnonzero(augmented)
    size = max(1, _MAX_DENSE_CELLS // (targets.shape[1] * counts.shape[1]))
    for start in range(0, len(outside), size):
        rows = outside[start : start + size]
        weights[rows], multipliers[rows] = _solve_augmented(
            constraints.take(rows), within_reach[rows], counts[rows], moments[rows], kept[rows]
        )
    unmet = np.zeros(len(counts), dtype=bool)
    if not kept.all():
        gaps = np.abs(constraints.totals(weights) - targets)
        unmet = solved & (gaps > _BALANCE_TOLERANCE).any(axis=1)
    return LikelihoodWeights(weights, multipliers, kept, augmented, unmet)


def _within_reach(fixed: ScaledDesign, targets: Floats, moments: Floats, kept: Bools) -> Floats:
    """The targets, with a lost level's share spread over the other levels.

    Dropping its constraint alone would give all of it to whichever level comes first.
    """
    own, moved = slice(fixed.width), targets.copy()
    if (short := kept[:, 0] & ~kept[:, own].all(axis=1)).any():
        least = smallest_alike(moments[short, own, own], kept[short, own], fixed.spread)
        moved[short, own] = np.vecdot(least.mT, targets[short, None, own])
    return moved


def _maximise(
    constraints: Constraints, targets: Floats, base: Floats, moments: Floats, kept: Bools
) -> tuple[Floats, Floats, Bools]:
    """Damped Newton from equal weights: the weights, η, and which replicates have a solution."""
    weights, multipliers = np.full(base.shape, np.nan), np.full(targets.shape, np.nan)
    solved = np.zeros(len(base), dtype=bool)
    active, going = np.arange(len(base)), kept[:, 0]
    position = np.tile(np.eye(1, targets.shape[1]), (len(base), 1))
    # 1 / η'z, held at zero for absent subjects so that they never limit a step.
    ratios = (base > 0).astype(float)
    hessian, score = moments, moments[:, 0] - targets
    ridge = 1 + _RIDGE * np.eye(targets.shape[1])
    for iteration in range(_MAX_ITERATIONS):
        if not going.all():
            position, ratios, base, hessian, score = (
                array[going] for array in (position, ratios, base, hessian, score)
            )
            active, constraints = active[going], constraints.take(going)
        if not active.size:
            break
        if iteration:
            current = base * ratios
            score = constraints.totals(current) - targets[active]
            current *= ratios
            hessian = constraints.cross_products(current)
        step = solve_kept(hessian * ridge, score[:, :, None], kept[active])[:, :, 0]
        growth = constraints.combine(step)
        growth *= ratios
        # If no η'z falls by more than a share ρ, any length below 2/(1 + 2ρ) is an ascent.
        length = 1.5 / np.maximum(1 - 2 * growth.min(axis=1, keepdims=True), 1.5)
        position += length * step
        if (length < 1).any():
            growth *= length
        growth += 1.0
        ratios /= growth

        done = np.vecdot(score, step) < _DECREMENT_TOLERANCE
        # A plane with every subject on one side and the target on the other proves it outside.
        at_target = np.vecdot(position, targets[active])
        outside = (at_target <= 0) | (np.abs(position).max(axis=1) > 1 / _VANISHING_RATIO**2)
        if (finished := np.flatnonzero(done & ~outside)).size:
            own = ratios[finished]
            inside = ~((own > 0) & (own <= _VANISHING_RATIO)).any(axis=1)
            weights[active[finished]] = shares(base[finished] * own)
            multipliers[active[finished]], solved[active[finished]] = position[finished], inside
        going = ~(done | outside)
    weights[~solved], multipliers[~solved] = np.nan, np.nan
    return weights, multipliers, solved


def _solve_augmented(
    constraints: Constraints, targets: Floats, counts: Floats, moments: Floats, kept: Bools
) -> tuple[Floats, Floats]:
    """The paper's Algorithm 2, with the weights renormalised over the real subjects.

    Two artificial points lie on the line from the subjects' mean through the target: one beyond
    the target, and its mirror image about the mean. Distance is Mahalanobis's, so no linear
    recoding of the constraints changes the weights.
    """
    means, sizes = moments[:, 0], counts.sum(axis=1, keepdims=True)
    offsets = means - targets
    # The offset's first entry is zero, so inverting the moments inverts the covariance.
    solution = solve_kept(moments, offsets[:, :, None], kept)[:, :, 0]
    distances = np.sqrt((offsets * solution).sum(axis=1, keepdims=True) * (sizes - 1) / sizes)
    beyond = targets - ARTIFICIAL_DISTANCE * offsets / distances
    artificial = np.stack([beyond, 2 * means - beyond], axis=2)
    points = np.concatenate([constraints.dense(), artificial], axis=2)
    enlarged = Constraints(ScaledDesign.of(np.ones((points.shape[2], 1))), points[:, 1:])
    base = shares(np.pad(counts, ((0, 0), (0, 2)), constant_values=1.0))
    weights, multipliers, _ = _maximise(
        enlarged, targets, base, enlarged.cross_products(base), kept
    )
    return shares(weights[:, :-2]), multipliers
