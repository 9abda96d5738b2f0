"""The look of every figure: legible, safe for colour-blind readers, and the same on every run."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import accumulate, takewhile
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from trialgap.core.trial import Trial
from trialgap.core.wording import CONTRAST, arm_name, contrast_name

WIDTH, _PHONE_WIDTH = 7.2, 3.9
GREY = "#595959"
# Okabe and Ito's palette; marker and line style repeat what colour says.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_LINES = ("-", "--", "-.", ":")
_LEGEND_LETTERS, _HANDLE_LETTERS = 88, 8

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # else each title measures both axes, again and again
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "text.parse_math": False,  # users' labels may hold dollar signs
    "svg.fonttype": "none",
    "svg.hashsalt": "trialgap",
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Build and save figures inside this."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # Text stays text in the SVG, so the browser supplies glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def series_style(index: int, *, marker: bool = True) -> dict[str, Any]:
    """Keywords for `Axes.plot` for the index-th arm or series."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _LINES[index % len(_LINES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marker else "",
    }


def new_figure(
    panels: int = 1, *, columns: int = 2, height: float = 3.0, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, with `height` inches per row of panels."""
    columns = min(columns, panels)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def stack_panels(figure: Figure) -> Figure:
    """Rearrange a figure for a phone: one panel to a row, with text of the same size."""
    panels, height = figure.axes, figure.get_figheight()
    grid = panels[0].get_gridspec()
    if grid is not None and grid.ncols > 1:
        column = figure.add_gridspec(len(panels), 1)
        for row, axes in enumerate(panels):
            axes.set_subplotspec(column[row])
            axes.tick_params(labelleft=True, labelbottom=True)
            axes.set_ylabel(
                axes.get_ylabel() or panels[0].get_ylabel() * _shares_y(axes, panels[0])
            )
        height *= 0.85 * len(panels) / grid.nrows
    for legend in list(figure.legends):
        handles = [handle for handle in legend.legend_handles if handle is not None]
        legend.remove()
        _add_legend(figure, handles, [text.get_text() for text in legend.get_texts()], _PHONE_WIDTH)
    figure.set_size_inches(_PHONE_WIDTH, height)
    return figure


def _shares_y(axes: Axes, other: Axes) -> bool:
    return bool(axes.get_shared_y_axes().joined(axes, other))


def to_svg(figure: Figure) -> str:
    # Both would have every tick worked out again, for a layout that the labels already settle.
    for axes in figure.axes:
        axes.spines[:].set_in_layout(False)
        axes.xaxis.remove_overlapping_locs = axes.yaxis.remove_overlapping_locs = False
    buffer = io.StringIO()
    # Not `savefig`, which draws everything twice.
    canvas: Any = FigureCanvasSVG(figure)
    canvas.print_svg(buffer, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


@cache
def warm_up() -> None:
    """For a worker to call before it forks: finding the fonts takes half as long as a figure."""
    with figure_style():
        figure, (axes,) = new_figure()
        axes.set(title="Title", xlabel="Label")
        _add_legend(figure, [*axes.plot([0, 1], **series_style(0))], ["Arm"], WIDTH)
        to_svg(figure)


def shortened(label: str, most: int = 28) -> str:
    """A user's label cut in the middle, so that it cannot squeeze a plot away."""
    half = (most - 1) // 2
    return label if len(label) <= most else f"{label[:half]}…{label[-half:]}"


def arm_title(arm: str, arms: Sequence[str], most: int) -> str:
    """An arm's name in about `most` letters, and never the same as that of another of `arms`."""
    title = shortened(arm_name(arm), most)
    alike = [other for other in arms if shortened(arm_name(other), most) == title]
    if len(alike) < 2:
        return title
    # The cut hid what differs, often a dose: start at the first word that is not common to all.
    words = [other.split(" ") for other in alike]
    common = sum(1 for _ in takewhile(lambda same: len({*same}) == 1, zip(*words, strict=False)))
    rests = [shortened("… " * bool(common) + " ".join(own[common:]), most) for own in words]
    position = alike.index(arm)
    return rests[position] if len({*rests}) == len(rests) else f"{title} ({position + 1})"


def contrast_title(arm: str, versus: str, arms: Sequence[str], measure: str = "") -> str:
    arm = shortened(arm, 40) if versus == CONTRAST else arm
    return contrast_name(arm, versus, measure, lambda label: arm_title(label, arms, 20))


def ratio_ticks(low: float, high: float) -> Locator:
    if high / low < 6:
        return MaxNLocator(6, steps=[1, 2, 5, 10])
    return LogLocator(subs=(1.0, 2.0, 5.0) if high / low < 100 else (1.0,), numticks=7)


def ratio_axis(axes: Axes, which: Literal["x", "y"]) -> None:
    """Call it once the data are drawn: a log scale, with plain numbers at round ratios."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(ratio_ticks(*axis.get_view_interval()))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def show_multiples(axis: Axis) -> None:
    """Label an axis of logs with the numbers whose logs they are."""
    low, high = np.exp(axis.get_view_interval())
    multiples = [one for one in ratio_ticks(low, high).tick_values(low, high) if low <= one <= high]
    axis.set_ticks(np.log(multiples), [f"{one:g}" for one in multiples])


def arm_titles(trial: Trial, most: int) -> list[str]:
    """What people read for each of `trial.arms`."""
    labels = [trial.arm_called(arm) for arm in trial.arms]
    return [arm_title(label, labels, most) for label in labels]


def arm_legend(figure: Figure, handles: Sequence[Artist], trial: Trial) -> None:
    """`handles` has one for each of `trial.arms`."""
    labels, order = arm_titles(trial, 40), trial.arm_order
    _add_legend(figure, [handles[arm] for arm in order], [labels[arm] for arm in order], WIDTH)


def _add_legend(figure: Figure, handles: list[Artist], labels: list[str], inches: float) -> None:
    """Above the panels, in as many columns as the width can hold."""
    widest = sorted((len(label) + _HANDLE_LETTERS for label in labels), reverse=True)
    columns = sum(width <= _LEGEND_LETTERS * inches / WIDTH for width in accumulate(widest[:4]))
    figure.legend(handles, labels, loc="outside upper center", ncols=max(columns, 1))


def label_visits(axes: Axes, visits: Sequence[str]) -> None:
    """Visit names under positions 0, 1, …, slanted and thinned where they would collide."""
    step = math.ceil(len(visits) / 14)
    labels = [shortened(visit, 14) for visit in visits[::step]]
    crowded = len(labels) * max(map(len, labels)) > 36
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
    axes.set_xticks(range(0, len(visits), step), labels, **slant)
