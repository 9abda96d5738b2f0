"""Logistic regression, solved for many rows of subject weights at once.

Newton's method runs in an orthonormal basis of the design, so the covariates' units, their
origins and any redundant columns have no effect on the fitted probabilities.
"""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.models.least_squares import (
    ScaledDesign,
    independent_columns,
    smallest_alike,
    weighted_sums,
)

_MAX_ITERATIONS = 100
_MAX_FIRTH_ITERATIONS, _FIRTH_TOLERANCE, _LONGEST_STEP = 1000, 1e-9, 2.0
_MAX_HALVINGS = 100
_DECREMENT_TOLERANCE = 1e-10
_RANK_TOLERANCE = 1e-9
# Keeps a step finite along a direction about which a replicate says nothing. It is a share of
# the information, all of which fades under complete separation.
_RIDGE = 1e-13
_LEAST_INFORMATION = 1e-10
_EXTREME_LOGIT = 30.0
# Near a finite maximum the last step is tiny; under separation it moves some logit by about 1.
_RUNAWAY_STEP = 0.01


@dataclass(frozen=True)
class LogisticFit:
    coefficients: Floats
    """(replicates, columns). A column that repeats earlier ones has a coefficient of zero."""
    converged: Bools
    """(replicates,): whether the likelihood reached its supremum."""
    separated: Bools
    """(replicates,): whether some fitted probabilities ran to 0 or 1.

    The probabilities are then right to about 1e-10, but the coefficients are arbitrarily large.
    """

    def probabilities(self, design: Floats) -> Floats:
        """(replicates, rows of `design`)"""
        return expit(self.coefficients @ design.T)


def expit(logits: Floats) -> Floats:
    """1 / (1 + exp(−x)); several times faster than SciPy's on large arrays."""
    values = np.negative(logits, dtype=float)
    if not values.max(initial=0.0) <= 700.0:  # looking is quicker than clipping
        np.minimum(values, 700.0, out=values)
    np.exp(values, out=values)
    values += 1.0
    probabilities: Floats = np.divide(1.0, values, out=values)
    return probabilities


def log_likelihoods(logits: Floats, outcome: Floats) -> Floats:
    """Each observation's y·η − log(1 + exp(η))."""
    terms: Floats = outcome * logits - np.maximum(logits, 0.0) - np.log1p(np.exp(-np.abs(logits)))
    return terms


def fit_logistic(
    design: Floats, outcome: Floats, weights: Floats | None = None, *, start: Floats | None = None
) -> LogisticFit:
    """Maximum likelihood for a (rows, columns) design and each row of (replicates, rows) weights.

    `outcome` lies in [0, 1], and may have a row for each replicate. So may `start`, which is
    usually the plain fit. Coefficients that a replicate leaves undetermined stay at their start.
    """
    weights = np.ones((1, len(design))) if weights is None else weights
    to_design = orthonormalising_map(design)
    basis = design @ to_design
    width = basis.shape[1]
    squares = ScaledDesign(basis, np.zeros(width), np.ones(width))
    origin = np.zeros((len(weights), width))
    if start is not None:
        origin += start @ (design.T @ basis)
    position = origin.copy()
    converged, separated = _maximise(squares, np.asarray(outcome, dtype=float), weights, position)
    if not weights.all():
        # Where a replicate says nothing, a step is rounding error divided by the ridge.
        moments = squares.cross_products(np.sign(weights))
        kept = independent_columns(moments)
        if (short := ~kept.all(axis=1)).any():
            least = smallest_alike(moments[short], kept[short], np.eye(width))
            position[short] = origin[short] + np.vecdot(least, (position - origin)[short, None])
    return LogisticFit(position @ to_design.T, converged, separated)


def fit_firth(design: Floats, outcome: Floats, weights: Floats) -> Floats:
    """(replicates, columns) under the penalty of Firth (1993); NaN where it does not converge.

    Each step is Newton's for the data plus pseudo-observations at the current leverages.
    """
    width = design.shape[1]
    squares = ScaledDesign(design, np.zeros(width), np.ones(width))
    coefficients, active = np.zeros((len(weights), width)), np.arange(len(weights))
    ridge = _LEAST_INFORMATION * np.eye(width)
    for _ in range(_MAX_FIRTH_ITERATIONS):
        fitted, own = expit(coefficients[active] @ design.T), weights[active]
        spread = fitted * (1.0 - fitted)
        inverse = np.linalg.inv(squares.cross_products(own * spread) + ridge)
        leverages = own * spread * np.vecdot(design @ inverse, design)
        score = (own * (outcome[active] - fitted) + leverages * (0.5 - fitted)) @ design
        information = squares.cross_products((own + leverages) * spread) + ridge
        step = np.linalg.solve(information, score[..., None])[..., 0]
        reach = np.abs(step @ design.T * (own > 0)).max(axis=1)
        coefficients[active] += step / np.maximum(reach / _LONGEST_STEP, 1.0)[:, None]
        if not (active := active[reach > _FIRTH_TOLERANCE]).size:
            break
    coefficients[active] = np.nan
    return coefficients


