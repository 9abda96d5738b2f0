"""What a study table is made of. All text is plain, and every number is already rounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from trialgap.reporting.blocks import Grid


@dataclass(frozen=True)
class Group:
    heading: str
    rows: Sequence[Sequence[str]]
    """The last cell of a short row spans the remaining columns."""
    under: str = ""
    """The heading of an earlier group, without which this one cannot be read."""


@dataclass(frozen=True)
class StudyTable:
    title: str
    header: Sequence[str]
    """A heading may have several lines."""
    groups: Sequence[Group]
    subtitles: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    text_columns: int = 1
    """How many leading columns are labels."""
    number: str = ""

    def title_lines(self, *, continued: bool = False) -> list[str]:
        first, *rest = [f"Table {self.number}"] * bool(self.number) + [self.title, *self.subtitles]
        return [first + " (continued)" * continued, *rest]


def from_grid(grid: Grid) -> StudyTable:
    """Any row may start a page, so each one repeats the labels that the grid leaves blank."""
    columns = [list(column) for column in zip(*grid.rows, strict=True)]
    for column in columns[: grid.text_columns]:
        column[:] = accumulate(column, lambda above, cell: cell or above)
    rows = Group("", list(zip(*columns, strict=True)))
    return StudyTable(grid.caption, grid.header, [rows], text_columns=grid.text_columns)
