"""Figures that are more than a chart, such as contour maps and graphs: the same on every run."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from trialgap.reporting.style import FONTS, PHONE_WIDTH, TEXT_SIZE, TITLE_SIZE, WIDTH

_SETTINGS: dict[Any, Any] = {
    "font.size": TEXT_SIZE,
    "font.family": "sans-serif",
    "font.sans-serif": FONTS,
    "axes.titlesize": TITLE_SIZE,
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
        height *= 0.85 * len(panels) / grid.nrows
    figure.set_size_inches(PHONE_WIDTH, height)
    return figure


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
