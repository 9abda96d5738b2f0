"""Least-squares means, and their differences from the control, at every visit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trialgap.core import wording
from trialgap.core.arrays import Floats
from trialgap.core.labels import as_number
from trialgap.core.outputs import rows_of
from trialgap.core.trial import Trial
from trialgap.reporting import names
from trialgap.reporting.blocks import Block, Grid, Heading, Plot
from trialgap.reporting.charts.chart import Axis, Chart, Line, Mark, Panel, Rule, Segments
from trialgap.reporting.charts.chart_parts import arm_legend, visit_axis
from trialgap.reporting.shown_analysis import ShownAnalysis
from trialgap.reporting.style import arm_title, series_style, shortened

ORDER = 20

_AMOUNTS = ("estimate", "lower", "upper")

Rows = Sequence[dict[str, Any]]


def build(view: ShownAnalysis) -> list[Block]:
    trial = view.trial
    if "over_time" not in view.earlier.tables or len(trial.visits) == 1:
        return []
    rows = fitted = rows_of(view.earlier.tables["over_time"])
    logged = trial.scale == "log"
    if logged:
        rows = [row | {key: np.exp(row[key]) for key in _AMOUNTS} for row in fitted]
    measure = "ratio" if logged else "difference"
    differences = [row | {"measure": measure, "estimand": "mean"} for row in rows if row["versus"]]

    def draw() -> Chart:
        numbered = all(as_number(visit) is not None for visit in trial.visits)
        x_label = wording.sentence_case(trial.visit_name) if numbered else ""
        x = visit_axis(_times(trial.visits), trial.visits, x_label)
        mean, compared = ("geometric mean", "Ratio to") if logged else ("mean", "Difference from")
        left = Panel(
            _marks(trial, [row for row in rows if not row["versus"]]),
            f"Least-squares {mean}",
            x,
            Axis(shortened(names.outcome_title(trial), 36)),
        )
        right = Panel(
            [Rule(y=0), *_marks(trial, [row for row in fitted if row["versus"]])],
            f"{compared} {arm_title(trial.arms[0], trial.arms, 22)}",
            x,
            Axis(kind="log" if logged else "number"),
        )
        return Chart([left, right], legend=arm_legend(trial))

    caption = (
        "The model's estimates at each visit, with 95% intervals. "
        f"{'Higher' if trial.higher_is_better else 'Lower'} is better."
    )
    plot = Plot("over time", draw, caption)
    return [Heading("Results over time"), plot, _grid(view, names.in_order(trial, differences))]


def _marks(trial: Trial, rows: Rows) -> list[Mark]:
    """One line per arm, nudged sideways so that the intervals do not hide each other."""
    times = _times(trial.visits)
    arms = list(dict.fromkeys(row["arm"] for row in rows))
    nudge = min(0.02 * np.ptp(times), 0.6 * np.diff(times).min() / len(arms))
    marks: list[Mark] = []
    for position, arm in enumerate(arms):
        own = [row for row in rows if row["arm"] == arm]
        x = times[[trial.visits.index(row["visit"]) for row in own]]
        x = x + nudge * (position - (len(arms) - 1) / 2)
        style = series_style(trial.arms.index(arm))
        estimate, lower, upper = ([row[key] for row in own] for key in _AMOUNTS)
        marks += [Segments((x, x), (lower, upper), style.colour), Line(x, estimate, style)]
    return marks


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
