"""A longitudinal REDCap export: a field is filled only at the events that have its form."""

import re
from dataclasses import replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Bools, Ints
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
    columns = dict(table.columns)
    texts = columns[event].texts
    suffixes = {text.removeprefix(without_arm(text)) for text in texts if text}
    planned = [*settings.visits, *filter(None, [settings.baseline_visit])]
    names_arms = any(label != without_arm(label) for label in planned)
    is_filtered = event in map(table.find, settings.where)
    if not names_arms and not is_filtered and (planned or len(suffixes) > 1):
        columns[event] = replace(columns[event], texts=[t and without_arm(t) for t in texts])

    # A filter on the arm, or on a field of its form, is about subjects and not about that row.
    subject = table.cells(settings.subject, "subject").levels(identifier=True)[0]
    arm = table.find(settings.arm)
    for name in filter(None, map(table.find, settings.where)) if arm else ():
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
