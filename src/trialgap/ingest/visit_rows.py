"""Which row holds each subject's outcome at each visit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings, Window
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.labels import as_number, counted, find_label, loosely, match_label
from trialgap.core.limits import MAX_VISITS
from trialgap.ingest.redcap import rows_of_other_forms
from trialgap.ingest.roster import Roster, require_filled
from trialgap.ingest.table import BLANK, Cells, Table
from trialgap.ingest.visit_order import time_order, times_in_labels

_TIME_DECIMALS = 9


@dataclass(frozen=True)
class Slot:
    """One visit."""

    label: str
    column: str
    """The column that holds its outcome."""
    rows: Ints
    """Each subject's row, or BLANK."""

    def cells(self, table: Table) -> Cells:
        return table.cells(self.column, "outcome").take(self.rows)


@dataclass(frozen=True)
class Schedule:
    visits: tuple[Slot, ...]
    baseline: Slot | None = None
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(slot.label for slot in self.visits)

    @property
    def slots(self) -> tuple[Slot, ...]:
        """The baseline visit, if any, and then the others."""
        return (self.baseline, *self.visits) if self.baseline else self.visits

    def of(self, subjects: Bools) -> "Schedule":
        return replace(
            self,
            visits=tuple(replace(slot, rows=slot.rows[subjects]) for slot in self.visits),
            baseline=self.baseline and replace(self.baseline, rows=self.baseline.rows[subjects]),
        )


def read_schedule(roster: Roster, settings: TrialSettings) -> Schedule:
    baseline = settings.baseline_visit
    if settings.visit is None:
        schedule = _wide(roster, settings, baseline)
    else:
        cells = roster.table.cells(settings.visit, "visit")
        measured = roster.table.cells(settings.outcome[0], "outcome").filled
        remedy = "The row has an outcome: give its visit, or filter it out with `where`."
        require_filled(roster.table, settings.visit, measured & ~cells.filled, remedy)
        build = _windowed if settings.windows else _long
        schedule = build(roster, settings, settings.visit, baseline)
    if not schedule.visits:
        raise ConfigError("`baseline`: no visit is left to analyse after the baseline visit.")
    return schedule


def visit_times(schedule: Schedule, settings: TrialSettings) -> tuple[float, ...] | None:
    """The plan's `times`, the windows' targets, or the labels' numbers if they increase."""
    count = len(schedule.visits)
    if settings.times and len(settings.times) not in (count, len(schedule.slots)):
        raise ConfigError(
            f"`times` has {counted(len(settings.times), 'number')}, and needs one for each of the "
            f"visits {listing(schedule.labels, most=25)}."
        )
    targets = [window.target for window in settings.windows]
    times = settings.times or targets or times_in_labels(schedule.labels)
    return tuple(times[-count:]) if times and times == sorted(times) else None


def _wide(roster: Roster, settings: TrialSettings, baseline: str | None) -> Schedule:
    remedy = "If the rows are visits, set `visit`; otherwise remove the extra rows."
    table, rows = roster.table, roster.data_rows
    measured = np.any([table.cells(name, "outcome").filled for name in settings.outcome], axis=0)
    spare = rows_of_other_forms(table, roster.subject, table.origin, measured)
    rows = _one_row_each(roster, rows[~spare[rows]], "", remedy)
    labels = settings.visits or settings.outcome
    slots = [Slot(*pair, rows) for pair in zip(labels, settings.outcome, strict=True)]
    if baseline is None:
        return Schedule(tuple(slots))
    first = find_label(baseline, labels, kind="visit", key="`baseline`")
    _require_first(first, labels)
    return Schedule(tuple(slots[1:]), slots[0])


def _require_first(position: int | None, labels: Sequence[str]) -> None:
    if position:
        raise ConfigError(
            f"`baseline`: visit {labels[0]!r} comes before the baseline visit "
            f"{labels[position]!r}. List only the visits to analyse."
        )


def _long(roster: Roster, settings: TrialSettings, name: str, baseline: str | None) -> Schedule:
    table, outcome = roster.table, settings.outcome[0]
    cells = table.cells(name, "visit")
    measured = table.cells(outcome, "outcome").filled
    spare = rows_of_other_forms(table, roster.subject, cells.levels()[0], measured)
    cells = replace(cells, codes=np.where((table.origin == 0) & ~spare, cells.codes, BLANK))
    remedy = "Remove the extra rows, or choose with `where` (in ADaM, by PARAMCD and ANL01FL)."

    def slot(label: str) -> Slot:
        rows = np.flatnonzero(cells.equal_to(label))
        return Slot(label, outcome, _one_row_each(roster, rows, f" at visit {label!r}", remedy))

    if settings.visits:
        labels, doubt = settings.visits, _against_the_file(table, name, settings.visits)
    else:
        labels, doubt = _visits_in_data(table, name, cells, baseline)
    first = None if baseline is None else slot(baseline)
    if first:
        position = match_label(first.label, labels)
        _require_first(position, labels)
        labels = labels if position is None else labels[1:]
    schedule = Schedule(tuple(map(slot, labels)), first)
    empty = [slot.label for slot in schedule.visits if (slot.rows < 0).all()]
    if first and (first.rows < 0).all():
        raise _no_such_visit("baseline", first.label, name, cells)
    if empty and len(empty) == len(labels):
        raise _no_such_visit("visits", empty[0], name, cells)

    remarks = [f"Visit {label!r} is in the plan, but no row has it." for label in empty]
    is_unused, taken = cells.filled, np.concatenate([slot.rows for slot in schedule.slots])
    is_unused[taken[taken >= 0]] = False
    unused = np.flatnonzero(is_unused)
    if unused.size:
        _refuse_misspelt(table, name, unused, [slot.label for slot in schedule.slots])
        remarks.append(
            f"Not used: {counted(unused.size, 'row')} at visits that the plan does not list "
            f"({listing(cells.take(unused).levels()[1])})."
        )
    return replace(schedule, remarks=tuple(remarks), cautions=(doubt,) if doubt else ())


