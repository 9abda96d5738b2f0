"""What a part of the report is made of. All text is plain; the page escapes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from matplotlib.figure import Figure

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.methods.context import Context
from trialgap.reporting.charts.chart import Chart

AnalysisView = Context[AnalysisSettings]
"""A finished analysis: `earlier` holds the output of all its stages."""
Tone = Literal["holds", "mixed", "fails", "harm"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Verdict:
    """A conclusion, and the numbers behind it."""

    headline: str
    text: str
    tone: Tone


@dataclass(frozen=True)
class Facts:
    """Short texts, each after its term."""

    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Picture:
    """A plot as SVG."""

    name: str
    wide: str
    narrow: str | None
    """For a phone, if the plot stacks."""


@dataclass(frozen=True)
class Plot:
    name: str
    """A few words for the SVG file's name."""
    draw: Callable[[], Chart | Figure]
    caption: str
    stacks: bool = False
    """Whether a phone gets a `Figure` drawn again, as it does every `Chart`. If not, it scrolls."""
    picture: Picture | None = None
    """If it was drawn beforehand."""

    @cached_property
    def figure(self) -> Chart | Figure:
        """Made only on demand: drawing takes far longer than all the text."""
        return self.draw()


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already formatted."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """A row of one cell is a heading for those below it."""
    text_columns: int = 1
    """How many leading columns are labels; the rest are numbers, aligned right."""
    stacks: bool = False
    """Whether a phone shows each row as a few lines. If not, it scrolls."""


@dataclass(frozen=True)
class Bar:
    """A line of a forest plot. Positions run from 0 to 1 along the axis."""

    label: str
    detail: str
    positions: tuple[float, float, float] | None
    """The lower limit, the estimate and the upper limit, if there is an estimate."""
    cells: Sequence[str]
    margins: Sequence[float] = ()
    marked: bool = False
    """Whether it stands out from the rest."""
    link: str = ""


@dataclass(frozen=True)
class Forest:
    name: str
    caption: str
    header: Sequence[str]
    """Of the labels, and then of each cell."""
    groups: Sequence[tuple[str, Sequence[Bar]]]
    ticks: Sequence[tuple[float, str]]
    null: float


@dataclass(frozen=True)
class Fold:
    """Closed on a screen until it is asked for, and always printed."""

    summary: str
    blocks: Sequence["Block"]


Block = Heading | Paragraph | Verdict | Facts | Plot | Grid | Forest | Fold


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = ()
    parts: Sequence["Section"] = field(default_factory=list)
    aside: str = ""
    """A few words beside the title. A part that has them is folded, and not in the contents."""
    anchor: str = ""
