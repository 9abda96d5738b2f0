"""Where a study table's columns and rows fall on printed pages. Lengths are in points.

LibreOffice does not repeat an RTF table's heading, so the pages are laid out here.
"""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from trialgap.reporting.study_tables.study_table import Group, StudyTable

FONT, LINE, GAP, PADDING, INDENT = 9, 11, 4, 4, 9
MARGIN = 72
_SAFETY = 2 * LINE
_WIDEST_LABEL, _NARROW_LABEL, _LEAST_LABEL, _WIDEST_NUMBER = 150, 110, 70, 160
_BOLD = 1.15


@dataclass(frozen=True)
class Paper:
    width: int
    height: int
    side_margin: int = MARGIN
    scale: float = 1.0
    """Of the type, and of every other length within the margins."""

    @property
    def room(self) -> tuple[float, float]:
        """Across and down, before scaling."""
        across, down = self.width - 2 * self.side_margin, self.height - 2 * MARGIN
        return across / self.scale, down / self.scale


_PAPERS = [
    (Paper(612, 792), _WIDEST_LABEL),
    (Paper(792, 612), _NARROW_LABEL),
    (Paper(792, 612, MARGIN // 2), _NARROW_LABEL),
    (Paper(792, 612, MARGIN // 2, 7 / FONT), _LEAST_LABEL),
]
"""US Letter, in order of preference, each with the width that it must allow a label."""


@dataclass(frozen=True)
class Page:
    header: Sequence[str]
    widths: Sequence[float]
    groups: list[Group]


def paper_for(table: StudyTable) -> Paper:
    fitting = (paper for paper, label in _PAPERS if sum(_needed(table, label)) <= paper.room[0])
    return next(fitting, _PAPERS[-1][0])


def pages_of(table: StudyTable) -> Iterator[Page]:
    width, height = paper_for(table).room
    titles = sum(_lines(text, width / _BOLD**2) for text in table.title_lines(continued=True))
    notes = sum(
        2 + (LINE - 1) * _lines(note, width * FONT / (FONT - 1)) for note in table.footnotes
    )
    parts = list(_side_by_side(table, width))
    for part in parts:
        widths = _widths(part, width)
        header = _height(part.header, [one / _BOLD for one in widths]) + 4 * GAP
        room = height - titles * (LINE + 1) - header - _SAFETY
        for groups in _filled_pages(part.groups, widths, room, notes * (part is parts[-1])):
            yield Page(part.header, widths, groups)


def spanned(cells: Sequence[str], widths: Sequence[float]) -> list[float]:
    """The widths of a row's cells. In a short row, the last takes up the rest."""
    return [*widths[: len(cells) - 1], sum(widths[len(cells) - 1 :])]


def _filled_pages(
    groups: Sequence[Group], widths: Sequence[float], room: float, footnotes: float
) -> Iterator[list[Group]]:
    """A group stays whole if a page can hold it, and the last stays with the footnotes likewise."""

    def opening(group: Group) -> float:
        return GAP + _height([group.heading], [sum(widths) / _BOLD]) * bool(group.heading)

    page, left = list[Group](), room
    for group in groups:
        heights = [_height(row, widths) for row in group.rows]
        whole = opening(group) + sum(heights)
        wishes = [whole + footnotes * (group is groups[-1]), whole]
        if page and next((one for one in wishes if one <= room), 5 * LINE) > left:
            yield page
            page, left = [], room
        if not page and group.under:
            group = replace(group, heading=f"{group.under}, continued\n{group.heading}")
        start, left = 0, left - opening(group)
        for position, height in enumerate(heights):
            if height > left and position > start:
                yield [*page, replace(group, rows=group.rows[start:position])]
                page, start, left = [], position, room - opening(group)
            left -= height
        page.append(replace(group, rows=group.rows[start:]))
    yield page


def _side_by_side(table: StudyTable, width: float) -> Iterator[StudyTable]:
    """Columns that do not fit go on later pages, after the same labels."""
    needed, labels = _needed(table, _LEAST_LABEL), table.text_columns
    numbers, room = needed[labels:], width - sum(needed[:labels])
    if sum(numbers) <= room or len(numbers) < 2:
        yield table
        return
    room = width - max(sum(needed[:labels]), _WIDEST_LABEL)
    parts = math.ceil(len(numbers) / max(room // max(numbers), 1))
    across = math.ceil(len(numbers) / parts)

    def cut(row: Sequence[str], start: int) -> Sequence[str]:
        is_short = len(row) < len(table.header)
        return row if is_short else [*row[:labels], *row[start : start + across]]

    for start in range(labels, len(needed), across):
        groups = [replace(g, rows=[cut(row, start) for row in g.rows]) for g in table.groups]
        yield replace(table, header=cut(table.header, start), groups=groups)


def _needed(table: StudyTable, widest_label: float) -> list[float]:
    """Each column's width if no number wraps."""
    rows = [row for group in table.groups for row in group.rows if len(row) == len(table.header)]
    widths = []
    for position, (heading, *cells) in enumerate(zip(table.header, *rows, strict=True)):
        words = (_BOLD * _width(word) for word in heading.replace("\n", " ").split(" "))
        widest = max(*words, *map(_width, cells)) + 2 * PADDING
        most = widest_label if position < table.text_columns else _WIDEST_NUMBER
        widths.append(min(widest + INDENT * (position == 0), most))
    return widths


def _widths(table: StudyTable, width: float) -> list[float]:
    """Labels get what they need of the spare room, and all columns share the rest."""
    least, best = _needed(table, _LEAST_LABEL), _needed(table, width / 2)
    share = min(max(width - sum(least), 0) / max(sum(best) - sum(least), 1), 1)
    widths = [low + share * (high - low) for low, high in zip(least, best, strict=True)]
    spare = width - sum(widths)
    if spare < 0:
        return [one * width / sum(widths) for one in widths]
    return [one + spare / len(widths) for one in widths]


def _height(cells: Sequence[str], widths: Sequence[float]) -> float:
    rooms = [width - 2 * PADDING for width in spanned(cells, widths)]
    rooms[0] -= INDENT
    return LINE * max(map(_lines, cells, rooms))


def _lines(text: str, room: float) -> int:
    lines, room = 0, max(room, FONT) + 0.01
    for paragraph in text.split("\n"):
        used = math.inf
        for word in map(_width, paragraph.split(" ")):
            used += _width(" ") + word
            if used > room:
                lines, used = lines + 1 + int(word // room), word % room
    return lines


@cache
def _width(text: str) -> float:
    """In DejaVu Serif, the widest font that commonly stands in for Times."""
    return FONT * sum(map(_ems, text))


def _ems(letter: str) -> float:
    if letter in " .,:;()fijlrtI-/\xa0":
        return 0.37
    if letter in "%@MW—" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.64 if letter.isalnum() and not letter.isupper() and letter not in "mw" else 0.85
