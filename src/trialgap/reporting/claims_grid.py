"""Which claims survive: for each family, claims down, assumptions across, and tipping points."""

from collections.abc import Callable, Iterator, Sequence

from trialgap.analysis.claim_scenarios import PLANNED
from trialgap.analysis.multiplicity import graph_of
from trialgap.config.multiplicity_settings import Family
from trialgap.core.labels import counted
from trialgap.core.outputs import Row, grouped
from trialgap.core.wording import (
    assumption_name,
    joined,
    p_value,
    sentence_case,
)
from trialgap.reporting import names
from trialgap.reporting.blocks import (
    AnalysisView,
    Block,
    Facts,
    Fold,
    Grid,
    Heading,
    Paragraph,
    Verdict,
)
from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.report_contents import FamilyContents, ReportContents, TrialContents
from trialgap.reporting.testing_graph import graph_plot
from trialgap.reporting.tipping_words import starting_point, tipping_sentences

_PROCEDURES = {
    "fixed_sequence": "testing in a fixed sequence",
    "holm": "Holm's procedure",
    "hochberg": "Hochberg's procedure",
    "dunnett": "Dunnett's procedure",
    "graph": "a weighted Bonferroni graph",
}
_KEPT = "†"
_MOST_ACROSS = 5


def claims_blocks(contents: ReportContents) -> Iterator[Block]:
    for family in contents.families:
        claims = grouped(family.rows("multiplicity"), "hypothesis")
        if len(contents.families) > 1:
            yield Heading(family.name)
        first, *rest = _findings(claims, contents)
        turns = any(row["reject"] != rows[0]["reject"] for rows in claims for row in rows)
        holds = any(rows[0]["reject"] for rows in claims)
        yield Verdict(first, " ".join(rest), "mixed" if turns else "holds" if holds else "fails")
        caption = (
            f"The familywise error is held {procedure_in_words(family.settings)}. A claim is not "
            "reached if no level passes to it."
        )
        yield from _across(caption, claims, contents, _result)
        yield from (Paragraph(note.text, note.warning) for note in family.output.notes)
        yield Fold("Tipping points of the claims", _tipping_blocks(family, claims, contents))
        yield Fold("Adjusted p-values and the testing plan", list(_plan(family, claims, contents)))


def claims_findings(family: FamilyContents, contents: ReportContents) -> Iterator[str]:
    """For the terminal: what each claim is, and then how they fare."""
    claims = grouped(family.rows("multiplicity"), "hypothesis")
    yield from (_claim(rows[0], contents) for rows in claims)
    yield " ".join(_findings(claims, contents))


