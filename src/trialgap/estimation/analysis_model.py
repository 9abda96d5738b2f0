"""What is fitted to completed data, and how the fits become a record.

A model is set up for n subjects. It takes B rows of their values (imputations) or of their weights
(resamples) and fits all rows at once. A success may be a chance between 0 and 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.record import MEASURES, ArmEstimates
from trialgap.estimation.nested import pool_nested
from trialgap.estimation.resampling import Scheme, from_replicates
from trialgap.estimation.rubin import pool_rubin

Rows = Callable[[Floats], Floats]
"""From a parameter for each arm to a model's fits."""


class AnalysisModel(ABC):
    separable = False
    """Whether each number of a fit depends on one arm's values alone."""

    def __init__(self, arm: Ints, measures: tuple[str, ...] = ()) -> None:
        """`measures` are those that the model estimates itself, for every pair of arms."""
        self.arm = arm
        self.sizes: Floats = np.bincount(arm).astype(float)
        arms = len(self.sizes)
        self.in_arm: Floats = np.eye(arms).take(arm, axis=0)
        self.pairs = [(m, a, v) for m in measures for v, a in combinations(range(arms), 2)]
        self.width = arms + len(self.pairs)

    @abstractmethod
    def estimates(self, values: Floats, weights: Floats) -> Floats:
        """(B, width + extras): the arms, the `pairs`, then whatever `annotated` reads.

        `values` and `weights` are (B, n) or (1, n). An undetermined estimate is NaN.
        """

    @abstractmethod
    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        """(B, width, width), for B data sets in which every subject counts once."""

    @property
    def df(self) -> float | None:
        """Of a contrast in complete data; None where the normal law applies."""
        return None

    def annotated(self, record: ArmEstimates, extras: Floats) -> ArmEstimates:
        if not self.pairs:
            return record
        coded = [(MEASURES.index(measure), arm, versus) for measure, arm, versus in self.pairs]
        return replace(record, pairs=np.array(coded, dtype=float))

    def variance_noise(self, values: Floats, covariance: Floats) -> Floats | None:
        """What sets the df of one data set's contrasts."""
        return None if self.df is None else math.sqrt(2 / self.df) * covariance[None]

    def fit(self, values: Floats) -> Floats:
        """For each of (B, n) data sets, its estimates and then its flattened covariance."""
        estimates = self.estimates(values, np.ones((1, len(self.arm))))
        return packed(estimates, self.covariances(values, estimates))

    def single(self, values: Floats) -> ArmEstimates:
        """The record of one (n,) data set."""
        estimates, covariances, extras = self._unpacked(self.fit(values[None]))
        noise = self.variance_noise(values, covariances[0])
        return self.annotated(ArmEstimates(estimates[0], covariances[0], self.sizes, noise), extras)

    def by_rubin(self, fits: Floats, *, small_sample: bool = True) -> ArmEstimates:
        estimates, covariances, extras = self._unpacked(fits)
        df = self.df if small_sample else None
        return self.annotated(pool_rubin(estimates, covariances, self.sizes, df), extras)

    def nested(self, fits: Floats, models: int) -> ArmEstimates:
        """The rows run through each of the `models`' imputations in turn."""
        *parts, extras = self._unpacked(fits)
        estimates, covariances = (part.reshape(models, -1, *part.shape[1:]) for part in parts)
        return self.annotated(pool_nested(estimates, covariances, self.sizes), extras)

    def resampled(self, estimate: Floats, replicates: Floats, scheme: Scheme) -> ArmEstimates:
        """From rows of `estimates`."""
        width = self.width
        record = from_replicates(estimate[:width], replicates[:, :width], scheme, self.sizes)
        return self.annotated(record, estimate[width:])

    def _unpacked(self, fits: Floats) -> tuple[Floats, Floats, Floats]:
        width = self.width
        extras, covariances = fits[:, width : -(width**2)], fits[:, -(width**2) :]
        return fits[:, :width], covariances.reshape(-1, width, width), extras.mean(axis=0)


def packed(estimates: Floats, covariances: Floats) -> Floats:
    """Rows as `AnalysisModel.fit` gives them. Any further axes are kept."""
    flat = covariances.reshape(len(estimates), -1, *estimates.shape[2:])
    return np.concatenate([estimates, flat], axis=1)


def arm_by_arm(rows: Rows, planned: Floats) -> Rows:
    """For a separable model, a map over two arms' parameters needs only its axes."""
    centre = rows(planned)

    @cache
    def moved(arm: int, value: float) -> Floats:
        return rows(np.where(np.arange(len(planned)) == arm, value, planned))

    def combined(values: Floats) -> Floats:
        found = centre
        for arm in np.flatnonzero(values != planned).tolist():
            own = moved(arm, float(values[arm]))
            found = np.where(own != centre, own, found)
        return found

    return combined


def welch_df(sizes: Floats, arm_df: Floats) -> float:
    """For the worst pair of arms, were their variances equal."""
    return min(
        float((1 / sizes[pair]).sum() ** 2 / (sizes[pair] ** -2 / arm_df[pair]).sum())
        for pair in map(list, combinations(range(len(sizes)), 2))
    )
