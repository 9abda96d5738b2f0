"""What is estimated in each arm. Every imputation method evaluates these same definitions."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import betainc

from trialgap.core.arrays import Floats
from trialgap.estimation.analysis_model import AnalysisModel, packed
from trialgap.estimation.samples import CompletedSample, Sample, Scale


class Estimand(Protocol):
    """K summaries of each arm's outcomes."""

    @property
    def model(self) -> AnalysisModel:
        """What turns each summary's rows into a record."""

    def estimates(self, sample: Sample) -> Floats:
        """(B, ..., K): rows of `AnalysisModel.estimates`."""

    def fits(self, sample: CompletedSample) -> Floats:
        """(B, ..., K): rows of `AnalysisModel.fit`."""


@dataclass(frozen=True)
class Mean:
    model: AnalysisModel

    def values(self, sample: Sample) -> Floats:
        return sample.expected()

    def estimates(self, sample: Sample) -> Floats:
        values, level = self.values(sample), sample.roster.level
        return self.model.estimates(values[:, level], sample.weights[:, level])[..., None]

    def fits(self, sample: CompletedSample) -> Floats:
        return self.model.fit(self.values(sample)[:, sample.roster.level])[..., None]


@dataclass(frozen=True)
class Responders(Mean):
    """The mean of being a responder."""

    shortfall: Scale
    """How far an outcome falls short of that subject's own threshold."""

    def values(self, sample: Sample) -> Floats:
        return sample.below(self.shortfall, 0.0)


@dataclass(frozen=True)
class Shares:
    """The share of subjects at or below each limit: a distribution function."""

    model: AnalysisModel
    scale: Scale
    limits: Floats

    def estimates(self, sample: Sample) -> Floats:
        return sample.shares(self.scale, self.limits)

    def fits(self, sample: CompletedSample) -> Floats:
        return np.stack([self.model.fit(sample.below(self.scale, x)) for x in self.limits], axis=2)


@dataclass(frozen=True)
class Quantiles:
    model: AnalysisModel
    scale: Scale
    levels: Floats

    def estimates(self, sample: Sample) -> Floats:
        return sample.quantiles(self.scale, self.levels)

    def fits(self, sample: CompletedSample) -> Floats:
        variances = self.variances(sample)
        independent = variances[:, :, None] * np.eye(variances.shape[1])[..., None]
        return packed(self.estimates(sample), independent)

    def variances(self, sample: CompletedSample) -> Floats:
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
        return np.stack(variances, axis=1)
