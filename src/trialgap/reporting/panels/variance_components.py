"""Where the variance of a two-stage imputation comes from."""

from typing import Any

import numpy as np

from trialgap.core.outputs import rows_of
from trialgap.core.wording import number, percent, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.charts.chart import Axis, Boxes, Chart, Panel
from trialgap.reporting.charts.chart_parts import row_axis
from trialgap.reporting.names import in_order
from trialgap.reporting.style import COLOURS, contrast_title, shortened

ORDER = 30
DIAGNOSTIC = True

_SOURCES = ("sampling", "imputation", "model")
_HATCHES = ("", "stripes", "dots")
_SQUARED_POINTS = 100**2


def build(view: AnalysisView) -> list[Block]:
    if "variance_components" not in view.earlier.tables:
        return []
    rows = in_order(view.trial, rows_of(view.earlier.tables["variance_components"]))
    several_visits = len({row["visit"] for row in rows}) > 1
    labels = [_label(row, view.trial.arms, several_visits) for row in rows]
    variances = _SQUARED_POINTS * np.array([[row[name] for name in _SOURCES] for row in rows])
    grid = Grid(
        "Variances in squared percentage points, and their shares of the total.",
        ("Estimate", "Sampling", "Imputation", "Model", "Total"),
        [(label, *_cells(parts.tolist())) for label, parts in zip(labels, variances, strict=True)],
    )
    return [Heading("Sources of variance"), _plot(labels, variances), grid]


def _label(row: dict[str, Any], arms: tuple[str, ...], with_visit: bool) -> str:
    name = contrast_title(row["arm"], row["versus"], arms)
    return f"{name} at {shortened(visit_name(row['visit']), 16)}" if with_visit else name


def _cells(parts: list[float]) -> list[str]:
    total = sum(parts)
    shares = [f" ({percent(part / total)})" if total else "" for part in parts]
    cells = [number(part, 2) + share for part, share in zip(parts, shares, strict=True)]
    return [*cells, number(total, 2)]


def _plot(labels: list[str], variances: np.ndarray) -> Plot:

    def draw() -> Chart:
        rows, ends = np.arange(len(labels)), np.cumsum(variances, axis=1)
        starts, y = ends - variances, (rows - 0.325, rows + 0.325)
        bars = [
            Boxes((starts[:, index], ends[:, index]), y, COLOURS[index], hatch)
            for index, hatch in enumerate(_HATCHES)
        ]
        x = Axis("Variance (squared percentage points)", limits=(0, None))
        legend = list(zip(map(str.capitalize, _SOURCES), bars, strict=True))
        return Chart([Panel(bars, "", x, row_axis(labels), 12 + 23 * len(labels))], legend=legend)

    caption = (
        "Sampling variance would remain with no outcome missing. Imputation variance comes from "
        "not knowing the missing outcomes under a given multiplier, and model variance from not "
        "knowing the multiplier. The split between those two is rough unless there are many models."
    )
    return Plot("variance components", draw, caption)
