"""Where each part of a chart goes, in points from the top left corner."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

from numpy.typing import ArrayLike

from trialgap.core.arrays import Floats
from trialgap.reporting.charts.chart import Boxes, Chart, Key, Line, Panel, Tick
from trialgap.reporting.charts.chart_scales import Scale, scales_of
from trialgap.reporting.charts.text_width import text_width
from trialgap.reporting.style import TEXT_SIZE, TITLE_SIZE

TICK_LENGTH, KEY_LENGTH = 3.5, 20.0
_LINE, _GAP = 11.0, 4.0
_LABEL_ROOM, _TICK_ROOM = _LINE + _GAP, TICK_LENGTH + _GAP
_SLANT = 40
_MOST_FOR_ROW_NAMES = 0.45
"""Of the chart's width."""


@dataclass(frozen=True)
class Label:
    """`y` is the middle of its line."""

    text: str
    x: float
    y: float
    anchor: Literal["start", "middle", "end"] = "middle"
    angle: float = 0
    size: float = TEXT_SIZE


@dataclass
class Frame:
    """A panel in its place."""

    panel: Panel
    x: Scale
    y: Scale
    left: float = 0
    top: float = 0
    width: float = 0
    height: float = 0
    x_ticks: Sequence[Tick] = ()
    y_ticks: Sequence[Tick] = ()
    slanted: bool = False

    def across(self, values: ArrayLike) -> Floats:
        return self.left + self.width * self.x.share(values)

    def down(self, values: ArrayLike) -> Floats:
        return self.top + self.height * (1 - self.y.share(values))


@dataclass
class Layout:
    width: float
    height: float = _GAP
    frames: list[Frame] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    keys: list[tuple[Line | Boxes, float, float]] = field(default_factory=list)
    """The legend's marks, each with its left end."""


def lay_out(chart: Chart, width: float, columns: int) -> Layout:
    columns = min(columns, len(chart.panels))
    frames = list(map(Frame, chart.panels, scales_of(chart, "x"), scales_of(chart, "y")))
    layout, edge = Layout(width, frames=frames), _LABEL_ROOM * bool(chart.y_label)
    for index, frame in enumerate(frames):
        _choose_y_ticks(frame, _MOST_FOR_ROW_NAMES * width)
        if chart.share_y == "all" and index % columns:
            frame.y_ticks = [(place, "") for place, _ in frame.y_ticks]
            frame.y = replace(frame.y, axis=replace(frame.y.axis, label=""))
    _place_columns(frames, columns, edge, width)
    _add_legend(layout, chart.legend)
    top = layout.height
    for start in range(0, len(frames), columns):
        _add_row(layout, frames[start : start + columns])
    if chart.y_label:
        layout.labels.append(Label(chart.y_label, _LINE * 0.7, (top + layout.height) / 2, angle=90))
    if chart.x_label:
        middle = (frames[0].left + width) / 2
        layout.labels.append(_within(chart.x_label, middle, layout.height + _GAP, 0, width))
        layout.height += _LABEL_ROOM
    return layout


def _choose_y_ticks(frame: Frame, room: float) -> None:
    """Long names of rows are wrapped, and the panel grows to hold them."""
    ticks = frame.y.ticks(_most_steps(frame.panel.height, 2 * TEXT_SIZE))
    frame.height, frame.y_ticks = frame.panel.height, ticks
    if frame.y.axis.ticks:
        frame.y_ticks = [(place, _wrapped(label, room)) for place, label in ticks]
        lines = max(label.count("\n") + 1 for _, label in frame.y_ticks)
        frame.height = max(frame.height, len(ticks) * (lines * _LINE + _GAP / 2))


def _place_columns(frames: list[Frame], columns: int, edge: float, width: float) -> None:
    """Equally wide. Margins and ticks depend on each other, so the margins grow until both fit."""
    lefts = [max(map(_left_margin, frames[column::columns])) for column in range(columns)]
    rights = [2 * _GAP] * columns
    grown = True
    while grown:
        taken = sum(lefts) + sum(rights)
        for index, frame in enumerate(frames):
            column = index % columns
            frame.width = max((width - edge - taken) / columns, _LINE)
            frame.left = edge + sum(lefts[: column + 1] + rights[:column]) + column * frame.width
            _choose_x_ticks(frame)
        for index, frame in enumerate(frames):
            for start, end in _spans(frame):
                column = index % columns
                lefts[column] = max(lefts[column], _GAP - start)
                rights[column] = max(rights[column], _GAP + end - frame.width)
        grown = sum(lefts) + sum(rights) > taken + 1


def _choose_x_ticks(frame: Frame) -> None:
    """Fewer where their labels would collide. Failing that, slanted, and then thinned."""
    frame.slanted = False
    if frame.panel.bare:
        return
    for steps in range(_most_steps(frame.width, 3 * TEXT_SIZE), 0, -1):
        frame.x_ticks = frame.x.ticks(steps)
        if all(end + _GAP <= start for (_, end), (start, _) in pairwise(_spans(frame))):
            return
    least = TEXT_SIZE / math.sin(math.radians(_SLANT)) / frame.width
    kept: list[Tick] = []
    for tick in reversed(frame.x_ticks):  # the last visit matters most
        if not kept or kept[0][0] - tick[0] >= least:
            kept.insert(0, tick)
    frame.slanted, frame.x_ticks = True, kept


