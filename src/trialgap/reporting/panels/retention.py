"""What a three-arm test adds to its two rows: Fieller's interval, the correlation and the error."""

import math
from collections.abc import Iterator

from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.three_arm_notes import confidence_set
from trialgap.core.outputs import Row, rows_of
from trialgap.core.wording import (
    assumption_name,
    estimand_name,
    number,
    p_value,
    visit_name,
)
from trialgap.hypotheses.fieller import Ratio
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph, Plot
from trialgap.reporting.charts.chart import Axis, Chart, Line, Mark, Panel, Rule, Segments
from trialgap.reporting.charts.chart_parts import row_axis
from trialgap.reporting.names import margin_name
from trialgap.reporting.number_formats import SHARE
from trialgap.reporting.style import COLOURS, GREY, Series, shortened

ORDER = 3


_MOST_PLOTTED = 24
_FARTHEST = 5.0
"""Fractions beyond this are off the plot; the table has them."""


def build(view: AnalysisView) -> list[Block]:
    rows = rows_of(view.earlier.tables.get("three_arm", {}))
    if not rows:
        return []
    labels = _labels(view, rows)
    blocks: list[Block] = [Heading("Three-arm test"), _explanation(rows), _results(rows, labels)]
    hierarchical = [pair for pair in zip(rows, labels, strict=True) if pair[0]["power_from"]]
    if hierarchical:
        blocks.append(_hierarchical(hierarchical))
    if len(rows) <= _MOST_PLOTTED:
        blocks.append(_plot(rows, labels))
    return blocks


def _labels(view: AnalysisView, rows: list[Row]) -> list[str]:
    """Each row's procedure, and whatever else tells it from the others."""
    parts = [
        (
            row["procedure"].replace("_", " "),
            f"margin {_margin(view, row)}"
            if math.isnan(row["retention"])
            else f"θ {100 * row['retention']:g}%",
            f"α {row['alpha']:g}",
            assumption_name(row["assumption"]),
            estimand_name(row["estimand"]),
            f"at {visit_name(row['visit'])}",
            " / ".join(row[role] for role in ("experimental", "reference", "placebo")),
        )
        for row in rows
    ]
    shown = [i for i, column in enumerate(zip(*parts, strict=True)) if not i or len({*column}) > 1]
    return [", ".join(part[i] for i in shown) for part in parts]


def _margin(view: AnalysisView, row: Row) -> str:
    measure = quantity_of(view, row["estimand"]).plain_measure
    return margin_name(view, row | {"measure": measure, "versus": row["reference"]})


def _explanation(rows: list[Row]) -> Paragraph:
    roles = {(row["experimental"], row["reference"], row["placebo"]) for row in rows}
    experimental, reference, placebo = (
        [f" ({arm})" for arm in roles.pop()] if len(roles) == 1 else [""] * 3
    )
    return Paragraph(
        f"The reference{reference} must first be shown to beat placebo{placebo}: this is assay "
        f"sensitivity. Only then can the experimental arm{experimental} be declared non-inferior. "
        "The retained fraction is the experimental arm's effect over placebo, divided by the "
        "reference's."
    )


def _ratio(row: Row) -> Ratio:
    excluded = (row["excluded_from"], row["excluded_to"])
    limits = row["ratio"], row["ratio_lower"], row["ratio_upper"]
    return Ratio(*limits, excluded=None if math.isnan(excluded[0]) else excluded)


def _results(rows: list[Row], labels: list[str]) -> Grid:
    return Grid(
        "Fieller's interval is unbounded when the reference does not differ significantly from "
        "placebo. ρ is the correlation between the two test statistics.",
        ["Test", "Assay sensitivity", "Non-inferiority", "Retained", "Fieller's interval", "ρ"],
        [
            [
                label,
                "shown" if row["assay_sensitivity"] else "not shown",
                "shown" if row["non_inferior"] else "not shown",
                SHARE.value(row["ratio"]),
                f"{confidence_set(_ratio(row), SHARE.value)} ({100 * (1 - 2 * row['alpha']):g}%)",
                number(row["rho"], 3),
            ]
            for row, label in zip(rows, labels, strict=True)
        ],
        text_columns=3,
    )


def _hierarchical(labelled: list[tuple[Row, str]]) -> Grid:
    return Grid(
        "Once assay sensitivity is shown, these procedures lower the second critical value "
        "according to the first test's estimated power, and adjust the p-value to match; Fieller's "
        "interval is not adjusted. The worst case is the largest familywise error over all true "
        "effects, at this trial's ρ and in large samples.",
        ["Test", "Estimated power", "Shift k", "Unadjusted p", "Nominal α", "Worst-case error"],
        [
            [
                label,
                f"{SHARE.value(row['power'])} ({row['power_from']})",
                number(row["shift"], 2),
                p_value(row["unadjusted_p_value"]),
                f"{row['alpha']:g}",
                number(row["worst_case_error"]),
            ]
            for row, label in labelled
        ],
    )


def _plot(rows: list[Row], labels: list[str]) -> Plot:

    def draw() -> Chart:
        keys = ("ratio", "ratio_lower", "ratio_upper", "excluded_from", "excluded_to")
        values = [
            0.0,
            1.0,
            *(row[key] for row in rows for key in keys if abs(row[key]) <= _FARTHEST),
        ]
        room = 0.15 * (max(values) - min(values))
        edges = min(values) - room, max(values) + room
        marks: list[Mark] = [Rule(x=value, series=Series(GREY, ":")) for value in (0, 1)]
        for height, row in enumerate(rows):
            marks += _set_marks(_ratio(row), height, edges)
            marks.append(
                Line(row["retention"], height, Series(COLOURS[1], "", "|"), 2, marker_size=15)
            )
        limits = edges[0] - room / 4, edges[1] + room / 4
        x = Axis("Share of the reference's effect retained", "share", limits)
        y = row_axis([shortened(label, 50) for label in labels])
        return Chart([Panel(marks, "", x, y, 40 + 23 * len(rows))])

    caption = (
        "The retained fraction with Fieller's interval; an arrow means that it runs on. An upright "
        "bar marks the fraction required. At 0% the arm equals placebo, and at 100% the "
        "reference."
    )
    return Plot("retained fraction", draw, caption)


def _set_marks(ratio: Ratio, height: int, edges: tuple[float, float]) -> Iterator[Mark]:
    stretches = [(ratio.lower, ratio.upper)]
    if ratio.excluded:
        stretches = [(-math.inf, ratio.excluded[0]), (ratio.excluded[1], math.inf)]
    for start, stop in stretches:
        if start < edges[1] and stop > edges[0]:
            shown = max(start, edges[0]), min(stop, edges[1])
            yield Segments(shown, (height, height), COLOURS[0], 1.5)
        if start < edges[0]:
            yield Line(edges[0], height, Series(COLOURS[0], "", "<"))
        if stop > edges[1]:
            yield Line(edges[1], height, Series(COLOURS[0], "", ">"))
    yield Line(ratio.estimate, height, Series(COLOURS[0], "", "o"), marker_size=6)
