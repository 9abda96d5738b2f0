"""Negative binomial regression on the arm and the covariates, and each arm's rate of events."""

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.one_pass_model import OnePassModel, if_determined, standardised
from trialgap.models.batched_newton import Maximum
from trialgap.models.negative_binomial import fit_negative_binomial


class RateModel(OnePassModel):
    """The values are counts. An arm's estimate is the log of its mean rate over all subjects.

    Two arms' estimates therefore differ by exactly the model's log rate ratio.
    """

    def __init__(
        self, arm: Ints, covariates: Floats, exposure: Floats, *, residual_df: bool = False
    ) -> None:
        """`covariates` is (n, q) of full rank, without an intercept."""
        super().__init__(arm)
        self.covariates, self._exposure = standardised(covariates), exposure
        self.design = np.hstack([self.in_arm, self.covariates])
        self._df = float(len(arm) - self.design.shape[1]) if residual_df else None

    @property
    def df(self) -> float | None:
        return self._df

    def room(self, values: Floats) -> int:
        return int(values.max())

    def parameters(self, values: Floats, weights: Floats) -> Maximum:
        """The coefficients of `design`, and then the dispersion."""
        return fit_negative_binomial(self.design, values, self._exposure, weights)

    def against_sandwich(self, counts: Floats, parameters: Floats) -> Floats:
        """(arms, arms): about what share of the sandwich's standard error the model's is."""
        means = self._exposure * np.exp(self.design @ parameters[:-1])
        damped = 1 / (1 + parameters[-1] * means)
        information = (means * damped) @ self.in_arm
        robust = ((counts - means) * damped) ** 2 @ self.in_arm / information**2
        model = 1 / information
        shares = (model[:, None] + model) / np.maximum(robust[:, None] + robust, 1e-300)
        return np.sqrt(np.where(np.eye(len(model)), 1.0, shares))

    def fitted(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        found, arms = self.parameters(values, weights), len(self.sizes)
        levels, slopes = found.parameters[:, :arms], found.parameters[:, arms:-1]
        weights = weights / weights.sum(axis=1, keepdims=True)
        relative = np.exp(slopes @ self.covariates.T)
        mean = np.vecdot(weights, relative)[:, None]
        parts = weights * relative / mean
        gradient = np.zeros((len(levels), arms, self.design.shape[1]))
        gradient[:, :, :arms], gradient[:, :, arms:] = (
            np.eye(arms),
            (parts @ self.covariates)[:, None],
        )
        covariances = gradient @ found.covariance[:, :-1, :-1] @ gradient.mT
        # The covariates are a sample too. That is common to all arms, and cancels in a ratio.
        covariances += ((parts - weights) ** 2).sum(axis=1)[:, None, None]
        return if_determined(levels + np.log(mean), covariances), covariances
