"""The empirical-likelihood weights, and the effective sample size that they leave."""

import numpy as np
from matplotlib.figure import Figure

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Table, rows_of
from trialgap.core.wording import number, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.names import in_order
from trialgap.reporting.style import COLOURS, GREY, arm_title, new_figure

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
    bins = np.linspace(min(pooled.min(), 0.9), max(pooled.max(), 1.1), 31).tolist()
    columns = 3 if len(by_arm) == 3 else 2

    def draw() -> Figure:
        figure, panels = new_figure(len(by_arm), columns=columns, height=2.2, sharex=True)
        for index, ((arm, weights), axes) in enumerate(zip(by_arm.items(), panels, strict=True)):
            axes.hist(weights, bins, color=COLOURS[index % len(COLOURS)], edgecolor="white")
            axes.axvline(1, color=GREY, linewidth=0.8, linestyle="--")
            axes.locator_params(axis="y", integer=True)
            axes.set_title(arm_title(arm, list(by_arm), 24))
        figure.supxlabel("Weight, relative to equal weights", fontsize="medium")
        figure.supylabel("Subjects", fontsize="medium")
        return figure

    caption = (
        f"The weights of the subjects with an outcome at {visit_name(visit)}. A long right tail "
        "means that a few subjects carry the estimate."
    )
    return Plot(f"weights {visit}", draw, caption)
