"""The record in which every method ends, and from which every test starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trialgap.core.arrays import Bools, Floats

MEASURES = ("difference", "ratio", "odds_ratio", "conditional_odds_ratio", "hazard_ratio", "score")
"""What a record's `pairs` may hold. A `score` has its variance under the null, for a test of it."""
FEW_EVENTS = 2.0
"""With fewer successes or failures than this, a rate's estimated variance says next to nothing."""

_VECTORS = ("estimate", "imputed_estimates", "replicates", "resamples", "reduced_estimates")
_SQUARES = (
    *("covariance", "variance_noise", "model_covariance"),
    *("imputed_covariances", "reduced_covariances"),
)


def is_ratio(measure: str) -> bool:
    """Whether it is inferred as a log, and reported as a ratio."""
    return measure.endswith("ratio")


@dataclass(frozen=True)
class Contrast:
    estimate: float
    se: float
    df: float
    """Infinite where the normal law applies."""


@dataclass(frozen=True)
class ArmEstimates:
    """One estimate per arm, their joint covariance, and what sets a contrast's df.

    Below, A counts arms, B replicates, M imputation models and D imputations of each model.
    """

    estimate: Floats
    """(A,)"""
    covariance: Floats
    """(A, A)"""
    subjects: Floats
    """(A,): how many subjects of each arm the estimate uses."""

    variance_noise: Floats | None = None
    """(K, A, A) matrices G with Var(c'Vc) = Σ (c'Gc)². None means a known variance.

    Satterthwaite's df are then 2(c'Vc)² / Σ (c'Gc)². Welch's df, a regression's residual df,
    Rubin's (1987) and the nested rule's are all of this form.
    """
    model_covariance: Floats | None = None
    """(A, A): the V of that formula where `covariance` has been inflated (Kenward-Roger)."""
    complete_df: Floats | None = None
    """A scalar: the df without missing data. It switches on the Barnard-Rubin correction."""

    imputed_estimates: Floats | None = None
    """(M, D, A): each completed data set's estimates."""
    imputed_covariances: Floats | None = None
    """(M, D, A, A)"""
    replicates: Floats | None = None
    """(B, A): bootstrap estimates."""
    replicate_variances: Floats | None = None
    """(B, A): each replicate's own variances, where a formula gives them."""
    resamples: Floats | None = None
    """(B, A): for a subgroup's level, the estimates under each of the weights that it shares with
    the other levels, bootstrap or jackknife. NaN where one failed."""

    reduced_estimates: Floats | None = None
    """(J, A): `estimate` with each of J groups of random draws left out in turn.

    A jackknife over these gives the Monte Carlo error of anything computed from the record.
    """
    reduced_covariances: Floats | None = None
    """(J, A, A): `covariance` likewise."""

    profile: Floats | None = None
    """(A, G, 3): where independent arms' estimates are far from normal, each arm's confidence
    curve: normal scores rising from 0, and its lower and upper limit at each. `covariance` is then
    only a summary: infer through `linear_inference`."""

    pairs: Floats | None = None
    """(P, 3): contrasts that are not functions of the arms' estimates, each as its place in
    `MEASURES`, its arm and the arm that it is compared with. They are P further entries, after the
    A arms, of every array above but `subjects`. Ratios are held as logs."""
    strata: Floats | None = None
    """(S, A, 2): each stratum's successes and subjects, averaged over any imputations."""
    penalised: Floats | None = None
    """A scalar: the share of the completed data sets in which the model needed a penalty."""

    def pair_weights(self, measure: str, arm: int, versus: int) -> Floats | None:
        """Weights that pick one of `pairs`, whichever way round it is held."""
        listed = [] if self.pairs is None else self.pairs.tolist()
        for sign, pair in ((1.0, [arm, versus]), (-1.0, [versus, arm])):
            if (key := [MEASURES.index(measure), *pair]) in listed:
                return sign * self.difference_weights(len(self.subjects) + listed.index(key), None)
        return None

    def mapped(self, matrix: Floats) -> "ArmEstimates":
        """The record of `matrix @ estimate`, without any `pairs`."""
        return self._changed(lambda values: values @ matrix.T)

    def arms_only(self) -> "ArmEstimates":
        if self.pairs is None:
            return self
        return self._of_entries(np.arange(len(self.estimate)) < len(self.subjects))

    def contrast(self, weights: Floats) -> Contrast:
        """An entry that is unknown (NaN) does no harm where its weight is 0."""
        estimate = float(weights.dot(self.estimate))
        if math.isnan(estimate) and np.isnan(self.estimate[weights == 0]).any():
            return self._of_entries(weights != 0).contrast(weights[weights != 0])
        variance = max(float(weights.dot(self.covariance).dot(weights)), 0.0)
        return Contrast(estimate, math.sqrt(variance), self._df(weights, variance))

    def difference_weights(self, arm: int, versus: int | None) -> Floats:
        """Weights for `arm − versus`, or for `arm` alone."""
        weights = np.zeros(len(self.estimate))
        weights[arm] = 1.0
        if versus is not None:
            weights[versus] = -1.0
        return weights

    def _of_entries(self, kept: Bools) -> "ArmEstimates":
        return self._changed(lambda values: values[..., kept])

    def _changed(self, change: Callable[[Floats], Floats]) -> "ArmEstimates":
        """`change` is a linear map of the last axis."""
        held = {name: value for name, value in vars(self).items() if value is not None}
        changed = {name: change(held[name]) for name in _VECTORS if name in held}
        changed |= {name: change(change(held[name]).mT) for name in _SQUARES if name in held}
        return replace(self, **changed, replicate_variances=None, pairs=None)

    def _df(self, weights: Floats, variance: float) -> float:
        inverse_df = 0.0
        if self.model_covariance is not None:
            variance = float(weights @ self.model_covariance @ weights)
        if variance <= 0:
            return math.inf
        if self.variance_noise is not None:
            shares = (self.variance_noise @ weights).dot(weights) / variance
            inverse_df += float(shares.dot(shares)) / 2
        if self.complete_df is not None and self.imputed_covariances is not None:
            within = float(weights @ self.imputed_covariances.mean(axis=(0, 1)) @ weights)
            complete = float(self.complete_df)
            observed_df = (complete + 1) / (complete + 3) * complete * within / variance
            inverse_df += 1 / observed_df if observed_df > 0 else 0.0
        return 1 / inverse_df if inverse_df > 0 else math.inf


def noise_for_df(covariance: Floats, df: float) -> Floats:
    """`variance_noise` that gives every contrast the same df."""
    return math.sqrt(2 / df) * covariance[None]


def noise_for_independent_arms(variances: Floats, df: Floats) -> Floats:
    """`variance_noise` that gives Welch's df for independent arms with these df."""
    arms = np.arange(len(variances))
    noise = np.zeros((len(arms),) * 3)
    noise[arms, arms, arms] = np.sqrt(2 / df) * variances
    return noise
