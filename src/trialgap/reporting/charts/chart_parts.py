"""Parts that several charts have."""

from collections.abc import Mapping, Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial
from trialgap.reporting.charts.chart import Axis, Boxes, Key, Line, Mark, Panel
from trialgap.reporting.style import arm_title, arm_titles, series_style, shortened


def arm_legend(trial: Trial, *, lines: bool = True, markers: bool = True) -> list[Key]:
    titles = arm_titles(trial, 40)
    return [
        (titles[arm], Line([], [], series_style(arm, line=lines, marker=markers)))
        for arm in trial.arm_order
    ]


def arm_columns(arms: int) -> int:
    """Where each arm has a panel."""
    return 3 if arms == 3 else 2


def visit_axis(positions: Floats, visits: Sequence[str], label: str = "") -> Axis:
    names = [shortened(visit, 14) for visit in visits]
    return Axis(label, ticks=list(zip(positions, names, strict=True)))


def row_axis(labels: Sequence[str]) -> Axis:
    """Positions 0, 1, … from the top down."""
    return Axis(limits=(len(labels) - 0.5, -0.5), ticks=list(enumerate(labels)))


def histograms(by_arm: Mapping[str, Floats], span: tuple[float, float], *over: Mark) -> list[Panel]:
    panels = []
    for index, (arm, values) in enumerate(by_arm.items()):
        counts, edges = np.histogram(values, 30, span)
        gap = 0.06 * (edges[1] - edges[0])
        bars = Boxes((edges[:-1] + gap, edges[1:] - gap), (0, counts), series_style(index).colour)
        title, y = arm_title(arm, list(by_arm), 24), Axis(kind="count", limits=(0, None))
        panels.append(Panel([bars, *over], title, y=y, height=105))
    return panels
