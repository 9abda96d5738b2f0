"""Estimates and tests as rounded tables: the main one, and the full ones that go to RTF too."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialgap.analysis.quantities import quantity_of
from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    decimals_for,
    hypothesis_name,
    level_name,
    measure_name,
    number,
    p_decimals,
    p_value,
    percent,
    procedure_name,
    sentence_case,
)
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Grid
from trialgap.reporting.number_formats import Formats

Analyses = Sequence[tuple[AnalysisView, Formats]]

_TARGET = ("estimand", "visit", "assumption")
_TWO_SIDED = "P-values are two-sided, and not adjusted for multiplicity."


def results_grid(view: AnalysisView, formats: Formats) -> Grid:
    """Each arm and comparison, with what its tests conclude."""
    lines = []
    for rows in grouped(_ordered(view, "estimates"), *_TARGET):
        lines += [[sentence_case(_about(view, rows[0]))], *_lines(view, rows, formats)]
    level = level_name(view.settings.confidence)
    return Grid(_TWO_SIDED, ["", f"Estimate ({level} CI)", "p", "Conclusion"], lines, stacks=True)


def other_analyses_grid(views: Sequence[AnalysisView], formats: Formats) -> Grid:
    """Each one's comparisons at its main occasion."""
    lines = []
    for view in views:
        visit, level = view.main_occasion().label, level_name(view.settings.confidence)
        compared = [r for r in _ordered(view, "estimates") if r["versus"] and r["visit"] == visit]
        for rows in grouped(compared, *_TARGET):
            title = f"{names.analysis_name(view)}: {_about(view, rows[0])}"
            lines += [[title + f"; {level} CI" * (level != "95%")], *_lines(view, rows, formats)]
    caption = f"These are not weighed against the primary result. {_TWO_SIDED}"
    return Grid(caption, ["", "Estimate (95% CI)", "p", "Conclusion"], lines, stacks=True)


def _ordered(view: AnalysisView, table: str) -> list[Row]:
    rows = names.in_order(view.trial, rows_of(view.earlier.tables[table]))
    # A Cox model has no estimate for one arm.
    rows = [row for row in rows if table == "tests" or row["versus"] or row["estimand"] != "hazard"]
    return [row for own in grouped(rows, "estimand") for row in own]


def _about(view: AnalysisView, row: Row) -> str:
    unit = names.unit_name(view, row | {"versus": "", "measure": ""}) * (
        row["estimand"] != "hazard"
    )
    return f"{names.summary_name(view, row)}{f' ({unit})' * bool(unit)}; {names.assumed(view, row)}"


def _lines(view: AnalysisView, rows: list[Row], formats: Formats) -> Iterator[list[str]]:
    """`rows` are of one target."""
    tests = rows_of(view.earlier.tables["tests"])
    tests = [test for test in tests if all(test[key] == rows[0][key] for key in _TARGET)]
    for row in rows:
        shown = formats.of_row(view, row)
        own = [t for t in tests if all(t[key] == row[key] for key in ("arm", "versus", "measure"))]
        yield [
            _row_name(view, row),
            shown.with_limits(row),
            p_value(row["p_value"]) if row["versus"] else "",
            names.conclusions(view, own),
        ]
    for test in (test for test in tests if not test["versus"]):
        yield ["All arms, F test", "", p_value(test["p_value"]), names.conclusions(view, [test])]


def _df(df: float) -> str:
    """Imputations that differ only by rounding error give a number of sixty digits."""
    return number(math.inf if df >= 1e9 else df, 0 if df >= 100 else 1)


def _row_name(view: AnalysisView, row: Row) -> str:
    name = names.comparison_name(view, row)
    if not row["versus"]:
        return name
    return f"{name}, {names.measure_label(view, row)}" + " per unit of dose" * names.is_trend(
        view, row
    )


