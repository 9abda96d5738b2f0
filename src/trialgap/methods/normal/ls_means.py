"""Least-squares means: the rows L for which Lβ is each arm's mean at each visit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.trial import Column, Trial
from trialgap.methods.normal.mean_model import MeanModel


def margins(model: MeanModel, weighting: Literal["observed", "equal"]) -> Floats:
    """(T, arms, p), over all columns of the design: `model.aliasing` reduces them."""
    return _equal_margins(model) if weighting == "equal" else _observed_margins(model)


def comparable(model: MeanModel, rows: Floats) -> Bools:
    """(..., arms, p) margins to (...): whether all differences between arms are estimable."""
    return ~np.asarray(model.aliasing.undetermined(rows - rows[..., :1, :]).any(axis=-1))


def require_comparable(model: MeanModel, by_visit: Floats, visits: Sequence[int]) -> None:
    """Refuse where the (T, arms, p) margins, averaged over these visits, cannot be compared."""
    rows = by_visit[list(visits)].mean(axis=0)
    if not comparable(model, rows):
        at_fault = [visit for visit in visits if not comparable(model, by_visit[visit])]
        raise model.not_estimable("the difference between arms", rows - rows[0], at_fault)


def _observed_margins(model: MeanModel) -> Floats:
    """The design averaged over all subjects, as if all were in one arm."""
    arms = range(len(model.trial.arms))
    return np.stack([model.full_design(arm).matrix.mean(axis=0) for arm in arms], axis=1)


def _equal_margins(model: MeanModel) -> Floats:
    """The levels that have outcomes weighted equally, and numbers at their mean over outcomes.

    Crossing all factors could make a huge grid, so each term's factors are crossed in turn, with
    the others at their first level. A design column is then either zero or at its proper average.
    """
    factors = {name for name in model.covariates() if model.trial.column(name).levels is not None}
    crossings = dict.fromkeys(tuple(sorted(factors.intersection(term))) for term in model.terms)
    grids = (replace(model, trial=_grid(model, crossed)) for crossed in crossings)
    rows = np.stack([_observed_margins(grid) for grid in grids])
    found: Floats = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return found


def _grid(model: MeanModel, crossed: tuple[str, ...]) -> Trial:
    """A trial with one subject for each combination of the crossed factors' levels."""
    trial, changing = model.trial, model.changing_over_time()

    def among_fitted(values: np.ndarray) -> Floats:
        return np.broadcast_to(values.reshape(len(values), -1), model.fitted.shape)[model.fitted]

    levels = (np.unique(among_fitted(trial.column(name).values)) for name in crossed)
    cells = np.array(list(product(*levels)))
    size = len(cells)
    grid = {}
    for name in model.covariates():
        column = trial.column(name)
        if column.values.ndim > 1 and name not in changing:
            # The visit decides it, as with the week or a flag for "after baseline".
            grid[name] = Column(np.tile(column.values[0], (size, 1)), column.levels)
        elif column.levels is None:
            filled = column.filled
            filled = None if filled is None else np.full(size, among_fitted(filled).mean())
            grid[name] = Column(np.full(size, among_fitted(column.values).mean()), filled=filled)
        else:
            codes = cells[:, crossed.index(name)] if name in crossed else np.zeros(size)
            grid[name] = Column(codes.astype(np.float64), column.levels)
    return replace(
        trial,
        subjects=("",) * size,
        arm=np.zeros(size, dtype=np.intp),
        outcome=np.zeros((size, len(trial.visits))),
        columns=grid,
    )
