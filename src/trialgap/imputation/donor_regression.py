"""The regression of one visit's outcome on baseline covariates, in the subjects who lend it."""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.least_squares import ScaledDesign, fit_least_squares


@dataclass(frozen=True)
class DonorRegression:
    design: ScaledDesign
    """The donors' rows, of full rank."""
    outcome: Floats

    def refitted(self, weights: Floats) -> tuple[Floats, Floats]:
        """(B, p) coefficients and (B,) unbiased variances; NaN where too few donors are left."""
        fit = fit_least_squares(self.design, self.outcome, weights)
        squares = np.vecdot(weights, (self.outcome - fit.coefficients @ self.design.matrix.T) ** 2)
        left = (weights > 0).sum(axis=1)
        sound = (left > fit.kept.sum(axis=1)) & (squares > 0)
        count = len(self.outcome)
        variances = squares / np.where(sound, weights.sum(axis=1), np.nan) * count / self._df
        return np.where(sound[:, None], fit.coefficients, np.nan), variances

    def drawn(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws from the posterior under a flat prior. With few donors a bootstrap is narrow."""
        coefficients, variance = self.refitted(np.ones((1, len(self.outcome))))
        variances = variance * self._df / rng.chisquare(self._df, count)
        # One number for each donor, so that the draws do not depend on how factors are coded.
        errors = rng.standard_normal((count, len(self.outcome))) * np.sqrt(variances)[:, None]
        return coefficients + errors @ np.linalg.pinv(self.design.matrix).T, variances

    @property
    def _df(self) -> int:
        return len(self.outcome) - self.design.width
