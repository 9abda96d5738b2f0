"""The steps from a table to a `Trial`, in order."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from trialgap.config.trial_settings import Source, TrialSettings, Without
from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.labels import find_label, match_label
from trialgap.core.trial import Trial
from trialgap.ingest.adam_flags import baseline_rows, derived_rows, unread_censoring
from trialgap.ingest.columns_in_use import columns_to_parse, read_columns
from trialgap.ingest.events import read_events, without_event
from trialgap.ingest.follow_up_columns import read_follow_up
from trialgap.ingest.idle_keys import idle_keys
from trialgap.ingest.outcome import read_outcome
from trialgap.ingest.readers import read_table
from trialgap.ingest.readers.raw import interpret
from trialgap.ingest.redcap import as_long_table
from trialgap.ingest.roster import Roster, enrol, read_arms
from trialgap.ingest.table import Table
from trialgap.ingest.visit_rows import Schedule, read_schedule, visit_times

if TYPE_CHECKING:
    from pandas import DataFrame


def load_trial(
    settings: TrialSettings,
    folder: Path,
    *,
    endpoint: str = "",
    covariates: Collection[str] | None = None,
) -> Trial:
    """Read one endpoint from its files, whose paths are relative to `folder`.

    `endpoint` is its name, and chooses it where there are `endpoints`. With `covariates`, the
    trial has those and the baseline, and no other spare column.
    """
    settings = _chosen(settings, endpoint)
    table = read_for(settings, settings, folder, covariates)
    return _assemble(table, settings, folder, endpoint, covariates)


def trial_from_frame(
    frame: "DataFrame",
    settings: TrialSettings,
    folder: Path = Path(),
    *,
    endpoint: str = "",
    covariates: Collection[str] | None = None,
) -> Trial:
    """Like `load_trial`, with a data frame in place of the file at the trial's `path`."""
    from trialgap.ingest.readers.frame import read_frame

    own = _chosen(settings, endpoint)
    if own.path != settings.path:
        return load_trial(own, folder, endpoint=endpoint, covariates=covariates)
    keep = columns_to_parse(own, covariates)
    table = interpret(read_frame(frame), own, _wanted(own), keep)
    return _assemble(table, own, folder, endpoint, covariates)


def read_for(
    settings: TrialSettings, source: Source, folder: Path, covariates: Collection[str] | None
) -> Table:
    """The columns of one file that this endpoint and these covariates need."""
    return read_table(source, folder, _wanted(settings), columns_to_parse(settings, covariates))


def _wanted(settings: TrialSettings) -> list[str]:
    return [*(name for _, name in settings.roles()), settings.control]


def _chosen(settings: TrialSettings, endpoint: str) -> TrialSettings:
    if settings.endpoints and endpoint not in settings.endpoints:
        raise ConfigError(f"give the `endpoint` to read: one of {listing(settings.endpoints)}.")
    return settings.endpoint(endpoint) if settings.endpoints else settings


def _assemble(
    table: Table,
    settings: TrialSettings,
    folder: Path,
    endpoint: str,
    covariates: Collection[str] | None,
) -> Trial:
    for name in settings.outcome:
        table.require(name, "outcome")
    keep = columns_to_parse(settings, covariates)
    roster = enrol(as_long_table(table, settings), settings, folder, keep)
    on_keys = list(idle_keys(roster.table, settings))
    roster, schedule = _leave_out(roster, read_schedule(roster, settings), settings)
    arm, arms = read_arms(roster, settings)
    carried, on_derived, derived_doubts = derived_rows(roster.table, schedule, settings)
    if settings.follow_up:
        outcome = read_follow_up(
            roster, schedule, settings, without_event(roster, settings, folder)
        )
    else:
        outcome = read_outcome(roster, schedule, settings)
    censoring_doubts = unread_censoring(roster.table, settings)
    on_baseline, baseline_doubts = baseline_rows(roster.table, schedule, settings)
    events, on_events = None, list[str]()
    if settings.events:
        events, on_events = read_events(
            roster, schedule, outcome.values, settings, settings.events, folder
        )
    columns, on_columns = read_columns(roster, schedule, settings, outcome, events, covariates)

    remarks = [*roster.table.remarks, *schedule.remarks, *on_baseline, *on_derived]
    remarks += [*outcome.remarks, *on_columns, *on_events, *on_keys]
    if lone := [arms[index] for index in np.flatnonzero(np.bincount(arm) == 1)]:
        remarks.append(f"Only one subject is in arm {listing(lone)}. Is the label misspelt?")
    binary = settings.success is not None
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
        baseline_name=settings.baseline_name,
        scale="value" if binary else settings.analysed,
        higher_is_better=binary or settings.higher_is_better,
        binary=binary,
        events=events,
        left_out=roster.left_out,
        remarks=tuple(remarks),
        cautions=(
            *schedule.cautions,
            *baseline_doubts,
            *derived_doubts,
            *outcome.cautions,
            *censoring_doubts,
        ),
        endpoint=endpoint,
        label=settings.label or "",
        unit=settings.unit or "",
        arm_labels=_arm_labels(roster, settings, arms),
        times=visit_times(schedule, settings),
        scores=outcome.scores,
        carried_forward=carried,
        follow_up=outcome.follow_up,
    )


def _arm_labels(roster: Roster, settings: TrialSettings, arms: tuple[str, ...]) -> dict[str, str]:
    """By the trial's own spelling of each arm, which the plan may name by its code."""
    cells = roster.own_cells(roster.table.cells(settings.arm, "arm"))
    labels = {}
    for given, label in settings.arm_labels.items():
        spelt = cells.take(np.flatnonzero(cells.equal_to(given))).levels()[1] or (given,)
        labels[arms[find_label(spelt[0], arms, kind="arm", key="`arm_labels`")]] = label
    shown = {labels.get(arm, arm) for arm in arms}
    if len(labels) < len(settings.arm_labels) or len(shown) < len(arms):
        raise ConfigError("`arm_labels`: give each arm one label, which no other arm has.")
    return labels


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
        if kept.all():
            remark = f"`leave_out` ({reason}) applies to nobody."
            schedule = replace(schedule, remarks=(*schedule.remarks, remark))
        arm = table.cells(settings.arm, "arm")
        before = roster.own_cells(arm).levels()[1]
        roster, schedule = roster.without(~kept, reason), schedule.of(kept)
        after = roster.own_cells(arm).levels()[1]
        if lost := [label for label in before if match_label(label, after) is None]:
            raise DataError(f"`leave_out` ({reason}) removes every subject of arm {listing(lost)}.")
    return roster, schedule
