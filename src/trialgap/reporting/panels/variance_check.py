"""The standard errors of an adjusted analysis by each method that was computed."""

import math

from trialgap.core.outputs import rows_of
from trialgap.core.wording import contrast_name, decimals_for, number
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading
from trialgap.reporting.names import in_order

ORDER = 45
DIAGNOSTIC = True

_TITLES = {"model": "Textbook formula", "bootstrap": "Bootstrap", "influence": "Influence function"}


def build(view: AnalysisView) -> list[Block]:
    rows = in_order(view.trial, rows_of(view.earlier.tables.get("variance_check", {})))
    computed = [name for name in _TITLES if any(math.isfinite(row[f"{name}_se"]) for row in rows)]
    if len(computed) < 2:
        return []
    used = getattr(view.settings, "variance", None)
    errors = [row[f"{name}_se"] for row in rows for name in computed]
    decimals = decimals_for(max(filter(math.isfinite, errors)))
    grid = Grid(
        "Standard errors by each method. The influence function is a large-sample approximation; "
        "a wide gap from the bootstrap suggests too many covariates for the trial's size.",
        ["Visit", "Comparison", *(_TITLES[name] + " (used)" * (name == used) for name in computed)],
        [
            [
                row["visit"],
                contrast_name(row["arm"], row["versus"]),
                *(number(row[f"{name}_se"], decimals) for name in computed),
            ]
            for row in rows
        ],
        text_columns=2,
    )
    return [Heading("Cross-check of the standard errors"), grid]
