"""Every spare column as a possible covariate. One that is unusable says why only when used."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.labels import counted
from trialgap.core.trial import Column
from trialgap.ingest.numerals import is_ambiguous
from trialgap.ingest.roster import Roster
from trialgap.ingest.table import ZERO_PADDED, Cells, pick
from trialgap.ingest.visit_rows import Schedule

MAX_LEVELS = 2000
MISSING_LEVEL = "(missing)"
_MEASUREMENT = re.compile(r"[<>≤≥~$€£]? ?[-+]?[0-9]")
_FEW_LEVELS = 12
_AS_CATEGORIES = " If the column holds categories, list it under `categorical`."


def read_covariates(
    roster: Roster, schedule: Schedule, settings: TrialSettings
) -> tuple[dict[str, Column], list[str]]:
    """The columns without a role, in order of name, and remarks on them."""
    table = roster.table
    baseline = settings.baseline if isinstance(settings.baseline, str) else None
    roles = [settings.subject, settings.arm, settings.visit, baseline, *settings.outcome]
    taken = {table.find(name) for name in roles if name}
    categorical = {table.require(name, "categorical") for name in settings.categorical}
    carried = {table.require(name, "carry_forward") for name in settings.carry_forward}
    if baseline and table.find(baseline) in categorical:
        raise ConfigError(f"`categorical`: the baseline {baseline!r} is always a number.")
    columns, remarks = {}, []
    for name in sorted(table.columns.keys() - taken, key=lambda name: (name.casefold(), name)):
        cells = roster.own_cells(table.columns[name])
        column = _by_row(roster, name, cells, name in categorical)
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
    result, counts = dict(columns), []
    for name, column in columns.items():
        gaps = np.isnan(column.values)
        if column.values.ndim > 1 or gaps.all() or not gaps.any():
            continue
        counts.append(f"{name} ({gaps.sum()})")
        if column.levels is None:
            mean = column.values[~gaps].mean()
            result[name] = Column(np.where(gaps, mean, column.values), filled=gaps)
        else:
            values = np.where(gaps, len(column.levels), column.values)
            result[name] = Column(values, (*column.levels, MISSING_LEVEL))
    remark = (
        "Where used as a covariate, a missing number is replaced by the mean of all arms, with an "
        "indicator, and a missing category is a level of its own. Subjects affected: "
        f"{', '.join(counts)}."
    )
    return result, [remark] if counts else []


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


def _by_row(roster: Roster, name: str, cells: Cells, categorical: bool) -> Column:
    table, used = roster.table, cells.used
    if cells.problem or not used:
        return _unusable(len(table), cells.problem or f"{table.name}: column {name!r} is empty.")
    is_factor = categorical or cells.labelled or _are_codes(cells, used)
    if not is_factor and _looks_numeric(cells, used):
        problem = table.not_numeric(name, cells, roster.rows, _AS_CATEGORIES)
        return _unusable(len(table), problem) if problem else Column(cells.values)
    if len(used) > MAX_LEVELS:
        problem = f"{table.name}: column {name!r} has more than {MAX_LEVELS} categories."
        return _unusable(len(table), problem)
    level, labels = cells.levels()
    return Column(np.where(level >= 0, level, np.nan), labels)


def _are_codes(cells: Cells, used: list[int]) -> bool:
    """Whole numbers with leading zeros, such as site 006, are names and not amounts."""
    if not all((cells.texts[code] or "0").isdigit() for code in used):
        return False
    return any(ZERO_PADDED.fullmatch(cells.texts[code] or "") for code in used)


def _looks_numeric(cells: Cells, used: list[int]) -> bool:
    """Some cell is a number, or there are many such as "72 kg" or dates: too many for a factor."""
    if not np.isnan(cells.numbers[used]).all():
        return True
    texts = [cells.texts[code] or "" for code in used]
    if any(map(is_ambiguous, texts)):
        return True
    return len(texts) > _FEW_LEVELS and all(map(_MEASUREMENT.match, texts))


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
        return Column(values), filled
    # A level seen only at unused visits would be an empty column of the design.
    seen = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(seen, values))
    return Column(codes, tuple(column.levels[int(code)] for code in seen)), filled
