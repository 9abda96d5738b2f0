"""Each arm's distribution function and the effect at every quantile, with pointwise bands."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.wording import arm_name, assumption_name, sentence_case
from trialgap.reporting.blocks import AnalysisView, Block, Heading, Plot
from trialgap.reporting.names import outcome_title, when
from trialgap.reporting.style import (
    GREY,
    arm_legend,
    arm_title,
    new_figure,
    series_style,
    shortened,
)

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

    def draw() -> Figure:
        figure, axes = new_figure(2 * len(assumptions), height=2.5, sharex="col", sharey="col")
        for left, right, chosen in zip(axes[::2], axes[1::2], assumptions, strict=True):
            for curve in grouped(chosen, "curve", "arm"):
                panel = left if curve[0]["curve"] == "distribution" else right
                _draw(panel, curve, trial.arms.index(curve[0]["arm"]))
            name = sentence_case(assumption_name(chosen[0]["assumption"]))
            left.set_title(shortened(name, 40), loc="left")
            left.set(xlabel=outcome, ylabel="Subjects at or below", ylim=(0, 1))
            left.yaxis.set_major_formatter(PercentFormatter(1))
            right.axhline(0, color=GREY, linewidth=0.8)
            right.set(xlabel="Quantile", ylabel="Difference", xlim=(0, 1))
        axes[1].set_title(f"Difference from {arm_title(trial.arms[0], trial.arms, 22)}", loc="left")
        arm_legend(figure, axes[0].lines, trial)
        return figure

    caption = (
        f"Each arm's distribution{when(trial, visit)}, with missing outcomes imputed, and "
        f"the difference from {arm_name(trial.arms[0])} at each quantile; "
        f"{'higher' if trial.higher_is_better else 'lower'} is better. Bands are pointwise 95% "
        "intervals, so a curve may leave its band somewhere by chance."
    )
    return Plot(f"distribution {scale} {visit}", draw, caption, stacks=True)


def _draw(axes: Axes, curve: list[Row], arm: int) -> None:
    at, estimate, lower, upper = (
        [row[name] for row in curve] for name in ("at", "estimate", "lower", "upper")
    )
    style = series_style(arm, marker=False)
    axes.fill_between(at, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
    axes.plot(at, estimate, **style)
