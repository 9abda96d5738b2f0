"""A trial's estimators side by side, with the precision of each against the unadjusted one."""

import math
from collections.abc import Sequence

from trialgap.analysis.quantities import quantity_of
from trialgap.config.analyses.observed_settings import CompleteCaseSettings
from trialgap.core.outputs import Row, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import decimals_for, number, sentence_case
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Paragraph
from trialgap.reporting.number_formats import Formats

_EXPLANATION = (
    "These analyses estimate the same comparison, assuming that outcomes are missing at random or "
    "completely at random. Relative efficiency is the reference's variance over the analysis's: at "
    "1.5, the reference would need about 50% more subjects to be as precise. It says nothing about "
    "bias, and choosing the analysis after seeing this table would inflate the type I error."
)


def efficiency_blocks(views: Sequence[AnalysisView], formats: Formats) -> list[Block]:
    """Given all analyses of one trial, a table for each contrast that two or more estimate."""
    groups: dict[tuple[str, str, str, str], dict[str, tuple[AnalysisView, Row]]] = {}
    for view in views:
        for row in _comparable_rows(view):
            key = row["visit"], row["arm"], row["versus"], row["measure"]
            groups.setdefault(key, {}).setdefault(view.name, (view, row))
    # Averages over visits come last.
    place = {visit: index for view in views for index, visit in enumerate(view.trial.visits)}
    grids = [
        _grid(list(groups[key].values()), formats)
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


def _grid(entries: list[tuple[AnalysisView, Row]], formats: Formats) -> Grid:
    unadjusted = [entry for entry in entries if isinstance(entry[0].settings, CompleteCaseSettings)]
    reference, first = (unadjusted or entries)[0]
    shown = formats.of_row(reference, first)
    places = decimals_for(first["se"]) if is_ratio(first["measure"]) else shown.decimals + 1
    rows = [
        [
            names.analysis_name(view),
            names.method_name(view),
            shown.value(row["estimate"]),
            number(row["se"] * shown.factor, places),
            number((first["se"] / row["se"]) ** 2 if row["se"] > 0 else math.nan, 2),
        ]
        for view, row in entries
    ]
    caption = (
        f"{sentence_case(names.comparison_name(reference, first))}: "
        f"{names.measure_label(reference, first)}{names.when(reference.trial, first['visit'])}. "
        f"The reference is “{names.analysis_name(reference)}”."
    )
    header = ("Analysis", "Method", "Estimate", "SE", "Relative efficiency")
    return Grid(caption, header, rows, text_columns=2, stacks=True)
