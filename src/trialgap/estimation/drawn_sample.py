"""A visit at which each missing outcome is a set of M weighted draws."""

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.samples import Roster, Sample, Scale, quantile_positions


class Draws:
    """The (m, M) draws. All replicates share them, so they are compared and sorted only once."""

    def __init__(self, roster: Roster, values: Floats) -> None:
        self.roster, self.values = roster, values
        self._ordered: dict[Scale, list[tuple[Floats, Ints]]] = {}
        self._below: dict[tuple[Scale, float], Floats] = {}

    def below(self, scale: Scale, limit: float) -> Floats:
        """(m, M): 1 where a draw is at or below the limit, else 0."""
        if (scale, limit) not in self._below:
            self._below[scale, limit] = (self._scaled(scale) <= limit).astype(float)
        return self._below[scale, limit]

    def _scaled(self, scale: Scale) -> Floats:
        return scale.of(self.values.T, self.roster.missing).T

    def ordered(self, scale: Scale) -> list[tuple[Floats, Ints]]:
        """Per arm, the observed values followed by the draws: sorted, and the order that sorts."""
        if scale not in self._ordered:
            roster, drawn = self.roster, self._scaled(scale)
            self._ordered[scale] = []
            for known, part in zip(roster.known, roster.parts, strict=True):
                pooled = np.r_[scale.of(roster.outcome[known], known), drawn[part].ravel()]
                order = np.argsort(pooled)
                self._ordered[scale].append((pooled[order], order))
        return self._ordered[scale]


class DrawnSample(Sample):
    def __init__(self, draws: Draws, weights: Floats, draw_weights: Floats) -> None:
        """`draw_weights` is (B, m, M), and is normalised here within each subject."""
        self.roster, self.weights = draws.roster, weights
        self._draws, self._draw_weights = draws, draw_weights
        self._totals = draw_weights @ np.ones(draw_weights.shape[2])
        self._cumulative: dict[Scale, list[Floats]] = {}

    def expected(self) -> Floats:
        return self.roster.filled(self._average(self._draws.values))

    def missing_below(self, scale: Scale, limit: float) -> Floats:
        return self._average(self._draws.below(scale, limit))

    def shares(self, scale: Scale, limits: Floats) -> Floats:
        found = []
        for ordered, cumulative in self._distributions(scale):
            counts = ordered.searchsorted(limits, side="right")
            found.append((counts > 0) * cumulative[:, counts - 1] / cumulative[:, -1:])
        return np.stack(found, axis=1)

    def quantiles(self, scale: Scale, levels: Floats) -> Floats:
        found = []
        for ordered, cumulative in self._distributions(scale):
            low, high = quantile_positions(cumulative, levels)
            found.append((ordered[low] + ordered[high]) / 2)
        return np.stack(found, axis=1)

    def _average(self, values: Floats) -> Floats:
        """(B, m): the weighted mean of (m, M) values within each subject."""
        sums = self._draw_weights.swapaxes(0, 1) @ values[..., None]
        average: Floats = sums[..., 0].T / self._totals
        return average

    def _distributions(self, scale: Scale) -> list[tuple[Floats, Floats]]:
        """Per arm, the sorted values (N,) and their cumulative weights (B, N)."""
        arms = self._draws.ordered(scale)
        if scale not in self._cumulative:
            self._cumulative[scale] = [
                self._accumulate(arm, order) for arm, (_, order) in enumerate(arms)
            ]
        return [(values, self._cumulative[scale][arm]) for arm, (values, _) in enumerate(arms)]

    def _accumulate(self, arm: int, order: Ints) -> Floats:
        known, part = self.roster.known[arm], self.roster.parts[arm]
        per_draw = self.weights[:, self.roster.unknown[arm]] / self._totals[:, part]
        draw_weights = self._draw_weights[:, part]
        mass = np.empty((len(self.weights), len(order)))
        mass[:, : len(known)] = self.weights[:, known]
        drawn = mass[:, len(known) :].reshape(draw_weights.shape)  # A view, filled in place.
        np.multiply(draw_weights, per_draw[..., None], out=drawn)
        mass = mass.take(order, axis=1)
        cumulative: Floats = np.cumsum(mass, axis=1, out=mass)
        return cumulative
