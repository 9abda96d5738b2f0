"""The outline as one self-contained HTML page, and each of its figures as SVG."""

import base64
import re
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from trialgap.reporting.blocks import Forest, Picture
from trialgap.reporting.pictures import picture_of
from trialgap.reporting.report_contents import ReportContents
from trialgap.reporting.sections import outline

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass
class Page:
    html: str = ""
    figures: dict[str, str] = field(default_factory=dict)
    """Each one's SVG by the name of its file, which starts with its number on the page."""

    def keep(self, figure: Picture | Forest) -> int:
        """Returns its number."""
        if isinstance(figure, Picture):
            svg = figure.wide
        else:
            svg = _TEMPLATES.get_template("forest.svg").render(forest=figure)
        number, name = len(self.figures) + 1, re.sub(r"[^a-z0-9]+", "_", figure.name.lower())[:60]
        self.figures[f"{number:02}_{name}.svg"] = svg
        return number


def render_page(contents: ReportContents) -> Page:
    page = Page()
    page.html = _TEMPLATES.get_template("report.html").render(
        title=contents.title,
        failures=contents.failures,
        sections=outline(contents),
        keep=page.keep,
        picture_of=picture_of,
        image=_image,
        kind=lambda block: type(block).__name__,
    )
    return page


def _image(svg: str) -> str:
    """As an image, so that nothing in a figure can act on the page."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