def prior_weights(design: Floats, weights: Floats) -> Floats:
    """Each row's leverage: the weight of a pseudo-observation there that is half a success.

    Adding these rows keeps every coefficient finite. They total one observation per coefficient,
    do not depend on how the design is coded, and in a saturated model add half a success and
    half a failure to each cell, as Jeffreys's prior does.
    """
    scaled = design * np.sqrt(weights)[:, None]
    leverages: Floats = np.square(scaled @ orthonormalising_map(scaled)).sum(axis=1)
    return leverages


def augment(outcome: Floats, weights: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """The outcome and weights of (rows,) data merged with their `prior_weights`."""
    total = weights + prior
    return (weights * outcome + prior / 2) / total, total


def orthonormalising_map(design: Floats) -> Floats:
    """(columns, rank) T such that design @ T is orthonormal, by Gram-Schmidt in column order."""
    rows, columns = design.shape
    basis, transform = np.zeros((columns, rows)), np.zeros((columns, columns))
    rank = 0
    for index, column in enumerate(design.T):
        residual, recipe = column, np.eye(1, columns, index)[0]
        for _ in range(2):  # the second pass removes the rounding error of the first
            shares = basis[:rank] @ residual
            residual, recipe = residual - shares @ basis[:rank], recipe - shares @ transform[:rank]
        length = np.sqrt(residual @ residual)
        if length > _RANK_TOLERANCE * np.sqrt(column @ column):
            basis[rank], transform[rank] = residual / length, recipe / length
            rank += 1
    return transform[:rank].T


def _maximise(
    squares: ScaledDesign, outcome: Floats, weights: Floats, position: Floats
) -> tuple[Bools, Bools]:
    """Move `position` to the maximum, in place; say which rows converged and which separated."""
    converged, separated = np.zeros((2, len(weights)), dtype=bool)
    active = np.flatnonzero(weights.any(axis=1))
    weights = weights[active] / weights[active].mean(axis=1, keepdims=True)
    outcome = np.atleast_2d(outcome)
    outcome = outcome[active] if len(outcome) > 1 else outcome
    basis, width = squares.matrix, squares.width
    longest_row = np.sqrt(np.vecdot(basis, basis).max(initial=0.0))

    def exceeds(coefficients: Floats, weights: Floats, limits: Floats) -> Bools:
        """Whether any counted subject's logit does. Mostly the lengths alone rule it out."""
        found: Bools = np.sqrt(np.vecdot(coefficients, coefficients)) * longest_row > limits
        logits = np.abs(coefficients[found] @ basis.T) * (weights[found] > 0)
        found[found] = logits.max(axis=1) > limits[found]
        return found

    for _ in range(_MAX_ITERATIONS):
        if not active.size:
            break
        logits = (here := position[active]) @ basis.T
        fitted = expit(logits)
        score = weighted_sums(weights, outcome - fitted, basis)
        fitted *= 1.0 - fitted
        information = squares.cross_products(weights, fitted)
        ridge = _RIDGE * (np.einsum("bii->b", information) + _LEAST_INFORMATION)
        information += ridge[:, None, None] * np.eye(width)
        step = np.linalg.solve(information, score[:, :, None])[:, :, 0].astype(float)
        done = np.vecdot(score, step) < _DECREMENT_TOLERANCE
        far = exceeds(step, weights, np.where(done, _RUNAWAY_STEP, 1.0))
        # A step that moves no logit by more than 1 always raises the likelihood.
        risky = np.flatnonzero(far & ~done)
        if risky.size:
            step[risky] *= _safe_shares(
                logits[risky],
                step[risky] @ basis.T,
                np.broadcast_to(outcome, logits.shape)[risky],
                weights[risky],
            )
        position[active] += step
        if done.any():
            converged[active[done]] = True
            extreme = exceeds(here, weights, np.where(done, _EXTREME_LOGIT, np.inf))
            separated[active[done]] = (far | extreme)[done]
            active, weights = active[~done], weights[~done]
            outcome = outcome[~done] if len(outcome) > 1 else outcome
    return converged, separated


def _safe_shares(logits: Floats, change: Floats, outcome: Floats, weights: Floats) -> Floats:
    """(replicates, 1): the share of each step, halved until the likelihood does not fall."""
    before = (weights * log_likelihoods(logits, outcome)).sum(axis=1)
    shares = np.ones((len(logits), 1))
    pending = np.arange(len(logits))
    for _ in range(_MAX_HALVINGS):
        moved = logits[pending] + shares[pending] * change[pending]
        after = (weights[pending] * log_likelihoods(moved, outcome[pending])).sum(axis=1)
        pending = pending[after < before[pending]]
        if not pending.size:
            break
        shares[pending] /= 2
    return shares
