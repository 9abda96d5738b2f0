"""Intercurrent events: each subject's first affected visit, and the reason."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trialgap.config.trial_settings import EventSettings, TrialSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.labels import counted, match_label
from trialgap.core.trial import Events
from trialgap.ingest.readers import read_table
from trialgap.ingest.roster import Roster, matching_rows, require_filled
from trialgap.ingest.table import BLANK, Table, recode
from trialgap.ingest.visit_order import time_order
from trialgap.ingest.visit_rows import Schedule

DEFAULT_REASON = "event"


def read_events(
    roster: Roster,
    schedule: Schedule,
    outcome: Floats,
    trial: TrialSettings,
    settings: EventSettings,
    folder: Path,
) -> tuple[Events, list[str]]:
    table, subject = _source(roster, trial, settings, folder)
    if trial.follow_up:
        return _reasons_for_loss(replace(roster, table=table, subject=subject), outcome, settings)
    # With the trial's own visit column, the rows that have a reason are the affected ones.
    own = trial.visit if settings.path is None and settings.visit else None
    marks_rows = own is not None and table.find(own) == table.find(settings.visit or "")
    rows = np.flatnonzero(_event_rows(table, subject, settings, marks_rows))
    if own and marks_rows:
        _require_unmarked_rows(roster, rows, own)
    visits = len(schedule.visits)
    if settings.visit:
        first = _named_visits(table.take(rows), settings.visit, roster, schedule, trial)
    else:
        after_last = np.where(np.isnan(outcome), 0, np.arange(1, visits + 1)).max(axis=1)
        first = after_last[subject[rows]]
    late = np.setdiff1d(subject[rows][first == visits], subject[rows][first < visits])
    source = replace(roster, table=table, subject=subject)
    passed_over = None if settings.visit else _by_reason(source, rows[first == visits], settings)
    rows, first = rows[first < visits], first[first < visits]

    first_affected = np.full(len(roster.subjects), visits)
    np.minimum.at(first_affected, subject[rows], first)
    if settings.several == "earliest":
        rows = rows[first == first_affected[subject[rows]]]
    reason, reasons = _reasons(source, rows, settings)

    remarks = []
    if not settings.visit:
        remarks.append("Each intercurrent event first affects the visit after the last outcome.")
    if late.size:
        remarks.append(f"The events of {counted(late.size, 'subject')} affect no analysed visit.")
    return Events(first_affected, reason, reasons, passed_over), remarks


def without_event(roster: Roster, trial: TrialSettings, folder: Path) -> Bools:
    """The subjects who have a reason, and none but those of `no_event`."""
    settings = trial.events
    if settings is None or settings.reason is None or not settings.no_event:
        return np.zeros(len(roster.subjects), bool)
    table, subject = _source(roster, trial, settings, folder)
    source = replace(roster, table=table, subject=subject)
    with_event = _event_rows(table, subject, settings.model_copy(update={"visit": None}), False)
    explained = table.cells(settings.reason, "events.reason").filled
    return source.has(explained) & ~source.has(with_event)


def _reasons_for_loss(
    source: Roster, outcome: Floats, settings: EventSettings
) -> tuple[Events, list[str]]:
    """Where the outcome is a count or a time, an event says why follow-up was lost."""
    if settings.reason is None:
        raise ConfigError("`events`: for a count or a time to event, name the `reason`'s column.")
    undated = settings.model_copy(update={"visit": None})
    chosen = _event_rows(source.table, source.subject, undated, False)
    lost = np.isnan(outcome[:, 0])
    rows = np.flatnonzero(chosen & lost[source.subject])
    if settings.visit and settings.several == "earliest":
        rows = _earliest(source, rows, settings.visit)
    reason, reasons = _reasons(source, rows, settings)
    remarks = ["An event's reason applies to all the follow-up that its subject lacks."]
    if whole := (source.has(chosen) & ~lost).sum():
        remarks.append(f"The reasons of {counted(whole, 'subject')}, who lack none, are not used.")
    passed_over = _by_reason(source, np.flatnonzero(chosen & ~lost[source.subject]), settings)
    return Events(np.where(reason < 0, 1, 0), reason, reasons, passed_over), remarks


def _by_reason(source: Roster, rows: Ints, settings: EventSettings) -> dict[str, int]:
    """How many subjects these rows have for each reason."""
    level, labels = source.table.cells(settings.reason or "", "events.reason").take(rows).levels()
    subjects = source.subject[rows]
    return {label: len(np.unique(subjects[level == code])) for code, label in enumerate(labels)}


def _earliest(source: Roster, rows: Ints, name: str) -> Ints:
    """Each subject's rows at their first visit; all of them, if the visits have no order."""
    level, labels = source.table.cells(name, "events.visit").take(rows).levels()
    if (level < 0).any() or (order := time_order(source.table, name, labels)) is None:
        return rows
    rank = np.array([order.labels.index(label) for label in labels], np.intp)[level]
    first = np.full(len(source.subjects), len(labels))
    np.minimum.at(first, source.subject[rows], rank)
    earliest: Ints = rows[rank == first[source.subject[rows]]]
    return earliest