def _against_the_file(table: Table, name: str, planned: list[str]) -> str | None:
    """The plan's order decides, but it should be the one that the file gives."""
    with suppress(DataError):
        order = time_order(table, name, planned)
        if order and not order.is_weak and order.labels != planned:
            return (
                f"`visits` is taken as the time order, but by {order.source} the order is "
                f"{listing(order.labels, most=25)}."
            )
    return None


def _refuse_misspelt(table: Table, name: str, unused: Ints, planned: Sequence[str]) -> None:
    """A row at "Week02" must not turn into a missing outcome at "Week 2"."""
    intended = {loosely(label): label for label in planned}
    level, labels = table.cells(name, "visit").take(unused).levels()
    for index, label in enumerate(labels):
        if visit := intended.get(loosely(label)):
            raise DataError(
                f"{table.place(unused[level == index])}: column {name!r} holds {label!r}, which "
                f"looks like visit {visit!r}. Spell them alike, or filter rows with `where`."
            )


def _no_such_visit(key: str, label: str, name: str, cells: Cells) -> ConfigError:
    hint = suggestion(label, cells.levels()[1])
    return ConfigError(f"`{key}`: column {name!r} has no visit {label!r}. {hint}")


def _visits_in_data(
    table: Table, name: str, cells: Cells, baseline: str | None
) -> tuple[list[str], str | None]:
    """The visits after the baseline in time order, and any doubt about that order."""
    level, labels = cells.levels()
    if len(labels) > MAX_VISITS:
        raise DataError(
            f"{table.name}: column {name!r} has {len(labels)} different visits; the "
            f"limit is {MAX_VISITS}. If it holds times, group them with `windows`."
        )
    order = time_order(table, name, labels)
    if (order is None or order.is_weak) and baseline is not None:
        later = replace(cells, codes=np.where(cells.equal_to(baseline), BLANK, cells.codes))
        return _visits_in_data(table, name, later, None)
    if not labels:
        raise DataError(f"{table.name}: column {name!r} names no visit to analyse.")
    if order is None:
        raise ConfigError(
            f"{table.name}: the time order of the visits {listing(labels, most=25)} cannot be "
            "known. List those to analyse, in order, under `visits`."
        )
    # Value labels let the plan name the baseline visit by its code.
    named = [] if baseline is None else np.unique(level[cells.equal_to(baseline)]).tolist()
    for own in named:
        _require_first(order.labels.index(labels[own]), order.labels)
    return order.labels[len(named) :], order.doubt


def _windowed(roster: Roster, settings: TrialSettings, name: str, baseline: str | None) -> Schedule:
    table, outcome = roster.table, settings.outcome[0]
    rows = np.flatnonzero(table.cells(outcome, "outcome").filled)
    times = table.numbers(name, "visit", rows)
    windows = list(settings.windows)
    if baseline is not None:
        labels = [window.visit for window in windows]
        position = match_label(baseline, labels)
        _require_first(position, labels)
        if position is None:
            windows.insert(0, _instant(baseline, windows[0], times))
    slots = [Slot(w.visit, outcome, _nearest(roster, rows, times, w)) for w in windows]
    inside = sum(int(((times > w.after) & (times <= w.through)).sum()) for w in windows)
    used = sum(int((slot.rows >= 0).sum()) for slot in slots)
    remarks = [
        f"Each visit is the outcome nearest its window's target. Not used: "
        f"{counted(len(rows) - inside, 'outcome')} outside every window, and {inside - used} "
        "further from the target than another."
    ]
    if baseline is None:
        return Schedule(tuple(slots), None, tuple(remarks))
    return Schedule(tuple(slots[1:]), slots[0], tuple(remarks))


def _instant(label: str, first: Window, times: Floats) -> Window:
    time = as_number(label)
    if time is None or time > first.after or time not in times:
        raise ConfigError(
            f"`baseline`: {label!r} is neither the first window's label nor a time before that "
            "window at which there are outcomes."
        )
    return Window(target=time, after=float(np.nextafter(time, -np.inf)), through=time)


def _nearest(roster: Roster, rows: Ints, times: Floats, window: Window) -> Ints:
    inside = (times > window.after) & (times <= window.through)
    rows, times = rows[inside], times[inside]
    subject = roster.subject[rows]
    # Rounding lets 7.9 and 8.1 tie around 8, as they do on paper.
    distance = np.round(np.abs(times - window.target), _TIME_DECIMALS)
    order = np.lexsort((times, distance, subject))
    winners = order[np.unique(subject[order], return_index=True)[1]]
    best = np.full(len(roster.subjects), np.nan)
    best[subject[winners]] = times[winners]
    where = f" at the time nearest visit {window.visit!r}"
    return _one_row_each(roster, rows[times == best[subject]], where, "Remove the extra rows.")


def _one_row_each(roster: Roster, rows: Ints, where: str, remedy: str) -> Ints:
    subject = roster.subject[rows]
    repeated = np.flatnonzero(np.bincount(subject) > 1)
    if repeated.size:
        others = f" (as do {repeated.size - 1} more)" if repeated.size > 1 else ""
        raise DataError(
            f"{roster.table.place(rows[subject == repeated[0]])}: subject "
            f"{roster.subjects[repeated[0]]!r} has more than one row{where}{others}. {remedy}"
        )
    result = np.full(len(roster.subjects), BLANK)
    result[subject] = rows
    return result
