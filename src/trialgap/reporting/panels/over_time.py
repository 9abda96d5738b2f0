"""Least-squares means, and their differences from the control, at every visit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgap.core import wording
from trialgap.core.arrays import Floats
from trialgap.core.labels import as_number
from trialgap.core.outputs import rows_of
from trialgap.core.trial import Trial
from trialgap.reporting import names
from trialgap.reporting.blocks import Block, Grid, Heading, Plot
from trialgap.reporting.shown_analysis import ShownAnalysis
from trialgap.reporting.style import (
    GREY,
    arm_legend,
    arm_title,
    new_figure,
    ratio_axis,
    series_style,
    shortened,
)

ORDER = 20

_AMOUNTS = ("estimate", "lower", "upper")

Rows = Sequence[dict[str, Any]]


def build(view: ShownAnalysis) -> list[Block]:
    trial = view.trial
    if "over_time" not in view.earlier.tables or len(trial.visits) == 1:
        return []
    rows = rows_of(view.earlier.tables["over_time"])
    logged = trial.scale == "log"
    if logged:
        rows = [row | {key: np.exp(row[key]) for key in _AMOUNTS} for row in rows]
    measure = "ratio" if logged else "difference"
    differences = [row | {"measure": measure, "estimand": "mean"} for row in rows if row["versus"]]

    def draw() -> Figure:
        figure, (left, right) = new_figure(2, height=3.4)
        handles = _draw(left, trial, [row for row in rows if not row["versus"]])
        _draw(right, trial, differences)
        right.axhline(1 if logged else 0, color=GREY, linewidth=0.8, zorder=0)
        if logged:
            ratio_axis(right, "y")
        mean, compared = ("geometric mean", "Ratio to") if logged else ("mean", "Difference from")
        left.set(title=f"Least-squares {mean}", ylabel=shortened(names.outcome_title(trial), 36))
        right.set_title(f"{compared} {arm_title(trial.arms[0], trial.arms, 22)}")
        arm_legend(figure, handles, trial)
        return figure

    caption = (
        "The model's estimates at each visit, with 95% intervals. "
        f"{'Higher' if trial.higher_is_better else 'Lower'} is better."
    )
    plot = Plot("over time", draw, caption, stacks=True)
    return [Heading("Results over time"), plot, _grid(view, names.in_order(trial, differences))]


def _draw(axes: Axes, trial: Trial, rows: Rows) -> list[Any]:
    """One line per arm, nudged sideways so that the intervals do not hide each other."""
    times = _times(trial.visits)
    arms = list(dict.fromkeys(row["arm"] for row in rows))
    nudge = min(0.02 * np.ptp(times), 0.6 * np.diff(times).min() / len(arms))
    lines = []
    for position, arm in enumerate(arms):
        own = [row for row in rows if row["arm"] == arm]
        x = times[[trial.visits.index(row["visit"]) for row in own]]
        x = x + nudge * (position - (len(arms) - 1) / 2)
        style = series_style(trial.arms.index(arm))
        lines += axes.plot(x, [row["estimate"] for row in own], **style)
        lower, upper = ([row[side] for row in own] for side in ("lower", "upper"))
        axes.vlines(x, lower, upper, color=style["color"], linewidth=1)
    labels = [shortened(visit, 14) for visit in trial.visits]
    crowded = len(times) * max(map(len, labels)) > 30
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(times, labels, **(slant if crowded else {}))
    if all(as_number(visit) is not None for visit in trial.visits):
        axes.set_xlabel(wording.sentence_case(trial.visit_name))
    return lines


def _times(visits: Sequence[str]) -> Floats:
    """The visits' own numbers if they rise without crowding the axis, or else equal steps."""
    steps = np.arange(len(visits), dtype=np.float64)
    try:
        times = np.array(visits, dtype=np.float64)
    except ValueError:
        return steps
    legible = np.isfinite(times).all() and np.diff(times).min() > np.ptp(times) / 20
    return times if legible else steps


def _grid(view: ShownAnalysis, differences: Rows) -> Grid:
    first = differences[0]
    shown, unit = view.formats.of_row(view, first), names.unit_name(view, first)
    return Grid(
        f"{wording.sentence_case(first['measure'])}s{f' ({unit})' * bool(unit)} at every visit. "
        "P-values are two-sided, and not adjusted for multiplicity.",
        ("Visit", "Comparison", "Estimate (95% CI)", "p"),
        [
            (
                row["visit"],
                names.comparison_name(view, row),
                shown.with_limits(row),
                wording.p_value(row["p_value"]),
            )
            for row in differences
        ],
        text_columns=2,
        stacks=True,
    )
