"""Forest plots of the treatment effect under every analysis and assumption."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgap.analysis.comparisons import as_reported
from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.questions import margin_width
from trialgap.core.outputs import Row, grouped
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    assumption_name,
    interval,
    level_name,
    measure_name,
    number,
    sentence_case,
)
from trialgap.reporting.blocks import AnalysisView, Plot
from trialgap.reporting.headline import headline_rows, measure
from trialgap.reporting.result_grids import decimals_of, interval_levels
from trialgap.reporting.style import (
    COLOURS,
    GREY,
    contrast_title,
    new_figure,
    ratio_axis,
    shortened,
)

_ROW_INCHES = 0.24
_KEYS = ("estimand", "visit", "measure")


def forest_plots(analyses: Sequence[AnalysisView]) -> Iterator[Plot]:
    """One plot for each estimand, visit and measure."""
    trial, tests = analyses[0].trial, headline_rows(analyses, "tests")
    compared = [row for row in headline_rows(analyses, "estimates") if row["versus"]]
    for rows in grouped(compared, *_KEYS):
        estimand, visit, scale = (rows[0][key] for key in _KEYS)
        view = next(view for view in analyses if view.name == rows[0]["analysis"])
        sign = quantity_of(view, estimand).direction
        margins = _margins([t for t in tests if all(t[k] == rows[0][k] for k in _KEYS)], sign)
        name, better = sentence_case(measure_name(scale)), "higher" if sign > 0 else "lower"
        figure = _draw(rows, margins, trial.arms, f"{name} ({better} favours the first arm)")
        dashed = " Dashed lines are the margins." if margins else ""
        about, level = measure(trial, estimand, visit), interval_levels(rows)[0]
        caption = f"{name} between arms in the {about}, with {level}s.{dashed}"
        yield Plot(f"forest {estimand}{f' {scale}' * is_ratio(scale)}", figure, caption)


def _margins(tests: list[Row], sign: float) -> dict[tuple[str, str], set[float]]:
    lines: dict[tuple[str, str], set[float]] = {}
    sides = {"equivalence": (-1.0, 1.0), "assay_sensitivity": (sign,), "superiority": (sign,)}
    for test in tests:
        if width := margin_width(test["margin"], test["measure"]):
            lines.setdefault((test["arm"], test["versus"]), set()).update(
                as_reported(side * width, logged=is_ratio(test["measure"]))
                for side in sides.get(test["test"], (-sign,))
            )
    return lines


def _draw(
    shown: list[Row], margins: dict[tuple[str, str], set[float]], arms: Sequence[str], label: str
) -> Figure:
    contrasts, ratio = grouped(shown, "arm", "versus"), is_ratio(shown[0]["measure"])
    lines = len(shown) + len(contrasts)
    figure, (axes,) = new_figure(height=0.75 + _ROW_INCHES * lines)
    decimals, several_levels = decimals_of(shown), any(interval_levels(shown)[1])
    least, most = _edges(shown, ratio)
    top = 0
    for rows in contrasts:
        arm, versus = rows[0]["arm"], rows[0]["versus"]
        title = contrast_title(arm, versus, arms, rows[0]["measure"])
        _write(axes, top, title.rpartition(", ")[0] if ratio else title, "", weight="bold")
        heights = range(top + 1, top + 1 + len(rows))
        for height, row in zip(heights, rows, strict=True):
            bounds = interval(row["lower"], row["upper"], decimals)
            bounds += f"; {level_name(row['confidence'])}" * several_levels
            name = f"{shortened(row['analysis'], 22)}: {assumption_name(row['assumption'])}"
            _write(axes, height, name, f"{number(row['estimate'], decimals)} ({bounds})")
        ends = np.clip([[row[end] for row in rows] for end in ("lower", "upper")], least, most)
        axes.hlines(heights, ends[0], ends[1], color=COLOURS[0], linewidth=1.6)
        axes.plot([row["estimate"] for row in rows], heights, "s", color=COLOURS[0])
        at = sorted(margins.get((arm, versus), ()))
        axes.vlines(at, top + 0.4, heights[-1] + 0.6, color=COLOURS[1], linestyles="dashed")
        top = heights.stop
    axes.axvline(1 if ratio else 0, color=GREY, linewidth=0.9)
    axes.set(ylim=(lines - 0.3, -0.5), yticks=[], xlabel=label)
    axes.locator_params(axis="x", nbins=5)
    if ratio:
        ratio_axis(axes, "x")
    axes.spines["left"].set_visible(False)
    return figure


def _edges(rows: list[Row], ratio: bool) -> list[float]:
    """Where an unbounded interval stops: well past all the others."""
    with np.errstate(divide="ignore"):
        values = np.array([row[key] for row in rows for key in ("lower", "estimate", "upper")])
        values = np.log(values) if ratio else values
    known = np.append(values[np.isfinite(values)], 0.0)
    room = np.ptp(known) / 3
    return [as_reported(end, logged=ratio) for end in (known.min() - room, known.max() + room)]


def _write(axes: Axes, height: int, left: str, right: str, weight: str = "normal") -> None:
    for x, text, side in ((-0.03, left, "right"), (1.03, right, "left")):
        where = axes.get_yaxis_transform()
        axes.text(x, height, text, transform=where, ha=side, va="center", size=8.5, weight=weight)
