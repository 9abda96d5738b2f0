"""Some of a trial's subjects, as a trial of their own."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from trialgap.core.arrays import Ints
from trialgap.core.trial import SUCCESS_AT_BASELINE, Column, Trial

T = TypeVar("T", bound=Any)


def subjects_of(trial: Trial, rows: Ints) -> Trial:
    """With every column coded as in the whole trial."""
    return replace(
        _rows_of(trial, rows),
        subjects=tuple(trial.subjects[row] for row in rows),
        columns={name: _rows_of(column, rows) for name, column in trial.columns.items()},
        events=trial.events and _rows_of(trial.events, rows),
        follow_up=trial.follow_up and _rows_of(trial.follow_up, rows),
    )


def own_trial(trial: Trial, rows: Ints) -> Trial:
    """As if there were no others: an absent category or a constant covariate is in no design."""
    part, scores = subjects_of(trial, rows), (trial.baseline_name, SUCCESS_AT_BASELINE)
    columns = {
        name: _recoded(column, is_score=name in scores) for name, column in part.columns.items()
    }
    return replace(part, columns=columns)


def _rows_of(holder: T, rows: Ints) -> T:
    """Each array in a trial, and in its parts, has the subjects on its first axis."""
    held = {field.name: getattr(holder, field.name) for field in fields(holder)}
    return replace(holder, **{k: v[rows] for k, v in held.items() if isinstance(v, np.ndarray)})


def _recoded(column: Column, *, is_score: bool) -> Column:
    if np.isnan(column.values).any():
        return column
    present, codes = np.unique(column.values, return_inverse=True)
    if column.levels is not None:
        levels = tuple(column.levels[int(code)] for code in present)
    elif len(present) == 1 and not is_score:
        levels = (f"{present[0]:g}",)
    elif column.filled is not None and not column.filled.any():
        return replace(column, filled=None)
    else:
        return column
    values = codes.reshape(column.values.shape).astype(float)
    return replace(column, values=values, levels=levels, filled=None)
