"""Which claims survive: for each family, claims down, assumptions across, and tipping points."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial

from trialgap.analysis.claim_scenarios import PLANNED
from trialgap.analysis.multiplicity import graph_of
from trialgap.config.multiplicity_settings import Family
from trialgap.core.labels import counted
from trialgap.core.outputs import Row, grouped
from trialgap.core.wording import (
    arm_name,
    assumption_name,
    joined,
    p_value,
    parameter_name,
    parameter_value,
    sentence_case,
)
from trialgap.reporting.blocks import Block, Grid, Heading, Paragraph
from trialgap.reporting.headline import claim_name, measure
from trialgap.reporting.report_contents import FamilyContents, ReportContents
from trialgap.reporting.testing_graph import graph_plot

_PROCEDURES = {
    "fixed_sequence": "testing in a fixed sequence",
    "holm": "Holm's procedure",
    "hochberg": "Hochberg's procedure",
    "dunnett": "Dunnett's procedure",
    "graph": "a weighted Bonferroni graph",
}
_KEPT = "†"
_MOST_ACROSS = 6


def claims_blocks(contents: ReportContents) -> Iterator[Block]:
    for family in contents.families:
        claims = grouped(family.rows("multiplicity"), "hypothesis")
        if len(contents.families) > 1:
            yield Heading(family.name)
        yield Paragraph(" ".join(_findings(claims)))
        yield from _survival_grids(family, claims, contents)
        yield from (Paragraph(note.text, note.warning) for note in family.output.notes)
        yield _tipping_grid(family, claims)
        if (graph := graph_of(family.settings)) is not None and len(claims) > 1:
            shown = [rows[0]["reject"] for rows in claims]
            yield graph_plot(family.name, list(family.settings.hypotheses), graph, shown)
        if len(claims[0]) > 1:
            yield _sources_grid(family)
    yield Paragraph("The rest of this report takes each test alone, with no adjustment.")


def claims_lines(contents: ReportContents) -> Iterator[str]:
    """For the terminal."""
    for family in contents.families:
        yield from ("", f"Claims: {family.name}")
        for sentence in _findings(grouped(family.rows("multiplicity"), "hypothesis")):
            yield from textwrap.wrap(sentence, 96, initial_indent="  ", subsequent_indent="    ")


def multiplicity_sentence(families: Sequence[FamilyContents], analysis: str) -> str:
    """For an analysis's methods paragraph; empty if no family uses it."""
    sentences = []
    for family in families:
        own = [row for row in family.rows("multiplicity") if row["analysis"] == analysis]
        planned = [row["hypothesis"] for row in own if row["scenario"] == PLANNED]
        if names := planned or list(dict.fromkeys(row["hypothesis"] for row in own)):
            sentences.append(
                f"It {'tests' if planned else 'is a sensitivity analysis of'} {joined(names)} in "
                f"the family “{family.name}”, whose error was held "
                f"{procedure_in_words(family.settings)}."
            )
    unadjusted = "The p-values in this analysis's own tables are those before adjustment."
    return " ".join([*sentences, unadjusted]) if sentences else ""


def procedure_in_words(family: Family) -> str:
    name = _PROCEDURES[family.procedure]
    if family.procedure == "dunnett":
        name += " (step-down)" if family.step_down else " (single-step)"
    return f"at a one-sided {family.alpha:g} by {name}"


def _findings(claims: list[list[Row]]) -> Iterator[str]:
    """`claims` has each hypothesis's rows, the planned one first."""
    shown = [rows for rows in claims if rows[0]["reject"]]
    names = f": {_names(shown)}" if shown else ""
    verb = "is" if len(shown) == 1 else "are"
    yield f"As planned, {len(shown)} of {counted(len(claims), 'claim')} {verb} shown{names}."
    untried = [rows for rows in shown if all(row["kept_planned"] for row in rows[1:])]
    holding = [rows for rows in shown if all(row["reject"] for row in rows) and rows not in untried]
    if holding:
        verb = "holds" if len(holding) == 1 else "hold"
        yield f"{_names(holding)} {verb} under every assumption tried."
    for planned, *others in claims:
        if turned := [scenario_name(row) for row in others if row["reject"] != planned["reject"]]:
            fate = "is lost" if planned["reject"] else "is shown only"
            yield f"{planned['hypothesis']} {fate} under {joined(turned)}."
    if untried:
        yield f"No sensitivity analysis tests {_names(untried)}."


def _names(claims: list[list[Row]]) -> str:
    return joined([rows[0]["hypothesis"] for rows in claims])


