"""Forest plots of the treatment effect under every analysis and assumption."""

import math
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgap.analysis.questions import direction
from trialgap.core.outputs import Row, Target
from trialgap.core.wording import assumption_name, decimals_for, interval, number
from trialgap.reporting.blocks import AnalysisView, Plot
from trialgap.reporting.headline import headline_rows, measure
from trialgap.reporting.style import COLOURS, GREY, contrast_title, new_figure, shortened

_ROW_INCHES = 0.24


def forest_plots(analyses: Sequence[AnalysisView]) -> Iterator[Plot]:
    """One plot for each estimand and visit."""
    trial = analyses[0].trial
    groups: dict[tuple[str, str], dict[tuple[str, str], list[Row]]] = {}
    for row in headline_rows(analyses, "estimates"):
        if row["versus"]:
            contrasts = groups.setdefault((row["estimand"], row["visit"]), {})
            contrasts.setdefault((row["arm"], row["versus"]), []).append(row)
    tests = headline_rows(analyses, "tests")
    for (estimand, visit), contrasts in groups.items():
        sign = direction(trial, Target("", estimand, visit))
        margins = _margins(
            [t for t in tests if (t["estimand"], t["visit"]) == (estimand, visit)], sign
        )
        about = measure(trial, estimand, visit)
        better = "higher" if sign > 0 else "lower"
        figure = _draw(
            contrasts, margins, trial.arms, f"Difference ({better} favours the first arm)"
        )
        dashed = " Dashed lines are the margins." if margins else ""
        caption = f"Difference between arms in the {about}, with 95% intervals.{dashed}"
        yield Plot(f"forest {estimand}", figure, caption)


def _margins(tests: list[Row], sign: float) -> dict[tuple[str, str], set[float]]:
    lines: dict[tuple[str, str], set[float]] = {}
    sides = {"equivalence": (-1.0, 1.0), "assay_sensitivity": (sign,)}
    for test in tests:
        if not math.isnan(test["margin"]):
            at = {side * test["margin"] for side in sides.get(test["test"], (-sign,))}
            lines.setdefault((test["arm"], test["versus"]), set()).update(at)
    return lines


def _draw(
    contrasts: dict[tuple[str, str], list[Row]],
    margins: dict[tuple[str, str], set[float]],
    arms: Sequence[str],
    label: str,
) -> Figure:
    lines = sum(len(rows) + 1 for rows in contrasts.values())
    figure, (axes,) = new_figure(height=0.75 + _ROW_INCHES * lines)
    decimals = decimals_for(max(row["se"] for rows in contrasts.values() for row in rows))
    top = 0
    for (arm, versus), rows in contrasts.items():
        _write(axes, top, contrast_title(arm, versus, arms), "", weight="bold")
        heights = range(top + 1, top + 1 + len(rows))
        for height, row in zip(heights, rows, strict=True):
            bounds = interval(row["lower"], row["upper"], decimals)
            name = f"{shortened(row['analysis'], 22)}: {assumption_name(row['assumption'])}"
            _write(axes, height, name, f"{number(row['estimate'], decimals)} ({bounds})")
        ends = [[row[end] for row in rows] for end in ("lower", "upper")]
        axes.hlines(heights, ends[0], ends[1], color=COLOURS[0], linewidth=1.6)
        axes.plot([row["estimate"] for row in rows], heights, "s", color=COLOURS[0])
        at = sorted(margins.get((arm, versus), ()))
        axes.vlines(at, top + 0.4, heights[-1] + 0.6, color=COLOURS[1], linestyles="dashed")
        top = heights.stop
    axes.axvline(0, color=GREY, linewidth=0.9)
    axes.set(ylim=(lines - 0.3, -0.5), yticks=[], xlabel=label)
    axes.locator_params(axis="x", nbins=5)
    axes.spines["left"].set_visible(False)
    return figure


def _write(axes: Axes, height: int, left: str, right: str, weight: str = "normal") -> None:
    for x, text, side in ((-0.03, left, "right"), (1.03, right, "left")):
        where = axes.get_yaxis_transform()
        axes.text(x, height, text, transform=where, ha=side, va="center", size=8.5, weight=weight)