def _source(
    roster: Roster, trial: TrialSettings, settings: EventSettings, folder: Path
) -> tuple[Table, Ints]:
    """The table of events, and each row's subject: BLANK if the row is not to be used."""
    if settings.path is None:
        kept = matching_rows(roster.table, settings.where, "events.where")
        return roster.table, np.where(kept, roster.subject, BLANK)
    name = settings.subject or trial.subject or ""
    named = [column for column in (name, settings.visit, settings.reason) if column]
    table = read_table(settings, folder, named, named)
    table = table.take(np.flatnonzero(matching_rows(table, settings.where, "events.where")))
    cells = table.cells(name, "events.subject")
    require_filled(table, name, ~cells.filled, "Give each event its subject's ID.")
    level, ids = cells.levels(identifier=True)
    if strangers := [one for one in ids if one.casefold() not in roster.known]:
        raise DataError(
            f"{table.name} has events for subjects {listing(strangers)}, who are not in "
            f"{roster.table.name}. The IDs must be spelled alike in both, leading zeros included."
        )
    index = {one.casefold(): i for i, one in enumerate(roster.subjects)}
    return table, recode(np.array([index.get(one.casefold(), BLANK) for one in ids]), level)


def _event_rows(table: Table, subject: Ints, settings: EventSettings, marks_rows: bool) -> Bools:
    active = subject >= 0
    explained = np.ones(len(table), bool)
    if settings.reason:
        reasons = table.cells(settings.reason, "events.reason")
        explained = reasons.filled
        for label in settings.no_event:
            if not reasons.equal_to(label).any():
                hint = suggestion(label, reasons.levels()[1])
                raise ConfigError(f"`events.no_event`: no row has the reason {label!r}. {hint}")
            active &= ~reasons.equal_to(label)
    if settings.visit is None:
        return active & explained
    dated = table.cells(settings.visit, "events.visit").filled
    if settings.reason and not marks_rows:
        undated = active & explained & ~np.isin(subject, subject[active & dated])
        remedy = "Give the first affected visit, or list the reason under `events.no_event`."
        require_filled(table, settings.visit, undated, remedy)
        remedy = "Give the event's reason on the same row as its visit."
        require_filled(table, settings.reason, active & dated & ~explained, remedy)
    return active & dated & explained


def _require_unmarked_rows(roster: Roster, rows: Ints, name: str) -> None:
    """A reason repeated on all of a subject's rows does not say when the event was."""
    unmarked = np.setdiff1d(roster.data_rows, rows)
    if rows.size and not np.isin(roster.subject[unmarked], roster.subject[rows]).any():
        raise ConfigError(
            f"`events.visit`: with the trial's own column {name!r}, every event would start at "
            "its subject's first row. Name a column of first affected visits, or remove `visit` "
            "to start each event after the last outcome."
        )


def _named_visits(
    table: Table, name: str, roster: Roster, schedule: Schedule, trial: TrialSettings
) -> Ints:
    """Each row's visit. One that the data have but the plan omits gives way to the next."""
    cells = table.cells(name, "events.visit")
    level, labels = cells.levels()
    positions = []
    for index, label in enumerate(labels):
        position = match_label(label, schedule.labels)
        if position is None and trial.visit and not trial.windows:
            position = _next_visit(label, roster.table, trial.visit, schedule)
        if position is None:
            raise DataError(
                f"{table.place(np.flatnonzero(level == index))}: column {name!r} holds {label!r}, "
                f"which is not an analysed visit. {suggestion(label, schedule.labels)}"
            )
        positions.append(position)
    return np.array(positions, np.intp)[level]


def _next_visit(label: str, table: Table, name: str, schedule: Schedule) -> int | None:
    in_data = table.cells(name, "visit")
    rows = in_data.equal_to(label)
    if not rows.any():
        return None
    for position, visit in enumerate(schedule.labels):
        if (rows & in_data.equal_to(visit)).any():  # A code and its value label.
            return position
    order = time_order(table, name, [*schedule.labels, label])
    if order is None or tuple(one for one in order.labels if one != label) != schedule.labels:
        return None
    return order.labels.index(label)


def _reasons(roster: Roster, rows: Ints, settings: EventSettings) -> tuple[Ints, tuple[str, ...]]:
    chosen = np.isin(np.arange(len(roster.table)), rows)
    if settings.reason is None:
        return np.where(roster.has(chosen), 0, BLANK), (DEFAULT_REASON,)
    cells = roster.table.cells(settings.reason, "events.reason")
    cells = replace(cells, codes=np.where(chosen, cells.codes, BLANK))
    level, reasons = cells.levels()
    reason, clashing = roster.per_subject(np.where(chosen, level, np.nan))
    if clashing.size:
        remedy = (
            "They start at the same visit: keep the one that decides the assumption."
            if settings.several == "earliest"
            else "Keep one event per subject, or set `events.several: earliest`."
        )
        raise DataError(f"{roster.clash(settings.reason, cells, clashing)} {remedy}")
    return np.nan_to_num(reason, nan=BLANK).astype(np.intp), reasons
