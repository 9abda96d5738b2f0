"""A design without its aliased columns, and what it predicts for rows that were not fitted.

Dropping a column sets its coefficient to zero. That is harmless for a row that is a combination
of the fitted rows. Any other row, such as a subject at a site without outcomes, would get
whichever level comes first. So, of all the coefficients that fit equally well, we take those
with the smallest interactions, and then the smallest main effects, each measured from the average
level. A site then keeps the effect that it had at other visits, or else is the average site.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Bools, Floats

_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-13


class Part(NamedTuple):
    """One of the things that are multiplied to make a design's column."""

    source: str
    """The name in the model's terms."""
    label: str
    share: float | None = None
    """For a level of a factor, the share of rows that have it."""

    @property
    def effect(self) -> str:
        """A factor's levels are one effect; a number and its indicator of missing are two."""
        return self.label if self.share is None else self.source


@dataclass(frozen=True)
class Aliasing:
    """Of p columns, r are kept and d follow from those among the fitted rows."""

    aliased: Bools
    """(p,)"""
    relation: Floats
    """(r, d): the dropped columns as combinations of the kept ones."""
    tolerance: Floats
    """(d,): how closely a row must obey that relation."""
    stand_ins: Floats
    """(d, r): the dropped columns' coefficients as combinations of the fitted ones."""

    def gaps(self, rows: Floats) -> Floats:
        """(..., p) to (..., d): all zero for a row whose prediction the fitted rows determine."""
        gaps = rows[..., self.aliased] - rows[..., ~self.aliased] @ self.relation
        return np.where(np.abs(gaps) > self.tolerance, gaps, 0.0)

    def undetermined(self, rows: Floats) -> Bools:
        """(..., p) to (...)."""
        return np.asarray(self.gaps(rows).any(axis=-1))

    def unknowns(self, rows: Floats) -> int:
        """How many coefficients that were not fitted enter these (m, p) rows."""
        gaps = self.gaps(rows)
        gaps = gaps[:, gaps.any(axis=0)]
        if not gaps.size:
            return 0
        return int(np.linalg.matrix_rank(gaps / np.linalg.norm(gaps, axis=0), tol=_NEGLIGIBLE))

    def reduced(self, rows: Floats) -> Floats:
        """(..., p) to (..., r): the rows to multiply with the fitted coefficients."""
        if not self.aliased.any():
            return rows
        return rows[..., ~self.aliased] + self.gaps(rows) @ self.stand_ins


def resolve_aliasing(
    rows: Floats, fitted: Floats, aliased: Bools, parts: Sequence[Sequence[Part]]
) -> Aliasing:
    """From all `rows` of a design with the intercept first, and those that are `fitted`."""
    kept = ~aliased
    if kept.all():
        none = np.empty((len(kept), 0))
        return Aliasing(aliased, none, np.empty(0), none.T)
    relation = _relation(fitted, aliased)
    largest = np.abs(rows).max(axis=0)
    tolerance = _NEGLIGIBLE * np.ptp(rows[:, aliased], axis=0)
    tolerance += _ROUNDING * largest[kept] @ np.abs(relation)

    free = np.eye(len(kept))[:, aliased]
    free[kept] = -relation
    coefficients = np.eye(len(kept))[:, kept]
    penalties = _effect_sizes(rows, parts)
    sizes = np.linalg.norm(np.abs(np.vstack(penalties)) @ np.abs(free), axis=0)
    free /= np.where(sizes > 0, sizes, 1.0)
    for penalty in penalties:
        left, singular, right = np.linalg.svd(penalty @ free)
        rank = int(np.sum(singular > _NEGLIGIBLE))
        settled = free @ right[:rank].T / singular[:rank]
        coefficients -= settled @ (left[:, :rank].T @ penalty @ coefficients)
        free = free @ right[rank:].T
    return Aliasing(aliased, relation, tolerance, coefficients[aliased])


def _relation(fitted: Floats, aliased: Bools) -> Floats:
    origin = fitted[0]
    others, dropped = (fitted - origin)[:, ~aliased][:, 1:], (fitted - origin)[:, aliased]
    lengths = np.linalg.norm(others, axis=0)
    slopes = np.linalg.lstsq(others / lengths, dropped)[0]
    slopes[np.abs(slopes) < 1e3 * _ROUNDING * np.linalg.norm(dropped, axis=0)] = 0
    slopes /= lengths[:, None]
    return np.vstack([origin[aliased] - origin[~aliased][1:] @ slopes, slopes])


def _effect_sizes(rows: Floats, parts: Sequence[Sequence[Part]]) -> list[Floats]:
    """For each order of effects, highest first, B such that |Bβ|² is their sum of squares.

    Centring the levels' indicators makes each effect the same whichever level comes first.
    """
    position = {tuple(sorted(column)): index for index, column in enumerate(parts)}
    to_centred = np.zeros((len(parts), len(parts)))
    effects = defaultdict(list)
    for column, index in position.items():
        shares = {part: part.share for part in column if part.share is not None}
        effects[tuple(part.effect for part in column)].append(index)
        for size in range(len(shares) + 1):
            for averaged in combinations(shares, size):
                rest = tuple(part for part in column if part not in averaged)
                to_centred[position[rest], index] = prod(shares[part] for part in averaged)
    centred = (rows - rows.mean(axis=0)) @ np.linalg.inv(to_centred)
    by_order = defaultdict(list)
    for effect, columns in effects.items():
        root = np.linalg.qr(centred[:, columns], mode="r")
        by_order[len(effect)].append(root @ to_centred[columns])
    return [np.vstack(by_order[order]) for order in sorted(by_order, reverse=True)]
