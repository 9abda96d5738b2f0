"""Damped Newton searches, for many rows of weights and for many trials at once.

A fit is a generator that yields each `Search` it needs, and is sent the roots. `solve_together`
runs the searches of several fits in one loop. No row's arithmetic depends on another fit.
"""

from collections.abc import Generator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import TrialgapError
from trialgap.core.refusals import OrRefusal
from trialgap.models.response.arm_data import GAMMA_LIMIT, solve_each
from trialgap.models.response.equations import Equations

_TOLERANCE = 1e-11
_LAST_STEP, _LAST_SIZE = 1e-6, 1e-5
"""A step this short leaves an error of about its square, and needs no check."""
_MAX_TRIES = 100
_MAX_STEP = 2.0
_CUTS = np.arange(5)
"""How many times a step may be cut to a quarter."""
_FRACTIONS = 0.25 ** _CUTS[:, None]
_RUNAWAY = 2
"""A row that still leaves γ's range after so many cuts is running away."""


class Search(NamedTuple):
    equations: Equations
    start: Floats
    """(searches, k)"""
    rows: Ints
    """The row of weights for each."""
    fixed_gamma: bool


T = TypeVar("T")
Solving: TypeAlias = Generator[Search, Floats, T]
"""A fit that returns a T. The roots that it is sent are NaN where none was found."""


def roots_of(search: Search) -> Floats:
    return _joined([search])[0]


def solved(fit: Solving[T]) -> T:
    (result,) = solve_together([fit])
    if isinstance(result, TrialgapError):
        raise result
    return result


def solve_together(fits: Sequence[OrRefusal[Solving[T]]]) -> list[OrRefusal[T]]:
    results: dict[int, OrRefusal[T]] = {}
    waiting: dict[int, Search] = {}

    def resume(number: int, roots: Floats | None) -> None:
        try:
            if isinstance(fit := fits[number], TrialgapError):
                raise fit
            waiting[number] = next(fit) if roots is None else fit.send(roots)
        except StopIteration as finished:
            results[number] = finished.value
        except TrialgapError as refusal:
            results[number] = refusal.with_traceback(None)

    for number in range(len(fits)):
        resume(number, None)
    while waiting:
        kinds = {number: (one.start.shape[1], one.fixed_gamma) for number, one in waiting.items()}
        first = next(iter(kinds.values()))
        alike = [number for number, kind in kinds.items() if kind == first]
        for number, roots in zip(alike, _joined([waiting.pop(n) for n in alike]), strict=True):
            resume(number, roots)
    return [results[number] for number in range(len(fits))]


def _joined(searches: Sequence[Search]) -> list[Floats]:
    edges = np.cumsum([0, *(len(search.start) for search in searches)])
    rows = np.concatenate([search.rows for search in searches])

    def equations(coefficients: Floats, chosen: Ints) -> Floats:
        own, spans = rows[chosen], pairwise(np.searchsorted(chosen, edges).tolist())
        return np.concatenate(
            [
                search.equations(coefficients[first:stop], own[first:stop])
                for search, (first, stop) in zip(searches, spans, strict=True)
                if stop > first
            ]
        )

    start = np.concatenate([search.start for search in searches])
    return np.split(_newton(equations, start, searches[0].fixed_gamma), edges[1:-1])


def _newton(equations: Equations, start: Floats, fixed_gamma: bool) -> Floats:
    """Each row takes the longest cut of its step that brings the equations nearer to zero.

    A row that needed several cuts will need them again, so those are tried in one evaluation.
    """
    free, roots = start.shape[1] - fixed_gamma, np.full(start.shape, np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    current, step = start[active], np.zeros((len(active), start.shape[1]))
    best, (fewest, most, tries) = np.full(len(active), np.inf), np.zeros((3, len(active), 1), int)
    while active.size:
        tried = current[:, None] + _FRACTIONS * step[:, None]
        inside = np.abs(tried[:, :, -1]) <= GAMMA_LIMIT
        allowed = (
            inside & inside[:, _RUNAWAY, None] & (fewest <= _CUTS) & (tries + _CUTS < _MAX_TRIES)
        )
        most = np.maximum(most, allowed.argmax(axis=1, keepdims=True))
        row, cut = np.nonzero(allowed & (most >= _CUTS))
        if not row.size:
            break
        found = equations(tried[row, cut], active[row])[:, :free]
        size = np.sqrt(np.square(found[:, :, 0]).sum(axis=1))
        better = np.flatnonzero(size < best[row])
        better = better[np.diff(row[better], prepend=-1) > 0]
        moved, cut, found = row[better], cut[better], found[better]

        going = (allowed & (most < _CUTS)).any(axis=1)
        fewest, most = most + 1, np.full_like(most, _CUTS[-1])
        current[moved], best[moved], going[moved] = tried[moved, cut], size[better], True
        fewest[moved], most[moved, 0] = 0, cut
        tries[moved, 0] += cut + 1
        full = solve_each(found[:, :, 1 : free + 1], found[:, :, :1])[:, :, 0]
        longest = np.abs(full).max(axis=1)
        step[moved, :free] = full / np.maximum(longest / _MAX_STEP, 1.0)[:, None]

        is_root = best[moved] <= _TOLERANCE
        if (done := is_root | (longest < _LAST_STEP) & (best[moved] < _LAST_SIZE)).any():
            step[moved[is_root]], ended = 0.0, moved[done]
            roots[active[ended]], going[ended] = current[ended] + step[ended], False
        if not going.all():
            active, current, step, best, fewest, most, tries = (
                part[going] for part in (active, current, step, best, fewest, most, tries)
            )
    return roots
