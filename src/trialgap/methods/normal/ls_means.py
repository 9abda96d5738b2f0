"""Least-squares means: the rows L for which Lβ is each arm's mean at each visit."""

from dataclasses import replace
from itertools import product

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.trial import Column, Trial
from trialgap.methods.normal.mean_model import MeanModel


def observed_margins(model: MeanModel) -> Floats:
    """(T, arms, p): the design averaged over all subjects, as if all were in one arm."""
    return np.stack([model.design(arm).mean(axis=0) for arm in range(len(model.trial.arms))], 1)


def equal_margins(model: MeanModel, outcome: Floats) -> Floats:
    """(T, arms, p): factor levels weighted equally, numbers at their mean over observed outcomes.

    Crossing all factors could make a huge grid, so each term's factors are crossed in turn, with
    the others at their first level. A design column is then either zero or at its proper average.
    """
    trial = model.trial
    built_in = {trial.arm_name.casefold(), trial.visit_name.casefold()}
    used = [name for term in model.terms for name in term if name.casefold() not in built_in]
    columns = {name: trial.column(name) for name in used}
    factors = {name for name, column in columns.items() if column.levels is not None}
    crossings = dict.fromkeys(tuple(sorted(factors.intersection(term))) for term in model.terms)
    grids = (_grid(trial, columns, crossed, outcome) for crossed in crossings)
    rows = np.stack([observed_margins(replace(model, trial=grid)) for grid in grids])
    margins: Floats = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return margins


def _grid(
    trial: Trial, columns: dict[str, Column], crossed: tuple[str, ...], outcome: Floats
) -> Trial:
    """A trial with one subject for each combination of the crossed factors' levels."""
    cells = np.array(list(product(*(range(len(columns[name].levels or ())) for name in crossed))))
    size = len(cells)

    def everywhere_the_mean(values: np.ndarray) -> np.ndarray:
        by_visit = np.broadcast_to(values.reshape(len(outcome), -1), outcome.shape)
        return np.full(size, by_visit[~np.isnan(outcome)].mean())

    grid = {}
    for name, column in columns.items():
        if column.levels is None:
            filled = None if column.filled is None else everywhere_the_mean(column.filled)
            grid[name] = Column(everywhere_the_mean(column.values), filled=filled)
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
