"""Forest plots of each comparison within the levels of the subgroups."""

from trialgap.core import wording
from trialgap.core.labels import MISSING_LEVEL
from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.reporting import names
from trialgap.reporting.blocks import Bar, Block, Forest, Heading, Paragraph
from trialgap.reporting.forest import Axis, axis_caption
from trialgap.reporting.shown_analysis import ShownAnalysis

ORDER = 2

_KEYS = ("assumption", "estimand", "visit", "arm", "versus", "measure")
_INTERACTION = (
    "The interaction p-value is from a Wald test that the comparison is the same in all levels "
    "with an estimate, on their joint covariance, with Welch's F as its reference where degrees of "
    "freedom are finite. Nothing here is adjusted for multiplicity."
)


def build(view: ShownAnalysis) -> list[Block]:
    if "subgroups" not in view.earlier.tables:
        return []
    tables, visit = view.earlier.tables, view.main_occasion().label
    compared = [r for r in rows_of(tables["subgroups"]) if r["versus"] and r["visit"] == visit]
    overall = {_key(row): row for row in rows_of(tables["estimates"])}
    how = "The analysis was repeated on each level's subjects alone."
    if view.settings.imputes:
        how = "Outcomes were imputed once, for the whole trial, and each level was then analysed."
    blocks: list[Block] = [Heading("Subgroups"), Paragraph(f"{how} {_INTERACTION}")]
    blocks += [_forest(view, overall[_key(rows[0])], rows) for rows in grouped(compared, *_KEYS)]
    blocks += map(
        Paragraph,
        dict.fromkeys(
            f"No estimate where {row['subgroup']} is {row['level']}: {row['reason']}"
            for row in compared
            if row["reason"] and row["level"] != MISSING_LEVEL
        ),
    )
    notes = rows_of(tables.get("subgroup_notes", {}))
    return blocks + [Paragraph(note["text"], bool(note["warning"])) for note in notes]


def _key(row: Row) -> tuple[str, ...]:
    return tuple(row[key] for key in _KEYS)


def _forest(view: ShownAnalysis, overall: Row, rows: list[Row]) -> Forest:
    axis = Axis([overall, *rows], [], view.formats.of_row(view, overall))

    def bar(name: str, levels: list[Row], row: Row) -> Bar:
        subjects, observed = (sum(one[key] for one in levels) for key in ("subjects", "observed"))
        positions = axis.places(row)
        cell = axis.shown.with_limits(row) if positions else "no estimate"
        dashed = [axis.place(overall["estimate"])] if axis.places(overall) else []
        return Bar(name, f"n = {subjects} ({observed})", positions, [cell], dashed)

    subgroups = grouped(rows, "subgroup")
    title = wording.sentence_case(names.comparison_name(view, overall))
    groups = [(title, [bar("All", subgroups[0], overall)])]
    for levels in subgroups:
        chance = wording.p_is(levels[0]["interaction_p_value"])
        bars = [bar(row["level"], [row], row) for row in levels]
        groups.append((f"{levels[0]['subgroup']} (interaction {chance})", bars))
    caption = (
        f"{axis_caption(view, overall)} The assumption is {names.assumed(view, overall)}. The "
        "dashed line is the estimate in all subjects. n counts the subjects in these arms, and in "
        f"brackets those {'followed in full' if view.trial.follow_up else 'with the outcome'}."
    )
    name = f"subgroups {overall['assumption']} {overall['estimand']}"
    header = ["Subgroup", f"Estimate ({wording.level_name(overall['confidence'])} CI)"]
    return Forest(name, caption, header, groups, axis.ticks(), axis.place(axis.null))
