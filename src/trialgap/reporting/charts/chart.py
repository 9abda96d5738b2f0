"""What a chart shows, apart from any page. Sizes are in points, and all text is plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from trialgap.reporting.style import GREY, Series

THIN = 0.8


@dataclass(frozen=True)
class Line:
    """Broken wherever a value is not finite."""

    x: ArrayLike
    y: ArrayLike
    series: Series
    width: float = 1.5
    marker_size: float = 4.5
    opacity: float = 1.0
    hollow: bool = False


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    colour: str
    opacity: float = 0.15


@dataclass(frozen=True)
class Segments:
    """Separate strokes, such as intervals. One number stands for all."""

    x: tuple[ArrayLike, ArrayLike]
    y: tuple[ArrayLike, ArrayLike]
    colour: str
    width: float = 1.0


@dataclass(frozen=True)
class Boxes:
    """Each from the first of a pair to the second. One number stands for all."""

    x: tuple[ArrayLike, ArrayLike]
    y: tuple[ArrayLike, ArrayLike]
    colour: str
    hatch: str = ""
    """`stripes` or `dots`."""


@dataclass(frozen=True)
class Rule:
    """Across the whole panel, at one `x` or one `y`."""

    x: float | None = None
    y: float | None = None
    series: Series = Series(GREY)  # noqa: RUF009  (a tuple)


@dataclass(frozen=True)
class Text:
    x: float
    y: float
    text: str


Mark = Line | Band | Segments | Boxes | Rule | Text
Tick = tuple[float, str]


@dataclass(frozen=True)
class Axis:
    label: str = ""
    kind: Literal["number", "count", "share", "log"] = "number"
    """A share is labelled in percent, and a log with the number whose log it is."""
    limits: tuple[float | None, float | None] = (None, None)
    """Where one is not given, it lies just beyond the marks."""
    ticks: Sequence[Tick] | None = None
    """By default, round numbers."""


@dataclass(frozen=True)
class Panel:
    marks: Sequence[Mark]
    """From back to front."""
    title: str = ""
    x: Axis = Axis()
    y: Axis = Axis()
    height: float = 170
    """Without its title and labels."""
    bare: bool = False
    """Whether it has no axes, only the labels of its rows."""


Sharing = Literal["none", "column", "all"]
Key = tuple[str, Line | Boxes]
"""A name in the legend, and a mark that looks like those that it names."""


@dataclass(frozen=True)
class Chart:
    panels: Sequence[Panel]
    columns: int = 2
    legend: Sequence[Key] = ()
    share_x: Sharing = "none"
    """Which panels have the same limits."""
    share_y: Sharing = "none"
    x_label: str = ""
    """For all the panels at once."""
    y_label: str = ""
