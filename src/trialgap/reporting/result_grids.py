"""Estimates and tests as rounded tables, for the page and for RTF."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    arms_tested,
    assumption_name,
    contrast_name,
    decimals_for,
    estimand_name,
    hypothesis_name,
    interval,
    level_name,
    measure_name,
    number,
    p_decimals,
    p_value,
    percent,
    procedure_name,
    sentence_case,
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
    def kind(row: Row) -> tuple[str, str, str]:
        return row["analysis"], row["estimand"], row["measure"].removeprefix("difference")

    places = {key: decimals_of([r for r in rows if kind(r) == key]) for key in set(map(kind, rows))}
    level, endings = interval_levels(rows)
    cells = []
    for row, ending in zip(rows, endings, strict=True):
        decimals, p = places[kind(row)], _p_with_error(row)
        of_se = decimals_for(row["se"]) if _is_logged(row) else decimals
        cells.append(
            [
                contrast_name(row["arm"], row["versus"], row["measure"]),
                _with_error(number(row["estimate"], decimals), row["estimate_mc_se"], decimals),
                _with_error(number(row["se"], of_se), row["se_mc_se"], of_se),
                number(row["df"], 0 if row["df"] >= 1000 else 1),
                interval(row["lower"], row["upper"], decimals) + ending,
                p if row["versus"] else "",
            ]
        )
    header = ["Arm", "Estimate", "SE", "df", sentence_case(level), "p (two-sided)"]
    grid = _keyed("Estimates", rows, header, cells, text_columns=1)
    if any(map(_is_logged, rows)):
        arms = any(_is_logged(row) and not row["measure"] for row in rows)
        what = "a ratio, and of an arm analysed as logs," if arms else "a ratio"
        return replace(grid, caption=f"{grid.caption} The SE of {what} is that of its log.")
    return grid


def decimals_of(rows: Sequence[Row]) -> int:
    """Decimal places for estimates of one kind, from the largest standard error."""
    errors = [row["se"] * (row["estimate"] if _is_logged(row) else 1) for row in rows]
    places = decimals_for(max(filter(math.isfinite, errors), default=math.nan))
    return max(places, 2) if is_ratio(rows[0]["measure"]) else places


def interval_levels(rows: Sequence[Row]) -> tuple[str, list[str]]:
    """A heading such as "95% interval", and each row's own level where they differ."""
    levels = [level_name(row["confidence"]) for row in rows]
    if len(set(levels)) == 1:
        return f"{levels[0]} interval", [""] * len(rows)
    return "interval", [f" ({level})" for level in levels]


def _is_logged(row: Row) -> bool:
    """An arm with a variance lacks a p-value only where it was estimated as a log."""
    lone_log = not row["measure"] and math.isnan(row["p_value"]) and row["se"] > 0
    return is_ratio(row["measure"]) or bool(lone_log)


def tests_grid(rows: Sequence[Row]) -> Grid:
    with_intervals = any(not math.isnan(row["lower"]) for row in rows)
    cells = [
        [
            name_of_test(row),
            arms_tested(row["arm"], row["versus"]),
            number(row["statistic"], 2),
            number(row["critical_value"], 2),
            _p_with_error(row),
            "shown" if row["reject"] else "not shown",
            *([_matching_interval(row)] if with_intervals else []),
        ]
        for row in rows
    ]
    header = ["Test", "Arms", "Statistic", "Critical value", "p (one-sided)", "Claim"]
    header += ["Matching interval"] * with_intervals
    grid = _keyed("Tests", rows, header, cells, text_columns=2)
    if any(row["test"] == "any_difference" for row in rows):
        return replace(grid, caption=f"{grid.caption} An F test's p-value has no side.")
    return grid


def _matching_interval(row: Row) -> str:
    if math.isnan(row["lower"]):
        return ""
    decimals = decimals_for((row["upper"] - row["lower"]) / 4)
    decimals = max(decimals, 2) if is_ratio(row["measure"]) else decimals
    return f"{interval(row['lower'], row['upper'], decimals)} ({level_name(1 - 2 * row['alpha'])})"


def name_of_test(row: Row) -> str:
    details = [
        measure_name(row["measure"]) if is_ratio(row["measure"]) else "",
        "" if math.isnan(row["margin"]) else f"margin {row['margin']:g}",
        "" if math.isnan(row["retention"]) else percent(row["retention"]),
        procedure_name(row["procedure"]),
        f"F on {row['numerator_df']:g} and {number(row['df'], 1)} df" * (row["versus"] == ""),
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
