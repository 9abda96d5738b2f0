"""The levels of a subgroup's column, and the subjects in each."""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Ints
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.labels import MISSING_LEVEL, match_label
from trialgap.core.trial import Column, Trial

_MOST_LEVELS = 50
_MOST_NUMBERS = 10
"""A numeric column with more distinct values is a measurement."""


@dataclass(frozen=True)
class Level:
    label: str
    rows: Ints


def levels_of(trial: Trial, name: str) -> list[Level]:
    """In the column's own order, and then any subjects with no value."""
    column = _baseline_column(trial, name)
    values = column.values.copy()
    if column.filled is not None:
        values[column.filled] = np.nan
    if column.levels and MISSING_LEVEL in column.levels:
        values[values == column.levels.index(MISSING_LEVEL)] = np.nan
    present = np.unique(values[~np.isnan(values)])
    if column.levels is None and len(present) > _MOST_NUMBERS:
        raise ConfigError(
            f"subgroups: column {name!r} is a number with {len(present):,} different values. Add "
            "a column of its groups to the data or, if it holds codes, list it under the trial's "
            "`categorical`."
        )
    if len(present) > _MOST_LEVELS:
        raise ConfigError(
            f"subgroups: column {name!r} has {len(present):,} levels, and the limit is "
            f"{_MOST_LEVELS}. Use a coarser column."
        )
    if column.levels is not None:
        labels = [column.levels[int(code)] for code in present]
    else:
        logged = trial.scale == "log" and column is trial.columns.get(trial.baseline_name or "")
        labels = [f"{value:.14g}" for value in (np.exp(present) if logged else present)]
    members = [*(values == value for value in present), np.isnan(values)]
    return [
        Level(label, np.flatnonzero(own))
        for label, own in zip([*labels, MISSING_LEVEL], members, strict=True)
        if own.any()
    ]


def subgroup_problems(trial: Trial, names: list[str]) -> list[str]:
    problems = []
    for name in names:
        try:
            levels_of(trial, name)
        except (ConfigError, DataError) as error:
            problems.append(str(error))
    return problems


def _baseline_column(trial: Trial, name: str) -> Column:
    """Unlike a covariate, it may have gaps."""
    if match_label(name, [trial.arm_name, trial.visit_name]) is not None:
        raise ConfigError(f"subgroups: remove {name!r}. Results are by arm and visit already.")
    position, columns = match_label(name, list(trial.columns)), list(trial.columns.values())
    if position is None or np.isnan(columns[position].values).all():
        reason = None if position is None else columns[position].problem
        raise DataError(f"subgroups: {reason or f'column {name!r} has no values.'}")
    if columns[position].values.ndim > 1:
        raise ConfigError(
            f"subgroups: column {name!r} changes over time, and groups formed after randomisation "
            "would bias the comparison. Use a baseline column."
        )
    return columns[position]
