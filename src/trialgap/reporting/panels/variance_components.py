"""Where the variance of a two-stage imputation comes from."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from trialgap.core.outputs import rows_of
from trialgap.core.wording import number, percent, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.names import in_order
from trialgap.reporting.style import COLOURS, contrast_title, new_figure, shortened

ORDER = 30
DIAGNOSTIC = True

_SOURCES = ("sampling", "imputation", "model")
_HATCHES = ("", "///", "...")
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

    def draw() -> Figure:
        figure, (axes,) = new_figure(height=1.0 + 0.32 * len(labels))
        starts = np.cumsum(variances, axis=1) - variances
        for index, source in enumerate(_SOURCES):
            axes.barh(
                range(len(labels)),
                variances[:, index],
                left=starts[:, index],
                height=0.65,
                color=COLOURS[index],
                hatch=_HATCHES[index],
                edgecolor="white",
                label=source.capitalize(),
            )
        axes.set_yticks(range(len(labels)), labels)
        axes.invert_yaxis()
        axes.set_xlim(0, 1.03 * variances.sum(axis=1).max() or 1.0)
        axes.set_xlabel("Variance (squared percentage points)")
        figure.legend(loc="outside upper center", ncols=len(_SOURCES))
        return figure

    caption = (
        "Sampling variance would remain with no outcome missing. Imputation variance comes from "
        "not knowing the missing outcomes under a given multiplier, and model variance from not "
        "knowing the multiplier. The split between those two is rough unless there are many models."
    )
    return Plot("variance components", draw, caption)
