"""Analysis models whose one fit gives both the estimates and their covariance."""

import math
from abc import abstractmethod

import numpy as np

from trialgap.core.arrays import Floats, row_blocks
from trialgap.estimation.analysis_model import AnalysisModel, packed
from trialgap.models.batched_newton import UNDETERMINED

_BATCH = 15_000
"""Values in one pass: few enough to stay in the processor's cache."""


class OnePassModel(AnalysisModel):
    @abstractmethod
    def fitted(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """What `estimates` and `covariances` return."""

    def estimates(self, values: Floats, weights: Floats) -> Floats:
        return self.fitted(values, weights)[0]

    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        return self.fitted(values, np.ones((1, len(self.arm))))[1]

    def fit(self, values: Floats) -> Floats:
        once = np.ones((1, len(self.arm)))
        size = max(len(self.arm), self.room(values))
        return np.concatenate(
            [packed(*self.fitted(values[rows], once)) for rows in batches(len(values), size)]
        )

    def room(self, values: Floats) -> int:
        """How many numbers one data set's fit holds, if that may exceed its subjects."""
        return 0


def batches(count: int, size: int) -> list[slice]:
    """Of `count` data sets that each take `size` numbers."""
    return row_blocks(count, size, _BATCH)


def standardised(covariates: Floats) -> Floats:
    """Uncorrelated columns of mean 0 and variance 1 that span the same as these and a constant."""
    basis: Floats = np.linalg.qr(covariates - covariates.mean(axis=0)).Q
    return basis * math.sqrt(len(covariates))


def if_determined(logs: Floats, covariances: Floats) -> Floats:
    """(B, k) logs of rates or ratios, with NaN for any that is really infinite."""
    return np.where(np.einsum("bkk->bk", covariances) < UNDETERMINED, logs, np.nan)
