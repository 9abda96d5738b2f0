"""Tipping points: a sentence for each, and a map of where the test's decision changes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from trialgap.core.outputs import Row, Table, grouped, rows_of
from trialgap.core.trial import Trial
from trialgap.core.wording import (
    assumption_name,
    estimand_name,
    hypothesis_name,
    is_log_multiple,
    parameter_name,
    sentence_case,
)
from trialgap.reporting import names
from trialgap.reporting.blocks import Block, Heading, Paragraph, Plot
from trialgap.reporting.matplotlib_figures import new_figure
from trialgap.reporting.shown_analysis import ShownAnalysis
from trialgap.reporting.style import COLOURS, GREY, arm_title, multiple_ticks, shortened
from trialgap.reporting.tipping_words import tipping_sentences

ORDER = 5

_SHOWN, _NOT_SHOWN = "#bcdcf0", "#ffffff"
_MAPS_PER_FIGURE = 4


def build(view: ShownAnalysis) -> list[Block]:
    if "tipping_points" not in view.earlier.tables:
        return []
    blocks: list[Block] = [Heading("Tipping points")]
    groups = grouped(rows_of(view.earlier.tables["tipping_points"]), "map")
    for start in range(0, len(groups), _MAPS_PER_FIGURE):
        some = groups[start : start + _MAPS_PER_FIGURE]
        blocks += [Paragraph(_sentence(view, roots)) for roots in some]
        blocks.append(_plot(some, view.earlier.tables["tipping_map"], view.trial))
    return blocks


def _sentence(view: ShownAnalysis, roots: list[Row]) -> str:
    first = roots[0]
    about = f"{names.summary_name(view, first)}; {names.assumed(view, first)}"
    now = "is shown" if first["reject"] else "is not shown"
    start = f"As planned, {names.claim_name(view, first)} ({about}) {now}."
    return " ".join([start, *tipping_sentences(view, roots, view.formats)])


def _plot(maps: Sequence[list[Row]], grid: Table, trial: Trial) -> Plot:
    arms = trial.arms

    def draw() -> Figure:
        figure, panels = new_figure(len(maps), height=3.3)
        for axes, roots in zip(panels, maps, strict=True):
            chosen = np.asarray(grid["map"]) == roots[0]["map"]
            cells = {name: np.asarray(column)[chosen] for name, column in grid.items()}
            (_draw_line if len(roots) == 1 else _draw_map)(axes, roots, cells)
            first = roots[0]
            test = sentence_case(hypothesis_name(first["test"]))
            about = estimand_name(first["estimand"]) + names.when(trial, first["visit"])
            margin = "" if math.isnan(first["margin"]) else ", with a margin"
            axes.set_title(
                f"{test} of {arm_title(first['arm'], arms, 20)}{margin}\n"
                f"{shortened(about, 44)}\n{assumption_name(first['assumption'])}",
                size=9,
            )
            axes.set_xlabel(_axis_label(first, trial))
            if len(roots) > 1:
                axes.set_ylabel(_axis_label(roots[1], trial))
            if is_log_multiple(first["parameter"]):
                for axis in (axes.xaxis, axes.yaxis)[: len(roots)]:
                    ticks = dict(multiple_ticks(*axis.get_view_interval()))
                    axis.set_ticks(list(ticks), list(ticks.values()))
        return figure

    starred = any(not any(math.isnan(root["planned"]) for root in roots) for roots in maps)
    caption = (
        "The test succeeds in the shaded region. "
        + ("The star is the analysis as planned. " if starred else "")
        + ("The curve is the test statistic." if len(maps[0]) == 1 else "")
        + ("Grey contours are one-sided p-values." if len(maps[0]) > 1 else "")
    )
    return Plot("tipping map", draw, caption, stacks=True)


def _axis_label(root: Row, trial: Trial) -> str:
    name = sentence_case(parameter_name(root["parameter"]).replace("delta", "shift"))
    unit = f" ({shortened(trial.unit, 12)})" * (root["parameter"] == "delta" and bool(trial.unit))
    return f"{name} in {arm_title(root['varied_arm'], trial.arms, 20)}{unit}"


def _draw_line(axes: Axes, roots: list[Row], cells: dict[str, np.ndarray]) -> None:
    at, statistic, critical = cells["first"], cells["statistic"], cells["critical_value"]
    axes.fill_between(at, critical, statistic, statistic > critical, color=_SHOWN, interpolate=True)
    axes.plot(at, statistic, color=COLOURS[0])
    axes.plot(at, critical, color=GREY, linestyle="--")
    axes.plot(roots[0]["planned"], roots[0]["statistic"], "*", color="black", markersize=11)
    axes.set_ylabel("Statistic (dashed: critical value)")


def _draw_map(axes: Axes, roots: list[Row], cells: dict[str, np.ndarray]) -> None:
    side = math.isqrt(len(cells["first"]))
    x, y, p = (cells[name].reshape(side, side) for name in ("first", "second", "p_value"))
    excess = np.clip(cells["statistic"] - cells["critical_value"], -50, 50).reshape(side, side)
    excess = np.nan_to_num(excess, nan=-50)
    axes.contourf(x, y, excess, levels=[-51, 0, 51], colors=[_NOT_SHOWN, _SHOWN])
    if excess.min() < 0 < excess.max():
        axes.contour(x, y, excess, levels=[0], colors=[COLOURS[0]], linewidths=2)
    # Interpolated on the scale of p itself, the contour of 0.1 would stray into the shading.
    z = special.ndtri(np.clip(np.nan_to_num(p, nan=1.0), 1e-300, 1 - 1e-15))
    labels = {float(special.ndtri(level)): f"{level:g}" for level in (0.001, 0.1, 0.5)}
    if levels := [level for level in labels if z.min() < level < z.max()]:
        contours = axes.contour(
            x, y, z, levels=levels, colors=[GREY], linewidths=0.6, linestyles="solid"
        )
        # Left to itself, matplotlib stacks the labels in the middle, under the star.
        lines = [max(pieces, key=len) for pieces in contours.allsegs]
        spots = [line[len(line) * (4 if i % 2 else 1) // 5] for i, line in enumerate(lines)]
        axes.clabel(contours, fmt=labels, fontsize=8, manual=[(x, y) for x, y in spots])
    planned = roots[0]["planned"], roots[1]["planned"]
    axes.plot(*planned, "*", color="black", markersize=11, clip_on=False)
