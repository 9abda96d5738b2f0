"""Arm means adjusted for covariates: each arm's prediction, averaged over all subjects."""

from functools import cached_property
from typing import Literal

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.analysis_model import AnalysisModel, welch_df
from trialgap.models.least_squares import ScaledDesign, shares

_RIDGE = 1e-14

Own = Literal["nothing", "variance", "slopes"]
"""What each arm has of its own. With its slopes goes its variance."""


class LinearModel(AnalysisModel):
    """Least squares on the arm and the covariates."""

    def __init__(self, arm: Ints, covariates: Floats, own: Own = "nothing") -> None:
        """`covariates` is (n, q) of full rank, without an intercept; q may be 0."""
        super().__init__(arm)
        self.own = own
        basis, triangle = np.linalg.qr(covariates - covariates.mean(axis=0))
        self._covariates, self._units = np.sqrt(len(arm)) * basis, triangle / np.sqrt(len(arm))
        self._slopes_of_arm = np.eye(self.width) if own == "slopes" else np.ones((self.width, 1))
        self._design: Floats = np.hstack([self.in_arm, self._slope_columns(arm, self._covariates)])
        width = self._design.shape[1]
        self._products = ScaledDesign(self._design, np.zeros(width), np.ones(width))

    def estimates(self, values: Floats, weights: Floats) -> Floats:
        """NaN where the weights leave an arm's mean undetermined.

        A level that is absent from every arm does no harm, hence a tiny ridge and no refusal.
        """
        weights, origin = shares(weights), values[:, :1]
        wanted = self._prediction_rows(weights @ self._covariates).mT
        loadings = np.linalg.solve(self._information(weights), wanted)
        loadings[np.abs(loadings).max(axis=(1, 2)) * _RIDGE > 1e-6] = np.nan
        sums = (weights * (values - origin)) @ self._design
        means: Floats = origin + (sums[:, None] @ loadings)[:, 0]
        return means

    def slopes(self, values: Floats, weights: Floats) -> Floats:
        """(B, q): the common slopes, in the covariates' own units."""
        weights = shares(weights)
        sums = (weights * (values - values[:, :1])) @ self._design
        coefficients = np.linalg.solve(self._information(weights), sums[..., None])[..., 0]
        slopes: Floats = coefficients[:, self.width :] @ np.linalg.inv(self._units).T
        return slopes

    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        """Σ σ² LL' over the arms' loadings L, with one σ² or each arm's own.

        With each arm's own slopes b, the sampling error of the covariates' mean adds
        b_j'b_k/(n − 1): unequal slopes do not cancel.
        """
        coefficients, residuals = self._solved(values)
        squares = residuals**2 @ self.in_arm
        if self.own == "nothing":
            variances = squares.sum(axis=1, keepdims=True) / self.df * np.ones(self.width)
        else:
            variances = squares / self._arm_df
        covariances: Floats = np.tensordot(variances, self._parts, axes=1)
        if self.own == "slopes":
            slopes = coefficients[:, self.width :].reshape(
                len(values), self.width, len(self._units)
            )
            covariances += slopes @ slopes.mT / (len(self.arm) - 1)
        return covariances

    def influence(self, values: Floats) -> Floats:
        """(n, A): the derivative of each mean in each subject's weight, for one (n,) data set."""
        coefficients, residuals = self._solved(values[None])
        moved = self._prediction_rows(self._covariates)[..., self.width :]
        through_centre = moved @ coefficients[0, self.width :] / len(self.arm)
        influence: Floats = residuals.T * self._solver[:, : self.width] + through_centre
        return influence

    @cached_property
    def df(self) -> float:
        if self.own == "nothing":
            return float(self._design.shape[0] - self._design.shape[1])
        return welch_df(self.sizes, self._arm_df)

    def _solved(self, values: Floats) -> tuple[Floats, Floats]:
        centred = values - values[:, :1]
        coefficients = centred @ self._solver
        return coefficients, centred - coefficients @ self._design.T

    @cached_property
    def _solver(self) -> Floats:
        """X(X'X)⁻¹. The covariates are centred, so its first A columns give the means."""
        return self._design @ np.linalg.inv(self._design.T @ self._design)

    @cached_property
    def _parts(self) -> Floats:
        """(A, A, A): the means' covariance, per unit of each arm's residual variance."""
        loadings = self._solver[:, : self.width]
        return np.stack([(loadings.T * members) @ loadings for members in self.in_arm.T])

    @cached_property
    def _arm_df(self) -> Floats:
        df: Floats = (1 - (self._solver * self._design).sum(axis=1)) @ self.in_arm
        return df

    def _information(self, weights: Floats) -> Floats:
        return self._products.cross_products(weights) + _RIDGE * np.eye(self._products.width)

    def _slope_columns(self, arm: Ints, covariates: Floats) -> Floats:
        """(..., rows, slopes) for rows in the given arms, from (..., rows, q) covariates."""
        columns = self._slopes_of_arm[arm][..., None] * covariates[..., None, :]
        return columns.reshape(*columns.shape[:-2], columns.shape[-2] * columns.shape[-1])

    def _prediction_rows(self, centres: Floats) -> Floats:
        """(B, A, p): the design of each arm at (B, q) values of the covariates."""
        intercepts = np.broadcast_to(np.eye(self.width), (len(centres), self.width, self.width))
        slopes = self._slope_columns(np.arange(self.width), centres[:, None])
        return np.concatenate([intercepts, slopes], axis=2)
