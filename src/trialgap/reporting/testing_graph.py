"""A family's graph: each hypothesis with its weight, and arrows that pass its level on."""

import math
import textwrap
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from trialgap.core.arrays import Floats
from trialgap.hypotheses.multiple_tests import Graph
from trialgap.reporting.blocks import Plot
from trialgap.reporting.matplotlib_figures import new_figure
from trialgap.reporting.style import COLOURS, GREY, WIDTH, shortened

_RADIUS = 0.4
"""Of a node. Lengths are inches, until a wide graph shrinks to fit the page."""
_ACROSS, _DOWN = 2.2, 1.6
_CHAIN_STEP, _CHAIN_ROW = 1.4, 5
_BENDS = (0.0, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)
_ALONG = np.linspace(0, 1, 101)[:, None]


def graph_plot(family: str, names: Sequence[str], graph: Graph, shown: Sequence[bool]) -> Plot:
    places = _places(graph)
    edges = {
        (start, end): _curve(places, start, end, bool(graph.transitions[end, start]))
        for start, end in np.argwhere(graph.transitions > 0).tolist()
    }
    drawn = np.vstack([places - _RADIUS, places + _RADIUS, *edges.values()])
    low, high = drawn.min(axis=0) - 0.15, drawn.max(axis=0) + 0.15
    scale = min(1.0, WIDTH / (high[0] - low[0]))

    def draw() -> Figure:
        figure, (axes,) = new_figure(height=scale * (high[1] - low[1]) + 0.1)
        figure.set_figwidth(scale * (high[0] - low[0]) + 0.1)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_axis_off()
        labels: list[Floats] = []
        for (start, end), curve in edges.items():
            _draw_edge(axes, curve)
            others = [points for key, points in edges.items() if key != (start, end)]
            labels.append(_clearest(curve, [*others, *(label[None] for label in labels)]))
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            share = _share(graph.transitions[start, end])
            axes.annotate(
                share, tuple(labels[-1]), ha="center", va="center", size=9 * scale, bbox=box
            )
        for name, place, weight, is_shown in zip(names, places, graph.weights, shown, strict=True):
            fill, rim = ("#bcdcf0", COLOURS[0]) if is_shown else ("white", GREY)
            line = "-" if is_shown else "--"
            axes.add_patch(Circle(place, _RADIUS, fc=fill, ec=rim, ls=line, lw=1.5, zorder=4))
            lines = textwrap.wrap(shortened(name.replace("_", " "), 29), 11)
            size = scale * (10 if len(name) < 8 else 7.5)
            text = "\n".join([*lines, _share(weight)])
            axes.annotate(text, tuple(place), ha="center", va="center", size=size, zorder=5)
        return figure

    caption = (
        "The testing plan. A circle gives a claim's share of the level at the start, and an arrow "
        "the share that it passes on once it is shown. Shaded claims are shown as planned."
    )
    return Plot(f"testing graph {family}", draw, caption)


def _places(graph: Graph) -> Floats:
    """Rows by distance from the start; a chain as a snake; a ring where all start at once."""
    count, edges = len(graph.weights), graph.transitions > 0
    rows = [np.flatnonzero(graph.weights).tolist()]
    while later := [
        int(heir)
        for heir in np.flatnonzero(edges[rows[-1]].any(axis=0))
        if not any(heir in row for row in rows)
    ]:
        rows.append(later)
    places = np.zeros((count, 2))
    if len(rows) == count:
        line, step = np.divmod(np.arange(count), _CHAIN_ROW)
        across = np.where(line % 2, _CHAIN_ROW - 1 - step, step)
        places[np.ravel(rows)] = _CHAIN_STEP * np.column_stack([across, -line])
    elif len(rows) == 1 and count > 2 and edges.sum() > count:
        angles = 2 * math.pi * np.arange(count) / count
        radius = 0.9 / math.sin(math.pi / count)
        places = radius * np.column_stack([1.3 * np.sin(angles), np.cos(angles)])
    else:
        for depth, row in enumerate(rows):
            places[row, 0] = _ACROSS * (np.arange(len(row)) - (len(row) - 1) / 2)
            places[row, 1] = -_DOWN * depth
    return places


def _curve(places: Floats, start: int, end: int, both_ways: bool) -> Floats:
    """Points from rim to rim, on the straightest arc that passes clear of the other nodes."""
    first, last = places[start], places[end]
    sideways = (last - first) @ np.array([[0, 1], [-1, 0]])
    others = np.delete(places, [start, end], axis=0)
    for bend in (one for one in _BENDS if one > 0 or not both_ways):
        control = (first + last) / 2 + bend * sideways
        points = (1 - _ALONG) ** 2 * first + 2 * _ALONG * (1 - _ALONG) * control + _ALONG**2 * last
        if _distances(points, others).min() > 1.25 * _RADIUS:
            break
    outside: Floats = points[_distances(points, places[[start, end]]) > _RADIUS + 0.02]
    return outside


def _clearest(curve: Floats, others: list[Floats]) -> Floats:
    """A place for the label in the arrow's first half, away from other arrows and labels."""
    candidates = curve[len(curve) // 5 : len(curve) // 2][::-1]
    room = _distances(candidates, np.vstack([np.empty((0, 2)), *others]))
    place: Floats = candidates[np.minimum(room, 0.25).argmax()]
    return place


def _distances(points: Floats, others: Floats) -> Floats:
    """From each point to the nearest of the others."""
    nearest: Floats = np.linalg.norm(points[:, None] - others, axis=2).min(axis=1, initial=np.inf)
    return nearest


def _draw_edge(axes: Axes, curve: Floats) -> None:
    axes.plot(*curve[:-2].T, color=GREY, linewidth=1, zorder=1)
    head: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 13, "shrinkA": 0, "shrinkB": 0}
    axes.add_patch(FancyArrowPatch(tuple(curve[-4]), tuple(curve[-1]), color=GREY, **head))


def _share(value: float) -> str:
    simple = Fraction(value).limit_denominator(12)
    is_decimal = 10 % simple.denominator == 0 and simple != Fraction(1, 2)
    return str(simple) if abs(simple - value) < 1e-12 and not is_decimal else f"{value:.6g}"
