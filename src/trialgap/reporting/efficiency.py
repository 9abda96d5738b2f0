"""A trial's estimators side by side, with the precision of each against the unadjusted one."""

import math
from collections.abc import Sequence

from trialgap.analysis.quantities import quantity_of
from trialgap.config.analyses.observed_settings import CompleteCaseSettings
from trialgap.core.outputs import Row, rows_of
from trialgap.core.wording import contrast_name, decimals_for, interval, number, p_value, visit_name
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Paragraph
from trialgap.reporting.result_grids import decimals_of, interval_levels

_EXPLANATION = (
    "These analyses estimate the same comparison, assuming that outcomes are missing at random or "
    "completely at random. Relative efficiency is the reference's variance over the analysis's: at "
    "1.5, the reference would need about 50% more subjects to be as precise. It says nothing about "
    "bias, and choosing the analysis after seeing this table would inflate the type I error."
)


def efficiency_blocks(views: Sequence[AnalysisView]) -> list[Block]:
    """Given all analyses of one trial, a table for each contrast that two or more estimate."""
    groups: dict[tuple[str, str, str, str], dict[str, tuple[AnalysisView, Row]]] = {}
    for view in views:
        for row in _comparable_rows(view):
            key = row["visit"], row["arm"], row["versus"], row["measure"]
            groups.setdefault(key, {}).setdefault(view.name, (view, row))
    # Averages over visits come last.
    place = {visit: index for view in views for index, visit in enumerate(view.trial.visits)}
    grids = [
        _grid(list(groups[key].values()))
        for key in sorted(groups, key=lambda key: place.get(key[0], len(place)))
        if len(groups[key]) > 1
    ]
    return [Paragraph(_EXPLANATION), *grids] if grids else []


def _comparable_rows(view: AnalysisView) -> list[Row]:
    # A delta moves the imputed outcomes away from missing at random, whatever they are labelled.
    if getattr(view.settings, "delta", None):
        return []
    return [
        row
        for row in rows_of(view.earlier.tables["estimates"])
        if row["versus"]
        and not quantity_of(view, row["estimand"]).is_conditional(row["measure"])
        and row["assumption"] in ("mar", "mcar")
        and row["estimand"] in ("mean", "proportion")
    ]


def _grid(entries: list[tuple[AnalysisView, Row]]) -> Grid:
    unadjusted = [entry for entry in entries if isinstance(entry[0].settings, CompleteCaseSettings)]
    reference, reference_row = (unadjusted or entries)[0]
    visit, arm, versus, measure = (
        reference_row[key] for key in ("visit", "arm", "versus", "measure")
    )
    decimals, of_se = decimals_of([reference_row]), decimals_for(reference_row["se"])
    level, endings = interval_levels([row for _, row in entries])
    rows = [
        [
            view.name,
            view.settings.method.replace("_", " "),
            number(row["estimate"], decimals),
            number(row["se"], of_se),
            interval(row["lower"], row["upper"], decimals) + ending,
            p_value(row["p_value"]),
            number((reference_row["se"] / row["se"]) ** 2 if row["se"] > 0 else math.nan, 2),
        ]
        for (view, row), ending in zip(entries, endings, strict=True)
    ]
    when = "" if visit == reference.trial.outcome_name else f" at {visit_name(visit)}"
    caption = f"{contrast_name(arm, versus, measure)}{when}. The reference is {reference.name}."
    header = ("Analysis", "Method", "Estimate", "SE", level, "p", "Relative efficiency")
    return Grid(caption, header, rows, text_columns=2)
