"""The outcome and its baseline as numbers: scores, changes, or success and failure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.config.trial_settings import Threshold, TrialSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.labels import as_label, counted, match_label
from trialgap.ingest.roster import Roster
from trialgap.ingest.table import Cells, Table, concatenate
from trialgap.ingest.visit_rows import Schedule, Slot

_PLAIN_PAIRS = [{"0", "1"}, {"yes", "no"}, {"y", "n"}, {"true", "false"}]
_TIE = 1e-12


@dataclass(frozen=True)
class Outcome:
    values: Floats
    baseline: Floats | None
    remarks: tuple[str, ...]
    success_at_baseline: Floats | None = None
    """Known only if the baseline has the outcome's labels, or the threshold is for a score."""


def read_outcome(roster: Roster, schedule: Schedule, settings: TrialSettings) -> Outcome:
    table = roster.table
    remarks = _derived_rows(table, schedule, settings)
    if not any(slot.cells(table).filled.any() for slot in schedule.visits):
        raise DataError(f"{table.name}: no subject has an outcome in {listing(settings.outcome)}.")
    if isinstance(settings.success, list):
        values, failures = _successes(table, schedule.visits, settings.success, settings.failure)
        remarks.append(
            f"Success is {listing(settings.success)}"
            + (f"; failure is {listing(failures)}." if failures else ".")
        )
        baseline = _baseline(roster, schedule, settings, failures)
        start = _labelled_success(roster, schedule, settings, settings.success, failures)
        return Outcome(values, baseline, tuple(remarks), start)

    values = np.column_stack([table.numbers(s.column, "outcome", s.rows) for s in schedule.visits])
    baseline = _baseline(roster, schedule, settings, [])
    if settings.change_from_baseline and not settings.visits and values.shape[1] > 1:
        _refuse_baseline_row(values[:, 0], schedule.labels[0])
    start = None
    if (rule := settings.success) is not None:
        remarks.append(_threshold_in_words(rule, settings))
        values = _at_least_as_good(roster, values, baseline, rule, settings)
        is_change = settings.change_from_baseline or settings.subtract_baseline
        if baseline is not None and rule.scale == "outcome" and not is_change:
            start = _at_least_as_good(roster, baseline, None, rule, settings)
    elif settings.subtract_baseline:
        values = values - _own_baseline(roster, values, baseline)
    return Outcome(values, baseline, tuple(remarks), start)


def _refuse_baseline_row(changes: Floats, visit: str) -> None:
    if not np.nan_to_num(changes).any():
        raise ConfigError(
            f"no subject has a change at visit {visit!r}, so it looks like the baseline. "
            "List the visits to analyse under `visits`."
        )


def _derived_rows(table: Table, schedule: Schedule, settings: TrialSettings) -> list[str]:
    """ADaM marks imputed rows in DTYPE. They count as observed only if `where` names them."""
    name = table.find("DTYPE")
    if name is None:
        return []
    rows = np.concatenate([slot.rows[slot.cells(table).filled] for slot in schedule.slots])
    kinds = table.cells(name, "where").take(rows)
    if not kinds.filled.any():
        return []
    what = f"{counted(kinds.filled.sum(), 'outcome')} with DTYPE {listing(kinds.levels()[1])}"
    if name not in map(table.find, settings.where):
        raise DataError(
            f"{table.place(rows[kinds.filled])}: there are {what}, which were imputed or derived "
            "and not observed. Add `DTYPE: null` under `where` to treat them as missing, or list "
            "there the types to accept, as in `DTYPE: [null, AVERAGE]`."
        )
    return [f"As the plan asks, {what} count as observed, though they were imputed or derived."]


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


def _baseline(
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


def _own_baseline(roster: Roster, values: Floats, baseline: Floats | None) -> Floats:
    """The baseline as a column. Whoever has an outcome must have it: no mean can stand in."""
    assert baseline is not None
    lacking = np.isnan(baseline) & ~np.isnan(values).all(axis=1)
    if lacking.any():
        raise DataError(
            f"subjects {listing(np.array(roster.subjects)[lacking])} have no baseline, so their "
            "change from it is unknown. Supply it, or set `leave_out: no_baseline`."
        )
    return baseline[:, None]


def _at_least_as_good(
    roster: Roster,
    values: Floats,
    baseline: Floats | None,
    rule: Threshold,
    settings: TrialSettings,
) -> Floats:
    # 0.3 − 0.1 falls short of 0.2 by rounding alone, which must not make a failure.
    slack = _TIE * np.maximum(np.abs(values), abs(rule.threshold))
    on_change = rule.scale != "outcome" or settings.subtract_baseline
    if on_change and not settings.change_from_baseline:
        values = values - _own_baseline(roster, values, baseline)
    if rule.scale == "relative_change":
        start = _own_baseline(roster, values, baseline)
        undefined = ((start <= 0) & ~np.isnan(values)).any(axis=1)
        if undefined.any():
            raise DataError(
                f"subjects {listing(np.array(roster.subjects)[undefined])} have a baseline of zero "
                "or less, so their relative change has no meaning. Use `scale: change`."
            )
        start = np.where(start > 0, start, np.nan)
        values, slack = values / start, slack / start + _TIE
    direction = 1.0 if settings.better == "higher" else -1.0
    return np.where(np.isnan(values), np.nan, direction * (values - rule.threshold) >= -slack)


def _threshold_in_words(rule: Threshold, settings: TrialSettings) -> str:
    scale = "change" if rule.scale == "outcome" and settings.subtract_baseline else rule.scale
    what = "an outcome" if scale == "outcome" else f"a {scale.replace('_', ' ')} from baseline"
    side = "more" if settings.better == "higher" else "less"
    return f"Success is {what} of {as_label(rule.threshold)} or {side}."
