"""Write everything that goes in `reports/`."""

from pathlib import Path

from trialgap.analysis.descriptives import descriptive_rows
from trialgap.analysis.multiplicity import FAMILY_TABLES
from trialgap.analysis.result_rows import result_rows
from trialgap.reporting.page import write_page
from trialgap.reporting.report_contents import ReportContents
from trialgap.reporting.result_grids import estimates_grid, tests_grid
from trialgap.reporting.rtf import write_rtf
from trialgap.reporting.sections import outline
from trialgap.reporting.study_tables.catalogue import study_tables
from trialgap.reporting.study_tables.study_table import from_grid
from trialgap.reporting.style import figure_style
from trialgap.reporting.table_files import write_table_files

_GRIDS = {"estimates": estimates_grid, "tests": tests_grid}


def write_report(contents: ReportContents, folder: Path) -> None:
    for table in ("estimates", "tests", "subgroups", "calibration", "tipping_points"):
        if rows := result_rows(contents.analyses, table):
            write_table_files(rows, folder / table)
            if table in _GRIDS:
                write_rtf(contents.title, from_grid(_GRIDS[table](rows)), folder / f"{table}.rtf")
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
    with figure_style():
        write_page(contents.title, outline(contents), folder)