def multiplicity_sentence(families: Sequence[FamilyContents], analysis: str) -> str:
    """For an analysis's methods paragraph; empty if no family uses it."""
    sentences = []
    for family in families:
        own = [row for row in family.rows("multiplicity") if row["analysis"] == analysis]
        planned = [row["hypothesis"] for row in own if row["scenario"] == PLANNED]
        if tested := planned or list(dict.fromkeys(row["hypothesis"] for row in own)):
            sentences.append(
                f"It {'tests' if planned else 'is a sensitivity analysis of'} {joined(tested)} in "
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


def scenario_name(row: Row, contents: ReportContents) -> str:
    if row["scenario"] == PLANNED:
        return "as planned"
    start, _, analysis = row["scenario"].partition(" (")
    assumption, plus, delta = start.partition(" + ")
    labels = {f"{view.name})": names.analysis_name(view) for view in contents.analyses}
    own = f" ({labels.get(analysis, analysis[:-1])})" * bool(analysis)
    return "".join((assumption_name(assumption), plus, delta, own))


def _findings(claims: list[list[Row]], contents: ReportContents) -> Iterator[str]:
    """`claims` has each hypothesis's rows, the planned one first."""
    shown = [rows for rows in claims if rows[0]["reject"]]
    which = f": {_names(shown)}" if shown else ""
    verb = "is" if 1 in (len(shown), len(claims)) else "are"
    yield f"As planned, {len(shown)} of {counted(len(claims), 'claim')} {verb} shown{which}."
    holding: dict[str, list[list[Row]]] = {}
    for rows in (rows for rows in shown if all(row["reject"] for row in rows)):
        holding.setdefault(_tried(rows[1:], contents), []).append(rows)
    for tried, own in holding.items():
        if tried:
            yield f"{_names(own)} {'holds' if len(own) == 1 else 'hold'} under {tried}."
    for planned, *others in claims:
        if turned := [row for row in others if row["reject"] != planned["reject"]]:
            fate = "is lost" if planned["reject"] else "is shown only"
            yield f"{planned['hypothesis']} {fate} under {_scenarios(turned, contents)}."
    if untried := [rows for rows in shown if not _tried(rows[1:], contents)]:
        yield f"No sensitivity analysis tests {_names(untried)}."


def _tried(others: list[Row], contents: ReportContents) -> str:
    """A claim must not seem to have survived what only other claims were put through."""
    own = [row for row in others if not row["kept_planned"]]
    if not own:
        return ""
    if len(own) == len(others):
        return "every assumption tried"
    return f"{_scenarios(own, contents)} (nothing else was tried)"


def _scenarios(rows: list[Row], contents: ReportContents) -> str:
    """One claim's. A result that also stands in a later scenario is named once."""
    first: dict[object, Row] = {}
    for row in rows:
        source = row["scenario"] if row["kept_planned"] else (row["analysis"], row["assumption"])
        first.setdefault(source, row)
    return joined([scenario_name(row, contents) for row in first.values()])


def _names(claims: list[list[Row]]) -> str:
    return joined([rows[0]["hypothesis"] for rows in claims])


def _across(
    caption: str, claims: list[list[Row]], contents: ReportContents, cell: Callable[[Row], str]
) -> Iterator[Grid]:
    """Claims down and scenarios across, in as many tables as keep every column on the page."""
    if any(row["kept_planned"] for rows in claims for row in rows):
        caption += f" {_KEPT}\xa0No such analysis of this claim: it keeps its planned p-value."
    for start in range(0, len(claims[0]), _MOST_ACROSS):
        part = slice(start, start + _MOST_ACROSS)
        header = [sentence_case(scenario_name(row, contents)) for row in claims[0][part]]
        cells = [
            [
                _claim(rows[0], contents),
                *(cell(r) + _KEPT * bool(r["kept_planned"]) for r in rows[part]),
            ]
            for rows in claims
        ]
        title = "Further assumptions." if start else caption
        yield Grid(title, ["Claim", *header], cells, stacks=True)


def _source(row: Row, contents: ReportContents) -> tuple[TrialContents, AnalysisView]:
    found = ((one, view) for one in contents.trials for view in one.analyses)
    return next(pair for pair in found if pair[1].name == row["analysis"])


def _claim(row: Row, contents: ReportContents) -> str:
    endpoint, view = _source(row, contents)
    about = f"{endpoint.name}, {names.summary_name(view, row)}"
    return f"{row['hypothesis']}. {about}: {names.claim_name(view, row)}"


def _result(row: Row) -> str:
    if row["reject"]:
        return "✓\xa0shown"
    return "✗\xa0not shown" if row["local_alpha"] else "–\xa0not reached"


def _tipping_blocks(
    family: FamilyContents, claims: list[list[Row]], contents: ReportContents
) -> list[Block]:
    entries = []
    for planned, *_ in claims:
        name = planned["hypothesis"]
        if roots := [r for r in family.rows("claim_tipping_points") if r["hypothesis"] == name]:
            finding = _tipping_words(roots, planned, contents)
        elif not planned["local_alpha"]:
            finding = "None: the claim is not reached."
        elif planned["test"] == "any_difference":
            finding = "None: the test has no direction."
        else:
            finding = "None: it needs a sensitivity analysis that imputes the missing outcomes."
        entries.append((name, finding))
    text = (
        "These are at the level that each claim was really tested at. One arm's missing outcomes "
        "move at a time, and the other claims' results are held as planned: a claim is lost sooner "
        "if one that passes it its level tips first."
    )
    return [Paragraph(text), Facts(entries)]


def _tipping_words(roots: list[Row], planned: Row, contents: ReportContents) -> str:
    first, (endpoint, view) = roots[0], _source(roots[0], contents)
    sentences = tipping_sentences(view, roots, formats_of(endpoint.primary))
    if any(first[key] != planned[key] for key in ("analysis", "assumption")):
        sentences.append(starting_point(view, first))
    return "\n".join(sentences)


def _plan(
    family: FamilyContents, claims: list[list[Row]], contents: ReportContents
) -> Iterator[Block]:
    caption = f"Adjusted one-sided p-values, to be held against {family.settings.alpha:g}."
    yield from _across(caption, claims, contents, lambda row: p_value(row["adjusted_p_value"]))
    levels = [
        [row["hypothesis"], p_value(row["p_value"]), f"{row['local_alpha']:.4g}"]
        for row, *_ in claims
    ]
    yield Grid("As planned, one-sided.", ["Claim", "Unadjusted p", "Tested at"], levels)
    if (graph := graph_of(family.settings)) is not None and len(claims) > 1:
        shown = [rows[0]["reject"] for rows in claims]
        yield graph_plot(family.name, list(family.settings.hypotheses), graph, shown)
    if len(claims[0]) > 1:
        yield _sources_grid(family, contents)


def _sources_grid(family: FamilyContents, contents: ReportContents) -> Grid:
    cells = []
    for rows in grouped(family.rows("multiplicity"), "scenario"):
        sources = (
            f"{names.analysis_name(_source(own[0], contents)[1])} ({_names([[r] for r in own])})"
            for own in grouped([row for row in rows if not row["kept_planned"]], "analysis")
        )
        cells.append([sentence_case(scenario_name(rows[0], contents)), "; ".join(sources)])
    return Grid("The analyses behind each column.", ["Scenario", "Analyses"], cells, text_columns=2)
