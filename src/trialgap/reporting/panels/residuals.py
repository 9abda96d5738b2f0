"""Normal Q-Q plots of the longitudinal model's conditional residuals, one per visit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from trialgap.core.arrays import Floats, Ints
from trialgap.core.wording import visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Heading, Plot
from trialgap.reporting.style import GREY, arm_legend, new_figure, series_style, shortened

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

    def draw() -> Figure:
        figure, panels = new_figure(
            len(visits), columns=columns, height=2.7 if len(visits) <= columns else 2.0, sharey=True
        )
        for axes, label in zip(panels, visits, strict=True):
            _draw(axes, residual[visit == label], arm[visit == label], trial.arms)
            axes.set_title(shortened(visit_name(label), 72 // columns))
        figure.supxlabel("Normal quantile", fontsize="medium")
        figure.supylabel("Residual", fontsize="medium")
        arm_legend(figure, panels[0].lines[1:], trial)
        return figure

    caption = _CAPTION
    if any(np.sum(visit == label) > _MOST_POINTS for label in visits):
        caption += " Crowded middle ranks are thinned."
    return [Heading("Fit of the normal model"), Plot("residuals", draw, caption)]


def _draw(axes: Axes, residuals: Floats, arm: np.ndarray, arms: tuple[str, ...]) -> None:
    count = len(residuals)
    ranks = _ranks_to_show(count)
    shown = np.argsort(residuals)[ranks - 1]
    expected = special.ndtri((ranks - 0.375) / (count + 0.25))
    # The k-th smallest of n uniform values follows Beta(k, n + 1 − k).
    lower, upper = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, [[0.025], [0.975]]))
    axes.fill_between(expected, lower, upper, color=GREY, alpha=0.18, linewidth=0)
    axes.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8)
    for index, label in enumerate(arms):
        own = arm[shown] == label
        style = {**series_style(index), "linestyle": "", "markersize": 2.5, "alpha": 0.8}
        axes.plot(expected[own], residuals[shown][own], **style)


def _ranks_to_show(count: int) -> Ints:
    """All ranks, or ranks evenly spaced on the normal scale, which keeps the whole of each tail."""
    if count <= _MOST_POINTS:
        return np.arange(1, count + 1)
    edge = special.ndtri(0.5 / count)
    levels = special.ndtr(np.linspace(edge, -edge, _MOST_POINTS))
    return np.unique(np.ceil(levels * count).astype(np.intp))
