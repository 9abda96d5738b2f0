"""Cox's stratified model with Efron's handling of ties, for many data sets at once."""

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.batched_newton import RIDGE, Curvature, Maximum, maximise, weighted_products
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.models.risk_sets import RiskSets


class PartialLikelihood:
    """`time`, `event` and `weights` are (B, n) or (1, n). The design's columns are of order 1."""

    def __init__(
        self, design: Floats, time: Floats, event: Bools, stratum: Ints, weights: Floats
    ) -> None:
        self._design = design
        self._time, event, self._weights = np.broadcast_arrays(time, event, weights)
        self.sets = sets = RiskSets(self._time, event, stratum)
        # One column for each of a data set's events, in order of cell; spare ones weigh nothing.
        most = max(int(event.sum(axis=1).max()), 1)
        order = np.argsort(np.where(event, sets.cell, sets.times.size), axis=1)[:, :most]
        self._starts = np.arange(len(event))[:, None]
        self._cases = order
        self._real = np.take_along_axis(event, order, axis=1)
        self._cell = np.take_along_axis(sets.cell, order, axis=1)
        first = np.diff(self._cell, axis=1, prepend=-1) != 0
        rank = np.arange(most) - np.maximum.accumulate(first * np.arange(most), axis=1)
        ties = np.maximum(self._at(sets.totals(self._real.astype(float), self._cell)), 1.0)
        self._gone = rank / ties * self._real
        self._share = self._at(sets.failing(self._weights)) / ties * self._real

    def fit(self) -> Maximum:
        return maximise(self.curvature, np.zeros((len(self._weights), self._design.shape[1])))

    def cumulative_hazard(self, coefficients: Floats) -> Floats:
        """(B, S, slots), where the design's row is 0."""
        risk = self._weights * np.exp(coefficients @ self._design.T)
        return np.cumsum(self.sets.totals(self._share / self._exposed(risk), self._cell), axis=2)

    def curvature(self, coefficients: Floats, scale: Floats | None = None) -> Curvature:
        """With (S, slots) `scale`, each event time's part is multiplied by it."""
        sets, design, share = self.sets, self._design, self._share
        cases = self._weights * sets.event
        if scale is not None:
            share, cases = share * scale.ravel()[self._cell], cases * scale.ravel()[sets.cell]
        linear = coefficients @ design.T
        risk = self._weights * np.exp(linear)
        exposed = self._exposed(risk)
        jump = share / exposed
        hazard = self._at(np.cumsum(sets.totals(jump, self._cell), axis=2), sets.cell)
        spared = self._at(sets.totals(jump * self._gone, self._cell), sets.cell)
        expected = risk * (hazard - sets.event * spared)
        means = np.stack([self._exposed(risk * column) for column in design.T], axis=1)
        means /= exposed[:, None]
        return Curvature(
            np.vecdot(cases, linear) - np.vecdot(share, np.log(exposed)),
            (cases - expected) @ design,
            weighted_products(design, expected) - (means * share[:, None]) @ means.mT,
        )

    def drift(self, coefficients: Floats, columns: int) -> float:
        """Grambsch and Therneau's χ² that the first `columns` effects are constant over time.

        It is the score test of a trend in the pooled Kaplan–Meier curve, for one data set.
        """
        curve = KaplanMeier(self._time, self.sets.event)
        before = np.searchsorted(curve.times[1:], self.sets.times, side="left")
        clock = 1 - curve.survival[0, before]
        clock -= clock.ravel()[self._cell[self._real]].mean()
        plain, once, twice = (self.curvature(coefficients, clock**power) for power in range(3))
        cross, score = once.information[0, :columns], once.score[0, :columns]
        known = plain.information[0] + RIDGE * np.eye(cross.shape[1])
        variance = twice.information[0, :columns, :columns]
        variance = variance - cross @ np.linalg.solve(known, cross.T)
        return float(score @ np.linalg.pinv(variance, hermitian=True) @ score)

    def _exposed(self, values: Floats) -> Floats:
        """At each event, the sum over those at risk, less Efron's part of those tied with it."""
        own = values[self._starts, self._cases] * self._real
        tied = self._at(self.sets.totals(own, self._cell))
        return np.where(self._real, self._at(self.sets.at_risk(values)) - self._gone * tied, 1.0)

    def _at(self, by_cell: Floats, cell: Ints | None = None) -> Floats:
        index = (self._cell if cell is None else cell) + self.sets.times.size * self._starts
        return by_cell.ravel().take(index)
