"""For a count or a time to event: Kaplan–Meier curves, and when follow-up was lost."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.reporting.blocks import Block, Plot
from trialgap.reporting.charts.chart import Axis, Chart, Line, Mark, Panel, Text
from trialgap.reporting.charts.chart_parts import arm_legend, row_axis
from trialgap.reporting.style import Series, arm_titles, series_style, shortened

_MOST_MARKS = 400
_ROW_POINTS = 14


def follow_up_blocks(trial: Trial) -> Iterator[Block]:
    if trial.kind == "time_to_event":
        yield _survival(trial)
    if trial.followed().lost.any():
        yield _losses(trial)


def _survival(trial: Trial) -> Plot:
    follow_up = trial.followed()

    def draw() -> Chart:
        end = follow_up.time.max() or 1.0
        ticks = [at for at in MaxNLocator(5).tick_values(0, end) if 0 <= at <= end]
        curves: list[Mark] = []
        numbers: list[Mark] = []
        for arm in range(len(trial.arms)):
            time, event = follow_up.time[trial.arm == arm], follow_up.count[trial.arm == arm] > 0
            curve = KaplanMeier(time[None], event[None])
            curves.append(_steps(curve.times, curve.survival[0], time.max(), arm))
            if len(censored := np.unique(time[~event])) <= _MOST_MARKS:
                levels = curve.survival[0, [curve.slot(at) for at in censored]]
                curves.append(
                    Line(censored, levels, Series(series_style(arm).colour, "", "|"), 0.6)
                )
            row = trial.arm_order.index(arm)
            numbers += [Text(at, row, f"{(time >= at).sum():,}") for at in ticks]
        limits, titles = (-0.04 * end, 1.04 * end), arm_titles(trial, 16)
        x = Axis(_time_label(trial), limits=limits, ticks=[(at, f"{at:.12g}") for at in ticks])
        rows = row_axis([titles[arm] for arm in trial.arm_order])
        panels = [
            Panel(curves, "", x, Axis("Without an event", "share", (0, 1.02)), height=200),
            Panel(
                numbers,
                "Number at risk",
                Axis(limits=limits),
                rows,
                _ROW_POINTS * len(titles),
                bare=True,
            ),
        ]
        return Chart(panels, columns=1, legend=arm_legend(trial, markers=False))

    caption = "Kaplan–Meier curves of the observed follow-up. Ticks mark censored times."
    return Plot("kaplan meier", draw, caption)


def _losses(trial: Trial) -> Plot:
    follow_up = trial.followed()

    def draw() -> Chart:
        lines = []
        for arm, size in enumerate(trial.arm_sizes):
            lost = follow_up.time[follow_up.lost & (trial.arm == arm)]
            times, counts = np.unique(lost, return_counts=True)
            shares = np.append(0.0, np.cumsum(counts) / size)
            lines.append(_steps(np.append(0.0, times), shares, follow_up.planned.max(), arm))
        x, y = Axis(_time_label(trial)), Axis("Subjects lost", "share", (0, None))
        return Chart([Panel(lines, "", x, y, height=130)], legend=arm_legend(trial, markers=False))

    caption = "The share of each arm whose follow-up had been lost."
    return Plot("follow-up lost", draw, caption)


def _steps(times: Floats, levels: Floats, end: float, arm: int) -> Line:
    """Each level holds from its own time until the next."""
    corners = np.repeat([*times, end], 2)[1:-1]
    return Line(corners, np.repeat(levels, 2), series_style(arm, marker=False))


def _time_label(trial: Trial) -> str:
    if trial.kind == "count":
        return "Exposure"
    return f"Time ({shortened(trial.unit)})" if trial.unit else "Time"
