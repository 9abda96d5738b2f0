"""The report's outline: the answer first, then each trial, then how it was made."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata

from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.analysis.result_rows import result_rows
from trialgap.core.wording import joined
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph
from trialgap.reporting.claims_grid import claims_blocks, multiplicity_sentence
from trialgap.reporting.efficiency import efficiency_blocks
from trialgap.reporting.follow_up_curves import follow_up_blocks
from trialgap.reporting.forest import forest_plots
from trialgap.reporting.headline import Verdict, verdicts
from trialgap.reporting.missingness import missingness_blocks
from trialgap.reporting.panels import panel_blocks
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.result_grids import estimates_grid, tests_grid
from trialgap.reporting.simulations import simulation_blocks
from trialgap.reporting.trajectories import trajectory_blocks

_LIBRARIES = ("trialgap", "numpy", "scipy")


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block | Verdict] = field(default_factory=list)
    parts: list["Section"] = field(default_factory=list)


def outline(contents: ReportContents) -> list[Section]:
    answers = [Section(trial.name, list(_answer(trial))) for trial in contents.trials]
    sections = [_trial_section(trial, contents) for trial in contents.trials]
    if len(answers) == 1:
        sections.insert(0, Section("The answer", answers[0].blocks))
    elif answers:
        sections.insert(0, Section("The answer", parts=answers))
    if contents.families:
        sections.insert(0, Section("Which claims survive", [*claims_blocks(contents)]))
    for name, rows in contents.simulations.items():
        sections.append(Section(f"Simulation: {name}", [*simulation_blocks(rows)]))
    return [*sections, Section("How this report was made", list(_provenance(contents)))]


def _answer(trial: TrialContents) -> Iterator[Block | Verdict]:
    yield from verdicts(trial.analyses)
    yield from forest_plots(trial.analyses)
    warned: dict[str, list[str]] = {}
    for view in trial.analyses:
        for note in view.earlier.notes:
            if note.warning:
                warned.setdefault(note.text, []).append(view.name)
    for text, names in warned.items():
        yield Paragraph(f"{joined(names)}: {text}", warning=True)


def _trial_section(trial: TrialContents, contents: ReportContents) -> Section:
    list_subjects = contents.list_subjects
    parts = [
        Section("Who is missing", [*missingness_blocks(trial.trial, list_subjects=list_subjects)]),
        Section("Follow-up", [*follow_up_blocks(trial.trial)])
        if trial.trial.follow_up
        else Section("Trajectories", [*trajectory_blocks(trial.trial)]),
        Section("Estimators side by side", [*efficiency_blocks(trial.analyses)]),
        *(
            Section(f"Analysis: {view.name}", [*_analysis(view, contents)])
            for view in trial.analyses
        ),
    ]
    return Section(f"Endpoint: {trial.name}", parts=[part for part in parts if part.blocks])


def _analysis(view: AnalysisView, contents: ReportContents) -> Iterator[Block]:
    notes = view.earlier.notes
    yield estimates_grid(result_rows([view], "estimates"))
    yield tests_grid(result_rows([view], "tests"))
    yield from (Paragraph(note.text, warning=True) for note in notes if note.warning)
    yield from (Paragraph(note.text) for note in notes if not note.warning)
    yield from panel_blocks(view)
    yield Heading("Methods")
    yield Paragraph(methods_paragraph(view, multiplicity_sentence(contents.families, view.name)))


def _provenance(contents: ReportContents) -> Iterator[Block]:
    versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    software = joined([*versions, f"Python {platform.python_version()}"])
    yield Paragraph(
        f"Computed with {software}, from seed {contents.seed}. The CSV and Parquet files beside "
        "this page hold the results at full precision."
    )
    files = [
        [trial.name, file, digest]
        for trial in contents.trials
        for file, digest in trial.data_hashes.items()
    ]
    if files:
        yield Grid("Data files", ["Endpoint", "File", "SHA-256"], files, text_columns=3)
