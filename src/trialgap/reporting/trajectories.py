"""Observed outcomes over time, by arm and by when subjects were last seen."""

from collections.abc import Iterator

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial
from trialgap.reporting.blocks import Block, Plot
from trialgap.reporting.charts.chart import Axis, Chart, Line, Mark, Panel, Segments
from trialgap.reporting.charts.chart_parts import arm_legend, visit_axis
from trialgap.reporting.names import outcome_title
from trialgap.reporting.style import series_style, shortened


def trajectory_blocks(trial: Trial) -> Iterator[Block]:
    outcome, visits = _with_baseline(trial)
    if len(visits) < 2:
        return

    def draw() -> Chart:
        overall: list[Mark] = []
        by_dropout: list[Mark] = []
        for arm in range(len(trial.arms)):
            shift = 0.06 * (arm - (len(trial.arms) - 1) / 2)
            overall += _overall(outcome[trial.arm == arm], arm, shift)
            by_dropout += _by_last_visit(outcome[trial.arm == arm], arm)
        x, y = visit_axis(np.arange(len(visits), dtype=np.float64), visits), _outcome_axis(trial)
        panels = [
            Panel(overall, "All observed outcomes", x, y),
            Panel(by_dropout, "By last observed visit", x, y),
        ]
        return Chart(panels, legend=arm_legend(trial), share_y="all")

    caption = (
        f"Observed {'geometric ' * (trial.scale == 'log')}{'rates' if trial.binary else 'means'}. "
        "First each arm, with one standard error either side. Then subjects grouped by their last "
        "observed visit, which the marker shows; heavy lines are those seen at the final visit."
    )
    yield Plot("trajectories", draw, caption)


def _outcome_axis(trial: Trial) -> Axis:
    if trial.binary:
        return Axis("Success rate", "share")
    return Axis(shortened(outcome_title(trial), 36), "log" if trial.scale == "log" else "number")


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


def _overall(outcome: Floats, arm: int, shift: float) -> Iterator[Mark]:
    means, errors = _means(outcome)
    at, style = np.arange(len(means)) + shift, series_style(arm)
    yield Segments((at, at), (means - errors, means + errors), style.colour, 0.9)
    yield Line(at, means, style)


def _by_last_visit(outcome: Floats, arm: int) -> Iterator[Mark]:
    at = np.arange(outcome.shape[1])
    last_seen = np.where(np.isnan(outcome), -1, at).max(axis=1)
    for last in np.unique(last_seen[last_seen >= 0]):
        means, _ = _means(outcome[last_seen == last])
        yield Line(at, means, series_style(arm, marker=False), 2.0 if last == at[-1] else 0.9)
        yield Line(last, means[last], series_style(arm, line=False))
