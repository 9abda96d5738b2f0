"""The longitudinal model's fitted standard deviations and correlations, and its fit statistics."""

from collections.abc import Sequence

import numpy as np

from trialgap.core import wording
from trialgap.core.arrays import Floats
from trialgap.core.outputs import rows_of
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph

ORDER = 75
DIAGNOSTIC = True


def build(view: AnalysisView) -> list[Block]:
    if "mmrm_fit" not in view.earlier.tables:
        return []
    [fit] = rows_of(view.earlier.tables["mmrm_fit"])
    statistics = (
        f"Outcomes fitted: {fit['outcomes']}. Covariance parameters: "
        f"{fit['covariance_parameters']}. −2 {'restricted ' if fit['reml'] else ''}log likelihood: "
        f"{wording.number(fit['minus_2_loglik'], 2)}."
    )
    matrices = view.earlier.cubes["covariance"].values
    owners = ["all arms"] if len(matrices) == 1 else map(wording.arm_name, view.trial.arms)
    grids = [_grid(*pair, view.trial.visits) for pair in zip(owners, matrices, strict=True)]
    return [Heading("Fitted covariance"), Paragraph(statistics), *grids]


def _grid(owner: str, covariance: Floats, visits: Sequence[str]) -> Grid:
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    places = wording.decimals_for(float(np.nanmin(sd)))
    rows = [
        [
            visit,
            wording.number(sd[row], places),
            *(wording.number(value, 2) for value in correlation[row, :row]),
            *[""] * (len(visits) - 1 - row),
        ]
        for row, visit in enumerate(visits)
    ]
    caption = f"Residual standard deviations, and correlations with earlier visits: {owner}."
    return Grid(caption, ["Visit", "SD", *visits[:-1]], rows)
