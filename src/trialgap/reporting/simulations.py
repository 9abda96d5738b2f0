"""The report's part on a simulation study."""

from collections.abc import Iterator, Sequence
from typing import Any

from trialgap.core.labels import counted
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.wording import decimals_for, number
from trialgap.reporting.blocks import Block, Grid, Paragraph
from trialgap.reporting.rate_curves import rate_curves

_LABELS = ("scenario", "analysis", "assumption", "estimand", "visit", "arm", "versus", "measure")
_TEST_LABELS = (*_LABELS, "test", "procedure", "detail")
_ESTIMATE_METRICS = {
    "mean_estimate": "Mean estimate",
    "bias": "Bias",
    "variance_ratio": "Variance ratio",
    "coverage": "Coverage",
}
_TEST_METRICS = {"rejection_rate": "Rejection rate", "ungated_rate": "Without the gate"}


def simulation_blocks(rows: Sequence[Row]) -> Iterator[Block]:
    yield Paragraph(
        f"{simulation_size(rows)} Monte Carlo standard errors are in brackets. The variance ratio "
        "is the mean estimated variance over the variance of the estimates. simulation.csv has "
        "further measures."
        + " A ratio's figures are those of its log."
        * any(is_ratio(r["measure"]) for r in rows)
    )
    yield from _failure_warnings(rows)
    yield from rate_curves(rows)
    yield from _grid("Estimates", rows, _LABELS, _ESTIMATE_METRICS)
    yield from _grid("Tests", rows, _TEST_LABELS, _TEST_METRICS)


def simulation_size(rows: Sequence[Row]) -> str:
    runs = [row for row in rows if row["metric"] == "failure_rate"]
    scenarios = counted(len({row["scenario"] for row in runs}), "scenario")
    failed, total = (sum(int(row[key]) for row in runs) for key in ("failed", "replicates"))
    return (
        f"{scenarios} with {counted(runs[0]['replicates'], 'trial')} each; "
        f"{failed:,} of {total:,} analyses failed."
    )


def _failure_warnings(rows: Sequence[Row]) -> Iterator[Paragraph]:
    failing = [row for row in rows if row["metric"] == "failure_rate" and row["failed"]]
    for analysis in dict.fromkeys(row["analysis"] for row in failing):
        worst = max((r for r in failing if r["analysis"] == analysis), key=lambda r: r["failed"])
        where = f" (at most, in {worst['scenario']})" if worst["scenario"] else ""
        yield Paragraph(
            f"{analysis} failed on {worst['failed']} of {worst['replicates']} trials{where}. Its "
            f"figures describe only the other trials. The commonest reason: {worst['reason']}",
            warning=True,
        )


def _grid(
    title: str, rows: Sequence[Row], labels: Sequence[str], metrics: dict[str, str]
) -> Iterator[Grid]:
    """One line per series. Labels that are the same throughout go in the caption."""
    lines: dict[tuple[Any, ...], dict[str, Row]] = {}
    for row in rows:
        if row["metric"] in metrics:
            lines.setdefault(tuple(row[name] for name in labels), {})[row["metric"]] = row
    if not lines:
        return
    varying = [i for i in range(len(labels)) if len({key[i] for key in lines}) > 1]
    varying = varying or [labels.index("analysis")]
    first = next(iter(lines))
    shared = [
        f"{labels[i]} {first[i]}" for i in range(len(labels)) if first[i] and i not in varying
    ]
    shown = [name for name in metrics if any(name in line for line in lines.values())]
    yield Grid(
        f"{title}: {'; '.join(shared)}" if shared else title,
        [*(labels[i].capitalize() for i in varying), *(metrics[name] for name in shown), "Failed"],
        [
            [
                *(key[i] for i in varying),
                *(_with_error(line[name]) if name in line else "–" for name in shown),
                str(next(iter(line.values()))["failed"]),
            ]
            for key, line in lines.items()
        ],
        text_columns=len(varying),
    )


def _with_error(row: Row) -> str:
    decimals = max(0, decimals_for(row["mc_se"]) - 1)
    return f"{number(row['value'], decimals)}\u00a0({number(row['mc_se'], decimals)})"
