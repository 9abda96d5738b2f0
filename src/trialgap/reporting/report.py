"""Write everything that goes in `reports/`."""

from pathlib import Path

from trialgap.analysis.descriptives import descriptive_rows
from trialgap.analysis.multiplicity import FAMILY_TABLES
from trialgap.analysis.result_rows import result_rows
from trialgap.reporting.number_formats import Formats, formats_of
from trialgap.reporting.page import render_page
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.result_grids import estimates_grid, tests_grid
from trialgap.reporting.rtf import write_rtf
from trialgap.reporting.study_tables.catalogue import study_tables
from trialgap.reporting.study_tables.study_table import from_grid
from trialgap.reporting.table_files import write_table_files

_GRIDS = {"estimates": estimates_grid, "tests": tests_grid}


def write_report(contents: ReportContents, folder: Path) -> None:
    for table in ("estimates", "tests", "subgroups", "calibration", "tipping_points"):
        if rows := result_rows(contents.analyses, table):
            write_table_files(rows, folder / table)
    formats = {name: one for trial in contents.trials for name, one in _formats(trial).items()}
    if analyses := [(view, formats[view.name]) for view in contents.analyses]:
        for table, grid in _GRIDS.items():
            write_rtf(contents.title, from_grid(grid(analyses)), folder / f"{table}.rtf")
    if rows := [row for one in contents.trials for row in descriptive_rows(one.primary)]:
        write_table_files(rows, folder / "descriptives")
    for table in FAMILY_TABLES:
        if rows := [row for family in contents.families for row in family.rows(table)]:
            write_table_files(rows, folder / table)
    studies = contents.simulations
    if rows := [{"simulation": name} | row for name in studies for row in studies[name]]:
        write_table_files(rows, folder / "simulation")
    for stem, study_table in study_tables(contents).items():
        (folder / "tables").mkdir(exist_ok=True)
        write_rtf(contents.title, study_table, folder / "tables" / f"{stem}.rtf")
    page = render_page(contents)
    for name, svg in page.figures.items():
        (folder / "figures").mkdir(exist_ok=True)
        (folder / "figures" / name).write_bytes(svg.encode())
    (folder / "report.html").write_text(page.html, encoding="utf-8")


def _formats(endpoint: TrialContents) -> dict[str, Formats]:
    return dict.fromkeys((view.name for view in endpoint.analyses), formats_of(endpoint.primary))
