"""The limits and ticks of a chart's axes."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from trialgap.core.arrays import Floats
from trialgap.reporting.charts.chart import Axis, Band, Chart, Mark, Tick
from trialgap.reporting.style import multiple_ticks

_ROOM = 0.05
"""Beyond the outermost mark, as a share of the marks' range."""
_LONGEST_NUMBER = 9

Direction = Literal["x", "y"]


@dataclass(frozen=True)
class Scale:
    axis: Axis
    start: float
    end: float

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis they lie, from 0 to 1."""
        return (np.asarray(values, dtype=np.float64) - self.start) / (self.end - self.start)

    def ticks(self, most_steps: int) -> list[Tick]:
        """Each one's place is a share of the axis."""
        ticks = self._round_ticks(most_steps) if self.axis.ticks is None else self.axis.ticks
        placed = [(float(self.share(value)), label) for value, label in ticks]
        return [(place, label) for place, label in placed if -1e-9 <= place <= 1 + 1e-9]

    def _round_ticks(self, most_steps: int) -> list[Tick]:
        kind, (low, high) = self.axis.kind, sorted((self.start, self.end))
        if kind == "log":
            return multiple_ticks(low, high)
        locator = MaxNLocator(most_steps, steps=[1, 2, 2.5, 5, 10], integer=kind == "count")
        values = np.asarray(locator.tick_values(low, high))
        labels = [f"{one}%" for one in _numbers(100 * values)] if kind == "share" else None
        return list(zip(values, labels or _numbers(values), strict=True))


def scales_of(chart: Chart, direction: Direction) -> list[Scale]:
    """One for each panel."""
    sharing = chart.share_x if direction == "x" else chart.share_y
    groups = {"none": len(chart.panels), "column": chart.columns, "all": 1}[sharing]
    scales = []
    for index, panel in enumerate(chart.panels):
        axis: Axis = getattr(panel, direction)
        marks = [mark for one in chart.panels[index % groups :: groups] for mark in one.marks]
        values = [np.ravel(part) for mark in marks for part in _extent(mark, direction)]
        scales.append(_scale(axis, np.concatenate([[at for at, _ in axis.ticks or ()], *values])))
    return scales


def _extent(mark: Mark, direction: Direction) -> tuple[ArrayLike, ...]:
    if isinstance(mark, Band) and direction == "y":
        return mark.lower, mark.upper
    values = getattr(mark, direction)
    return () if values is None else values if isinstance(values, tuple) else (values,)


def _scale(axis: Axis, values: Floats) -> Scale:
    start, end = axis.limits
    known = [*values[np.isfinite(values)], *(one for one in axis.limits if one is not None)] or [0]
    low, high = float(np.min(known)), float(np.max(known))
    size = max(abs(low), abs(high))
    # Values that differ only by rounding must not fill the panel.
    room = _ROOM * (high - low if high - low > 1e-10 * size else size or 1.0)
    return Scale(axis, low - room if start is None else start, high + room if end is None else end)


def _numbers(values: Floats) -> list[str]:
    """Evenly spaced values, with just the decimals that say each of them exactly."""
    step = values[1] - values[0]
    places = next(n for n in count() if np.abs(values.round(n) - values).max() < step / 1000)
    labels = [f"{value:z.{places}f}" for value in values]
    if max(map(len, labels)) > _LONGEST_NUMBER:
        labels = [f"{float(label):.14g}" for label in labels]
    return [label.replace("-", "−") for label in labels]