def _spans(frame: Frame) -> Iterator[tuple[float, float]]:
    """Of the labels below a panel, from its left edge."""
    for place, label in frame.x_ticks:
        at, width = place * frame.width, text_width(label, TEXT_SIZE)
        if frame.slanted:
            yield at - width * math.cos(math.radians(_SLANT)), at
        else:
            yield at - width / 2, at + width / 2


def _add_legend(layout: Layout, keys: Sequence[Key]) -> None:
    """In centred rows, each as full as the width allows."""

    def width_of(*some: Key) -> float:
        return sum(KEY_LENGTH + text_width(name, TEXT_SIZE) + 4 * _GAP for name, _ in some)

    rows: list[list[Key]] = []
    for key in keys:
        if not rows or width_of(*rows[-1], key) > layout.width:
            rows.append([])
        rows[-1].append(key)
    for row in rows:
        x, y = max(layout.width - width_of(*row), 0) / 2 + _GAP, layout.height + _LABEL_ROOM / 2
        for name, mark in row:
            start = x + KEY_LENGTH + _GAP
            layout.keys.append((mark, x, y))
            size = _size_within(name, layout.width - start, TEXT_SIZE)
            layout.labels.append(Label(name, start, y, "start", size=size))
            x += width_of((name, mark))
        layout.height += _LABEL_ROOM
    layout.height += _GAP * bool(rows)


def _add_row(layout: Layout, frames: Sequence[Frame]) -> None:
    top = layout.height + _GAP + _LABEL_ROOM * any(frame.panel.title for frame in frames)
    bottom = top + max(frame.height for frame in frames) + max(map(_tick_depth, frames))
    # A title may reach halfway to the next panel.
    gaps = [(a.left + a.width + b.left) / 2 for a, b in pairwise(frames)]
    for frame, (start, end) in zip(frames, pairwise([0, *gaps, layout.width]), strict=True):
        frame.top, middle = top, frame.left + frame.width / 2
        y_label_at = frame.left - _left_margin(frame) + _LINE * 0.7
        layout.labels += [
            _within(frame.panel.title, middle, top - _LINE + 1, start, end, TITLE_SIZE),
            _within(frame.x.axis.label, middle, bottom + _LINE * 0.8, start, end),
            Label(frame.y.axis.label, y_label_at, top + frame.height / 2, angle=90),
            *_tick_labels(frame),
        ]
    layout.height = bottom + _LABEL_ROOM * any(frame.x.axis.label for frame in frames) + _GAP


def _tick_labels(frame: Frame) -> Iterator[Label]:
    below = frame.top + frame.height + _TICK_ROOM
    for place, label in frame.x_ticks:
        x = frame.left + place * frame.width
        yield Label(label, x, below, "end", _SLANT) if frame.slanted else Label(label, x, below + 4)
    for place, label in frame.y_ticks:
        lines, y = label.split("\n"), frame.top + (1 - place) * frame.height
        for index, line in enumerate(lines):
            shift = (index - (len(lines) - 1) / 2) * _LINE
            yield Label(line, frame.left - _TICK_ROOM, y + shift, "end")


def _left_margin(frame: Frame) -> float:
    return _GAP + _LABEL_ROOM * bool(frame.y.axis.label) + _widest(frame.y_ticks) + _TICK_ROOM


def _tick_depth(frame: Frame) -> float:
    rise = math.sin(math.radians(_SLANT)) * _widest(frame.x_ticks)
    return _TICK_ROOM + (_GAP + rise if frame.slanted else TEXT_SIZE) if frame.x_ticks else 0


def _widest(ticks: Sequence[Tick]) -> float:
    lines = [line for _, label in ticks for line in label.split("\n")]
    return max((text_width(line, TEXT_SIZE) for line in lines), default=0)


def _most_steps(length: float, least_step: float) -> int:
    return min(max(int(length / least_step), 1), 9)


def _wrapped(text: str, room: float) -> str:
    for letters in range(len(text), 0, -1):
        lines = textwrap.wrap(text, letters)
        if all(text_width(line, TEXT_SIZE) <= room for line in lines):
            return "\n".join(lines)
    return text


def _within(
    text: str, x: float, y: float, start: float, end: float, size: float = TEXT_SIZE
) -> Label:
    """Centred as near to `x` as those bounds allow."""
    size = _size_within(text, end - start - _GAP, size)
    half = (text_width(text, size) + _GAP) / 2
    return Label(text, min(max(x, start + half), end - half), y, size=size)


def _size_within(text: str, room: float, size: float) -> float:
    return min(size, room / text_width(text, 1)) if text_width(text, 1) else size
