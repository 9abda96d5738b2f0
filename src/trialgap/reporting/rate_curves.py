"""A simulation's rejection rates over the last axis of its grid: power curves, for example."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from trialgap.core.labels import as_number
from trialgap.core.outputs import Row
from trialgap.core.wording import hypothesis_name
from trialgap.reporting.blocks import Plot
from trialgap.reporting.matplotlib_figures import new_figure
from trialgap.reporting.style import series_style, shortened

_LINE_LABELS = (
    "analysis",
    "assumption",
    "estimand",
    "visit",
    "arm",
    "versus",
    "measure",
    "procedure",
    "detail",
)
_MOST_PANELS = 24
_MOST_LINES = 8

Point = tuple[float, float, float]
"""The axis's value, the rate, and its Monte Carlo error."""


def rate_curves(rows: Sequence[Row]) -> Iterator[Plot]:
    """One figure per kind of test, if the last axis is numeric and the figure stays legible."""
    rates = [row for row in rows if row["metric"] == "rejection_rate"]
    for test in dict.fromkeys(row["test"] for row in rates):
        chosen = [row for row in rates if row["test"] == test]
        panels = _panels(chosen)
        lines = list(dict.fromkeys(line for panel in panels.values() for line in panel))
        longest = max((len(line) for p in panels.values() for line in p.values()), default=0)
        if longest >= 3 and len(panels) <= _MOST_PANELS and len(lines) <= _MOST_LINES:
            yield _plot(test, _split(chosen[0]["scenario"])[1], panels, lines)


def _split(scenario: str) -> tuple[str, str, float | None]:
    """The earlier axes, the last axis's name, and its value."""
    earlier, _, last = scenario.rpartition(", ")
    name, _, value = last.rpartition("=")
    return earlier, name, as_number(value)


def _panels(rows: Sequence[Row]) -> dict[str, dict[str, list[Point]]]:
    varying = [name for name in _LINE_LABELS if len({row[name] for row in rows}) > 1]
    panels: dict[str, dict[str, list[Point]]] = {}
    for row in rows:
        title, _, position = _split(row["scenario"])
        if position is None:
            return {}
        line = ", ".join(row[name] for name in varying or ["analysis"])
        point = (position, row["value"], row["mc_se"])
        panels.setdefault(title, {}).setdefault(line, []).append(point)
    return panels


def _plot(
    test: str, axis: str, panels: dict[str, dict[str, list[Point]]], lines: list[str]
) -> Plot:
    height = 2.0 if len(panels) > 3 else 3.0

    def draw() -> Figure:
        figure, axes = new_figure(len(panels), columns=3, height=height, sharey=True)
        handles = {}
        for (title, panel), one in zip(panels.items(), axes, strict=True):
            for line, points in panel.items():
                positions, values, errors = zip(*sorted(points), strict=True)
                colour, dashes, marker = series_style(lines.index(line))
                bars = one.errorbar(
                    positions, values, errors, color=colour, ls=dashes, marker=marker, lw=1
                )
                handles[line] = bars.lines[0]
            one.set_title(shortened(title, 36), fontsize=8)
        axes[0].set_ylim(bottom=0)
        figure.supylabel("Rejection rate", fontsize="medium")
        figure.supxlabel(shortened(axis), fontsize="medium")
        labels = [shortened(line) for line in handles]
        figure.legend(list(handles.values()), labels, loc="outside upper center", ncols=4)
        return figure

    caption = (
        f"How often the {hypothesis_name(test)} test rejected, against {axis}. Bars reach one "
        "Monte Carlo standard error either way."
    )
    return Plot(f"rejection rate {test}", draw, caption)
