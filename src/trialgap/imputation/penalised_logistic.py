"""Logistic regression with weak pseudo-observations, and draws of it by the Bayesian bootstrap.

Half a success and half a failure, and a tenth of each for every slope, are spread over the subjects
by their leverage. That keeps every coefficient finite, however the design is coded. A draw is a
refit with gamma weights on the subjects and on the two halves: without predictors, Jeffreys's
posterior. Normal draws would not do, since in a sparse cell they pull the chance towards a half.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Floats, Ints, row_blocks
from trialgap.core.errors import FitError
from trialgap.models.least_squares import ScaledDesign, weighted_sums
from trialgap.models.logistic import expit, fit_logistic, orthonormalising_map, prior_weights

ADVICE = "Use fewer `covariates` or `earlier_visits`."

_PSEUDO = 0.5
# More biases the rate where few subjects resemble the dropouts; less leaves its variance too low.
_PSEUDO_PER_SLOPE = 0.1
_CACHE_CELLS = 64_000
_LEAST_DRAWS_AT_ONCE = 25
_MAX_STEPS, _LONGEST_STEP = 30, 2.5
# A Newton step leaves an error in any logit of at most half its square.
_LAST_STEP_OF_FIT, _LAST_STEP_OF_DRAW = 1e-3, 0.3
_RIDGE = 1e-12


class Weights(NamedTuple):
    subjects: Floats
    """(B, subjects)"""
    pseudo: Floats
    """(B, 2): in place of the half success and the half failure."""

    @classmethod
    def plain(cls, subjects: int) -> "Weights":
        return cls(np.ones((1, subjects)), np.full((1, 2), _PSEUDO))


@dataclass(frozen=True)
class Link:
    """One fitted regression. Its columns are the covariates' and then the earlier visits'."""

    coefficients: Floats
    se: Floats


def bootstrap(
    refit: Callable[[Weights], Sequence[Floats]],
    subjects: int,
    draws: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """Each regression's (draws, columns). One draw's regressions share their weights."""
    pseudo = rng.standard_gamma(_PSEUDO, (draws, 2))
    cells = max(_CACHE_CELLS, _LEAST_DRAWS_AT_ONCE * subjects)
    found = [
        refit(Weights(rng.standard_exponential((len(pseudo[block]), subjects)), pseudo[block]))
        for block in row_blocks(draws, subjects, cells=cells)
    ]
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


class PenalisedRegression:
    def __init__(self, design: Floats, shares: Floats | None = None) -> None:
        """`design` has the subjects to be predicted too; `shares` split one over several rows."""
        self.design = design
        self._to_design = orthonormalising_map(design)
        self._basis = np.asfortranarray(design @ self._to_design)
        rank = self._basis.shape[1]
        self._squares = ScaledDesign(self._basis, np.zeros(rank), np.ones(rank))
        self._columns, self._to_basis = self._basis.T, design.T @ self._basis
        leverages = np.vecdot(self._basis, self._basis)
        self._longest_row = np.sqrt(leverages.max())
        self._prior = (leverages if shares is None else prior_weights(self._basis, shares)) / rank
        self._for_slopes = _PSEUDO_PER_SLOPE * (rank - 1)

    def logistic(
        self,
        outcome: Floats,
        weights: Floats,
        pseudo: Floats,
        start: Floats | None,
        strength: float = 1.0,
    ) -> Floats:
        """(B, columns) for (B, rows) weights.

        `start`, if given, is a fit to similar weights. `strength` scales the pseudo-observations.
        """
        pseudo = strength * (pseudo + self._for_slopes)
        totals = pseudo.sum(axis=1, keepdims=True) * self._prior
        totals += weights
        moments = weighted_sums(weights, np.atleast_2d(outcome), self._basis)
        moments += pseudo[:, :1] * (self._prior @ self._basis)
        if start is None:
            begin, last_step = np.zeros((1, self._basis.shape[1])), _LAST_STEP_OF_FIT
        else:
            begin, last_step = start @ self._to_basis, _LAST_STEP_OF_DRAW
        found, left = self._newton(moments, totals, begin, last_step)
        if left.size:
            successes = (weights * outcome + pseudo[:, :1] * self._prior)[left]
            fit = fit_logistic(self._basis, successes / totals[left], totals[left])
            if not fit.converged.all():
                raise FitError(f"the logistic imputation model did not converge. {ADVICE}")
            found[left] = fit.coefficients
        return np.asarray(found @ self._to_design.T)

    def linear(self, outcome: Floats, weights: Floats) -> Floats:
        """Least squares, likewise. It has one pseudo-observation, at the mean."""
        mean = weights @ outcome / weights.sum(axis=1)
        moments = (weights * outcome + mean[:, None] * self._prior) @ self._basis
        squares = self._squares.cross_products(weights + self._prior)
        return _solved(squares, moments) @ self._to_design.T

    def link(self, coefficients: Floats, weights: Floats, withheld: Floats | None = None) -> Link:
        """With standard errors, from the (columns, columns) information less any `withheld`."""
        fitted = expit(self.design @ coefficients)
        spread = (weights + 2 * (_PSEUDO + self._for_slopes) * self._prior) * fitted * (1 - fitted)
        information = (self._basis.T * spread) @ self._basis
        if withheld is not None:
            information -= self._to_design.T @ withheld @ self._to_design
        variances = np.vecdot(self._to_design @ np.linalg.inv(information), self._to_design)
        return Link(coefficients, np.sqrt(np.where(variances >= 0, variances, np.nan)))

    def _newton(
        self, moments: Floats, totals: Floats, position: Floats, last_step: float
    ) -> tuple[Floats, Ints]:
        """The solutions, and the rare rows that need `fit_logistic`'s slower, safer search."""
        found, active = np.empty_like(moments), np.arange(len(moments))
        for _ in range(_MAX_STEPS):
            fitted = expit(position @ self._columns)
            score = moments - weighted_sums(totals, fitted, self._basis)
            fitted *= 1 - fitted
            step = _solved(self._squares.cross_products(totals, fitted), score)
            reach = np.sqrt(np.vecdot(step, step)) * self._longest_row  # no logit moves further
            going = reach > last_step
            if reach.max() > _LONGEST_STEP:
                reach = np.abs(step @ self._columns).max(axis=1, keepdims=True)
                step /= np.maximum(reach / _LONGEST_STEP, 1.0)
            found[active] = position = position + step
            if not going.all():
                active, position = active[going], position[going]
                moments, totals = moments[going], totals[going]
            if not active.size:
                break
        return found, active


def _solved(squares: Floats, moments: Floats) -> Floats:
    squares = squares + _RIDGE * np.eye(moments.shape[1])
    return np.asarray(np.linalg.solve(squares, moments[..., None])[..., 0], dtype=float)
