"""A study table as an RTF document."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path

from trialgap.reporting.page_layout import (
    FONT,
    GAP,
    INDENT,
    LINE,
    MARGIN,
    PADDING,
    Page,
    pages_of,
    paper_for,
    spanned,
)
from trialgap.reporting.study_tables.study_table import StudyTable

_TWIPS = 20
_ABOVE, _BELOW = r"\clbrdrt\brdrs\brdrw10", r"\clbrdrb\brdrs\brdrw10"
_PAGE_NUMBER = (
    r"Page {\field{\*\fldinst PAGE}{\fldrslt 1}} of {\field{\*\fldinst NUMPAGES}{\fldrslt 1}}"
)


def write_rtf(study: str, table: StudyTable, path: Path) -> None:
    """`study` heads every page."""
    paper = paper_for(table)
    width, height, scale = paper.width * _TWIPS, paper.height * _TWIPS, paper.scale
    sides = zip("lrtb", (paper.side_margin, paper.side_margin, MARGIN, MARGIN), strict=True)
    margins = "".join(rf"\marg{side}{margin * _TWIPS}" for side, margin in sides)
    numbered = f"Table {table.number}. " * bool(table.number)
    lines = [
        r"{\rtf1\ansi\ansicpg1252\uc1\deff0{\fonttbl{\f0\froman\fcharset0 Times New Roman;}}",
        rf"\paperw{width}\paperh{height}{margins}" + r"\landscape" * (width > height),
        r"\sectd" + r"\lndscpsxn" * (width > height) + r"\headery720\footery720",
        rf"{{\header{_style('ql', 1)}{_escaped(study)}\par}}",
        rf"{{\footer{_style('qr', 1)}{_escaped(numbered)}{_PAGE_NUMBER}\par}}",
    ]
    pages = list(pages_of(table))
    for position, page in enumerate(pages):
        lines += _titles(table, scale, continued=position > 0)
        lines += _rows(table, page, scale)
        notes = table.footnotes
        if page is not pages[-1]:
            notes = ["Continued." + " Footnotes follow the table." * bool(notes)]
        lines += [_paragraph(note, r"ql\sb40", scale, FONT - 1) for note in notes or [""]]
    path.write_text("\n".join([*lines, "}\n"]), encoding="ascii")


def _titles(table: StudyTable, scale: float, *, continued: bool) -> Iterator[str]:
    titles = table.title_lines(continued=continued)
    for position, text in enumerate(titles):
        look = r"qc\keepn" + r"\pagebb" * (continued and position == 0)
        look += rf"\sa{2 * GAP * _TWIPS}" * (position == len(titles) - 1)
        is_main = position < len(titles) - len(table.subtitles)
        yield _paragraph(text, look + r"\b" * is_main, scale, FONT + is_main)


def _rows(table: StudyTable, page: Page, scale: float) -> Iterator[str]:
    sides = ["ql" if i < table.text_columns else "qc" for i in range(len(page.header))]
    gap, count = rf"\sb{GAP * _TWIPS * scale:.0f}", len(page.header)
    looks = [rf"{side}\b{gap}\sa{GAP * _TWIPS * scale:.0f}" for side in sides]
    yield _row(
        page.header, page.widths, looks, [rf"\clvertalb{_ABOVE}{_BELOW}"] * count, scale, True
    )
    for group in page.groups:
        if group.heading:
            yield _row([group.heading], page.widths, [rf"ql\b\keepn{gap}"], [""], scale)
        for position, cells in enumerate(group.rows):
            looks = [side + gap * (position == 0 and not group.heading) for side in sides]
            looks[0] += rf"\li{INDENT * _TWIPS * scale:.0f}" * bool(group.heading)
            is_last = group is page.groups[-1] and position == len(group.rows) - 1
            edges = [_BELOW * is_last] * len(cells)
            # A rule above it shows that a cell belongs to no one column.
            edges[-1] += _ABOVE * (position == 0 and len(cells) < count)
            yield _row(cells, page.widths, looks, edges, scale)


def _row(
    cells: Sequence[str],
    widths: Sequence[float],
    looks: list[str],
    edges: list[str],
    scale: float,
    is_header: bool = False,
) -> str:
    rights = zip(edges, accumulate(spanned(cells, widths)), strict=True)
    return (
        r"\trowd"
        + r"\trhdr" * is_header
        + rf"\trkeep\trgaph{PADDING * _TWIPS * scale:.0f}\trleft0"
        + "".join(rf"{edge}\cellx{right * _TWIPS * scale:.0f}" for edge, right in rights)
        + "".join(
            _style(rf"intbl\{look}", scale) + rf"{_escaped(cell)}\cell"
            for cell, look in zip(cells, looks, strict=False)
        )
        + r"\row"
    )


def _paragraph(text: str, look: str, scale: float, size: int) -> str:
    return rf"{_style(look, scale, size)}{_escaped(text)}\par"


def _style(look: str, scale: float, size: int = FONT) -> str:
    """Lines have an exact height, so that a page holds what the layout expects."""
    line = (LINE + size - FONT) * _TWIPS * scale
    return rf"\pard\plain\{look}\sl-{line:.0f}\slmult0\f0\fs{2 * size * scale:.0f} "


def _escaped(text: str) -> str:
    """Braces and backslashes would be commands."""
    units = memoryview(text.encode("utf-16-le", "replace")).cast("h")
    return "".join(map(_unit, units))


def _unit(unit: int) -> str:
    if 0 <= unit < 32:
        return r"\line " if unit == ord("\n") else " "
    return chr(unit) if 32 <= unit < 127 and chr(unit) not in "\\{}" else f"\\u{unit}?"
