"""The unadjusted mean or rate of each arm."""

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.record import noise_for_independent_arms
from trialgap.estimation.analysis_model import AnalysisModel, welch_df
from trialgap.models.least_squares import weighted_sums


class ArmMeans(AnalysisModel):
    separable = True

    def __init__(self, arm: Ints, *, rates: bool) -> None:
        """The variance of a rate is p(1 − p)/n, and that of a mean s²/n."""
        super().__init__(arm)
        self._rates, self._first = rates, self.in_arm.argmax(axis=0)

    def estimates(self, values: Floats, weights: Floats) -> Floats:
        origins, shifted = self._shifted(values)
        return origins + self._average(shifted, weights, weights @ self.in_arm)

    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        variances = self.variances(values, np.ones((1, len(self.arm))), estimates)
        return variances[..., None] * np.eye(self.width)

    def variances(self, values: Floats, weights: Floats, estimates: Floats) -> Floats:
        """(B, A), for weights that count subjects. NaN in an arm with fewer than two."""
        counts = weights @ self.in_arm
        if self._rates:
            return estimates * (1 - estimates) / np.where(counts > 0, counts, np.nan)
        origins, shifted = self._shifted(values)
        spread = np.maximum(
            self._average(shifted**2, weights, counts) - (estimates - origins) ** 2, 0.0
        )
        return spread / np.where(counts > 1, counts - 1, np.nan)

    @property
    def df(self) -> float | None:
        return None if self._rates else welch_df(self.sizes, self.sizes - 1)

    def variance_noise(self, values: Floats, covariance: Floats) -> Floats | None:
        if self._rates:
            return None
        return noise_for_independent_arms(covariance.diagonal(), self.sizes - 1)

    def _shifted(self, values: Floats) -> tuple[Floats, Floats]:
        """Measuring from a value of the arm keeps squares accurate, and a constant arm exact."""
        if self._rates:
            return np.zeros(1), values
        origins = values[:, self._first]
        return origins, values - origins[:, self.arm]

    def _average(self, values: Floats, weights: Floats, totals: Floats) -> Floats:
        sums = weighted_sums(weights, values, self.in_arm)
        means: Floats = sums / np.where(totals > 0, totals, np.nan)
        return means
