"""How the arms' estimates, and their differences, move with an assumed gamma."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import rows_of
from trialgap.core.trial import Trial
from trialgap.core.wording import arm_name, decimals_for, number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph, Plot
from trialgap.reporting.charts.chart import Axis, Band, Chart, Line, Mark, Panel, Rule
from trialgap.reporting.charts.chart_parts import arm_legend
from trialgap.reporting.style import Series, arm_title, series_style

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

    def draw() -> Chart:
        own: list[Mark] = []
        differences: list[Mark] = [Rule(y=0)]
        marked = len(gammas) <= _MOST_TABULATED
        for index in range(len(arms)):
            style = series_style(index, marker=marked)
            own += _band(gammas, means[index], errors[index], style)
            if index:
                spread = np.hypot(errors[index], errors[0])
                differences += _band(gammas, means[index] - means[0], spread, style)
        mean = "Mean log" if view.trial.scale == "log" else "Mean"
        compared = f"Difference from {arm_title(arms[0], arms, 18)}"
        panels = [
            Panel(
                own,
                "",
                Axis("Assumed γ"),
                Axis("Success rate (%)" if view.trial.binary else mean),
                185,
            ),
            Panel(differences, "", Axis("Assumed γ, in both arms"), Axis(compared), 185),
        ]
        return Chart(panels, legend=arm_legend(view.trial, markers=marked), share_x="all")

    caption = (
        f"Estimates with 95% Wald bands at {visit_name(visit)}, taking each γ as known; 0 is "
        "missing at random. For a different γ in each arm, compare points on the arms' own curves."
    )
    return Plot("gamma sensitivity", draw, caption)


def _band(gammas: Floats, values: Floats, errors: Floats, style: Series) -> list[Mark]:
    half = _Z_95 * errors
    return [Band(gammas, values - half, values + half, style.colour), Line(gammas, values, style)]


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
