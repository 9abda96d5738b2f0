"""How an endpoint opens: the result, whether it survives, how far it is from tipping, and of what.

All of it is a function of the endpoint's own analyses.
"""

from collections.abc import Iterator, Sequence

from trialgap.analysis.robustness import Robustness, planned_rows, robustness_of
from trialgap.core.wording import joined, sentence_case
from trialgap.reporting import names
from trialgap.reporting.agreement import agreement_verdict, forests
from trialgap.reporting.blocks import (
    AnalysisView,
    Block,
    Fold,
    Heading,
    Paragraph,
    Verdict,
)
from trialgap.reporting.estimand_statement import estimand_statement
from trialgap.reporting.number_formats import Formats
from trialgap.reporting.primary_result import primary_verdicts
from trialgap.reporting.report_contents import TrialContents
from trialgap.reporting.result_grids import other_analyses_grid
from trialgap.reporting.tipping_words import lacking, starting_point, tipping_sentences

_MOST_OPEN_WARNINGS = 3


def opening_blocks(endpoint: TrialContents, formats: Formats) -> Iterator[Block]:
    lost = [name for name in endpoint.unfinished if endpoint.roles[name] == "primary"]
    if lost:
        text = "No other analysis stands in for it."
        yield Verdict(f"The primary analysis {_quoted(lost)} did not finish.", text, "harm")
    leading = [view for view in endpoint.analyses if endpoint.role_of(view) == "primary"]
    leading = leading or [endpoint.primary] * (not lost)
    others = [view for view in endpoint.analyses if all(view is not one for one in leading)]
    sensitivity = [view for view in others if endpoint.role_of(view) == "sensitivity"]
    compared: set[str] = set()
    for view in leading:
        claims = _in_order(view, robustness_of(view, sensitivity))
        compared |= {one.analysis.name for claim in claims for one in claim.others}
        title = "Primary result" if endpoint.role_of(view) == "primary" else "Main result"
        yield Heading(title + f": {names.analysis_name(view)}" * (len(leading) > 1))
        yield from _result(endpoint, view, formats)
        if any(claim.others for claim in claims) or lacking(view, _visit(view)).any():
            yield from _agreement(endpoint, claims, formats)
            yield from _tipping(claims, formats)
        yield Heading("What was estimated")
        yield estimand_statement(endpoint.name, endpoint.population, view)
    if rest := [view for view in others if view.name not in compared]:
        yield Heading("Other analyses")
        yield other_analyses_grid(rest, formats)
    yield from _warnings(others)


def _in_order(view: AnalysisView, claims: list[Robustness]) -> list[Robustness]:
    rows = [claim.planned.test | {"claim": claim} for claim in claims]
    return [row["claim"] for row in names.in_order(view.trial, rows)]


def _visit(view: AnalysisView) -> str:
    return view.main_occasion().label


def _result(endpoint: TrialContents, view: AnalysisView, formats: Formats) -> Iterator[Block]:
    yield from primary_verdicts(view.trial.label or endpoint.name, view, formats)
    yield from (Paragraph(note.text, warning=True) for note in view.earlier.notes if note.warning)
    remarks = []
    if endpoint.is_in_family:
        remarks.append("Each test is taken alone here; the table of claims allows for the others.")
    elif len(planned_rows(view, "tests")) > 1:
        remarks.append("Each test is taken alone, with no adjustment for the others.")
    if len(view.occasions()) > 1:
        remarks.append("The analysis's own section has its results at other times.")
    yield from [Paragraph(" ".join(remarks))] * bool(remarks)


def _agreement(
    endpoint: TrialContents, claims: Sequence[Robustness], formats: Formats
) -> Iterator[Block]:
    yield Heading("Do the sensitivity analyses agree?")
    if lost := [name for name in endpoint.unfinished if endpoint.roles[name] == "sensitivity"]:
        yield Paragraph(f"{_quoted(lost)} did not finish, and might disagree.", warning=True)
    if not any(claim.others for claim in claims):
        yield Paragraph("None tests this result, so it rests on one assumption alone.")
        return
    for claim in claims:
        yield agreement_verdict(claim, formats, subject=_subject(claim, claims))
    yield from forests(claims, formats)


def _tipping(claims: Sequence[Robustness], formats: Formats) -> Iterator[Block]:
    found = [(claim, search) for claim in claims if (search := claim.tipping())]
    yield from [Heading("What would change the conclusion?")] * bool(found)
    for claim, (view, roots) in found:
        first, planned = roots[0], claim.planned
        sentences = tipping_sentences(view, roots, formats)
        if view is not planned.analysis or first["assumption"] != planned.test["assumption"]:
            sentences.append(starting_point(view, first))
        yield Verdict(f"{sentence_case(_subject(claim, claims))}.", "\n".join(sentences), "fails")
    if not found and any(claim.others for claim in claims):
        yield Paragraph("No analysis searches for this result's `tipping_point`.")


def _subject(claim: Robustness, claims: Sequence[Robustness]) -> str:
    """As much of the claim's name as tells it from the others."""
    view, test = claim.planned.analysis, claim.planned.test

    def varies(*keys: str) -> bool:
        return len({tuple(one.planned.test[key] for key in keys) for one in claims}) > 1

    about = f" for the {names.summary_name(view, test)}" * varies("estimand")
    return names.claim_name(view, test, arms=varies("arm", "versus")) + about


def _warnings(views: Sequence[AnalysisView]) -> list[Block]:
    warned: dict[str, list[str]] = {}
    for view in views:
        for note in view.earlier.notes:
            if note.warning:
                warned.setdefault(note.text, []).append(names.analysis_name(view))
    blocks: list[Block] = [
        Paragraph(f"{_quoted(own)}: {text}", warning=True) for text, own in warned.items()
    ]
    if len(blocks) <= _MOST_OPEN_WARNINGS:
        return blocks
    return [Fold(f"⚠ {len(blocks)} warnings about the other analyses", blocks)]


def _quoted(titles: Sequence[str]) -> str:
    return joined([f"“{title}”" for title in titles])
