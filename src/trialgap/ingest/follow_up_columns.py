"""A count with its exposure, or a time with its censoring, and who was lost before the end."""

from dataclasses import replace

import numpy as np

from trialgap.config.follow_up_settings import CountSettings, FollowUpSettings, TimeToEventSettings
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import DataError, listing
from trialgap.core.follow_up import FollowUp
from trialgap.core.labels import counted
from trialgap.core.limits import MAX_COUNT
from trialgap.ingest.outcome import Outcome, read_baseline
from trialgap.ingest.roster import Roster, matching_rows
from trialgap.ingest.table import pick
from trialgap.ingest.visit_rows import Schedule

_WORDS = {"y": 1, "yes": 1, "true": 1, "n": 0, "no": 0, "false": 0}
_OTHER_UNIT = 2.0
"""A plan this many times longer than all exposure is taken to be in another unit."""


def read_follow_up(
    roster: Roster, schedule: Schedule, settings: TrialSettings, ended_as_planned: Bools
) -> Outcome:
    """`ended_as_planned` marks the subjects whose reason is one of `events.no_event`."""
    keys, rows = settings.follow_up, _Rows(roster, schedule)
    assert keys is not None
    if isinstance(keys, CountSettings):
        follow_up, cautions = _counts(rows, settings.outcome[0], keys)
    else:
        follow_up, cautions = _times(rows, settings.outcome[0], keys)
    if not follow_up.time.any():
        raise DataError(f"{roster.table.name}: no subject has any follow-up.")
    marked = ended_as_planned.copy()
    if keys.administrative:
        key = f"{follow_up.kind}.administrative"
        marked |= roster.has(matching_rows(roster.table, keys.administrative, key))
    follow_up = replace(follow_up, administrative=marked & follow_up.cut_short, per=keys.per)
    remarks = []
    if unseen := ((follow_up.time == 0) & (follow_up.count == 0)).sum():
        remarks.append(
            f"There is no follow-up of {counted(unseen, 'subject')}. They add nothing to a model "
            "of the observed data, and imputation fills their whole planned time."
        )
    baseline = read_baseline(roster, schedule, settings, [])
    return Outcome(follow_up.outcome, baseline, tuple(remarks), cautions, follow_up=follow_up)


class _Rows:
    """Each subject's one row."""

    def __init__(self, roster: Roster, schedule: Schedule) -> None:
        self.roster, self.rows = roster, schedule.visits[0].rows

    def refuse(self, wrong: Bools, problem: str) -> None:
        if wrong.any():
            table = self.roster.table
            rows = self.rows[wrong & (self.rows >= 0)]
            who = listing(np.array(self.roster.subjects)[wrong], most=5)
            named = f" (subject {who})" * bool(self.roster.known)
            raise DataError(f"{table.place(rows) or table.name}{named}: {problem}")

    def amounts(self, name: str, key: str) -> Floats:
        """From the subject's row or from the subject table. NaN where blank."""
        roster, table = self.roster, self.roster.table
        by_row = np.full(len(table), np.nan)
        by_row[roster.rows] = table.numbers(name, key, roster.rows)
        values, clashing = roster.per_subject(by_row)
        if clashing.size:
            raise DataError(f"{roster.clash(name, table.cells(name, key), clashing)} Keep one.")
        self.refuse(
            values < 0,
            f"column {name!r} is negative. Correct it, or list the code under `missing_values`.",
        )
        return values

    def indicator(self, name: str, key: str) -> Floats:
        """Numbers, or yes and no."""
        cells = self.roster.table.cells(name, key).take(self.rows)
        level, labels = cells.levels()
        words = pick(np.array([_WORDS.get(label.casefold(), np.nan) for label in labels]), level)
        values = np.where(np.isnan(cells.values), words, cells.values)
        return np.where(cells.filled & np.isnan(values), -1.0, values)

    def planned(self, keys: FollowUpSettings, kind: str) -> Floats | None:
        if not isinstance(keys.planned, str):
            return None if keys.planned is None else np.full(len(self.rows), keys.planned)
        planned = self.amounts(keys.planned, f"{kind}.planned")
        self.refuse(~(planned > 0), f"column {keys.planned!r} needs a planned time above zero.")
        return planned


