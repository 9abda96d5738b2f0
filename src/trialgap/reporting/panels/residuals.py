"""Normal Q-Q plots of the longitudinal model's conditional residuals, one per visit."""

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats, Ints
from trialgap.core.wording import visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Heading, Plot
from trialgap.reporting.charts.chart import THIN, Band, Chart, Line, Mark, Panel
from trialgap.reporting.charts.chart_parts import arm_legend
from trialgap.reporting.style import GREY, Series, series_style, shortened

ORDER = 80
DIAGNOSTIC = True

_MOST_POINTS = 300
_CAPTION = (
    "Each observed outcome's standardised residual, given the subject's covariates and earlier "
    "outcomes, against the normal quantile of its rank. If the model is right, a point lies in "
    "the grey band at least 95% of the time. A bend suggests skewness or heavy tails. "
    "The plots say nothing about the outcomes that are missing."
)


def build(view: AnalysisView) -> list[Block]:
    if "residuals" not in view.earlier.tables:
        return []
    trial, table = view.trial, view.earlier.tables["residuals"]
    arm, visit, residual = (np.asarray(table[name]) for name in ("arm", "visit", "residual"))
    visits = [label for label in trial.visits if (visit == label).any()]
    columns = 4 if len(visits) == 4 or len(visits) > 6 else 3

    def draw() -> Chart:
        panels = [
            Panel(
                _marks(residual[visit == label], arm[visit == label], trial.arms),
                shortened(visit_name(label), 72 // columns),
                height=120 if len(visits) <= columns else 100,
            )
            for label in visits
        ]
        legend = arm_legend(trial, lines=False)
        return Chart(
            panels, columns, legend, share_y="all", x_label="Normal quantile", y_label="Residual"
        )

    caption = _CAPTION
    if any(np.sum(visit == label) > _MOST_POINTS for label in visits):
        caption += " Crowded middle ranks are thinned."
    return [Heading("Fit of the normal model"), Plot("residuals", draw, caption)]


def _marks(residuals: Floats, arm: np.ndarray, arms: tuple[str, ...]) -> list[Mark]:
    count = len(residuals)
    ranks = _ranks_to_show(count)
    shown = np.argsort(residuals)[ranks - 1]
    expected = special.ndtri((ranks - 0.375) / (count + 0.25))
    # The k-th smallest of n uniform values follows Beta(k, n + 1 − k).
    lower, upper = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, [[0.025], [0.975]]))
    ends = expected[[0, -1]]
    marks: list[Mark] = [
        Band(expected, lower, upper, GREY, 0.18),
        Line(ends, ends, Series(GREY), THIN),
    ]
    for index, label in enumerate(arms):
        own, style = arm[shown] == label, series_style(index, line=False)
        marks.append(
            Line(expected[own], residuals[shown][own], style, marker_size=2.5, opacity=0.8)
        )
    return marks


def _ranks_to_show(count: int) -> Ints:
    """All ranks, or ranks evenly spaced on the normal scale, which keeps the whole of each tail."""
    if count <= _MOST_POINTS:
        return np.arange(1, count + 1)
    edge = special.ndtri(0.5 / count)
    levels = special.ndtr(np.linspace(edge, -edge, _MOST_POINTS))
    return np.unique(np.ceil(levels * count).astype(np.intp))
