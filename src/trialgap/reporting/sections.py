"""The report's outline: the claims, then each endpoint with its analyses, then how it was made."""

import platform
from collections.abc import Iterator
from importlib import metadata

from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.core.labels import counted
from trialgap.core.wording import joined
from trialgap.reporting import names
from trialgap.reporting.agreement import anchor_of
from trialgap.reporting.blocks import (
    AnalysisView,
    Block,
    Facts,
    Fold,
    Grid,
    Heading,
    Paragraph,
    Section,
    Verdict,
)
from trialgap.reporting.claims_grid import claims_blocks, multiplicity_sentence
from trialgap.reporting.efficiency import efficiency_blocks
from trialgap.reporting.endpoint_opening import opening_blocks
from trialgap.reporting.missingness import missingness_blocks
from trialgap.reporting.number_formats import Formats, formats_of
from trialgap.reporting.panels import panel_blocks
from trialgap.reporting.pictures import outcome_blocks, with_pictures
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.result_grids import estimates_grid, results_grid, tests_grid
from trialgap.reporting.shown_analysis import as_shown
from trialgap.reporting.simulations import simulation_blocks

_LIBRARIES = ("trialgap", "numpy", "scipy")


def outline(contents: ReportContents) -> list[Section]:
    sections = []
    for endpoint in contents.trials:
        formats = formats_of(endpoint.primary)
        parts = _about_data(endpoint, formats, list_subjects=contents.list_subjects)
        for view in sorted(endpoint.analyses, key=lambda view: endpoint.role_of(view) != "primary"):
            adjustment = multiplicity_sentence(contents.families, view.name)
            section = analysis_section(view, formats, endpoint.role_of(view), adjustment)
            parts.append(with_pictures(section, contents.analysis_pictures.get(view.name, ())))
        sections.append(Section(endpoint.name, list(opening_blocks(endpoint, formats)), parts))
    if contents.families:
        sections.insert(0, Section("Which claims survive", list(claims_blocks(contents))))
    elif len(sections) > 1:
        sections.insert(0, Section("At a glance", [Facts(list(map(_glance, sections)))]))
    for name, rows in contents.simulations.items():
        section = Section(f"Simulation: {name}", list(simulation_blocks(rows)))
        sections.append(with_pictures(section, contents.simulation_pictures.get(name, ())))
    return [*sections, Section("How this report was made", list(_provenance(contents)))]


def analysis_section(view: AnalysisView, formats: Formats, role: str, adjustment: str) -> Section:
    """It knows no other analysis. `adjustment` is a sentence on multiplicity, or empty."""
    notes, shown = view.earlier.notes, as_shown(view, formats)
    warnings = [Paragraph(note.text, warning=True) for note in notes if note.warning]
    blocks: list[Block] = [
        results_grid(view, formats),
        *warnings,
        *(Paragraph(note.text) for note in notes if not note.warning),
        *(panels := panel_blocks(shown, diagnostic=False)),
        Heading("Methods"),
        Paragraph(methods_paragraph(view, adjustment)),
        Fold(
            "Standard errors, degrees of freedom and Monte Carlo errors",
            [estimates_grid([(view, formats)]), tests_grid([(view, formats)])],
        ),
    ]
    if diagnostics := panel_blocks(shown, diagnostic=True):
        blocks.append(Fold("Diagnostics", diagnostics))
    count = sum(isinstance(one, Paragraph) and one.warning for one in (*warnings, *panels))
    aside = f"{role} analysis; {names.method_name(view)}"
    aside += f"; ⚠\xa0{counted(count, 'warning')}" * bool(count)
    return Section(names.analysis_name(view), blocks, aside=aside, anchor=anchor_of(view))


def _about_data(endpoint: TrialContents, formats: Formats, *, list_subjects: bool) -> list[Section]:
    trial = endpoint.trial
    title = "Follow-up" if trial.follow_up else "Observed outcomes"
    parts = [
        with_pictures(Section(title, list(outcome_blocks(trial))), endpoint.pictures),
        Section("Who is missing", list(missingness_blocks(trial, list_subjects=list_subjects))),
        Section(
            "Estimators side by side",
            efficiency_blocks(endpoint.analyses, formats),
            aside="how precise each one is",
        ),
    ]
    return [part for part in parts if part.blocks]


def _glance(endpoint: Section) -> tuple[str, str]:
    """The headlines of its result, and of any doubt about it."""
    headlines, is_result = [], True
    for block in endpoint.blocks:
        if isinstance(block, Heading):
            is_result = "result" in block.text
        elif isinstance(block, Verdict) and (is_result or block.tone == "mixed"):
            headlines.append(block.headline)
    return endpoint.title, "\n".join(headlines)


def _provenance(contents: ReportContents) -> Iterator[Block]:
    versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    software = joined([*versions, f"Python {platform.python_version()}"])
    tables = " The CSV and Parquet files beside this page hold the results at full precision."
    yield Paragraph(
        f"Computed with {software}, from seed {contents.seed}." + tables * (not contents.failures)
    )
    files = {pair: None for trial in contents.trials for pair in trial.data_hashes.items()}
    if files:
        yield Grid("Data files", ["File", "SHA-256"], list(files), text_columns=2)
