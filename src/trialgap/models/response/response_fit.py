"""Fit one arm's response model, to the trial and to its resamples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.response.arm_data import ArmData
from trialgap.models.response.equations import (
    Equations,
    calibration,
    efficient_combination,
    mean_score,
)
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.lockstep import Search, Solving, roots_of
from trialgap.models.response.roots import all_roots, nearby_roots, starting_values


@dataclass(frozen=True)
class ResponseModel:
    """Coefficients are in standard units. With nobody missing, the intercept is infinite."""

    data: ArmData
    kernel: Kernel | None = None
    """Solve the mean score with this kernel; None solves the calibration equations."""
    gamma: float | None = None
    """A known γ; None estimates it."""

    def fit(self) -> Solving[Floats]:
        """(roots, k): every solution found, the one nearest to γ = 0 first. There may be none."""
        weights = np.ones((1, len(self.data.observed)))
        if self.gamma is not None or self.data.observed.all():
            found = self.fit_at(np.array([self.gamma or 0.0]))
            return found[~np.isnan(found[:, 0])]
        roots = np.empty((0, self.data.predictors.shape[1]))

        def search(equations: Equations) -> Solving[Floats]:
            nonlocal roots
            roots = yield from all_roots(equations, self.data)
            return roots[:1] if len(roots) else np.full((1, roots.shape[1]), np.nan)

        yield from self._estimate_gamma(weights, search)
        return roots

    def fit_at(self, gammas: Floats) -> Floats:
        """(gammas, k): the trial's own fit at each known γ, NaN where there is none."""
        if self.data.observed.all():
            return self._fully_observed(len(gammas))
        equations = self._equations(np.ones((1, len(self.data.observed))))
        rows = np.zeros(len(gammas), dtype=np.intp)
        return roots_of(
            Search(equations, starting_values(self.data, gammas), rows, fixed_gamma=True)
        )

    def refit(self, weights: Floats, fitted: Floats) -> Solving[Floats]:
        """(replicates, k): each row's root, starting from the trial's; NaN where none is found."""
        found = self._fully_observed(len(weights))
        # A jackknife leaves most rows of an arm as they were.
        unchanged = (weights == 1).all(axis=1)
        found[unchanged] = fitted
        wanted = weights[:, ~self.data.observed].any(axis=1) & ~unchanged
        if not wanted.any():
            return found
        start = np.tile(fitted, (wanted.sum(), 1))
        if self.gamma is None:
            search = partial(nearby_roots, data=self.data, start=start)
            found[wanted] = yield from self._estimate_gamma(weights[wanted], search)
        else:
            equations = self._equations(weights[wanted])
            found[wanted] = yield Search(equations, start, np.arange(len(start)), fixed_gamma=True)
        return found

    def _estimate_gamma(
        self, weights: Floats, search: Callable[[Equations], Solving[Floats]]
    ) -> Solving[Floats]:
        """With spare instruments, two-step GMM: combine them as at γ = 0, then as at that root."""
        data, equations = self.data, self._equations(weights)
        if self.kernel is not None or data.instruments.shape[1] == 1:
            return (yield from search(equations))
        start = starting_values(data, np.zeros(1)).repeat(len(weights), axis=0)
        found = yield Search(equations, start, np.arange(len(weights)), fixed_gamma=True)
        for _ in range(2):
            found = yield from search(
                calibration(data, weights, efficient_combination(data, weights, found))
            )
        return found

    def _equations(self, weights: Floats) -> Equations:
        data = self.data
        if self.kernel is not None:
            return mean_score(data, weights, self.kernel.donors(weights, ~data.observed))
        return calibration(data, weights, np.ones((len(weights), data.instruments.shape[1])))

    def _fully_observed(self, count: int) -> Floats:
        coefficients = np.zeros((count, self.data.predictors.shape[1]))
        coefficients[:, 0] = np.inf
        return coefficients