def estimates_grid(analyses: Analyses) -> Grid:
    """With standard errors, degrees of freedom and Monte Carlo errors."""
    levels = {level_name(view.settings.confidence) for view, _ in analyses}
    lines, any_logged = [], False
    for view, formats in analyses:
        ending = f" ({level_name(view.settings.confidence)})" * (len(levels) > 1)
        for row in _ordered(view, "estimates"):
            shown = formats.of_row(view, row)
            logged = is_ratio(row["measure"]) or quantity_of(view, row["estimand"]).logged
            any_logged |= logged
            places = decimals_for(row["se"]) if logged else shown.decimals + 1
            se, se_error = (shown.factor * row[key] for key in ("se", "se_mc_se"))
            error = shown.factor * row["estimate_mc_se"]
            cells = [
                _row_name(view, row),
                _with_error(shown.value(row["estimate"]), error, shown.decimals + 1),
                _with_error(number(se, places), se_error, places),
                _df(row["df"]),
                shown.limits(row) + ending,
                _p_with_error(row) if row["versus"] else "",
            ]
            lines.append((_keys(view, row), cells))
    level = f"{min(levels)} CI" if len(levels) == 1 else "CI"
    grid = _keyed("Estimates", ["Arm", "Estimate", "SE", "df", level, "p (two-sided)"], lines, 1)
    logs = " The SE of a ratio, and of an arm analysed as logs, is that of its log." * any_logged
    return replace(grid, caption=grid.caption + logs)


def tests_grid(analyses: Analyses) -> Grid:
    lines, any_joint = [], False
    for view, formats in analyses:
        for row in _ordered(view, "tests"):
            any_joint |= not row["versus"]
            cells = [
                name_of_test(view, row),
                names.comparison_name(view, row),
                number(row["statistic"], 2),
                number(row["critical_value"], 2),
                _p_with_error(row),
                "shown" if row["reject"] else "not shown",
                _matching_interval(view, row, formats),
            ]
            lines.append((_keys(view, row), cells))
    header = ["Test", "Arms", "Statistic", "Critical value", "p (one-sided)", "Claim", "Its CI"]
    grid = _keyed("Tests", header, lines, 2)
    return replace(grid, caption=grid.caption + " An F test's p-value has no side." * any_joint)


def name_of_test(view: AnalysisView, row: Row) -> str:
    details = [
        measure_name(row["measure"]) if is_ratio(row["measure"]) else "",
        "" if math.isnan(row["margin"]) else f"margin {names.margin_name(view, row)}",
        "" if math.isnan(row["retention"]) else percent(row["retention"]),
        procedure_name(row["procedure"]),
        f"F on {row['numerator_df']:g} and {number(row['df'], 1)} df" * (row["versus"] == ""),
        "" if row["alpha"] == 0.025 else f"α = {row['alpha']:g}",
    ]
    return ", ".join(filter(None, [hypothesis_name(row["test"]), *details]))


def _matching_interval(view: AnalysisView, row: Row, formats: Formats) -> str:
    if math.isnan(row["lower"]):
        return ""
    shown = formats.of_row(view, row | {"se": (row["upper"] - row["lower"]) / 4})
    return f"{shown.limits(row)} ({level_name(1 - 2 * row['alpha'])})"


def _p_with_error(row: Row) -> str:
    return _with_error(p_value(row["p_value"]), row["p_value_mc_se"], p_decimals(row["p_value"]))


def _with_error(text: str, error: float, decimals: int) -> str:
    if math.isnan(error) or error < 1e-12:
        return text
    shown = number(error, decimals)
    return f"{text} [{shown if float(shown) else '<' + number(10.0**-decimals, decimals)}]"


def _keys(view: AnalysisView, row: Row) -> dict[str, str]:
    return {
        "Analysis": names.analysis_name(view),
        "Estimand": names.summary_name(view, row),
        "Assumption": names.assumed(view, row),
    }


def _keyed(
    title: str, header: list[str], lines: list[tuple[dict[str, str], list[str]]], text_columns: int
) -> Grid:
    """Lead with the keys that vary, blank where they repeat; name the others in the caption."""
    first = lines[0][0]
    varying = [key for key in first if any(keys[key] != first[key] for keys, _ in lines)]
    fixed = [label for key, label in first.items() if key not in varying]
    groups: dict[tuple[str, ...], list[list[str]]] = {}
    for keys, cells in lines:
        groups.setdefault(tuple(keys[key] for key in varying), []).append(cells)
    body: list[list[str]] = []
    previous: tuple[str, ...] = ()
    for labels, own in groups.items():
        for cells in own:
            shown = [text * (labels[: i + 1] != previous[: i + 1]) for i, text in enumerate(labels)]
            body.append([*shown, *cells])
            previous = labels
    caption = f"{title} ({'; '.join(fixed)})." if fixed else f"{title}."
    if any(cell.endswith("]") for _, cells in lines for cell in cells[text_columns:]):
        caption += " Monte Carlo errors are in brackets."
    return Grid(caption, [*varying, *header], body, text_columns=len(varying) + text_columns)