def _counts(rows: _Rows, name: str, keys: CountSettings) -> tuple[FollowUp, tuple[str, ...]]:
    count, time = rows.amounts(name, "count"), rows.amounts(keys.exposure, "count.exposure")
    rows.refuse(count % 1 > 0, f"column {name!r} is not a whole number. Give counts, not rates.")
    rows.refuse(count > MAX_COUNT, f"column {name!r} is above the limit of {MAX_COUNT:,} events.")
    rows.refuse(
        ~np.isnan(count) & np.isnan(time),
        f"there is a count and no exposure in {keys.exposure!r}. Supply it, or blank the count.",
    )
    rows.refuse(
        (count > 0) & (time == 0),
        f"there are events, but the exposure in {keys.exposure!r} is zero. Correct one of them.",
    )
    cautions = []
    if uncounted := (np.isnan(count) & (time > 0)).sum():
        cautions.append(
            f"Column {name!r} is blank for {counted(uncounted, 'subject')} with exposure, who are "
            "taken to have no follow-up. If they had no events, write 0."
        )
    time, count = np.where(np.isnan(count), 0.0, time), np.nan_to_num(count)
    given = rows.planned(keys, "count")
    planned = np.where(time > 0, time, time.max()) if given is None else given
    ratios = time / np.maximum(planned, np.finfo(float).tiny)
    if time.any() and (ratios.max() < 1 / _OTHER_UNIT or np.median(ratios) > _OTHER_UNIT):
        cautions.append(
            f"Exposure runs to {time.max():g} and the planned time to {planned.max():g}. Are they "
            "in the same unit?"
        )
    nobody = np.zeros(len(time), bool)
    follow_up = FollowUp(
        "count", time, count, planned, nobody, given is not None, exposure_unit=keys.time_unit or ""
    )
    return follow_up, tuple(cautions)


def _times(rows: _Rows, name: str, keys: TimeToEventSettings) -> tuple[FollowUp, tuple[str, ...]]:
    time = rows.amounts(name, "time_to_event")
    ((key, column),) = keys.columns()
    code = rows.indicator(column, f"time_to_event.{key}")
    if keys.event:
        event, wrong, rule = code == 1, code > 1, "1 for an event and 0 for censoring"
    else:
        event, wrong, rule = code == 0, code < 0, "0 for an event and 1 or more for censoring"
    rows.refuse(wrong | (code < 0) | (code % 1 > 0), f"column {column!r} must be {rule}.")
    rows.refuse(~np.isnan(time) & np.isnan(code), f"column {column!r} is blank. Write {rule}.")
    rows.refuse(np.isnan(time) & event, f"there is an event with no time in {name!r}. Supply it.")
    time, cautions = np.nan_to_num(time), []
    horizon = min(keys.horizon or np.inf, float(time.max()))
    if keys.horizon and keys.horizon > horizon and not event[time == horizon].all():
        cautions.append(
            f"The horizon {keys.horizon:g} is beyond all follow-up, which ends at {horizon:g}. "
            "The data say nothing of later times, so the results hold only up to there."
        )
    if keys.event and column.casefold().startswith("cnsr"):
        cautions.append(f"In ADaM, {column} is 1 for censoring. If so here, write `censored:`.")
    given = rows.planned(keys, "time_to_event")
    planned = np.full(len(time), horizon) if given is None else np.minimum(given, horizon)
    follow_up = FollowUp(
        "time_to_event",
        np.minimum(time, horizon),
        1.0 * (event & (time <= horizon)),
        planned,
        np.zeros(len(time), bool),
        has_plan=keys.horizon is not None or given is not None,
    )
    return follow_up, tuple(cautions)
