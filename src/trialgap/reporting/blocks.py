"""What a part of the report is made of. All text is plain; the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.methods.context import Context

AnalysisView = Context[AnalysisSettings]
"""A finished analysis: `earlier` holds the output of all its stages."""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Plot:
    name: str
    """A few words for the SVG file's name."""
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already formatted."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many leading columns are labels; the rest are numbers, aligned right."""


Block = Heading | Paragraph | Plot | Grid
