"""Estimates and tests as rounded tables, for the page and for RTF."""

import math
from collections.abc import Callable, Sequence

from trialgap.core.outputs import Row
from trialgap.core.wording import (
    arm_name,
    assumption_name,
    contrast_name,
    decimals_for,
    estimand_name,
    hypothesis_name,
    interval,
    number,
    p_decimals,
    p_value,
    percent,
    visit_name,
)
from trialgap.reporting.blocks import Grid

_KEYS: dict[str, Callable[[str], str]] = {
    "analysis": str,
    "estimand": estimand_name,
    "visit": visit_name,
    "assumption": assumption_name,
}


def estimates_grid(rows: Sequence[Row]) -> Grid:
    largest_se: dict[tuple[str, str], float] = {}
    for row in rows:
        key = row["analysis"], row["estimand"]
        largest_se[key] = max(largest_se.get(key, 0.0), row["se"])
    cells = []
    for row in rows:
        decimals = decimals_for(largest_se[row["analysis"], row["estimand"]])
        p = _p_with_error(row)
        cells.append(
            [
                contrast_name(row["arm"], row["versus"]),
                _with_error(number(row["estimate"], decimals), row["estimate_mc_se"], decimals),
                _with_error(number(row["se"], decimals), row["se_mc_se"], decimals),
                number(row["df"], 0 if row["df"] >= 1000 else 1),
                interval(row["lower"], row["upper"], decimals),
                p if row["versus"] else "",
            ]
        )
    header = ["Arm", "Estimate", "SE", "df", "95% interval", "p (two-sided)"]
    return _keyed("Estimates", rows, header, cells, text_columns=1)


def tests_grid(rows: Sequence[Row]) -> Grid:
    cells = [
        [
            _test_name(row),
            f"{arm_name(row['arm'])} against {arm_name(row['versus'])}",
            number(row["statistic"], 2),
            number(row["critical_value"], 2),
            _p_with_error(row),
            "shown" if row["reject"] else "not shown",
        ]
        for row in rows
    ]
    header = ["Test", "Arms", "Statistic", "Critical value", "p (one-sided)", "Claim"]
    return _keyed("Tests", rows, header, cells, text_columns=2)


def _test_name(row: Row) -> str:
    details = [
        "" if math.isnan(row["margin"]) else f"margin {row['margin']:g}",
        "" if math.isnan(row["retention"]) else percent(row["retention"]),
        row["procedure"].replace("_", " "),
        "" if row["alpha"] == 0.025 else f"α = {row['alpha']:g}",
    ]
    return ", ".join(filter(None, [hypothesis_name(row["test"]), *details]))


def _p_with_error(row: Row) -> str:
    return _with_error(p_value(row["p_value"]), row["p_value_mc_se"], p_decimals(row["p_value"]))


def _with_error(text: str, error: float, decimals: int) -> str:
    if math.isnan(error) or error < 1e-12:
        return text
    shown = number(error, decimals)
    return f"{text} [{shown if float(shown) else '<' + number(10.0**-decimals, decimals)}]"


def _keyed(
    title: str, rows: Sequence[Row], header: list[str], cells: list[list[str]], text_columns: int
) -> Grid:
    """Lead with the keys that vary, blank where they repeat; name the others in the caption."""
    varying = [key for key in _KEYS if len({row[key] for row in rows}) > 1]
    fixed = [_KEYS[key](rows[0][key]) for key in _KEYS if key not in varying]
    keyed = sorted(
        zip(rows, cells, strict=True),
        key=lambda pair: [[row[key] for row in rows].index(pair[0][key]) for key in varying],
    )
    body: list[list[str]] = []
    previous: list[str] = []
    for row, rest in keyed:
        labels = [_KEYS[key](row[key]) for key in varying]
        shown = [
            "" if labels[: i + 1] == previous[: i + 1] else text for i, text in enumerate(labels)
        ]
        body.append([*shown, *rest])
        previous = labels
    caption = f"{title} ({'; '.join(fixed)})." if fixed else f"{title}."
    if any(cell.endswith("]") for rest in cells for cell in rest[text_columns:]):
        caption += " Monte Carlo errors are in brackets."
    leading = [key.capitalize() for key in varying]
    return Grid(caption, [*leading, *header], body, text_columns=len(varying) + text_columns)
