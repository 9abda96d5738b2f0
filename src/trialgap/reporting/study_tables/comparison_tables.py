"""Tables with a row for each estimate of a comparison: sensitivity analyses, and subgroups."""

import math
from collections.abc import Sequence

from trialgap.core.outputs import Note, Row, grouped, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import joined, level_name, p_value, sentence_case
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.number_formats import Formats
from trialgap.reporting.report_contents import FamilyContents, TrialContents
from trialgap.reporting.study_tables import table_wording as words
from trialgap.reporting.study_tables.study_table import Group, StudyTable

_ESTIMATES = "n: subjects analysed in the arms compared. A ratio is shown without its SE."


def sensitivity_table(
    endpoint: TrialContents, formats: Formats, families: Sequence[FamilyContents]
) -> StudyTable | None:
    """Each comparison under every analysis and assumption, the primary first."""
    views = [view for view in endpoint.analyses if endpoint.role_of(view) != "supplementary"]
    views.sort(key=lambda view: endpoint.role_of(view) != "primary")
    found = [
        (n, view, row) for n, view in enumerate(views, 1) for row in _compared(view, "estimates")
    ]
    level, mixed = _level([row for _, _, row in found])
    lines: dict[str, list[list[str]]] = {}
    planned, stressed = set[tuple[str, str]](), set[str]()
    for number, view, row in found:
        heading = _heading(view, row)
        is_primary = endpoint.role_of(view) == "primary" and (heading, view.name) not in planned
        planned.add((heading, view.name))
        stressed.update([] if is_primary else [heading])
        name = f"{names.analysis_name(view)}{' (primary)' * is_primary} [{number}]"
        labels = [name, sentence_case(names.method_name(view)), names.assumed(view, row)]
        lines.setdefault(heading, []).append([*labels, *_cells(view, row, formats, mixed=mixed)])
    if not stressed:
        return None
    footnotes = [f"{_ESTIMATES} {words.TWO_SIDED}"]
    for number, view in enumerate(views, 1):
        footnotes.append(" ".join([f"[{number}]", *words.model_notes(view, families)]))
    return StudyTable(
        f"{words.endpoint_title(endpoint)}: sensitivity analyses",
        ["Analysis", "Method", "Assumption", "n", "Estimate (SE)", level, "p-value"],
        [Group(heading, rows) for heading, rows in lines.items() if heading in stressed],
        [words.population(endpoint)],
        words.with_trial_notes(endpoint.trial, footnotes),
        text_columns=3,
    )


def subgroup_table(
    endpoint: TrialContents,
    view: AnalysisView,
    formats: Formats,
    families: Sequence[FamilyContents],
) -> StudyTable | None:
    if not (found := list(_compared(view, "subgroups"))):
        return None
    level, groups = _level(found)[0], []
    stored = rows_of(view.earlier.tables.get("subgroup_notes", {}))
    notes = [Note(row["text"], bool(row["warning"])) for row in stored]
    for rows in grouped(found, "assumption", "estimand", "visit", "arm", "versus", "measure"):
        lines = []
        for levels in grouped(rows, "subgroup"):
            interaction = p_value(levels[0]["interaction_p_value"])
            lines += [
                [row["subgroup"], row["level"], *_cells(view, row, formats), interaction * (not i)]
                for i, row in enumerate(levels)
            ]
        groups.append(Group(f"{_heading(view, rows[0])} ({names.assumed(view, rows[0])})", lines))
    footnotes = [
        f"{_ESTIMATES} {words.TWO_SIDED} The interaction tests whether the comparison is the same "
        "at every level.",
        *words.model_notes(view, families),
        *dict.fromkeys(
            f"No estimate for {row['subgroup']} {row['level']}: {row['reason']}"
            for row in found
            if row.get("reason")
        ),
        *(note.text for note in notes if not note.warning),
        *words.cautions(notes),
    ]
    factors = joined(list(dict.fromkeys(row["subgroup"] for row in found)))
    return StudyTable(
        f"{words.endpoint_title(endpoint)}: subgroups by {factors}",
        ["Subgroup", "Level", "n", "Estimate (SE)", level, "p-value", "Interaction p-value"],
        groups,
        [f"Analysis: {view.settings.label or names.method_name(view)}", words.population(endpoint)],
        words.with_trial_notes(view.trial, footnotes),
        text_columns=2,
    )


def _compared(view: AnalysisView, table: str) -> list[Row]:
    rows = rows_of(view.earlier.tables.get(table, {}))
    return names.in_order(view.trial, [row for row in rows if row["versus"]])


def _heading(view: AnalysisView, row: Row) -> str:
    measure = names.measure_label(view, row) + " per unit of dose" * names.is_trend(view, row)
    summary = sentence_case(names.summary_name(view, row))
    return f"{summary}: {names.comparison_name(view, row)}, {measure}"


def _level(rows: list[Row]) -> tuple[str, bool]:
    """The heading of the intervals, and whether their levels differ."""
    levels = {level_name(row["confidence"]) for row in rows}
    return (f"{levels.pop()} CI", False) if len(levels) == 1 else ("CI", True)


def _cells(view: AnalysisView, row: Row, formats: Formats, *, mixed: bool = False) -> list[str]:
    if math.isnan(row["estimate"]):
        return [str(row["n"]), "not estimable", "", ""]
    shown = formats.of_row(view, row)
    estimate = shown.with_spread(row["estimate"], row["se"])
    return [
        str(row["n"]),
        shown.value(row["estimate"]) if is_ratio(row["measure"]) else estimate,
        shown.interval(row) + f", {level_name(row['confidence'])}" * mixed,
        p_value(row["p_value"]),
    ]
