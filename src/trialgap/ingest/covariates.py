"""Every spare column as a possible covariate. One that is unusable says why only when used."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Floats
from trialgap.core.labels import MISSING_LEVEL, counted
from trialgap.core.trial import Column
from trialgap.ingest.codes_or_amounts import (
    FEW_LEVELS,
    Reading,
    is_named_as_codes,
    read_digits,
)
from trialgap.ingest.numerals import is_ambiguous
from trialgap.ingest.roster import Roster
from trialgap.ingest.table import Cells, pick
from trialgap.ingest.visit_rows import Schedule

MAX_LEVELS = 2000
_MEASUREMENT = re.compile(r"[<>≤≥~$€£]? ?[-+]?[0-9]")
_AS_CATEGORIES = " If the column holds categories, list it under `categorical`."


def read_covariates(
    roster: Roster, schedule: Schedule, settings: TrialSettings
) -> tuple[dict[str, Column], list[str]]:
    """The columns without a role, in order of name, and remarks on them."""
    table = roster.table
    taken = {table.find(name) for _, name in settings.roles()}
    categorical, numeric, carried = (
        {table.require(name, key) for name in getattr(settings, key)}
        for key in ("categorical", "numeric", "carry_forward")
    )
    declared = {name: Reading(as_codes=name in categorical) for name in categorical | numeric}
    columns, remarks = {}, []
    for name in sorted(table.columns.keys() - taken, key=lambda name: (name.casefold(), name)):
        cells = roster.own_cells(table.columns[name])
        column = _by_row(roster, name, cells, declared.get(name))
        values, clashing = roster.per_subject(column.values)
        if not clashing.size:
            column = replace(column, values=values)
        elif name in roster.about_subjects:
            problem = f"{roster.clash(name, cells, clashing)} Make the two tables agree."
            column = _unusable(len(roster.subjects), problem)
        else:
            column, filled = _over_time(column, schedule, name in carried)
            if filled:
                remarks.append(f"{counted(filled, 'value')} of {name!r} were carried forward.")
        columns[name] = column
    return columns, remarks


def fill_gaps(columns: Mapping[str, Column]) -> tuple[dict[str, Column], list[str]]:
    """The missing-indicator method: the mean and an indicator, or a level of its own."""
    result, remarks = dict(columns), []
    for name, column in columns.items():
        gaps = np.isnan(column.values)
        if column.values.ndim > 1 or gaps.all() or not gaps.any():
            continue
        if column.levels is None:
            values = np.where(gaps, column.values[~gaps].mean(), column.values)
            result[name] = replace(column, values=values, filled=gaps)
            filling = "the mean of all arms, with an indicator"
        else:
            values = np.where(gaps, len(column.levels), column.values)
            result[name] = replace(column, values=values, levels=(*column.levels, MISSING_LEVEL))
            filling = "a level of its own"
        remarks.append(
            f"Column {name!r} has no value for {counted(gaps.sum(), 'subject')}. As a covariate, "
            f"a gap takes {filling}."
        )
    return result, remarks


def locate_gaps(roster: Roster, name: str, column: Column) -> Column:
    """Where subjects have no IDs, only their rows can tell the user whose value is missing."""
    gaps = np.isnan(column.values)
    if column.problem or not gaps.any():
        return column
    problem = (
        f"{roster.table.place(roster.rows[gaps])}: column {name!r} has no value. Supply the "
        "values, drop the covariate, or set the trial's `missing_covariates: mean_and_indicator`."
    )
    return replace(column, problem=problem)


def _unusable(length: int, problem: str) -> Column:
    return Column(np.full(length, np.nan), problem=problem)


def _by_row(roster: Roster, name: str, cells: Cells, declared: Reading | None) -> Column:
    table, used = roster.table, cells.used
    if cells.problem or not used:
        return _unusable(len(table), cells.problem or f"{table.name}: column {name!r} is empty.")
    reading = declared or _reading(roster, name, cells)
    caution = _caution(name, cells, reading) if reading.in_doubt else None
    if not reading.as_codes:
        problem = table.not_numeric(name, cells, roster.rows, _AS_CATEGORIES)
        return _unusable(len(table), problem) if problem else Column(cells.values, caution=caution)
    if len(used) > MAX_LEVELS:
        problem = f"{table.name}: column {name!r} has more than {MAX_LEVELS} categories."
        return _unusable(len(table), problem)
    level, labels = cells.levels()
    return Column(np.where(level >= 0, level, np.nan), labels, caution=caution)


def _reading(roster: Roster, name: str, cells: Cells) -> Reading:
    if cells.labelled or cells.storage == "categories":
        return Reading(as_codes=True)
    if cells.is_numeric:
        return read_digits(name, cells, roster.subject)
    are_codes = cells.storage == "text" and is_named_as_codes(name)
    return Reading(as_codes=are_codes or not _looks_numeric(cells, cells.used))


def _caution(name: str, cells: Cells, reading: Reading) -> str:
    """It shows no value, since a rare one could identify a subject."""
    distinct = len(np.unique(cells.values[cells.filled]))
    if reading.as_codes:
        choice = f"{distinct:,} categories, though its digits could be measurements"
    else:
        stored = "it is stored as text and " * (cells.storage == "text")
        choice = f"a number, with one slope, though {stored}its {distinct:,} values could be codes"
    return (
        f"Column {name!r} was read as {choice}. List it under the trial's `categorical` or "
        "`numeric` to say which is meant."
    )


def _looks_numeric(cells: Cells, used: list[int]) -> bool:
    """Some cell is a number, or there are many such as "72 kg" or dates: too many for a factor."""
    if not np.isnan(cells.numbers[used]).all():
        return True
    texts = [cells.texts[code] or "" for code in used]
    if any(map(is_ambiguous, texts)):
        return True
    return len(texts) > FEW_LEVELS and all(map(_MEASUREMENT.match, texts))


def _over_time(column: Column, schedule: Schedule, carry: bool) -> tuple[Column, int]:
    """The column at each visit, and the number of values carried forward."""
    visits = len(schedule.visits)
    values: Floats = np.column_stack([pick(column.values, slot.rows) for slot in schedule.slots])
    gaps = np.isnan(values[:, -visits:]).sum()
    for visit in range(1, values.shape[1]) if carry else ():
        values[:, visit] = np.where(
            np.isnan(values[:, visit]), values[:, visit - 1], values[:, visit]
        )
    values = np.ascontiguousarray(values[:, -visits:])
    filled = int(gaps - np.isnan(values).sum())
    if column.levels is None:
        return replace(column, values=values), filled
    # A level seen only at unused visits would be an empty column of the design.
    seen = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(seen, values))
    levels = tuple(column.levels[int(code)] for code in seen)
    return replace(column, values=codes, levels=levels), filled
