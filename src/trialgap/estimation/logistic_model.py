"""Logistic regression on the arm and the covariates, and each arm's rate by g-computation."""

from dataclasses import replace

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.record import ArmEstimates
from trialgap.estimation.analysis_model import AnalysisModel
from trialgap.models.least_squares import ScaledDesign
from trialgap.models.logistic import expit, fit_firth, fit_logistic


class LogisticModel(AnalysisModel):
    """Its extras are the coefficients, and whether separation called for Firth's penalty."""

    def __init__(self, arm: Ints, covariates: Floats, measures: tuple[str, ...] = ()) -> None:
        """`covariates` is (n, q) of full rank, without an intercept."""
        super().__init__(arm, tuple(m for m in measures if m == "conditional_odds_ratio"))
        self._covariates = np.sqrt(len(arm)) * np.linalg.qr(covariates - covariates.mean(axis=0)).Q
        self._design = np.hstack([self.in_arm, self._covariates])
        columns = np.eye(self._design.shape[1])
        self._effects = np.reshape(
            [columns[a] - columns[v] for _, a, v in self.pairs], (-1, len(columns))
        )
        self._products = ScaledDesign(self._design, np.zeros(len(columns)), np.ones(len(columns)))

    def estimates(self, values: Floats, weights: Floats) -> Floats:
        values, weights = np.broadcast_arrays(values, weights)
        coefficients, penalised = self._coefficients(values, weights)
        rates = np.vecdot(self._predictions(coefficients), weights[:, None])
        rates /= weights.sum(axis=1, keepdims=True)
        return np.column_stack([rates, coefficients @ self._effects.T, coefficients, penalised])

    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        coefficients, arms = estimates[:, self.width : -1], len(self.sizes)
        covariances = np.zeros((len(values), self.width, self.width))
        covariances[:, :arms, :arms] = self._ye(values, self._predictions(coefficients))
        if self.pairs:
            fitted = expit(coefficients @ self._design.T)
            inverse = np.linalg.inv(self._products.cross_products(fitted * (1 - fitted)))
            covariances[:, arms:, arms:] = self._effects @ inverse @ self._effects.T
        return covariances

    def annotated(self, record: ArmEstimates, extras: Floats) -> ArmEstimates:
        return replace(super().annotated(record, extras), penalised=np.array(extras[-1]))

    def _coefficients(self, values: Floats, weights: Floats) -> tuple[Floats, Bools]:
        typical = fit_logistic(self._design, values.mean(axis=0))
        start = None if typical.separated[0] else typical.coefficients[0]
        fit = fit_logistic(self._design, values, weights, start=start)
        coefficients, penalised = fit.coefficients, fit.separated | ~fit.converged
        if penalised.any():
            coefficients[penalised] = fit_firth(self._design, values[penalised], weights[penalised])
        return coefficients, penalised

    def _predictions(self, coefficients: Floats) -> Floats:
        """(B, A, n): every subject's chance, were they in each arm."""
        levels, slopes = np.split(coefficients, [len(self.sizes)], axis=1)
        return expit(levels[:, :, None] + (slopes @ self._covariates.T)[:, None])

    def _ye(self, values: Floats, predictions: Floats) -> Floats:
        """Ye, Bannick, Yi and Shao (2023), for simple randomisation. It needs no right model.

        Their formula mixes moments within an arm with moments over all subjects, and in a small
        trial it can fail to be a covariance. The influence function's then takes its place.
        """
        count, arms = len(self.arm), len(self.sizes)
        centred = predictions - predictions.mean(axis=2, keepdims=True)
        overall = centred @ centred.mT / (count - 1)
        outcomes = values - (values @ self.in_arm / self.sizes)[:, self.arm]
        per_df = self.in_arm / np.maximum(self.sizes - 1, 1)
        with_outcome = (centred * outcomes[:, None]) @ per_df
        residual = outcomes**2 @ per_df + np.einsum("baa->ba", overall - 2 * with_outcome)
        covariances: Floats = (with_outcome + with_outcome.mT - overall) / count
        covariances += (residual / self.sizes)[..., None] * np.eye(arms)
        finite = np.isfinite(covariances).all(axis=(1, 2))
        improper = np.flatnonzero(finite)[np.linalg.eigvalsh(covariances[finite])[:, 0] <= 0]
        errors = (values[improper, None] - predictions[improper]) * (self.in_arm / self.sizes).T
        influence = errors + centred[improper] / count
        covariances[improper] = influence @ influence.mT * count / (count - 1)
        return covariances
