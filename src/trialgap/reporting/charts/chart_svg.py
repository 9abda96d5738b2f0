"""A chart as SVG. Text stays text, and ElementTree escapes it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from trialgap.core.arrays import Floats
from trialgap.reporting.charts.chart import THIN, Band, Boxes, Chart, Line, Mark, Rule, Segments
from trialgap.reporting.charts.chart_layout import KEY_LENGTH, TICK_LENGTH, Frame, Label, lay_out
from trialgap.reporting.style import FONTS, PHONE_WIDTH, TEXT_SIZE, WIDTH

_POINTS_PER_INCH = 72
_DASHES = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}
"""In line widths."""
_HATCHES = {"stripes": "M-1 7L7 -1", "dots": "M2.5 3h1"}


def _ring(radii: ArrayLike, turn: float = 0) -> Floats:
    """Corners at equal angles, clockwise from the top."""
    angles = np.radians(turn + np.linspace(0, 360, np.size(radii), endpoint=False))
    return np.column_stack(
        [np.multiply(radii, np.sin(angles)), np.multiply(radii, -np.cos(angles))]
    )


_TRIANGLE = np.array([(0, -1), (1, 1), (-1, 1)], dtype=np.float64)
_CORNERS = {
    "s": _ring([2**0.5] * 4, 45),
    "D": _ring([2**0.5] * 4),
    "^": _TRIANGLE,
    "v": -_TRIANGLE,
    "<": _TRIANGLE[:, ::-1],
    ">": -_TRIANGLE[:, ::-1],
    "P": _ring([1, 1, 0.4] * 4, -15),
    "X": _ring([1.1, 1.1, 0.4] * 4, 30),
    "*": _ring([1, 0.4] * 5),
    "|": _ring([1, 1]),
}
"""Of each marker but the circle, in half its size."""


def chart_svg(chart: Chart, *, phone: bool = False) -> str:
    """A phone gets half the columns, with text of the same size."""
    inches, columns = (PHONE_WIDTH, max(chart.columns // 2, 1)) if phone else (WIDTH, chart.columns)
    layout = lay_out(chart, inches * _POINTS_PER_INCH, columns)
    width, height = _text(layout.width), _text(layout.height)
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}")
    fonts = ", ".join([*FONTS, "sans-serif"])
    _set(svg, width=f"{width}pt", height=f"{height}pt", font_family=fonts, font_size=TEXT_SIZE)
    _add(svg, "rect", width=width, height=height, fill="white")
    for number, frame in enumerate(layout.frames):
        _add_panel(svg, frame, f"panel{number}")
    for mark, x, y in layout.keys:
        if isinstance(mark, Line):
            _add_stroke(svg, mark, np.array([(x, y), (x + KEY_LENGTH, y)]))
            _add_markers(svg, mark, np.array([(x + KEY_LENGTH / 2, y)]))
        else:
            _add_boxes(svg, mark, np.array([(x, y - 3.5, x + KEY_LENGTH, y + 3.5)]))
    for label in layout.labels:
        _add_label(svg, label)
    return tostring(svg, encoding="unicode")


def _add_panel(svg: Element, frame: Frame, name: str) -> None:
    left, top, width, height = frame.left, frame.top, frame.width, frame.height
    marks = _add(svg, "g")
    for mark in frame.panel.marks:
        _add_mark(marks, mark, frame)
    if frame.panel.bare:
        return
    _add(_add(svg, "clipPath", id=name), "rect", x=left, y=top, width=width, height=height)
    _set(marks, clip_path=f"url(#{name})")
    bottom = top + height
    outline = f"M{_text(left, top)}V{_text(bottom)}h{_text(width)}"
    below = [f"M{_text(left + at * width, bottom)}v{TICK_LENGTH}" for at, _ in frame.x_ticks]
    beside = [f"M{_text(left, bottom - at * height)}h-{TICK_LENGTH}" for at, _ in frame.y_ticks]
    path = "".join([outline, *below, *beside])
    _add(svg, "path", d=path, fill="none", stroke="black", stroke_width=THIN)


def _add_mark(parent: Element, mark: Mark, frame: Frame) -> None:
    def placed(*pairs: tuple[ArrayLike, ArrayLike]) -> Floats:
        """A row of x, y, x, y, … for each point of the mark."""
        columns = [one for x, y in pairs for one in (frame.across(x), frame.down(y))]
        return np.column_stack(np.broadcast_arrays(*columns))

    if isinstance(mark, Line):
        points = placed((mark.x, mark.y))
        _add_stroke(parent, mark, points)
        _add_markers(parent, mark, points)
    elif isinstance(mark, Band):
        runs = _runs(placed((mark.x, mark.lower), (mark.x, mark.upper)))
        path = "".join(_path(np.vstack([run[:, :2], run[::-1, 2:]])) + "z" for run in runs)
        _add(parent, "path", d=path, fill=mark.colour, opacity=mark.opacity)
    elif isinstance(mark, Segments):
        ends = _finite(placed(*zip(mark.x, mark.y, strict=True)))
        path = "".join(map(_path, ends.reshape(-1, 2, 2)))
        _add(parent, "path", d=path, stroke=mark.colour, stroke_width=mark.width)
    elif isinstance(mark, Boxes):
        _add_boxes(parent, mark, placed(*zip(mark.x, mark.y, strict=True)))
    elif isinstance(mark, Rule):
        x = (frame.x.start, frame.x.end) if mark.x is None else mark.x
        y = (frame.y.start, frame.y.end) if mark.y is None else mark.y
        _add_stroke(parent, Line(x, y, mark.series, THIN), placed((x, y)))
    else:
        [(across, down)] = placed((mark.x, mark.y))
        _add_label(parent, Label(mark.text, across, down, size=8.5))


def _add_stroke(parent: Element, line: Line, points: Floats) -> None:
    colour, style, _ = line.series
    if style:
        path = _add(parent, "path", d="".join(map(_path, _runs(points))), fill="none")
        _set(path, stroke=colour, stroke_width=line.width, stroke_linejoin="round")
        if dashes := _DASHES[style]:
            _set(path, stroke_dasharray=_text(*(line.width * dash for dash in dashes)))


def _add_markers(parent: Element, line: Line, points: Floats) -> None:
    colour, _, marker = line.series
    if not marker:
        return
    radius = line.marker_size / 2
    if marker == "o":
        arc = f"a{_text(radius, radius)} 0 1 0 "
        shape = f"m{_text(-radius)} 0{arc}{_text(2 * radius)} 0{arc}{_text(-2 * radius)} 0z"
    else:  # each corner from the one before
        shape = f"m{_text(*np.diff(radius * _CORNERS[marker], axis=0, prepend=0).ravel())}z"
    path = "".join(f"M{_text(*point)}{shape}" for point in _finite(points).tolist())
    markers = _add(parent, "path", d=path, fill="white" if line.hollow else colour, stroke=colour)
    _set(markers, stroke_width=line.width if marker == "|" else 1, opacity=line.opacity)


def _add_boxes(parent: Element, boxes: Boxes, corners: Floats) -> None:
    outlines = _finite(corners)[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
    path = "".join(_path(outline) + "z" for outline in outlines)
    _add(parent, "path", d=path, fill=boxes.colour)
    if boxes.hatch:
        name = f"{boxes.hatch}{len(parent)}{parent.tag}"
        tile = _add(parent, "pattern", id=name, width=6, height=6, patternUnits="userSpaceOnUse")
        _add(tile, "path", d=_HATCHES[boxes.hatch], stroke="white", stroke_linecap="round")
        _add(parent, "path", d=path, fill=f"url(#{name})")


def _add_label(parent: Element, label: Label) -> None:
    if not label.text:
        return
    # Not `dominant-baseline`, which word processors ignore.
    text = _add(parent, "text", x=label.x, y=label.y + 0.35 * label.size, text_anchor=label.anchor)
    text.text = label.text
    if label.size != TEXT_SIZE:
        _set(text, font_size=label.size)
    if label.angle:
        _set(text, transform=f"rotate({_text(-label.angle, label.x, label.y)})")


def _finite(rows: Floats) -> Floats:
    kept: Floats = rows[np.isfinite(rows).all(axis=1)]
    return kept


def _runs(rows: Floats) -> Iterator[Floats]:
    """The stretches between rows that are not finite."""
    for piece in np.split(rows, np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        if len(run := _finite(piece)):
            yield run


def _path(points: Floats) -> str:
    """Without points that coincide on the page, as most do in a large trial's curves."""
    points = points.round(1)
    moved = np.append(True, np.diff(points, axis=0).any(axis=1))
    return f"M{_text(*points[moved].ravel().tolist())}"


def _text(*numbers: float) -> str:
    return " ".join(f"{round(number, 2):zg}" for number in numbers)


def _add(parent: Element, tag: str, **attributes: str | float) -> Element:
    element = SubElement(parent, tag)
    _set(element, **attributes)
    return element


def _set(element: Element, **attributes: str | float) -> None:
    for name, value in attributes.items():
        element.set(name.replace("_", "-"), value if isinstance(value, str) else _text(value))
