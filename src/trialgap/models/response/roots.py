"""Roots of the response model's equations. A row with no root holds NaN."""

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.models.response.arm_data import GAMMA_LIMIT, ArmData, solve_each
from trialgap.models.response.equations import Equations

_TOLERANCE = 1e-11
_MAX_EVALUATIONS = 100
_MAX_STEP = 2.0
_LEAST_FRACTION = 1 / 256
_RESTARTS = np.array([0.0, -3.0, 3.0])
_SCAN = np.linspace(-GAMMA_LIMIT, GAMMA_LIMIT, 25)


def newton(equations: Equations, start: Floats, rows: Ints, *, fixed_gamma: bool) -> Floats:
    """Damped Newton steps for all rows at once."""
    free = start.shape[1] - fixed_gamma
    current, step = start.copy(), np.zeros_like(start)
    best, fraction = np.full(len(start), np.inf), np.ones(len(start))
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MAX_EVALUATIONS):
        if not active.size:
            break
        tried = current[active] + fraction[active, None] * step[active]
        values, slopes = equations(tried, rows[active])
        size = np.linalg.norm(values[:, :free], axis=1)
        inside = np.abs(tried[:, -1]) <= GAMMA_LIMIT
        better = (size < best[active]) & inside
        moved = active[better]
        current[moved], best[moved] = tried[better], size[better]
        full = solve_each(slopes[better, :free, :free], values[better, :free, None])[:, :, 0]
        longest = np.abs(full).max(axis=1, keepdims=True)
        step[moved, :free] = full / np.maximum(longest / _MAX_STEP, 1.0)
        fraction[active] = np.where(better, 1.0, fraction[active] / 4)
        # A row that still leaves the range after shortened steps is running away.
        hopeful = fraction[active] >= np.where(inside, _LEAST_FRACTION, 1 / 16)
        active = active[(best[active] > _TOLERANCE) & hopeful]
    return np.where((best <= _TOLERANCE)[:, None], current, np.nan)


def starting_values(data: ArmData, gammas: Floats) -> Floats:
    """For each γ, the intercept at which the weights sum to the arm's size, and no slopes."""
    start = np.zeros((len(gammas), data.predictors.shape[1]))
    start[:, -1] = gammas
    start[:, 0] = np.log(data.odds(start).sum(axis=1) / (~data.observed).sum())
    return start


def nearby_roots(equations: Equations, data: ArmData, start: Floats) -> Floats:
    """One root per row of weights, from `start` or failing that from a few other values of γ."""
    roots = newton(equations, start, np.arange(len(start)), fixed_gamma=False)
    rows = np.flatnonzero(np.isnan(roots[:, 0]))
    restarts = starting_values(data, _RESTARTS).repeat(len(rows), axis=0)
    retried = newton(equations, restarts, np.tile(rows, len(_RESTARTS)), fixed_gamma=False)
    for found in np.split(retried, len(_RESTARTS)):
        roots[rows] = np.where(np.isnan(roots[rows]), found, roots[rows])
    return roots


def all_roots(equations: Equations, data: ArmData) -> Floats:
    """Every root that a scan over γ brackets for one row of weights, nearest to γ = 0 first."""
    rows = np.zeros(len(_SCAN), dtype=np.intp)
    path = newton(equations, starting_values(data, _SCAN), rows, fixed_gamma=True)
    path = path[~np.isnan(path[:, 0])]
    if not len(path):
        return path
    values = equations(path, rows[: len(path)])[0][:, -1]
    left = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    share = (values[left] / (values[left] - values[left + 1]))[:, None]
    start = path[left] + share * (path[left + 1] - path[left])
    roots = newton(equations, start, rows[: len(left)], fixed_gamma=False)
    roots = roots[~np.isnan(roots[:, 0])]
    roots = roots[np.argsort(np.abs(roots[:, -1]))]
    _, first = np.unique(roots[:, -1].round(5), return_index=True)
    return roots[np.sort(first)]
