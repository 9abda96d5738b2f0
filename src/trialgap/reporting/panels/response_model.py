"""The nonignorable response model: gamma, the instrument, the weights and the bootstrap's shape."""

import math

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Row, rows_of
from trialgap.core.wording import decimals_for, interval, number, p_value, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Plot
from trialgap.reporting.charts.chart import THIN, Chart, Line, Panel
from trialgap.reporting.charts.chart_parts import arm_columns, histograms
from trialgap.reporting.names import in_order
from trialgap.reporting.style import GREY, Series, arm_title, series_style

ORDER = 42
DIAGNOSTIC = True


_MOST_QUANTILES = 200


def build(view: AnalysisView) -> list[Block]:
    rows = in_order(view.trial, rows_of(view.earlier.tables.get("response_model", {})))
    if not rows:
        return []
    visit, trial = rows[-1]["visit"], view.trial
    weights = view.earlier.cubes["response_weights"].values[-1]
    by_arm = [weights[(trial.arm == arm) & ~np.isnan(weights)] for arm in range(len(trial.arms))]
    blocks: list[Block] = [
        Heading("Response model"),
        _gamma_table(rows),
        _weight_table(rows),
        _weight_plot(trial.arms, by_arm, visit),
    ]
    record = next(one for target, one in view.earlier.estimates.items() if target.visit == visit)
    if record.replicates is not None:
        blocks += [
            Heading("Are the bootstrap estimates normal?"),
            _shape_table(rows),
            _quantile_plot(trial.arms, record.replicates, visit),
        ]
    return blocks


def _gamma_table(rows: list[Row]) -> Grid:
    caption = (
        "γ is the change in the log odds of being observed per unit of the outcome: 0 is missing "
        "at random, and below 0 the missing outcomes are the higher ones."
    )
    if any(math.isinf(row[end]) for row in rows for end in ("gamma_lower", "gamma_upper")):
        caption += " ∞ means that the data set no limit on that side."
    header = ["Visit", "Arm", "γ", "95% interval"]
    cells = [[row["visit"], row["arm"], *_gamma_cells(row)] for row in rows]
    if any(row["estimated"] for row in rows):
        caption += (
            " F and the partial R² measure how well the instruments predict the observed outcomes, "
            "beyond the covariates; an F below 10 is weak."
        )
        header += ["Instrument F", "Partial R²"]
        for line, row in zip(cells, rows, strict=True):
            line += [number(row["f_statistic"], 1), number(row["partial_r2"], 2)]
    if any(math.isfinite(row["overidentification_p"]) for row in rows):
        caption += " A small p in Hansen's test means that the instruments disagree about γ."
        header.append("Hansen's p")
        for line, row in zip(cells, rows, strict=True):
            line.append(p_value(row["overidentification_p"]))
    return Grid(caption, header, cells, text_columns=2)


def _gamma_cells(row: Row) -> list[str]:
    if row["estimated"]:
        decimals = decimals_for(
            abs(row["gamma"]) if math.isnan(row["gamma_se"]) else row["gamma_se"]
        )
        limits = interval(row["gamma_lower"], row["gamma_upper"], decimals)
        return [number(row["gamma"], decimals), limits]
    if row["observed"] == row["subjects"]:
        return ["–", "nobody is missing"]
    return [number(row["gamma"]), "not estimable" if math.isnan(row["gamma"]) else "fixed"]


def _weight_table(rows: list[Row]) -> Grid:
    return Grid(
        "Each respondent's weight is 1 / P(observed), the number of subjects whom they stand for. "
        "The effective size is (Σ weight)² / Σ weight².",
        ["Visit", "Arm", "Subjects", "Observed", "Sum of weights", "Largest", "Effective size"],
        [
            [
                *(str(row[key]) for key in ("visit", "arm", "subjects", "observed")),
                number(row["weight_sum"], 1),
                number(row["largest_weight"], 2),
                number(row["effective_size"], 1),
            ]
            for row in rows
        ],
        text_columns=2,
    )


def _weight_plot(arms: tuple[str, ...], by_arm: list[Floats], visit: str) -> Plot:
    span = 1.0, max(1.1, *(weights.max() for weights in by_arm))

    def draw() -> Chart:
        panels = histograms(dict(zip(arms, by_arm, strict=True)), span)
        columns = arm_columns(len(arms))
        return Chart(panels, columns, share_x="all", x_label="Weight", y_label="Respondents")

    caption = (
        f"The weights in each arm at {visit_name(visit)}. A long right tail means that a few "
        "respondents stand for most of the missing subjects."
    )
    return Plot("response weights", draw, caption)


def _shape_table(rows: list[Row]) -> Grid:
    return Grid(
        "Intervals and tests assume that each arm's estimate is normal, with no skewness or excess "
        "kurtosis. With many replicates, the test detects departures that are too small to matter.",
        ["Visit", "Arm", "Skewness", "Excess kurtosis", "Jarque–Bera p"],
        [
            [
                row["visit"],
                row["arm"],
                number(row["skewness"], 2),
                number(row["excess_kurtosis"], 2),
                p_value(row["normality_p"]),
            ]
            for row in rows
        ],
        text_columns=2,
    )


def _quantile_plot(arms: tuple[str, ...], replicates: Floats, visit: str) -> Plot:
    count = len(replicates)
    normal = special.ndtri((np.arange(count) + 0.5) / count)
    # Even steps along the normal axis thin the middle and keep the tails.
    steps = np.linspace(normal[0], normal[-1], _MOST_QUANTILES)
    shown = np.unique(np.searchsorted(normal, steps).clip(max=count - 1))

    def draw() -> Chart:
        ends, panels = normal[[0, -1]], []
        for index, (arm, draws) in enumerate(zip(arms, replicates.T, strict=True)):
            dots = Series(series_style(index).colour, "", "o")
            marks = [
                Line(ends, draws.mean() + draws.std() * ends, Series(GREY), THIN),
                Line(normal[shown], np.sort(draws)[shown], dots, marker_size=2.25),
            ]
            panels.append(Panel(marks, arm_title(arm, arms, 24), height=120))
        columns = arm_columns(len(arms))
        return Chart(panels, columns, x_label="Normal quantile", y_label="Bootstrap estimate")

    caption = f"Each arm's bootstrap estimates at {visit_name(visit)}. Normal ones follow the line."
    return Plot("bootstrap normality", draw, caption)
