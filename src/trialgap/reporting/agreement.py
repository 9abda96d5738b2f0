"""Whether the sensitivity analyses agree with the primary: in words, and as forest plots."""

import hashlib
import math
from collections.abc import Iterator, Sequence

from trialgap.analysis.comparisons import as_reported
from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.questions import margin_width
from trialgap.analysis.robustness import Answer, Robustness
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.wording import joined, level_name, p_value, sentence_case
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Bar, Forest, Verdict
from trialgap.reporting.forest import Axis, axis_caption
from trialgap.reporting.number_formats import Formats

_MOST_NAMED = 4


def anchor_of(view: AnalysisView) -> str:
    """Where the analysis's section is on the page."""
    return f"a{hashlib.sha256(view.name.encode()).hexdigest()[:10]}"


def agreement_verdict(claim: Robustness, formats: Formats, *, subject: str) -> Verdict:
    """`subject` names the claim."""
    total, dissent, shown = len(claim.others), claim.dissent, claim.planned.test["reject"]
    if not total:
        return Verdict(f"No sensitivity analysis tests {subject}.", "", "fails")
    spread = _spread(claim.others, formats)
    if not dissent:
        who = {1: "The sensitivity analysis agrees", 2: "Both sensitivity analyses agree"}
        agree = who.get(total, f"All {total} sensitivity analyses agree")
        result = "is shown" if shown else "is not shown"
        return Verdict(f"{agree}: {subject} {result}.", spread, "holds" if shown else "fails")
    cases = [_case(answer) for answer in dissent[:_MOST_NAMED]]
    cases += [f"{len(dissent) - _MOST_NAMED} more"] * (len(dissent) > _MOST_NAMED)
    among = f"{len(dissent)} of {total} sensitivity analyses"
    among = "the one sensitivity analysis" if total == 1 else among
    fate = "It is lost" if shown else "Unlike in the primary analysis, it is shown"
    return Verdict(
        f"{sentence_case(subject)} depends on the method or assumption.",
        f"{fate} in {among}: {joined(cases)}. {spread}".strip(),
        "mixed",
    )


def _case(answer: Answer) -> str:
    view = answer.analysis
    return f"{names.assumed(view, answer.test)} (“{names.analysis_name(view)}”)"


def _spread(answers: Sequence[Answer], formats: Formats) -> str:
    view, row = answers[0].analysis, answers[0].estimate
    values = [one.estimate["estimate"] for one in answers if one.estimate]
    if row is None or not (values := [value for value in values if not math.isnan(value)]):
        return ""
    shown, unit = formats.of_row(view, row), names.unit_name(view, row)
    low, high = shown.value(min(values)), names.with_unit(shown.value(max(values)), unit)
    name = names.measure_label(view, row) if is_ratio(row["measure"]) else "difference"
    name += " per unit of dose" * names.is_trend(view, row)
    if low == shown.value(max(values)):
        return f"There the {name} is {high}."
    return f"Across them the {name} runs from {low} to {high}."


def forests(claims: Sequence[Robustness], formats: Formats) -> Iterator[Forest]:
    """One for each scale, in which each comparison has a line per analysis and assumption."""
    scales: dict[tuple[object, ...], dict[str, list[Robustness]]] = {}
    for claim in claims:
        view, row = claim.planned.analysis, claim.planned.estimate
        if row is not None and claim.others:
            scale = row["estimand"], row["measure"], names.is_trend(view, row)
            title = sentence_case(names.comparison_name(view, row))
            scales.setdefault(scale, {}).setdefault(title, []).append(claim)
    for comparisons in scales.values():
        yield _forest(comparisons, formats)


def _forest(comparisons: dict[str, list[Robustness]], formats: Formats) -> Forest:
    claims = [claim for own in comparisons.values() for claim in own]
    view, first = claims[0].planned.analysis, claims[0].planned.test
    rows = [one.estimate or {} for claim in claims for one in (claim.planned, *claim.others)]
    margins = {title: _margins(own) for title, own in comparisons.items()}
    axis = Axis(rows, [at for own in margins.values() for at in own], formats.of_row(view, rows[0]))
    levels = {level_name(row["confidence"]) for row in rows}
    level = f"{min(levels)} CI" if len(levels) == 1 else "CI"
    groups = [
        (title, list(_bars(own, axis, margins[title], with_level=len(levels) > 1)))
        for title, own in comparisons.items()
    ]
    dashed = " Dashed lines are the margins." * any(margins.values())
    caption = (
        f"{axis_caption(view, first)}{dashed} Every line is put to the primary analysis's test; "
        "p-values are two-sided."
    )
    name = f"forest {first['estimand']}" + f" {first['measure']}" * is_ratio(first["measure"])
    header = ["Analysis", f"Estimate ({level})", "p", "Conclusion"]
    return Forest(name, caption, header, groups, axis.ticks(), axis.place(axis.null))


def _bars(
    claims: list[Robustness], axis: Axis, margins: list[float], *, with_level: bool
) -> Iterator[Bar]:
    """`claims` are the tests of one comparison."""
    lines: dict[tuple[str, str], list[tuple[Answer, Robustness]]] = {}
    for claim in claims:
        for one in (claim.planned, *claim.others):
            lines.setdefault((one.analysis.name, one.test["assumption"]), []).append((one, claim))
    for answers in lines.values():
        answer, claim = answers[0]
        view, row = answer.analysis, answer.estimate or {}
        level = f", {level_name(row['confidence'])}" * with_level
        warned = any(note.warning for note in view.earlier.notes)
        yield Bar(
            names.analysis_name(view) + " (primary)" * (answer is claim.planned) + " ⚠" * warned,
            names.assumed(view, row),
            axis.places(row),
            [
                axis.shown.with_limits(row) + level,
                p_value(row["p_value"]),
                names.conclusions(view, [one.test for one, _ in answers]),
            ],
            margins=[axis.place(margin) for margin in margins],
            marked=any(one.test["reject"] != own.planned.test["reject"] for one, own in answers),
            link=anchor_of(view),
        )


def _margins(claims: list[Robustness]) -> list[float]:
    found = set()
    for claim in claims:
        test: Row = claim.planned.test
        sign = quantity_of(claim.planned.analysis, test["estimand"]).direction
        sides = {"equivalence": (-1.0, 1.0), "assay_sensitivity": (sign,), "superiority": (sign,)}
        if width := margin_width(test["margin"], test["measure"]):
            found |= {
                as_reported(side * width, logged=is_ratio(test["measure"]))
                for side in sides.get(test["test"], (-sign,))
            }
    return sorted(found)
