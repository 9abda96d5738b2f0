"""Regressions within one arm whose predictions for every subject are to be balanced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.least_squares import ScaledDesign, fit_least_squares, regression_influence
from trialgap.models.logistic import fit_logistic

# Under separation, a probability's distance from 0 or 1 only says where the iteration stopped.
_CERTAIN = 1e-7


@dataclass(frozen=True)
class WorkingFit:
    coefficients: Floats
    """(replicates, columns), in the covariates' own units."""
    predictions: Floats
    """(replicates, subjects): probabilities, or the outcome in standard units."""
    converged: Bools
    separated: Bools


@dataclass(frozen=True)
class WorkingModel:
    design: ScaledDesign
    """Every subject of the trial."""
    rows: Ints
    """The subjects to whom it is fitted."""
    values: Floats
    """(rows,): what it predicts."""
    logistic: bool

    @cached_property
    def units(self) -> tuple[float, float]:
        """The origin and unit of the predictions."""
        if self.logistic:
            return 0.0, 1.0
        return float(self.values.mean()), float(self.values.std() if np.ptp(self.values) else 1.0)

    @cached_property
    def plain(self) -> WorkingFit:
        return self._fit(np.ones((1, len(self.rows))), None)

    def refit(self, weights: Floats) -> WorkingFit:
        """For (replicates, subjects) weights."""
        weights = weights.take(self.rows, axis=1)
        if not self.logistic or self.plain.separated[0]:
            # Coefficients that have run away are a worse start than zero.
            return self._fit(weights, None)
        original = self.plain.coefficients[0]
        start = original * self.design.scales
        start[0] += original @ self.design.centres
        # The first-order change from the plain fit saves one of Newton's steps.
        return self._fit(weights, start + weights @ self._derivatives)

    def influence(self, sensitivities: Floats) -> Floats:
        """(rows,): the derivative of Σ sensitivity × prediction in each fitted subject's weight."""
        gradient = (sensitivities * self._slopes) @ self.design.matrix
        influence: Floats = self._derivatives @ gradient
        return influence

    @cached_property
    def _slopes(self) -> Floats:
        """Each prediction's derivative in its linear predictor."""
        predictions = self.plain.predictions[0]
        slopes: Floats = predictions * (1 - predictions)
        return slopes if self.logistic else np.ones_like(slopes)

    @cached_property
    def _derivatives(self) -> Floats:
        """(rows, columns): of the scaled design's coefficients, in each fitted subject's weight."""
        residuals = self._standardised - self.plain.predictions[0, self.rows]
        return regression_influence(
            self._fitted_design.matrix,
            residuals,
            np.eye(self.design.width),
            self._slopes[self.rows],
        )

    @cached_property
    def _fitted_design(self) -> ScaledDesign:
        return self.design.rows(self.rows)

    @property
    def _standardised(self) -> Floats:
        origin, unit = self.units
        return (self.values - origin) / unit

    def _fit(self, weights: Floats, start: Floats | None) -> WorkingFit:
        if self.logistic:
            fit = fit_logistic(self._fitted_design.matrix, self.values, weights, start=start)
            chances = fit.probabilities(self.design.matrix)
            doubtful = chances[fit.separated]
            certain = np.minimum(doubtful, 1 - doubtful) < _CERTAIN
            chances[fit.separated] = np.where(certain, doubtful.round(), doubtful)
            coefficients = self.design.in_original_units(fit.coefficients)
            return WorkingFit(coefficients, chances, fit.converged, fit.separated)
        linear = fit_least_squares(self._fitted_design, self._standardised, weights)
        origin, unit = self.units
        coefficients = self.design.in_original_units(linear.coefficients) * unit
        coefficients[:, 0] += origin
        predictions = linear.coefficients @ self.design.matrix.T
        return WorkingFit(
            coefficients, predictions, linear.kept[:, 0], np.zeros(len(weights), bool)
        )
