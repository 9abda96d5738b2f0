"""The Kaplan–Meier curve of one group and what is read from it, for many data sets at once."""

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.models.risk_sets import RiskSets

_ROUNDING = 1e-10


class KaplanMeier:
    """From (B, n) times and events. Its arrays are (B, slots), at `times`, which start at 0."""

    def __init__(self, time: Floats, event: Bools, weights: Floats | None = None) -> None:
        sets = RiskSets(time, event, np.zeros(time.shape[1], np.intp))
        weights = np.ones((1, 1)) if weights is None else weights
        self.times: Floats = sets.times[0]
        self.at_risk, failing = sets.at_risk(weights)[:, 0], sets.failing(weights)[:, 0]
        hazard = failing / np.where(self.at_risk > 0, self.at_risk, 1.0)
        self.survival: Floats = np.cumprod(1 - hazard, axis=1, dtype=np.float64)
        left = self.at_risk - failing
        self._greenwood: Floats = hazard / np.where(left > 0, left, np.inf)

    def slot(self, time: float) -> int:
        return int(np.searchsorted(self.times, time, side="right")) - 1

    def survival_at(self, time: float) -> tuple[Floats, Floats]:
        """(B,) each: the estimate and Greenwood's variance."""
        slot = self.slot(time)
        survival = self.survival[:, slot]
        return survival, survival**2 * self._greenwood[:, : slot + 1].sum(axis=1)

    def restricted_mean(self, time: float) -> tuple[Floats, Floats]:
        """(B,) each: the area under the curve up to `time`, and its variance."""
        widths = np.diff(np.minimum(self.times, time), append=time)
        later = np.cumsum((self.survival * widths)[:, ::-1], axis=1)[:, ::-1]
        return later[:, 0], np.vecdot(later**2, self._greenwood)

    def quantile(self, level: float, end: float) -> float:
        """Of the first data set, followed up to `end`; NaN if it is not reached.

        Where the curve lies flat at the level, it is the middle of that stretch.
        """
        gap = self.survival[0] - (1 - level)
        reached, passed = self.times[gap <= _ROUNDING], self.times[gap < -_ROUNDING]
        if not reached.size:
            return np.nan
        return float(reached[0] + (passed[0] if passed.size else end)) / 2

    def log_log(self) -> tuple[Floats, Floats]:
        """log(−log S) of the first data set, and its standard error. NaN where S is 1 or 0."""
        survival = self.survival[0]
        cumulative = -np.log(np.where((survival > 0) & (survival < 1), survival, np.nan))
        return np.log(cumulative), np.sqrt(np.cumsum(self._greenwood[0])) / cumulative
