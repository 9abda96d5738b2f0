"""One analysis as a study report has it: arms across; descriptives, estimates and tests down."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from trialgap.analysis.quantities import quantity_of
from trialgap.core.outputs import Row, grouped, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    CONTRAST,
    estimand_name,
    hypothesis_name,
    level_name,
    p_value,
    procedure_name,
    sentence_case,
)
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.number_formats import Formats
from trialgap.reporting.report_contents import FamilyContents, TrialContents
from trialgap.reporting.result_grids import name_of_test
from trialgap.reporting.study_tables import table_wording as words
from trialgap.reporting.study_tables.study_table import Group, StudyTable
from trialgap.reporting.study_tables.summary_groups import summary_groups

_TARGET = ("assumption", "estimand", "visit")


def results_table(
    endpoint: TrialContents,
    view: AnalysisView,
    formats: Formats,
    families: Sequence[FamilyContents],
) -> StudyTable:
    """A primary analysis shows its first assumption; the others are sensitivity analyses."""
    trial, role = view.trial, endpoint.role_of(view)
    estimates, tests = (rows_of(view.earlier.tables[name]) for name in ("estimates", "tests"))
    targets = grouped(estimates, *_TARGET)
    if role == "primary":
        planned = {rows[0]["visit"]: rows[0]["assumption"] for rows in reversed(targets)}
        targets = [rows for rows in targets if rows[0]["assumption"] == planned[rows[0]["visit"]]]
    summaries = summary_groups(view, formats)
    groups = summaries.pop("", [])
    for occasion in view.occasions():
        so_far = [trial.visits[visit] for visit in view.visits() if visit <= occasion.visits[-1]]
        groups += [group for visit in so_far for group in summaries.pop(visit, [])]
        for rows in (rows for rows in targets if rows[0]["visit"] == occasion.label):
            tested = [row for row in tests if all(row[key] == rows[0][key] for key in _TARGET)]
            groups += _Results(view, formats, rows, tested).groups()

    occasions, scale = view.occasions(), names.scale_name(view)
    what = scale + (names.when(trial, occasions[0].label) if len(occasions) == 1 else " by visit")
    method = view.settings.label or names.method_name(view)
    footnotes = [
        "N: subjects in the population. Descriptive statistics leave out whatever the analysis "
        f"imputes. {words.TWO_SIDED}",
        *words.model_notes(view, families),
    ]
    return StudyTable(
        words.endpoint_title(endpoint) + ": " * bool(scale) + what,
        words.arm_header(trial),
        groups,
        [f"{sentence_case(role)} analysis: {method}", words.population(endpoint)],
        words.with_trial_notes(trial, footnotes),
    )


@dataclass(frozen=True)
class _Results:
    """One estimand at one visit, under one assumption."""

    view: AnalysisView
    formats: Formats
    estimates: list[Row]
    tests: list[Row]

    def groups(self) -> Iterator[Group]:
        view, first = self.view, self.estimates[0]
        heading = f"Analysis of {names.summary_name(view, first)} ({names.assumed(view, first)})"
        yield Group(heading, list(self._arms()))
        yield from (replace(group, under=heading) for group in self._comparisons())

    def _comparisons(self) -> Iterator[Group]:
        view = self.view
        compared = [row for row in self.estimates if row["versus"] not in ("", CONTRAST)]
        for rows in grouped(compared, "versus"):
            versus = rows[0]["versus"]
            lines = [line for same in grouped(rows, "measure") for line in self._compared(same)]
            lines += self._tested([row for row in self.tests if row["versus"] == versus])
            yield Group(f"Compared with {words.arm_label(view.trial, versus)}", lines)
        for rows in grouped([row for row in self.estimates if row["versus"] == CONTRAST], "arm"):
            name = rows[0]["arm"]
            lines = [line for row in rows for line in self._compared([row])]
            lines += self._tested(
                [r for r in self.tests if (r["arm"], r["versus"]) == (name, CONTRAST)]
            )
            trend = "Dose response across the arms" + f": {name}" * (name != "trend")
            yield Group(
                trend if names.is_trend(view, rows[0]) else f"Contrast of arms: {name}", lines
            )
        if joint := [row for row in self.tests if not row["versus"]]:
            lines = [
                [f"p-value, {name_of_test(view, row)}", p_value(row["p_value"])] for row in joint
            ]
            yield Group("All arms", lines)

    def _arms(self) -> Iterator[list[str]]:
        rows = [row for row in self.estimates if not row["versus"]]
        yield self._line("Subjects analysed", rows, lambda row: str(row["n"]))
        estimand = rows[0]["estimand"]
        if estimand != "hazard":  # a Cox model has no estimate for one arm
            logged = quantity_of(self.view, estimand).logged
            yield from self._estimated(self._arm_summary(estimand), rows, with_se=not logged)

    def _compared(self, rows: list[Row]) -> Iterator[list[str]]:
        view, first = self.view, rows[0]
        name = names.measure_label(view, first)
        if names.is_trend(view, first):
            name += " per unit of dose"
        elif name == "difference" and self._arm_summary(first["estimand"]) == "LS mean":
            name = "difference of LS means"
        with_se = not is_ratio(first["measure"])
        yield from self._estimated(sentence_case(name), rows, with_se=with_se)
        yield self._line("p-value", rows, lambda row: p_value(row["p_value"]))

    def _estimated(self, name: str, rows: list[Row], *, with_se: bool) -> Iterator[list[str]]:
        form = self.formats.of_row(self.view, rows[0])
        if with_se:
            yield self._line(
                f"{name} (SE)", rows, lambda r: form.with_spread(r["estimate"], r["se"])
            )
        else:
            yield self._line(name, rows, lambda row: form.value(row["estimate"]))
        yield self._line(f"{level_name(rows[0]['confidence'])} CI", rows, form.interval)

    def _tested(self, tests: list[Row]) -> Iterator[list[str]]:
        """Those that say more than the comparison's own p-value."""
        named: dict[str, list[Row]] = {}
        for row in tests:
            is_plain = row["test"] in ("superiority", "trend") and math.isnan(row["margin"])
            if not is_plain:
                named.setdefault(name_of_test(self.view, row), []).append(row)
            elif row["procedure"]:
                both = row | {"p_value": 2 * min(row["p_value"], 1 - row["p_value"])}
                name = f"p-value, {procedure_name(row['procedure'])} test"
                named.setdefault(name, []).append(both)
        for name, rows in named.items():
            if name.startswith("p-value"):
                yield self._line(name, rows, lambda row: p_value(row["p_value"]))
                continue
            yield self._line(
                sentence_case(name), rows, lambda r: "shown" if r["reject"] else "not shown"
            )
            label = f"One-sided p-value, {hypothesis_name(rows[0]['test'])}"
            yield self._line(label, rows, lambda row: p_value(row["p_value"]))

    def _line(self, label: str, rows: list[Row], cell: Callable[[Row], str]) -> list[str]:
        """Each row under its arm. A contrast belongs to none, and spans them all."""
        if rows[0]["versus"] == CONTRAST:
            return [label, cell(rows[0])]
        trial, cells = self.view.trial, {row["arm"]: cell(row) for row in rows}
        return [label, *(cells.get(trial.arms[arm], "") for arm in trial.arm_order)]

    def _arm_summary(self, estimand: str) -> str:
        settings, trial = self.view.settings, self.view.trial
        if estimand == "rate":
            return f"Estimated rate {names.per_time(trial)}"
        if quantity_of(self.view, estimand).unit == "share":
            return "Estimated percentage"
        if estimand != "mean":
            return sentence_case(estimand_name(estimand))
        by_model = vars(settings).get("adjust") in ("ancova", "interacted")
        if settings.method in ("mmrm", "ancova") or by_model:
            return "Geometric LS mean" if trial.scale == "log" else "LS mean"
        return "Estimated geometric mean" if trial.scale == "log" else "Estimated mean"
