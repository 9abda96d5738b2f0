"""The descriptive rows of an endpoint's table: a cell for each arm."""

import math
from collections.abc import Iterator

from trialgap.analysis.descriptives import descriptive_rows
from trialgap.core.arrays import Bools, Floats
from trialgap.core.outputs import Row, grouped
from trialgap.core.trial import Trial
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.names import per_time, when
from trialgap.reporting.number_formats import PERCENT, Format, Formats, count_of
from trialgap.reporting.study_tables.study_table import Group
from trialgap.reporting.study_tables.table_wording import visit_heading

ByVariable = dict[str, list[Row]]


def summary_groups(view: AnalysisView, formats: Formats) -> dict[str, list[Group]]:
    """By visit; the baseline's label is empty."""
    trial, groups = view.trial, {}
    for rows in grouped(descriptive_rows(view), "visit"):
        visit, found = rows[0]["visit"], {r[0]["variable"]: r for r in grouped(rows, "variable")}
        if trial.kind == "continuous":
            groups[visit] = list(_of_scores(trial, visit, found, formats))
        elif trial.binary:
            cells = [count_of(row["total"], row["n"]) for row in rows]
            groups[visit] = [
                Group(visit_heading(trial, visit), [_sizes(rows), ["Successes (% of n)", *cells]])
            ]
        else:
            groups[visit] = list(_of_follow_up(trial, found, formats))
    return groups


def _of_scores(trial: Trial, visit: str, found: ByVariable, formats: Formats) -> Iterator[Group]:
    headings = {
        "baseline": "Baseline",
        "value": visit_heading(trial, visit),
        "change": f"Change from baseline{when(trial, visit)}",
        "percent_change": f"Percent change from baseline{when(trial, visit)}",
    }
    for variable in (name for name in headings if name in found):
        rows, shown = found[variable], formats.of_variable(variable)
        lines = [_sizes(rows), *_centres(rows, shown)]
        if logs := found.get(f"log_{variable}"):
            lines.append(["Geometric mean (CV%)", *(_geometric(row, shown) for row in logs)])
        yield Group(headings[variable], lines)


def _of_follow_up(trial: Trial, found: ByVariable, formats: Formats) -> Iterator[Group]:
    follow_up, events = trial.followed(), found["events"]
    name = "exposure" if trial.kind == "count" else "time"
    times, shown = found[name], formats.of_variable(name)
    members = [trial.arm == arm for arm in trial.arm_order]

    def share(label: str, chosen: Bools) -> list[str]:
        return [label, *(count_of((chosen & own).sum(), own.sum()) for own in members)]

    lines = [share("Subjects with an event, n (%)", follow_up.count > 0)]
    if trial.kind == "count":
        lines.append(["Number of events", *(f"{row['total']:.0f}" for row in events)])
        lines += _centres(events, formats.of_variable("events"))
    else:
        lines.append(share("Censored, n (%)", follow_up.count == 0))
        medians = (_median_time(follow_up.time[own], follow_up.count[own]) for own in members)
        cells = ("not reached" if math.isnan(one) else shown.value(one) for one in medians)
        lines.append(["Median time (Kaplan–Meier)", *cells])
    pairs = zip(events, times, strict=True)
    rates = (follow_up.per * row["total"] / (time["total"] or math.nan) for row, time in pairs)
    lines.append([f"Crude rate {per_time(trial)}", *map(formats.rate.value, rates)])
    yield Group("Observed events", lines)
    total = ["Total", *(shown.single(row["total"]) for row in times)]
    lost = share("Follow-up lost, n (%)", follow_up.lost)
    yield Group("Time followed", [total, *_centres(times, shown), lost])


def _sizes(rows: list[Row]) -> list[str]:
    return ["n", *(str(row["n"]) for row in rows)]


def _centres(rows: list[Row], shown: Format) -> list[list[str]]:
    return [
        ["Mean (SD)", *(shown.with_spread(row["mean"], row["sd"]) for row in rows)],
        ["Median (range)", *(shown.with_range(r["median"], r["min"], r["max"]) for r in rows)],
    ]


def _geometric(logs: Row, shown: Format) -> str:
    variation = 100 * math.sqrt(math.expm1(min(logs["sd"] ** 2, 700)))
    return f"{shown.value(math.exp(logs['mean']))} ({PERCENT.value(variation)})"


def _median_time(time: Floats, count: Floats) -> float:
    return KaplanMeier(time[None], count[None] > 0).quantile(0.5, time.max())
