"""Covariate balance before and after weighting."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.wording import decimals_for, number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.names import in_order
from trialgap.reporting.style import COLOURS, GREY, arm_title, new_figure, shortened

ORDER = 40
DIAGNOSTIC = True


_MOST_PLOTTED = 25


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

    def draw() -> Figure:
        figure, panels = new_figure(
            len(arms),
            columns=3 if len(arms) == 3 else 2,
            height=1.3 + 0.2 * len(terms),
            sharex=True,
            sharey=True,
        )
        for arm, axes in zip(arms, panels, strict=True):
            by_term = {row["term"]: row for row in rows if row["arm"] == arm}
            _draw(axes, [by_term[term] for term in terms])
            axes.set_title(arm_title(arm, arms, 24))
        panels[0].set_yticks(range(len(terms)), [shortened(term) for term in terms])
        panels[0].set_ylim(len(terms) - 0.5, -0.5)
        figure.supxlabel("Difference from the target, in standard deviations", fontsize="medium")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        return figure

    shown = f" The {len(terms)} least balanced are shown." if len(ranked) > len(terms) else ""
    caption = (
        "How far each covariate's mean, among the subjects with an outcome at "
        f"{visit_name(visit)}, lies from its target. Where the weights balance a model's "
        f"predictions, single covariates need not reach zero.{shown}"
    )
    return Plot(f"balance {visit}", draw, caption)


def _draw(axes: Axes, rows: list[Row]) -> None:
    places = range(len(rows))
    before, after = ([_gap(row, when) for row in rows] for when in ("before", "after"))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, before, after, color="#BBBBBB", linewidth=1)
    axes.plot(before, places, "o", color=COLOURS[1], markerfacecolor="white", label="Unweighted")
    axes.plot(after, places, "s", color=COLOURS[0], label="Weighted")
    axes.locator_params(axis="x", nbins=4)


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
