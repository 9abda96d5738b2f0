"""Observed outcomes over time, by arm and by when subjects were last seen."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial
from trialgap.reporting.blocks import Block, Plot
from trialgap.reporting.names import outcome_title
from trialgap.reporting.style import (
    arm_legend,
    label_visits,
    new_figure,
    series_style,
    shortened,
    show_multiples,
)


def trajectory_blocks(trial: Trial) -> Iterator[Block]:
    outcome, visits = _with_baseline(trial)
    if len(visits) < 2:
        return

    def draw() -> Figure:
        figure, (overall, by_dropout) = new_figure(2, height=3.2, sharey=True)
        seen = ~np.isnan(outcome)
        last_seen = np.where(seen, np.arange(len(visits)), -1).max(axis=1)
        lines = []
        for arm in range(len(trial.arms)):
            members = trial.arm == arm
            shift = 0.06 * (arm - (len(trial.arms) - 1) / 2)
            lines.append(_draw_means(overall, outcome[members], arm, shift))
            for last in np.unique(last_seen[members & (last_seen >= 0)]):
                means, _ = _means(outcome[members & (last_seen == last)])
                width = 2.0 if last == len(visits) - 1 else 0.9
                by_dropout.plot(means, **series_style(arm), markevery=[last], linewidth=width)
        name = "Success rate" if trial.binary else shortened(outcome_title(trial), 36)
        if trial.binary:
            overall.yaxis.set_major_formatter(PercentFormatter(1))
        elif trial.scale == "log":
            show_multiples(overall.yaxis)
        overall.set(title="All observed outcomes", ylabel=name)
        by_dropout.set_title("By last observed visit")
        for axes in (overall, by_dropout):
            label_visits(axes, visits)
        arm_legend(figure, lines, trial)
        return figure

    caption = (
        f"Observed {'geometric ' * (trial.scale == 'log')}{'rates' if trial.binary else 'means'}. "
        "First each arm, with one standard error either side. Then subjects grouped by their last "
        "observed visit, which the marker shows; heavy lines are those seen at the final visit."
    )
    yield Plot("trajectories", draw, caption, stacks=True)


def _with_baseline(trial: Trial) -> tuple[Floats, list[str]]:
    visits = list(trial.visits)
    if trial.binary or (trial.baseline_name is None and not trial.change_from_baseline):
        return trial.outcome, visits
    start = np.zeros(len(trial.subjects))
    if trial.baseline_name is not None and not trial.change_from_baseline:
        start = trial.columns[trial.baseline_name].values
    return np.column_stack([start, trial.outcome]), ["Baseline", *visits]


def _means(outcome: Floats) -> tuple[Floats, Floats]:
    """Each visit's observed mean and its standard error; NaN where there are too few."""
    counts = (~np.isnan(outcome)).sum(axis=0)
    means = np.nansum(outcome, axis=0) / np.where(counts > 0, counts, np.nan)
    squares = np.nansum((outcome - means) ** 2, axis=0)
    return means, np.sqrt(squares / np.where(counts > 1, counts * (counts - 1), np.nan))


def _draw_means(axes: Axes, outcome: Floats, arm: int, shift: float) -> Line2D:
    means, errors = _means(outcome)
    at, style = np.arange(len(means)) + shift, series_style(arm)
    axes.vlines(at, means - errors, means + errors, color=style["color"], linewidth=0.9)
    return axes.plot(at, means, **style)[0]
