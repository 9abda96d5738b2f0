"""Mantel–Haenszel estimates over strata, for each pair of arms by itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.record import ArmEstimates
from trialgap.estimation.analysis_model import AnalysisModel
from trialgap.estimation.arm_means import ArmMeans


class Tables(NamedTuple):
    """Two arms' (B, strata) successes and subjects. A stratum that lacks either adds nothing."""

    x: Floats
    n: Floats
    y: Floats
    m: Floats

    @property
    def per_total(self) -> Floats:
        return (self.n * self.m > 0) / np.maximum(self.n + self.m, 1e-300)

    @property
    def weights(self) -> Floats:
        return self.n * self.m * self.per_total


def difference(tables: Tables) -> tuple[Floats, Floats]:
    """With the variance of Sato (1989)."""
    (x, n, y, m), per_total, total = tables, tables.per_total, _sum(tables.weights)
    estimate = _sum((x * m - y * n) * per_total) / total
    slope = _sum((n**2 * y - m**2 * x + n * m * (m - n) / 2) * per_total**2)
    level = _sum((x * (m - y) + y * (n - x)) * per_total / 2)
    return estimate, (estimate * slope + level) / total**2


def ratio(tables: Tables) -> tuple[Floats, Floats]:
    """The log, with the variance of Greenland and Robins (1985)."""
    (x, n, y, m), per_total = tables, tables.per_total
    above, below = _sum(x * m * per_total), _sum(y * n * per_total)
    spread = _sum((n * m * (x + y) - x * y * (n + m)) * per_total**2)
    return np.log(above / below), spread / (above * below)


def odds_ratio(tables: Tables) -> tuple[Floats, Floats]:
    """The log, with the variance of Robins, Breslow and Greenland (1986)."""
    (x, n, y, m), per_total = tables, tables.per_total
    above, below = x * (m - y) * per_total, y * (n - x) * per_total
    alike = (x + m - y) * per_total
    shares = above / _sum(above)[:, None] + below / _sum(below)[:, None]
    variance = _sum(shares * alike) / _sum(above) + _sum(shares * (1 - alike)) / _sum(below)
    return np.log(_sum(above) / _sum(below)), variance / 2


def score(tables: Tables) -> tuple[Floats, Floats]:
    """Observed less expected successes, with the variance of the Cochran–Mantel–Haenszel test."""
    (x, n, y, m), per_total = tables, tables.per_total
    spread = n * m * (x + y) * (n + m - x - y) * per_total**2 / np.maximum(n + m - 1, 1)
    return _sum((x * m - y * n) * per_total), _sum(spread)


def _sum(values: Floats) -> Floats:
    totals: Floats = values.sum(axis=-1)
    return totals


_ESTIMATORS = {
    "difference": difference,
    "ratio": ratio,
    "odds_ratio": odds_ratio,
    "conditional_odds_ratio": odds_ratio,
    "score": score,
}


def of_one_table(measure: str, tables: Tables) -> tuple[float, float]:
    """The estimate and its variance, from (strata,) counts."""
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, variance = _ESTIMATORS[measure](Tables(*(part[None] for part in tables)))
    return float(estimate[0]), float(variance[0])


class MantelHaenszel(AnalysisModel):
    """The arms' own estimates are their plain rates. Its extras are each stratum's successes."""

    def __init__(self, arm: Ints, stratum: Ints, measures: tuple[str, ...]) -> None:
        own = dict.fromkeys(("difference", *measures, "score"))
        super().__init__(arm, tuple(measure for measure in own if measure in _ESTIMATORS))
        self._rates, arms = ArmMeans(arm, rates=True), len(self.sizes)
        self._cells = np.eye((stratum.max() + 1) * arms)[stratum * arms + arm]
        self.counts: Floats = self._cells.sum(axis=0).reshape(-1, arms)
        """(strata, arms)"""

    def estimates(self, values: Floats, weights: Floats) -> Floats:
        successes = (weights * values) @ self._cells
        found = self._by_pair(successes, weights @ self._cells)[0]
        found = np.where(np.isfinite(found), found, np.nan)
        return np.hstack([self._rates.estimates(values, weights), found, successes])

    def covariances(self, values: Floats, estimates: Floats) -> Floats:
        arms, successes = len(self.sizes), estimates[:, self.width :]
        variances = self._by_pair(successes, self.counts.reshape(1, -1))[1]
        errors = np.sqrt(np.where(np.isfinite(variances), variances, 0.0).clip(0.0))
        covariances = np.zeros((len(values), self.width, self.width))
        covariances[:, :arms, :arms] = self._rates.covariances(values, estimates[:, :arms])
        covariances[:, arms:, arms:] = errors[..., None] * self._correlations * errors[:, None]
        return covariances

    def annotated(self, record: ArmEstimates, extras: Floats) -> ArmEstimates:
        strata = np.stack([extras.reshape(self.counts.shape), self.counts], axis=2)
        return replace(super().annotated(record, extras), strata=strata)

    def _by_pair(self, successes: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """(B, pairs) estimates and variances, from (B, cells) totals."""
        x, n = (part.reshape(-1, *self.counts.shape) for part in (successes, counts))
        with np.errstate(divide="ignore", invalid="ignore"):  # a ratio with no events
            found = [
                _ESTIMATORS[measure](Tables(x[..., arm], n[..., arm], x[..., other], n[..., other]))
                for measure, arm, other in self.pairs
            ]
        estimates, variances = np.transpose(found, (1, 2, 0))
        return estimates, variances

    @property
    def _correlations(self) -> Floats:
        """Pairs that share an arm are correlated. These are the values when no arm differs."""
        loadings = np.zeros((len(self.pairs), *self.counts.shape))
        for own, (_, arm, other) in zip(loadings, self.pairs, strict=True):
            n, m = self.counts[:, arm], self.counts[:, other]
            weights = Tables(n, n, m, m).weights[:, None]
            own[:, [arm, other]] = weights * [1, -1] / np.sqrt(np.maximum(np.c_[n, m], 1))
        flat = loadings.reshape(len(loadings), -1)
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        measures = np.array([measure for measure, _, _ in self.pairs])
        correlations: Floats = flat @ flat.T * (measures[:, None] == measures)
        return correlations
