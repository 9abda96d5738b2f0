"""What is estimated in each arm. Every imputation method evaluates these same definitions."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betainc

from trialgap.core.arrays import Floats
from trialgap.estimation.linear_model import Adjustment
from trialgap.estimation.samples import CompletedSample, Sample, Scale


class Estimand(Protocol):
    """K summaries of each arm's outcomes."""

    @property
    def complete_df(self) -> float | None:
        """The df of an analysis of complete data; None where it uses the normal law."""

    def estimates(self, sample: Sample) -> Floats:
        """(B, A, K)"""

    def covariances(self, sample: CompletedSample, estimates: Floats) -> Floats:
        """(B, A, A, K): the covariance of `estimates` within each completed data set."""


@dataclass(frozen=True)
class Mean:
    adjustment: Adjustment

    @property
    def complete_df(self) -> float:
        return self.adjustment.df

    def estimates(self, sample: Sample) -> Floats:
        return self.adjustment.means(sample.expected(), sample.weights)[..., None]

    def covariances(self, sample: CompletedSample, estimates: Floats) -> Floats:
        return self.adjustment.covariances(sample.values)[..., None]


@dataclass(frozen=True)
class Shares:
    """The share of subjects at or below each limit: a responder rate, or a whole distribution."""

    scale: Scale
    limits: Floats
    complete_df = None

    def estimates(self, sample: Sample) -> Floats:
        return sample.shares(self.scale, self.limits)

    def covariances(self, sample: CompletedSample, estimates: Floats) -> Floats:
        """p(1 − p)/n."""
        sizes = sample.roster.in_arm.sum(axis=0)[:, None]
        return _independent_arms(estimates * (1 - estimates) / sizes)


@dataclass(frozen=True)
class Quantiles:
    scale: Scale
    levels: Floats
    complete_df = None

    def estimates(self, sample: Sample) -> Floats:
        return sample.quantiles(self.scale, self.levels)

    def covariances(self, sample: CompletedSample, estimates: Floats) -> Floats:
        """The bootstrap variance in closed form (Maritz and Jarrett 1978, JASA 73, 194-196).

        The j-th smallest of n values is a resample's quantile q with the chance that a
        Beta((n + 1)q, (n + 1)(1 − q)) variable falls in ((j − 1)/n, j/n]. No density is
        estimated, so tied scores need no bandwidth.
        """
        variances = []
        for ordered in sample.ordered(self.scale):
            size = ordered.shape[1]
            rank = (size + 1) * self.levels
            steps = betainc(rank, size + 1 - rank, np.linspace(0, 1, size + 1)[:, None])
            chances = np.diff(steps, axis=0)
            centred = ordered - ordered[:, size // 2, None]
            variances.append(np.maximum(centred**2 @ chances - (centred @ chances) ** 2, 0.0))
        return _independent_arms(np.stack(variances, axis=1))


def _independent_arms(variances: Floats) -> Floats:
    return variances[:, :, None] * np.eye(variances.shape[1])[..., None]
