"""For a count or a time to event: Kaplan–Meier curves, and when follow-up was lost."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.reporting.blocks import Block, Plot
from trialgap.reporting.style import (
    WIDTH,
    arm_legend,
    arm_titles,
    new_figure,
    series_style,
    shortened,
)

_MOST_MARKS = 400
_ROW_INCHES = 0.22


def follow_up_blocks(trial: Trial) -> Iterator[Block]:
    if trial.kind == "time_to_event":
        yield _survival(trial)
    if trial.followed().lost.any():
        yield _losses(trial)


def _survival(trial: Trial) -> Plot:
    follow_up, arms = trial.followed(), range(len(trial.arms))
    heights = [3.2, _ROW_INCHES * len(arms)]

    def draw() -> Figure:
        figure = Figure(figsize=(WIDTH, sum(heights) + 0.9), layout="constrained")
        curves, numbers = figure.subplots(2, sharex=True, height_ratios=heights)
        end = follow_up.time.max()
        ticks = [at for at in MaxNLocator(5).tick_values(0, end) if 0 <= at <= end]
        lines = []
        for arm in arms:
            time, event = follow_up.time[trial.arm == arm], follow_up.count[trial.arm == arm] > 0
            curve = KaplanMeier(time[None], event[None])
            lines.append(_draw_steps(curves, curve.times, curve.survival[0], time.max(), arm))
            if len(censored := np.unique(time[~event])) <= _MOST_MARKS:
                levels = curve.survival[0, [curve.slot(at) for at in censored]]
                curves.plot(censored, levels, "|", color=lines[-1].get_color(), markeredgewidth=0.6)
            row = trial.arm_order.index(arm)
            for at in ticks:
                numbers.text(at, row, f"{(time >= at).sum():,}", ha="center", va="center", size=8.5)
        curves.set(
            ylabel="Without an event", ylim=(0, 1.02), xlabel=_time_label(trial), xticks=ticks
        )
        curves.set_xlim(-0.04 * end, 1.04 * end)
        curves.tick_params(labelbottom=True)
        curves.yaxis.set_major_formatter(PercentFormatter(1))
        titles = arm_titles(trial, 16)
        numbers.set_title("Number at risk", loc="left", size=9)
        numbers.set_yticks(arms, [titles[arm] for arm in trial.arm_order], size=8.5)
        numbers.set(ylim=(len(arms) - 0.5, -0.5), frame_on=False)
        numbers.tick_params(length=0, labelbottom=False)
        arm_legend(figure, lines, trial)
        return figure

    caption = "Kaplan–Meier curves of the observed follow-up. Ticks mark censored times."
    return Plot("kaplan meier", draw, caption, stacks=True)


def _losses(trial: Trial) -> Plot:
    follow_up, lines = trial.followed(), []

    def draw() -> Figure:
        figure, (axes,) = new_figure(height=2.6)
        for arm, size in enumerate(trial.arm_sizes):
            lost = follow_up.time[follow_up.lost & (trial.arm == arm)]
            times, counts = np.unique(lost, return_counts=True)
            shares = np.append(0.0, np.cumsum(counts) / size)
            lines.append(
                _draw_steps(axes, np.append(0.0, times), shares, follow_up.planned.max(), arm)
            )
        axes.set(xlabel=_time_label(trial), ylabel="Subjects lost", ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        arm_legend(figure, lines, trial)
        return figure

    caption = "The share of each arm whose follow-up had been lost."
    return Plot("follow-up lost", draw, caption, stacks=True)


def _draw_steps(axes: Axes, times: Floats, levels: Floats, end: float, arm: int) -> Line2D:
    style = series_style(arm, marker=False)
    return axes.step([*times, end], [*levels, levels[-1]], where="post", **style)[0]


def _time_label(trial: Trial) -> str:
    if trial.kind == "count":
        return "Exposure"
    return f"Time ({shortened(trial.unit)})" if trial.unit else "Time"
