"""The steps from a table to a `Trial`, in order."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from trialgap.config.trial_settings import BaselineVisit, TrialSettings, Without
from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.labels import match_label
from trialgap.core.trial import SUCCESS_AT_BASELINE, Column, Trial, event_columns
from trialgap.ingest.covariates import fill_gaps, locate_gaps, read_covariates
from trialgap.ingest.events import read_events
from trialgap.ingest.outcome import read_outcome
from trialgap.ingest.readers import read_table
from trialgap.ingest.readers.raw import interpret
from trialgap.ingest.roster import Roster, enrol, read_arms
from trialgap.ingest.table import Table
from trialgap.ingest.visit_rows import Schedule, read_schedule

if TYPE_CHECKING:
    from pandas import DataFrame


def load_trial(settings: TrialSettings, folder: Path) -> Trial:
    """Read a trial from its files, whose paths are relative to `folder`."""
    named = [settings.subject, settings.arm, settings.visit, settings.baseline, settings.control]
    wanted = [name for name in named if isinstance(name, str)] + settings.outcome
    return _assemble(read_table(settings, folder, wanted), settings, folder)


def trial_from_frame(frame: "DataFrame", settings: TrialSettings, folder: Path = Path()) -> Trial:
    """Like `load_trial`, with a data frame in place of the file at `path`."""
    from trialgap.ingest.readers.frame import read_frame

    return _assemble(interpret(read_frame(frame), settings), settings, folder)


def _assemble(table: Table, settings: TrialSettings, folder: Path) -> Trial:
    for name in settings.outcome:
        table.require(name, "outcome")
    roster = enrol(table, settings, folder)
    roster, schedule = _leave_out(roster, read_schedule(roster, settings), settings)
    arm, arms = read_arms(roster, settings)
    outcome = read_outcome(roster, schedule, settings)
    columns, on_columns = read_covariates(roster, schedule, settings)
    remarks = [*roster.table.remarks, *schedule.remarks, *outcome.remarks, *on_columns]

    if lone := [arms[index] for index in np.flatnonzero(np.bincount(arm) == 1)]:
        remarks.append(f"Only one subject is in arm {listing(lone)}. Is the label misspelt?")

    baseline = settings.baseline
    baseline_name = baseline.name if isinstance(baseline, BaselineVisit) else baseline
    if baseline_name and outcome.baseline is not None:
        _require_free(baseline_name, columns, "Give the baseline another `name`.")
        columns = {baseline_name: Column(outcome.baseline), **columns}
    if settings.missing_covariates == "mean_and_indicator":
        columns, on_gaps = fill_gaps(columns)
        remarks += on_gaps
    if settings.subject is None:
        columns = {name: locate_gaps(roster, name, column) for name, column in columns.items()}
    if outcome.success_at_baseline is not None:
        columns[SUCCESS_AT_BASELINE] = Column(outcome.success_at_baseline)

    events = None
    if settings.events:
        events, on_events = read_events(
            roster, schedule, outcome.values, settings, settings.events, folder
        )
        remarks += on_events
        for name, column in event_columns(events, len(schedule.visits)).items():
            _require_free(name, columns, "`events` makes its own: rename the file's.")
            columns[name] = column

    binary = settings.success is not None
    is_change = settings.change_from_baseline or settings.subtract_baseline
    return Trial(
        subjects=roster.subjects,
        arms=arms,
        arm=arm,
        visits=schedule.labels,
        outcome=outcome.values,
        columns=columns,
        arm_name=settings.arm,
        visit_name=settings.visit or "visit",
        outcome_name=settings.outcome[0] if len(settings.outcome) == 1 else "outcome",
        baseline_name=baseline_name,
        scale="change" if is_change and not binary else "value",
        higher_is_better=binary or settings.better == "higher",
        binary=binary,
        events=events,
        left_out=roster.left_out,
        remarks=tuple(remarks),
    )


def _require_free(name: str, columns: dict[str, Column], remedy: str) -> None:
    if name in columns:
        raise ConfigError(f"the data already have a column {name!r}. {remedy}")


def _leave_out(
    roster: Roster, schedule: Schedule, settings: TrialSettings
) -> tuple[Roster, Schedule]:
    """Apply the plan's exclusions in order; a subject counts under the first that applies."""
    table = roster.table
    for rule in settings.leave_out:
        if isinstance(rule, Without):
            reason = f"no value of {rule.without}"
            kept = roster.has(table.cells(rule.without, "leave_out").filled)
        elif rule == "no_outcome":
            reason = "no outcome at any visit"
            kept = np.any([slot.cells(table).filled for slot in schedule.visits], axis=0)
        elif schedule.baseline:
            reason, kept = "no baseline value", schedule.baseline.cells(table).filled
        else:
            reason = "no baseline value"
            kept = roster.has(table.cells(str(settings.baseline), "baseline").filled)
        arm = table.cells(settings.arm, "arm")
        before = roster.own_cells(arm).levels()[1]
        roster, schedule = roster.without(~kept, reason), schedule.of(kept)
        after = roster.own_cells(arm).levels()[1]
        if lost := [label for label in before if match_label(label, after) is None]:
            raise DataError(f"`leave_out` ({reason}) removes every subject of arm {listing(lost)}.")
    return roster, schedule
