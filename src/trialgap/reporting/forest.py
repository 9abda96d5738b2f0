"""The axis of a forest plot: where estimates, limits and ticks lie along it."""

import math
from collections.abc import Sequence

from matplotlib.ticker import MaxNLocator

from trialgap.analysis.quantities import quantity_of
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.wording import CONTRAST, sentence_case
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.number_formats import Format
from trialgap.reporting.style import ratio_ticks

_ROOM = 0.08
"""Beyond the outermost finite value. An unbounded interval runs on to the edge."""
_LEAST_GAP = 0.16


def axis_caption(view: AnalysisView, row: Row) -> str:
    """What is plotted, and which way is good."""
    measure = names.measure_label(view, row) + " per unit of dose" * names.is_trend(view, row)
    unit = "" if "percentage points" in measure else names.unit_name(view, row)
    better = "right" if quantity_of(view, row["estimand"]).direction > 0 else "left"
    whom = " for the first arm named" * (row["versus"] != CONTRAST)
    return (
        f"{sentence_case(names.summary_name(view, row))}: {measure}{f' ({unit})' * bool(unit)}. "
        f"Further {better} is better{whom}."
    )


class Axis:
    """Holds no difference, the `margins` and all finite limits. Ratios are on a log scale."""

    def __init__(self, rows: Sequence[Row], margins: Sequence[float], shown: Format) -> None:
        self.shown, self._logged = shown, is_ratio(rows[0]["measure"])
        self.null = float(self._logged)
        values = [row[key] for row in rows for key in ("lower", "estimate", "upper")]
        known = list(filter(math.isfinite, map(self._linear, [*values, *margins, self.null])))
        room = _ROOM * (max(known) - min(known)) or 1.0
        self._low, self._high = min(known) - room, max(known) + room

    def place(self, value: float) -> float:
        return min(max((self._linear(value) - self._low) / (self._high - self._low), 0.0), 1.0)

    def places(self, row: Row) -> tuple[float, float, float] | None:
        if math.isnan(row["estimate"]):
            return None
        lower, upper = (row["estimate" if math.isnan(row[k]) else k] for k in ("lower", "upper"))
        return self.place(lower), self.place(row["estimate"]), self.place(upper)

    def ticks(self) -> list[tuple[float, str]]:
        """From no difference outwards, as many as a phone has room for."""
        if self._logged:
            low, high = math.exp(max(self._low, -30)), math.exp(min(self._high, 30))
            values = ratio_ticks(low, high).tick_values(low, high)
        else:
            values = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self._low, self._high)
        kept = [self.null]
        for value in sorted(values, key=lambda value: abs(self._linear(value))):
            at = self.place(value)
            if 0.04 < at < 0.96 and all(abs(at - self.place(one)) > _LEAST_GAP for one in kept):
                kept.append(value)
        return [
            (self.place(value), f"{value * self.shown.factor:zg}".replace("-", "−"))
            for value in sorted(kept)
        ]

    def _linear(self, value: float) -> float:
        if not self._logged or math.isnan(value):
            return value
        return math.log(value) if value > 0 else -math.inf
