"""The answer in words: whether each conclusion holds across a trial's analyses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trialgap.analysis.result_rows import result_rows
from trialgap.core.labels import counted
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.core.trial import Trial
from trialgap.core.wording import (
    CONTRAST,
    arm_name,
    arms_tested,
    assumption_name,
    estimand_name,
    joined,
    measure_name,
    percent,
    procedure_name,
    visit_name,
)
from trialgap.reporting.blocks import AnalysisView

_MOST_NAMED = 6


@dataclass(frozen=True)
class Verdict:
    claim: str
    finding: str
    shown: int
    total: int
    caution: str
    """Points to the warnings about the analyses behind this verdict, if there are any."""


def headline_rows(analyses: Sequence[AnalysisView], table: str) -> list[Row]:
    """The rows at the last visit that each analysis reports, or else at its first average."""
    last = {view.name: view.main_occasion().label for view in analyses}
    return [row for row in result_rows(analyses, table) if row["visit"] == last[row["analysis"]]]


def measure(trial: Trial, estimand: str, visit: str) -> str:
    """What is being compared, such as "mean CHANGE at visit 7"."""
    name = "proportion of successes" if estimand == "proportion" else estimand_name(estimand)
    name = "geometric mean" if (estimand, trial.scale) == ("mean", "log") else name
    carried = ""
    if trial.carried_forward is not None and visit in trial.visits:
        count = trial.carried_forward[:, trial.visits.index(visit)].sum()
        carried = f", with {counted(count, 'outcome')} carried forward" if count else ""
    if visit == trial.outcome_name:
        return f"{name} {'of' if estimand == 'mean' else 'for'} {visit}{carried}"
    return f"{name} at {visit_name(visit)}{carried}"


def verdicts(analyses: Sequence[AnalysisView]) -> list[Verdict]:
    groups: dict[str, list[Row]] = {}
    for row in headline_rows(analyses, "tests"):
        about = measure(analyses[0].trial, row["estimand"], row["visit"])
        about += f", by the {measure_name(row['measure'])}" if is_ratio(row["measure"]) else ""
        level = "" if row["alpha"] == 0.025 else f", one-sided α = {row['alpha']:g}"
        level = level if row["versus"] else f", α = {row['alpha']:g}"
        groups.setdefault(f"{claim_name(row)} ({about}{level})", []).append(row)
    warned = {view.name for view in analyses if any(note.warning for note in view.earlier.notes)}
    return [_verdict(claim, rows, warned) for claim, rows in groups.items()]


def _verdict(claim: str, rows: list[Row], warned: set[str]) -> Verdict:
    names = [name for name in dict.fromkeys(row["analysis"] for row in rows) if name in warned]
    quoted = joined([f"“{name}”" for name in names])
    caution = f"Read the warnings below on {quoted}." if names else ""
    shown = sum(bool(row["reject"]) for row in rows)
    return Verdict(claim, _finding(rows), shown, len(rows), caution)


def claim_name(row: Row) -> str:
    arm, versus = arm_name(row["arm"]), arm_name(row["versus"])
    margin = "" if math.isnan(row["margin"]) else f"{row['margin']:g}"
    ratio = is_ratio(row["measure"])
    if row["versus"] == CONTRAST:
        arm, versus = arms_tested(row["arm"], CONTRAST), "no effect"
    match row["test"]:
        case "any_difference":
            return "A difference between some of the arms"
        case "trend":
            named = "" if row["arm"] == "trend" else f", “{row['arm']}”"
            return f"Improvement with the dose{named}"
        case "superiority":
            beyond = margin and f" {'beyond' if ratio else 'by more than'} {margin}"
            return f"Superiority of {arm} over {versus}{beyond}"
        case "equivalence":
            limits = sorted([row["margin"], 1 / row["margin"]])
            within = f"{limits[0]:.4g} to {limits[1]:.4g}" if ratio else f"±{margin}"
            return f"Equivalence of {arm} and {versus} within {within}"
        case "assay_sensitivity":
            return f"Assay sensitivity, {arm} better than {versus}{margin and f' by {margin}'}"
        case "retention" if not margin:
            return f"Retention by {arm} of {percent(row['retention'])} of the effect of {versus}"
    return f"Non-inferiority of {arm} to {versus} within a margin of {margin}"


def _finding(rows: list[Row]) -> str:
    shown = [row for row in rows if row["reject"]]
    failed = [row for row in rows if not row["reject"]]
    if len(rows) == 1:
        outcome = "is shown" if shown else "is not shown"
        return f"{outcome} in the one analysis that tests it: {_case(rows[0])}."
    if not failed:
        every = "both" if len(rows) == 2 else f"all {len(rows)}"
        return f"is shown in {every} analyses, so the conclusion holds across them."
    if not shown:
        each = "either analysis" if len(rows) == 2 else f"any of the {len(rows)} analyses"
        return f"is not shown in {each}."
    verb, fewer = ("fails", failed) if len(failed) <= len(shown) else ("is shown only", shown)
    cases = [_case(row) for row in fewer[:_MOST_NAMED]]
    if len(fewer) > _MOST_NAMED:
        cases.append(f"{len(fewer) - _MOST_NAMED} more")
    return (
        f"is shown in {len(shown)} of {len(rows)} analyses, so the conclusion depends on the "
        f"method or assumption. It {verb} in {joined(cases)}."
    )


def _case(row: Row) -> str:
    procedure = f", {procedure_name(row['procedure'])}" if row["procedure"] else ""
    return f"{row['analysis']} ({assumption_name(row['assumption'])}{procedure})"
