"""Analysis models of a time to event. Their values are (B, n, 2): a time, and 1 for an event."""

from collections.abc import Callable

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.one_pass_model import OnePassModel, if_determined, standardised
from trialgap.models.cox import PartialLikelihood
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.models.risk_sets import log_rank

Reading = Callable[[KaplanMeier], tuple[Floats, Floats]]
"""From curves to an estimate and its variance."""


class CoxModel(OnePassModel):
    """An arm's own estimate is the log of its events per time at risk, which only describes it.

    The log hazard ratios are in `pairs`. Without covariates, so are the log-rank scores.
    """

    def __init__(self, arm: Ints, covariates: Floats, stratum: Ints, per: float = 1.0) -> None:
        """`covariates` is (n, q) of full rank, without an intercept."""
        super().__init__(arm, ("hazard_ratio",) if covariates.size else ("hazard_ratio", "score"))
        self.covariates, self.stratum, self._per = standardised(covariates), stratum, per
        self.design = np.hstack([self.in_arm[:, 1:], self.covariates])
        columns = np.eye(len(self.sizes), self.design.shape[1], -1)
        self._effects = np.array(
            [columns[a] - columns[v] for m, a, v in self.pairs if m != "score"]
        )

    def likelihood(self, values: Floats, weights: Floats) -> PartialLikelihood:
        time, event = values[..., 0], values[..., 1] > 0
        return PartialLikelihood(self.design, time, event, self.stratum, weights)

    def fitted(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        likelihood, arms = self.likelihood(values, weights), len(self.sizes)
        found, ratios = likelihood.fit(), slice(arms, arms + len(self._effects))
        time, events = ((weights * values[..., part]) @ self.in_arm for part in range(2))
        events = np.where((events > 0) & (time > 0), events, np.nan)
        estimates, variances = np.zeros((2, len(events), self.width))
        estimates[:, :arms], variances[:, :arms] = np.log(self._per * events / time), 1 / events
        for entry, (_, *pair) in enumerate(self.pairs[len(self._effects) :], ratios.stop):
            groups = (weights * self.in_arm[:, arm] for arm in pair)
            estimates[:, entry], variances[:, entry] = log_rank(likelihood.sets, *groups)
        covariances = variances[:, None] * np.eye(self.width)
        covariances[:, ratios, ratios] = own = self._effects @ found.covariance @ self._effects.T
        estimates[:, ratios] = if_determined(found.parameters @ self._effects.T, own)
        return estimates, covariances


class CurveModel(OnePassModel):
    """One number from each arm's Kaplan–Meier curve."""

    separable = True

    def __init__(self, arm: Ints, reading: Reading) -> None:
        super().__init__(arm)
        self._reading = reading

    def curves(self, values: Floats, weights: Floats) -> list[KaplanMeier]:
        return [
            KaplanMeier(values[:, own, 0], values[:, own, 1] > 0, weights[:, own])
            for own in self.in_arm.T > 0
        ]

    def fitted(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        values = np.broadcast_to(values, (max(len(values), len(weights)), *values.shape[1:]))
        readings = [self._reading(curve) for curve in self.curves(values, weights)]
        estimates, variances = np.transpose(readings, (1, 2, 0))
        return estimates, variances[:, None] * np.eye(self.width)
