"""The empirical-likelihood weights, and the effective sample size that they leave."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Table, rows_of
from trialgap.core.wording import number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.charts.chart import Chart, Rule
from trialgap.reporting.charts.chart_parts import arm_columns, histograms
from trialgap.reporting.names import in_order
from trialgap.reporting.style import GREY, Series

ORDER = 41
DIAGNOSTIC = True


def build(view: AnalysisView) -> list[Block]:
    if "likelihood_weights" not in view.earlier.tables:
        return []
    sizes = in_order(view.trial, rows_of(view.earlier.tables["effective_sizes"]))
    weights = view.earlier.tables["likelihood_weights"]
    relative: dict[str, dict[str, Floats]] = {}
    rows = []
    for row in sizes:
        own = _relative_weights(weights, row["visit"], row["arm"])
        relative.setdefault(row["visit"], {})[row["arm"]] = own
        rows.append(
            [
                row["visit"],
                row["arm"],
                "fallback" if row["augmented"] else "exact",
                *(str(row[count]) for count in ("constraints", "randomised", "observed")),
                number(row["effective"], 1),
                number(own.min(), 2),
                number(own.max(), 2),
            ]
        )
    header = ["Visit", "Arm", "Solution", "Constraints", "Randomised", "With outcome"]
    grid = Grid(
        "The effective sample size is 1 / Σ weight². Weights are shown relative to equal ones.",
        [*header, "Effective size", "Least weight", "Greatest weight"],
        rows,
        text_columns=3,
    )
    return [Heading("Weights"), grid, *(_plot(*pair) for pair in relative.items())]


def _relative_weights(table: Table, visit: str, arm: str) -> Floats:
    chosen = (np.asarray(table["visit"]) == visit) & (np.asarray(table["arm"]) == arm)
    weights: Floats = np.asarray(table["weight"], dtype=float)[chosen]
    return weights * len(weights)


def _plot(visit: str, by_arm: dict[str, Floats]) -> Plot:
    pooled = np.concatenate(list(by_arm.values()))
    span = min(pooled.min(), 0.9), max(pooled.max(), 1.1)

    def draw() -> Chart:
        return Chart(
            histograms(by_arm, span, Rule(x=1, series=Series(GREY, "--"))),
            arm_columns(len(by_arm)),
            share_x="all",
            x_label="Weight, relative to equal weights",
            y_label="Subjects",
        )

    caption = (
        f"The weights of the subjects with an outcome at {visit_name(visit)}. A long right tail "
        "means that a few subjects carry the estimate."
    )
    return Plot(f"weights {visit}", draw, caption)
