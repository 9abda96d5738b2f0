"""A longitudinal REDCap export: a field is filled only at the events that have its form."""

import re
from dataclasses import replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Bools, Ints
from trialgap.core.errors import ConfigError
from trialgap.ingest.table import BLANK, Table, recode

# Each is named in the raw export, and then in the export with labels.
EVENT_COLUMNS = ("redcap_event_name", "Event Name")
REPEAT_COLUMNS = ("redcap_repeat_instrument", "Repeat Instrument")
_ARM_SUFFIX = re.compile(r"_arm_[0-9]+$| \(Arm [0-9]+: .*\)$")


def without_arm(event: str) -> str:
    """REDCap ends each event's name with its arm, as in week_2_arm_1."""
    return _ARM_SUFFIX.sub("", event)


def as_long_table(table: Table, settings: TrialSettings) -> Table:
    """The export as any other table with a row per subject and visit."""
    event = next(filter(None, map(table.find, EVENT_COLUMNS)), None)
    if not event or not settings.subject or table.find(settings.visit or "") != event:
        return table
    table = _with_shared_events(table, event, settings)
    return _with_filters_on_subjects(table, settings.subject, settings)


def _with_shared_events(table: Table, event: str, settings: TrialSettings) -> Table:
    """Each arm of a project has its own copy of an event: week_2_arm_1 and _arm_2 are one visit."""
    if event in map(table.find, settings.where):
        return table
    cells = table.columns[event]
    has_several = (
        len({text.removeprefix(without_arm(text)) for text in cells.texts if text} - {""}) > 1
    )
    planned = [*settings.visits, *filter(None, [settings.baseline_visit])]
    with_arm = [label for label in planned if label != without_arm(label)]
    if with_arm and has_several:
        raise ConfigError(
            f"{table.name} has the events of several REDCap arms, so {with_arm[0]!r} would leave "
            "the other arms with no outcome. Name each visit without the arm, as in "
            f"{without_arm(with_arm[0])!r}, or keep one arm's events with `where`."
        )
    if with_arm or not (planned or has_several):
        return table
    shared = replace(cells, texts=[text and without_arm(text) for text in cells.texts])
    return replace(table, columns={**table.columns, event: shared})


def _with_filters_on_subjects(table: Table, ids: str, settings: TrialSettings) -> Table:
    """A filter on the arm, or on a field beside it, is about the subject and not that one row."""
    if not table.find(settings.arm):
        return table
    subject = table.cells(ids, "subject").levels(identifier=True)[0]
    columns = dict(table.columns)
    for name in filter(None, map(table.find, settings.where)):
        cells = columns[name]
        rows = np.flatnonzero(cells.filled & (subject >= 0))
        elsewhere = subject[table.cells(settings.arm, "arm").filled & ~cells.filled]
        if len(set(subject[rows])) == len(rows) and not np.isin(subject[rows], elsewhere).any():
            own = np.full(subject.max() + 1, BLANK)
            own[subject[rows]] = cells.codes[rows]
            columns[name] = replace(cells, codes=recode(own, subject))
    return replace(table, columns=columns)


def rows_of_other_forms(table: Table, subject: Ints, visit: Ints, measured: Bools) -> Bools:
    """A repeating form has rows of its own. These have no outcome, and share another's visit."""
    repeats = next(filter(None, map(table.find, REPEAT_COLUMNS)), None)
    spare = np.zeros(len(table), bool)
    if repeats:
        order = np.lexsort((table.columns[repeats].filled, ~measured, visit, subject))
        spare[order[1:]] = (np.diff(subject[order]) == 0) & (np.diff(visit[order]) == 0)
    return spare & ~measured
