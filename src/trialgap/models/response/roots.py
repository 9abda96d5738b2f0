"""Roots of the response model's equations. A row with no root holds NaN."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.response.arm_data import GAMMA_LIMIT, ArmData
from trialgap.models.response.equations import Equations
from trialgap.models.response.lockstep import Search, Solving

_RESTARTS = np.array([0.0, -3.0, 3.0])
_SCAN = np.linspace(-GAMMA_LIMIT, GAMMA_LIMIT, 25)


def starting_values(data: ArmData, gammas: Floats) -> Floats:
    """For each γ, the intercept at which the weights sum to the arm's size, and no slopes."""
    start = np.zeros((len(gammas), data.predictors.shape[1]))
    start[:, -1] = gammas
    start[:, 0] = np.log(data.odds(start).sum(axis=1) / (~data.observed).sum())
    return start


def nearby_roots(equations: Equations, data: ArmData, start: Floats) -> Solving[Floats]:
    """One root per row of weights, from `start` or failing that from a few other values of γ."""
    roots = yield Search(equations, start, np.arange(len(start)), fixed_gamma=False)
    rows = np.flatnonzero(np.isnan(roots[:, 0]))
    restarts = starting_values(data, _RESTARTS).repeat(len(rows), axis=0)
    retried = yield Search(equations, restarts, np.tile(rows, len(_RESTARTS)), fixed_gamma=False)
    for found in np.split(retried, len(_RESTARTS)):
        roots[rows] = np.where(np.isnan(roots[rows]), found, roots[rows])
    return roots


def all_roots(equations: Equations, data: ArmData) -> Solving[Floats]:
    """Every root that a scan over γ brackets for one row of weights, nearest to γ = 0 first."""
    rows = np.zeros(len(_SCAN), dtype=np.intp)
    path = yield Search(equations, starting_values(data, _SCAN), rows, fixed_gamma=True)
    path = path[~np.isnan(path[:, 0])]
    if not len(path):
        return path
    values = equations(path, rows[: len(path)])[:, -1, 0]
    left = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    share = (values[left] / (values[left] - values[left + 1]))[:, None]
    start = path[left] + share * (path[left + 1] - path[left])
    roots = yield Search(equations, start, rows[: len(left)], fixed_gamma=False)
    roots = roots[~np.isnan(roots[:, 0])]
    roots = roots[np.argsort(np.abs(roots[:, -1]))]
    _, first = np.unique(roots[:, -1].round(5), return_index=True)
    return roots[np.sort(first)]
