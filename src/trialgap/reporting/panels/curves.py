"""Each arm's distribution function and the effect at every quantile, with pointwise bands."""

from collections.abc import Iterator

from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.trial import Trial
from trialgap.core.wording import arm_name, assumption_name, sentence_case
from trialgap.reporting.blocks import AnalysisView, Block, Heading, Plot
from trialgap.reporting.charts.chart import Axis, Band, Chart, Line, Mark, Panel, Rule
from trialgap.reporting.charts.chart_parts import arm_legend
from trialgap.reporting.names import outcome_title, when
from trialgap.reporting.style import arm_title, series_style, shortened

ORDER = 15


_AXIS_LABELS = {
    "value": "Score",
    "change": "Change from baseline",
    "relative_change": "Change relative to baseline",
}


def build(view: AnalysisView) -> list[Block]:
    if "curves" not in view.earlier.tables:
        return []
    figures = grouped(rows_of(view.earlier.tables["curves"]), "visit", "scale")
    return [Heading("Whole distribution"), *(_plot(view, rows) for rows in figures)]


def _plot(view: AnalysisView, rows: list[Row]) -> Plot:
    trial, visit, scale = view.trial, rows[0]["visit"], rows[0]["scale"]
    assumptions = grouped(rows, "assumption")
    outcome = _AXIS_LABELS.get(scale, shortened(outcome_title(trial), 36))

    def draw() -> Chart:
        shares = Axis(outcome), Axis("Subjects at or below", "share", (0, 1))
        effects = Axis("Quantile", limits=(0, 1)), Axis("Difference")
        compared = f"Difference from {arm_title(trial.arms[0], trial.arms, 22)}"
        panels: list[Panel] = []
        for chosen in assumptions:
            name = sentence_case(assumption_name(chosen[0]["assumption"]))
            left = _marks(trial, [row for row in chosen if row["curve"] == "distribution"])
            right = _marks(trial, [row for row in chosen if row["curve"] != "distribution"])
            panels += [
                Panel([*left], shortened(name, 40), *shares, height=120),
                Panel([*right, Rule(y=0)], "" if panels else compared, *effects, height=120),
            ]
        legend = arm_legend(trial, markers=False)
        return Chart(panels, legend=legend, share_x="column", share_y="column")

    caption = (
        f"Each arm's distribution{when(trial, visit)}, with missing outcomes imputed, and "
        f"the difference from {arm_name(trial.arms[0])} at each quantile; "
        f"{'higher' if trial.higher_is_better else 'lower'} is better. Bands are pointwise 95% "
        "intervals, so a curve may leave its band somewhere by chance."
    )
    return Plot(f"distribution {scale} {visit}", draw, caption)


def _marks(trial: Trial, rows: list[Row]) -> Iterator[Mark]:
    for curve in grouped(rows, "arm"):
        at, estimate, lower, upper = (
            [row[name] for row in curve] for name in ("at", "estimate", "lower", "upper")
        )
        style = series_style(trial.arms.index(curve[0]["arm"]), marker=False)
        yield Band(at, lower, upper, style.colour)
        yield Line(at, estimate, style)
