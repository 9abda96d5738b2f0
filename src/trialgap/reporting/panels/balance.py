"""Covariate balance before and after weighting."""

from dataclasses import replace

from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.wording import decimals_for, number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.charts.chart import Chart, Line, Mark, Panel, Rule, Segments
from trialgap.reporting.charts.chart_parts import arm_columns, row_axis
from trialgap.reporting.names import in_order
from trialgap.reporting.style import COLOURS, Series, arm_title, shortened

ORDER = 40
DIAGNOSTIC = True


_MOST_PLOTTED = 25
_UNWEIGHTED = Line([], [], Series(COLOURS[1], "", "o"), hollow=True)
_WEIGHTED = Line([], [], Series(COLOURS[0], "", "s"))


def build(view: AnalysisView) -> list[Block]:
    if "covariate_balance" not in view.earlier.tables:
        return []
    rows = in_order(view.trial, rows_of(view.earlier.tables["covariate_balance"]))
    blocks: list[Block] = [Heading("Covariate balance")]
    for at_visit in grouped(rows, "visit"):
        visit = at_visit[0]["visit"]
        blocks += [_plot(visit, at_visit), _grid(visit, at_visit)]
    return blocks


def _gap(row: Row, when: str) -> float:
    return float((row[when] - row["target"]) / row["sd"])


def _plot(visit: str, rows: list[Row]) -> Plot:
    worst_first = sorted(rows, key=lambda row: -abs(_gap(row, "before")))
    ranked = list(dict.fromkeys(row["term"] for row in worst_first))
    terms, arms = ranked[:_MOST_PLOTTED], list(dict.fromkeys(row["arm"] for row in rows))

    def draw() -> Chart:
        y, panels = row_axis([shortened(term) for term in terms]), []
        for arm in arms:
            by_term = {row["term"]: row for row in rows if row["arm"] == arm}
            marks = _marks([by_term[term] for term in terms])
            panels.append(Panel(marks, arm_title(arm, arms, 24), y=y, height=20 + 14 * len(terms)))
        return Chart(
            panels,
            arm_columns(len(arms)),
            [("Unweighted", _UNWEIGHTED), ("Weighted", _WEIGHTED)],
            share_x="all",
            share_y="all",
            x_label="Difference from the target, in standard deviations",
        )

    shown = f" The {len(terms)} least balanced are shown." if len(ranked) > len(terms) else ""
    caption = (
        "How far each covariate's mean, among the subjects with an outcome at "
        f"{visit_name(visit)}, lies from its target. Where the weights balance a model's "
        f"predictions, single covariates need not reach zero.{shown}"
    )
    return Plot(f"balance {visit}", draw, caption)


def _marks(rows: list[Row]) -> list[Mark]:
    places = range(len(rows))
    before, after = ([_gap(row, when) for row in rows] for when in ("before", "after"))
    return [
        Rule(x=0),
        Segments((before, after), (places, places), "#BBBBBB"),
        replace(_UNWEIGHTED, x=before, y=places),
        replace(_WEIGHTED, x=after, y=places),
    ]


def _grid(visit: str, rows: list[Row]) -> Grid:
    means = ("target", "before", "after")
    return Grid(
        f"Covariate means at {visit_name(visit)}",
        ["Arm", "Covariate", "Target", "Unweighted", "Weighted"],
        [
            [row["arm"], row["term"], *(number(row[m], decimals_for(row["sd"])) for m in means)]
            for row in rows
        ],
        text_columns=2,
    )
