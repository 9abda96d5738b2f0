"""Forest plots of each comparison within the levels of the subgroups."""

import math
from collections.abc import Iterator

from matplotlib.figure import Figure

from trialgap.analysis.quantities import quantity_of
from trialgap.core import wording
from trialgap.core.labels import MISSING_LEVEL
from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.record import is_ratio
from trialgap.reporting.blocks import AnalysisView, Block, Heading, Paragraph, Plot
from trialgap.reporting.style import (
    COLOURS,
    GREY,
    contrast_title,
    new_figure,
    ratio_axis,
    shortened,
)

ORDER = 2

_KEYS = ("assumption", "estimand", "visit", "arm", "versus", "measure")
_TEST = "interaction p: "
_INTERACTION = (
    "The interaction p-value is from a Wald test that the comparison is the same in all levels "
    "with an estimate, on their joint covariance, with Welch's F as its reference where degrees of "
    "freedom are finite. Nothing here is adjusted for multiplicity."
)


def build(view: AnalysisView) -> list[Block]:
    if "subgroups" not in view.earlier.tables:
        return []
    tables, visit = view.earlier.tables, view.main_occasion().label
    compared = [r for r in rows_of(tables["subgroups"]) if r["versus"] and r["visit"] == visit]
    overall = {_key(row): row for row in rows_of(tables["estimates"])}
    how = "The analysis was repeated on each level's subjects alone."
    if view.settings.imputes:
        how = "Outcomes were imputed once, for the whole trial, and each level was then analysed."
    blocks: list[Block] = [Heading("Subgroups"), Paragraph(f"{how} {_INTERACTION}")]
    blocks += [_plot(view, overall[_key(rows[0])], rows) for rows in grouped(compared, *_KEYS)]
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


def _plot(view: AnalysisView, overall: Row, rows: list[Row]) -> Plot:
    trial, compared = view.trial, (overall["arm"], overall["versus"])
    better = "higher" if quantity_of(view, overall["estimand"]).direction > 0 else "lower"
    title = contrast_title(*compared, trial.arms, overall["measure"])
    figure = _draw(overall, rows, f"{title}\n({better} favours the first arm)")
    caption = (
        f"{wording.contrast_name(*compared, overall['measure'])} by subgroup: "
        f"{wording.estimand_name(overall['estimand'])}, {wording.visit_name(overall['visit'])}, "
        f"{wording.assumption_name(overall['assumption'])}. Intervals are "
        f"{wording.level_name(overall['confidence'])}, and the dotted line is the estimate in all "
        "subjects. n counts the subjects in these arms, and in brackets those "
        f"{'followed in full' if trial.follow_up else 'with the outcome'}."
    )
    return Plot(f"subgroups {overall['assumption']} {overall['estimand']}", figure, caption)


def _lines(overall: Row, rows: list[Row]) -> Iterator[tuple[str, str, Row | None]]:
    """The text on either side, and any estimate."""
    ratio, subgroups = is_ratio(overall["measure"]), grouped(rows, "subgroup")
    places = 2 if ratio else wording.decimals_for(overall["se"])

    def line(name: str, levels: list[Row], row: Row) -> tuple[str, str, Row | None]:
        subjects, observed = (sum(one[key] for one in levels) for key in ("subjects", "observed"))
        left = f"{shortened(name, 22)}, n = {subjects} ({observed})"
        if math.isnan(row["estimate"]):
            return left, "no estimate", None
        bounds = wording.interval(row["lower"], row["upper"], places)
        return left, f"{wording.number(row['estimate'], places)} ({bounds})", row

    yield line("All", subgroups[0], overall)
    for levels in subgroups:
        chance = levels[0]["interaction_p_value"]
        yield shortened(levels[0]["subgroup"]), f"{_TEST}{wording.p_value(chance)}", None
        yield from (line(row["level"], [row], row) for row in levels)


def _draw(overall: Row, rows: list[Row], label: str) -> Figure:
    lines, ratio = list(_lines(overall, rows)), is_ratio(overall["measure"])
    figure, (axes,) = new_figure(height=0.9 + 0.24 * len(lines))
    for height, (left, right, row) in enumerate(lines):
        style = {"size": 8.5, "weight": "bold" if right.startswith(_TEST) else "normal"}
        for x, text, side in ((-0.03, left, "right"), (1.03, right, "left")):
            where = axes.get_yaxis_transform()
            axes.text(x, height, text, style, transform=where, ha=side, va="center")
        if row is not None:
            axes.plot(row["estimate"], height, "s", color=COLOURS[0])
            if math.isfinite(row["upper"] - row["lower"]) and (row["lower"] > 0 or not ratio):
                axes.hlines(height, row["lower"], row["upper"], color=COLOURS[0], linewidth=1.6)
    axes.axvline(1 if ratio else 0, color=GREY, linewidth=0.9)
    axes.axvline(overall["estimate"], color=GREY, linewidth=0.9, linestyle="dotted")
    axes.set(ylim=(len(lines) - 0.3, -0.5), yticks=[], xlabel=label)
    axes.spines["left"].set_visible(False)
    if ratio:
        ratio_axis(axes, "x")
    return figure
