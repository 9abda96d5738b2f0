"""The outcome and its baseline as numbers: scores, changes, or success and failure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.follow_up import FollowUp
from trialgap.core.labels import match_label
from trialgap.core.thresholds import check_threshold
from trialgap.ingest.rescaling import Recorded, held_against, threshold_in_words, threshold_scale
from trialgap.ingest.roster import Roster
from trialgap.ingest.table import Cells, Table, concatenate
from trialgap.ingest.visit_rows import Schedule, Slot

_PLAIN_PAIRS = [{"0", "1"}, {"yes", "no"}, {"y", "n"}, {"true", "false"}]


@dataclass(frozen=True)
class Outcome:
    values: Floats
    baseline: Floats | None
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    success_at_baseline: Floats | None = None
    """Known only if the baseline has the outcome's labels, or the threshold is for a score."""
    scores: Floats | None = None
    """What was held against the threshold, if success is one."""
    follow_up: FollowUp | None = None


def read_outcome(roster: Roster, schedule: Schedule, settings: TrialSettings) -> Outcome:
    table = roster.table
    if not any(slot.cells(table).filled.any() for slot in schedule.visits):
        raise DataError(f"{table.name}: no subject has an outcome in {listing(settings.outcome)}.")
    if isinstance(settings.success, list):
        values, failures = _successes(table, schedule.visits, settings.success, settings.failure)
        remark = f"Success is {listing(settings.success)}" + (
            f"; failure is {listing(failures)}." if failures else "."
        )
        baseline = read_baseline(roster, schedule, settings, failures)
        start = _labelled_success(roster, schedule, settings, settings.success, failures)
        return Outcome(values, baseline, (remark,), success_at_baseline=start)

    values = np.column_stack([table.numbers(s.column, "outcome", s.rows) for s in schedule.visits])
    baseline = read_baseline(roster, schedule, settings, [])
    if settings.recorded != "value" and not settings.visits and values.shape[1] > 1:
        _refuse_baseline_row(values[:, 0], schedule.labels[0])
    before = np.full(len(values), np.nan) if baseline is None else baseline
    recorded = Recorded(roster.subjects, settings.recorded, values, before)
    if "percent_change" in (settings.recorded, settings.analysed):
        recorded.require_positive_baseline(np.ones(len(values), bool))
    cautions = tuple(recorded.doubts())
    if (rule := settings.threshold) is None:
        values = recorded.on(settings.analysed)
        if baseline is not None and settings.analysed == "log":
            baseline = np.log(baseline)
        return Outcome(values, baseline, cautions=cautions)

    scale = threshold_scale(rule, settings)
    scores, values = held_against(recorded, rule, settings)
    if doubt := check_threshold(rule.threshold, scale, scores, "`success`"):
        cautions += (doubt,)
    start = None
    if baseline is not None and scale == "value":
        at_baseline = replace(recorded, scale="value", values=baseline[:, None])
        start = held_against(at_baseline, rule, settings)[1][:, 0]
    return Outcome(values, baseline, (threshold_in_words(rule, settings),), cautions, start, scores)


def _refuse_baseline_row(changes: Floats, visit: str) -> None:
    if not np.nan_to_num(changes).any():
        raise ConfigError(
            f"no subject has a change at visit {visit!r}, so it looks like the baseline. "
            "List the visits to analyse under `visits`."
        )


def _is_any_of(cells: Cells, labels: Sequence[str]) -> Bools:
    rows = np.zeros(len(cells.codes), bool)
    for label in labels:
        rows |= cells.equal_to(label)
    return rows


def _successes(
    table: Table, slots: Sequence[Slot], success: list[str], failure: list[str]
) -> tuple[Floats, list[str]]:
    """1 for success and 0 for failure at each slot, and the labels of failure."""
    cells = concatenate([slot.cells(table) for slot in slots])
    rows = np.concatenate([slot.rows for slot in slots])
    level, labels = cells.levels()
    columns = listing(dict.fromkeys(slot.column for slot in slots))
    for label in success if not failure else ():
        seen = {text.casefold() for text in (*labels, label)}
        if not cells.equal_to(label).any() and not any(seen <= pair for pair in _PLAIN_PAIRS):
            raise ConfigError(
                f"`success`: no outcome in {columns} is {label!r}. {suggestion(label, labels)} "
                "If it truly never occurs, also list the unfavourable values under `failure`."
            )
    good = _is_any_of(cells, success)
    others = np.unique(level[cells.filled & ~good & ~_is_any_of(cells, failure)]).tolist()
    if len(others) > (0 if failure else 1):
        others.sort(key=lambda other: int((level == other).sum()))
        found = "; ".join(f"{labels[i]!r} ({table.place(rows[level == i], 3)})" for i in others[:6])
        raise DataError(
            f"the outcome {columns} has values that are not known to be success or failure: "
            f"{found}{'; and more' * (len(others) > 6)}. Correct them, or list each under "
            "`success`, `failure` or `missing_values`."
        )
    values = np.where(cells.filled, good, np.nan).reshape(len(slots), -1)
    return np.ascontiguousarray(values.T), failure or [labels[i] for i in others]


def _baseline_slot(roster: Roster, schedule: Schedule, settings: TrialSettings) -> Slot | None:
    if not isinstance(name := settings.baseline, str):
        return schedule.baseline
    if not roster.table.find(name) and match_label(name, schedule.labels) is not None:
        raise ConfigError(
            f"`baseline`: {name!r} is a visit, not a column. Write `baseline: {{visit: {name}}}`."
        )
    return Slot("baseline", name, np.where(roster.subject >= 0, np.arange(len(roster.table)), -1))


def _labelled_success(
    roster: Roster, schedule: Schedule, settings: TrialSettings, good: list[str], bad: list[str]
) -> Floats | None:
    """Success at baseline, if every baseline value is one of the outcome's labels."""
    if (slot := _baseline_slot(roster, schedule, settings)) is None:
        return None
    cells = roster.table.cells(slot.column, "baseline").take(slot.rows)
    if (cells.filled & ~_is_any_of(cells, [*good, *bad])).any():
        return None
    values = np.where(cells.filled, _is_any_of(cells, good), np.nan)
    return values if slot is schedule.baseline else roster.per_subject(values)[0]


def read_baseline(
    roster: Roster, schedule: Schedule, settings: TrialSettings, failures: list[str]
) -> Floats | None:
    if (slot := _baseline_slot(roster, schedule, settings)) is None:
        return None
    cells = roster.table.cells(slot.column, "baseline").take(slot.rows)
    if isinstance(settings.success, list) and (cells.labelled or np.isnan(cells.values).all()):
        values = _successes(roster.table, [slot], settings.success, failures)[0][:, 0]
    else:
        values = roster.table.numbers(slot.column, "baseline", slot.rows)
    if slot is schedule.baseline:
        return values
    values, clashing = roster.per_subject(values)
    if clashing.size:
        raise DataError(
            f"{roster.clash(slot.column, cells, clashing)} A baseline has one value per subject: "
            "correct it, or keep one parameter's rows with `where`."
        )
    return values
