"""How the arms' estimates, and their differences, move with an assumed gamma."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgap.core.arrays import Floats
from trialgap.core.outputs import rows_of
from trialgap.core.trial import Trial
from trialgap.core.wording import arm_name, decimals_for, number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph, Plot
from trialgap.reporting.style import GREY, arm_legend, arm_title, new_figure, series_style

ORDER = 43

_Z_95 = 1.959964
_MOST_TABULATED = 21


def build(view: AnalysisView) -> list[Block]:
    rows = rows_of(view.earlier.tables.get("gamma_grid", {}))
    if not rows:
        return []
    visit, arms = rows[-1]["visit"], view.trial.arms
    gammas, means, errors = (
        np.reshape([row[key] for row in rows if row["visit"] == visit], (len(arms), -1))
        for key in ("gamma", "estimate", "se")
    )
    if view.trial.binary:
        means, errors = 100 * means, 100 * errors
    blocks: list[Block] = [
        Heading("Sensitivity to γ"),
        _plot(view, visit, gammas[0], means, errors),
    ]
    if gammas.shape[1] <= _MOST_TABULATED:
        blocks.append(_table(view.trial, gammas[0], means, errors))
    if view.trial.scale == "log":
        blocks.append(Paragraph("Here γ, the means and their differences are all of log outcomes."))
    return blocks


def _plot(view: AnalysisView, visit: str, gammas: Floats, means: Floats, errors: Floats) -> Plot:
    arms = view.trial.arms

    def draw() -> Figure:
        figure, (own, differences) = new_figure(2, height=3.4, sharex=True)
        for index in range(len(arms)):
            _band(own, gammas, means[index], errors[index], index)
            if index:
                spread = np.hypot(errors[index], errors[0])
                _band(differences, gammas, means[index] - means[0], spread, index)
        arm_legend(figure, own.lines, view.trial)
        differences.axhline(0, color=GREY, linewidth=0.8)
        mean = "Mean log" if view.trial.scale == "log" else "Mean"
        own.set(xlabel="Assumed γ", ylabel="Success rate (%)" if view.trial.binary else mean)
        differences.set(
            xlabel="Assumed γ, in both arms",
            ylabel=f"Difference from {arm_title(arms[0], arms, 18)}",
        )
        return figure

    caption = (
        f"Estimates with 95% Wald bands at {visit_name(visit)}, taking each γ as known; 0 is "
        "missing at random. For a different γ in each arm, compare points on the arms' own curves."
    )
    return Plot("gamma sensitivity", draw, caption, stacks=True)


def _band(axes: Axes, gammas: Floats, values: Floats, errors: Floats, index: int) -> None:
    style = series_style(index, marker=len(gammas) <= _MOST_TABULATED)
    half = _Z_95 * errors
    axes.fill_between(gammas, values - half, values + half, color=style["color"], alpha=0.15, lw=0)
    axes.plot(gammas, values, **style)


def _table(trial: Trial, gammas: Floats, means: Floats, errors: Floats) -> Grid:
    order = trial.arm_order
    decimals = decimals_for(float(np.nan_to_num(errors).max()))
    return Grid(
        f"Each arm's estimate (standard error){' in percent' * trial.binary} at each assumed γ. "
        "These standard errors come from the large-sample formula, so they can differ from the "
        "main analysis's.",
        ["γ", *(arm_name(trial.arms[arm]) for arm in order)],
        [
            [
                f"{gamma:g}".replace("-", "−"),
                *(
                    f"{number(mean, decimals)} ({number(se, decimals)})"
                    for mean, se in zip(at_gamma, spread, strict=True)
                ),
            ]
            for gamma, at_gamma, spread in zip(gammas, means[order].T, errors[order].T, strict=True)
        ],
    )
