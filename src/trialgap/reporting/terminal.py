"""The key results as lines of plain text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from trialgap.core.outputs import rows_of
from trialgap.core.wording import number, percent
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Block, Forest, Grid, Verdict
from trialgap.reporting.claims_grid import claims_findings
from trialgap.reporting.endpoint_opening import opening_blocks
from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.simulations import simulation_size

_WIDTH = 100


def key_results(contents: ReportContents) -> list[str]:
    lines: list[str] = []
    for family in contents.families:
        lines += ["", f"Claims: {family.name}"]
        lines += (line for text in claims_findings(family, contents) for line in _wrapped(text))
    for endpoint in contents.trials:
        lines += ["", endpoint.name, *_endpoint_lines(endpoint)]
    for name, rows in contents.simulations.items():
        lines += ["", name, f"  {simulation_size(rows)}"]
    return [line.replace("\xa0", " ") for line in lines]


def _endpoint_lines(endpoint: TrialContents) -> Iterator[str]:
    for block in opening_blocks(endpoint, formats_of(endpoint.primary)):
        yield from _block_lines(block)
    for view in endpoint.analyses:
        yield from _calibration_lines(view)
    if warnings := {n.text for view in endpoint.analyses for n in view.earlier.notes if n.warning}:
        yield f"  Warnings to read in the report: {len(warnings)}."


def _block_lines(block: Block) -> Iterable[str]:
    if isinstance(block, Verdict):
        return _wrapped(f"{block.headline} {block.text}")
    if isinstance(block, Grid):
        return _aligned([block.header[:-1], *(row[:-1] or row for row in block.rows)])
    if isinstance(block, Forest):
        rows: list[Sequence[str]] = [["", *block.header[1:-1]]]
        for title, bars in block.groups:
            rows += [[title], *([f"{bar.label}: {bar.detail}", *bar.cells[:-1]] for bar in bars)]
        return _aligned(rows)
    return []


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _aligned(rows: list[Sequence[str]]) -> Iterator[str]:
    """A row of one cell is a heading."""
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    widths = [max(map(len, column)) for column in columns]
    for row in rows:
        yield ("    " + "  " * (len(row) > 1) + "  ".join(map(str.ljust, row, widths))).rstrip()


def _calibration_lines(view: AnalysisView) -> Iterator[str]:
    for row in rows_of(view.earlier.tables.get("calibration", {})):
        is_main = (row["metric"], row["visit"]) == ("type_1_error", view.main_occasion().label)
        if is_main and row["failed"] < row["replicates"]:
            about = f"{names.summary_name(view, row)}, {names.assumed(view, row)}"
            yield from _wrapped(
                f"Type I error of “{names.analysis_name(view)}” for {names.claim_name(view, row)} "
                f"({about}): {percent(row['value'], 1)} ± {number(100 * row['mc_se'], 1)}, at a "
                f"nominal {100 * row['alpha']:g}%."
            )
