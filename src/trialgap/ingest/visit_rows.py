"""Which row holds each subject's outcome at each visit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.trial_settings import BaselineVisit, TrialSettings, Window
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.labels import as_number, counted, find_label, loosely, match_label
from trialgap.core.limits import MAX_VISITS
from trialgap.ingest.roster import Roster, require_filled
from trialgap.ingest.table import BLANK, Cells, Table

_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?[0-9]+(?:\.[0-9]+)?)(\D*)")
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

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(slot.label for slot in self.visits)

    @property
    def slots(self) -> tuple[Slot, ...]:
        """The baseline visit, if any, and then the others."""
        return (self.baseline, *self.visits) if self.baseline else self.visits

    def of(self, subjects: Bools) -> "Schedule":
        return Schedule(
            tuple(replace(slot, rows=slot.rows[subjects]) for slot in self.visits),
            self.baseline and replace(self.baseline, rows=self.baseline.rows[subjects]),
            self.remarks,
        )


def read_schedule(roster: Roster, settings: TrialSettings) -> Schedule:
    baseline = settings.baseline.visit if isinstance(settings.baseline, BaselineVisit) else None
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


def times_in_labels(labels: Sequence[str]) -> list[float] | None:
    """The numbers in labels that differ in one number only, such as Week 2 and Week 12."""
    numbers = [number for label in labels if (number := as_number(label)) is not None]
    if len(numbers) < len(labels):
        parts = [match for label in labels if (match := _NUMBERED.fullmatch(label.casefold()))]
        if len({(part[1].strip(), part[3].strip().removesuffix("s")) for part in parts}) > 1:
            return None
        numbers = [float(part[2]) for part in parts]
    return numbers if len(set(numbers)) == len(labels) else None


def time_order(table: Table, name: str, level: Ints, labels: Sequence[str]) -> list[int] | None:
    """The visit levels in time order, if value labels, AVISITN or their own numbers give it."""
    cells = table.cells(name, "visit")
    companions = [table.find(name + ending) for ending in ("N", "NUM")]
    numbered = [cells] * cells.labelled + [table.columns[other] for other in companions if other]
    times = [0.0] if len(labels) == 1 else times_in_labels(labels)
    for numbers in numbered if times is None else ():
        pairs = np.unique(np.column_stack([level, numbers.values])[level >= 0], axis=0)
        if len(set(pairs[:, 1])) == len(pairs) == len(labels) and np.isfinite(pairs).all():
            times = times or pairs[:, 1].tolist()
    return None if times is None else np.argsort(times).tolist()


def _wide(roster: Roster, settings: TrialSettings, baseline: str | None) -> Schedule:
    remedy = "If the rows are visits, set `visit`; otherwise remove the extra rows."
    rows = _one_row_each(roster, roster.data_rows, "", remedy)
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
    cells = replace(cells, codes=np.where(table.origin == 0, cells.codes, BLANK))
    remedy = "Remove the extra rows, or choose with `where` (in ADaM, by PARAMCD and ANL01FL)."

    def slot(label: str) -> Slot:
        rows = np.flatnonzero(cells.equal_to(label))
        return Slot(label, outcome, _one_row_each(roster, rows, f" at visit {label!r}", remedy))

    labels = settings.visits or _visits_in_data(table, name, cells, baseline)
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
    unused = np.setdiff1d(np.flatnonzero(cells.filled), [slot.rows for slot in schedule.slots])
    if unused.size:
        _refuse_misspelt(table, name, unused, [slot.label for slot in schedule.slots])
        remarks.append(
            f"Not used: {counted(unused.size, 'row')} at visits that the plan does not list "
            f"({listing(cells.take(unused).levels()[1])})."
        )
    return replace(schedule, remarks=tuple(remarks))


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


def _visits_in_data(table: Table, name: str, cells: Cells, baseline: str | None) -> list[str]:
    if len(cells.levels()[1]) > MAX_VISITS:
        raise DataError(
            f"{table.name}: column {name!r} has {len(cells.levels()[1])} different visits; the "
            f"limit is {MAX_VISITS}. If it holds times, group them with `windows`."
        )
    level, labels = cells.levels()
    order = time_order(table, name, level, labels)
    if order is None and baseline is not None:
        later = replace(cells, codes=np.where(cells.equal_to(baseline), BLANK, cells.codes))
        return _visits_in_data(table, name, later, None)
    if not labels:
        raise DataError(f"{table.name}: column {name!r} names no visit to analyse.")
    if order is None:
        raise ConfigError(
            f"{table.name}: the time order of the visits {listing(labels, most=25)} cannot be "
            "known. List those to analyse, in order, under `visits`."
        )
    ordered = [labels[i] for i in order]
    # Value labels let the plan name the baseline visit by its code.
    named = [] if baseline is None else np.unique(level[cells.equal_to(baseline)]).tolist()
    for own in named:
        _require_first(order.index(own), ordered)
    return ordered[len(named) :]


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