def scenario_name(row: Row) -> str:
    """The assumption in words; the rest of the name as it is."""
    if row["scenario"] == PLANNED:
        return "as planned"
    start, bracket, analysis = row["scenario"].partition(" (")
    assumption, plus, delta = start.partition(" + ")
    return "".join((assumption_name(assumption), plus, delta, bracket, analysis))


def _survival_grids(
    family: FamilyContents, claims: list[list[Row]], contents: ReportContents
) -> Iterator[Grid]:
    """As many tables as keep every column on the page."""
    caption = (
        "Each claim's result and adjusted one-sided p-value. The familywise error is held "
        f"{procedure_in_words(family.settings)}. A claim is not reached if no level passes to it."
    )
    if any(row["kept_planned"] for rows in claims for row in rows):
        caption += f" {_KEPT} No such analysis of this claim: it keeps its planned p-value."
    for start in range(0, len(claims[0]), _MOST_ACROSS):
        part = slice(start, start + _MOST_ACROSS)
        header = ["Claim", *(sentence_case(scenario_name(row)) for row in claims[0][part])]
        cells = [[_claim(rows[0], contents), *map(_cell, rows[part])] for rows in claims]
        yield Grid("Further assumptions." if start else caption, header, cells)


def _claim(row: Row, contents: ReportContents) -> str:
    endpoint = next(one for one in contents.trials if row["analysis"] in one.roles)
    about = measure(endpoint.analyses[0].trial, row["estimand"], row["visit"])
    return f"{row['hypothesis']}. {claim_name(row)} ({endpoint.name}, {about})"


def _cell(row: Row) -> str:
    result = (
        "✓ shown" if row["reject"] else "✗ not shown" if row["local_alpha"] else "– not reached"
    )
    return f"{result}{_KEPT * bool(row['kept_planned'])} [{p_value(row['adjusted_p_value'])}]"


def _tipping_grid(family: FamilyContents, claims: list[list[Row]]) -> Grid:
    cells = []
    for planned, *_ in claims:
        name, level = planned["hypothesis"], planned["local_alpha"]
        roots = [row for row in family.rows("claim_tipping_points") if row["hypothesis"] == name]
        if roots:
            finding = _tipping_words(roots, planned)
        elif not level:
            finding = "None: the claim is not reached."
        elif planned["test"] == "any_difference":
            finding = "None: the test has no direction."
        else:
            finding = "None: it needs a sensitivity analysis that imputes the missing outcomes."
        cells.append([name, finding, p_value(planned["p_value"]), f"{level:.4g}"])
    caption = (
        "Tipping points, at the level that each claim was really tested at. One arm's missing "
        "outcomes move at a time, and the other claims' results are held as planned: a claim is "
        "lost sooner if one that passes it its level tips first."
    )
    return Grid(caption, ["Claim", "Tipping point", "Unadjusted p", "Level"], cells, text_columns=2)


def _tipping_words(roots: list[Row], planned: Row) -> str:
    first, changes, steady = roots[0], [], []
    for root in roots:
        value = partial(parameter_value, root["parameter"])
        moved = f"the {parameter_name(root['parameter'])} in {arm_name(root['varied_arm'])}"
        if math.isnan(root["tipping_point"]):
            ends = f"{value(root['searched_from'])} to {value(root['searched_to'])}"
            steady.append(f"Moving {moved} from {ends} changes nothing.")
        else:
            start = 0.0 if math.isnan(root["planned"]) else root["planned"]
            way = "rises above" if root["tipping_point"] > start else "falls below"
            fate = "lost" if root["reject_at_start"] else "shown"
            changes.append((fate, f"{moved} {way} {value(root['tipping_point'])}"))
    sentences = [
        f"It would be {fate} once {joined(found, 'or')}."
        for fate in ("lost", "shown")
        if (found := [text for its_fate, text in changes if its_fate == fate])
    ]
    if any(first[key] != planned[key] for key in ("analysis", "assumption")):
        state = "shown" if first["reject_at_start"] else "not shown"
        under = assumption_name(first["assumption"])
        sentences.insert(0, f"In “{first['analysis']}”, from {under}, it starts as {state}.")
    return " ".join([*sentences, *steady])


def _sources_grid(family: FamilyContents) -> Grid:
    cells = []
    for rows in grouped(family.rows("multiplicity"), "scenario"):
        rerun = grouped([row for row in rows if not row["kept_planned"]], "analysis")
        sources = (f"{one[0]['analysis']} ({_names([[row] for row in one])})" for one in rerun)
        cells.append([sentence_case(scenario_name(rows[0])), "; ".join(sources)])
    return Grid("The analyses behind each column.", ["Scenario", "Analyses"], cells, text_columns=2)
