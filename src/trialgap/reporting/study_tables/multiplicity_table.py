"""A family of hypotheses with its adjusted p-values: as planned, then under each assumption."""

from trialgap.core.outputs import Row, grouped
from trialgap.core.wording import p_value, sentence_case
from trialgap.reporting import names
from trialgap.reporting.claims_grid import procedure_in_words, scenario_name
from trialgap.reporting.report_contents import FamilyContents, ReportContents, TrialContents
from trialgap.reporting.study_tables import table_wording as words
from trialgap.reporting.study_tables.study_table import Group, StudyTable

_KEPT = "†"


def multiplicity_table(family: FamilyContents, contents: ReportContents) -> StudyTable:
    rows = family.rows("multiplicity")
    endpoints = {view.name: one for one in contents.trials for view in one.analyses}
    groups = [
        Group(
            sentence_case(scenario_name(same[0], contents)),
            [_cells(row, endpoints[row["analysis"]]) for row in same],
        )
        for same in grouped(rows, "scenario")
    ]
    footnotes = [
        f"The familywise error was held {procedure_in_words(family.settings)}. p-values are "
        "one-sided, but for an F test. The level is the one at which the hypothesis was last "
        "tested; it is not reached if no level passed to it.",
        *[f"{_KEPT} No such analysis of this hypothesis: it keeps its planned p-value."]
        * any(row["kept_planned"] for row in rows),
        *words.cautions(family.output.notes),
    ]
    populations = dict.fromkeys(words.population(endpoints[row["analysis"]]) for row in rows)
    return StudyTable(
        f"Tests adjusted for multiplicity: {family.name}",
        ["Hypothesis", "Endpoint", "Claim", "p-value", "Adjusted p-value", "Level", "Result"],
        groups,
        list(populations),
        footnotes,
        text_columns=3,
    )


def _cells(row: Row, endpoint: TrialContents) -> list[str]:
    view = next(view for view in endpoint.analyses if view.name == row["analysis"])
    return [
        row["hypothesis"],
        f"{endpoint.name}: {names.summary_name(view, row)}",
        sentence_case(names.claim_name(view, row)),
        p_value(row["p_value"]) + _KEPT * bool(row["kept_planned"]),
        p_value(row["adjusted_p_value"]),
        f"{row['local_alpha']:.3g}" if row["local_alpha"] else "–",
        "shown" if row["reject"] else "not shown" if row["local_alpha"] else "not reached",
    ]
