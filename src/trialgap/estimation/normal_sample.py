"""A visit at which each missing outcome is a normal law: the limit of infinitely many draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from trialgap.core.arrays import Floats, Ints
from trialgap.estimation.samples import EXACT_HIT, Roster, Sample, Scale, quantile_positions

_TAIL = 10.0
"""No mass to speak of lies this many standard deviations from a mean."""
_MOST_STEPS = 200


class NormalSample(Sample):
    def __init__(self, roster: Roster, weights: Floats, means: Floats, sds: Floats) -> None:
        self.roster, self.weights = roster, weights
        self._means, self._sds = means, sds

    def expected(self) -> Floats:
        return self.roster.filled(self._means)

    def missing_below(self, scale: Scale, limit: float) -> Floats:
        means, sds = self._scaled(scale)
        chances: Floats = ndtr((limit - means) / sds)
        return chances

    def quantiles(self, scale: Scale, levels: Floats) -> Floats:
        roster, (means, sds) = self.roster, self._scaled(scale)
        found = []
        for known, unknown, part in zip(roster.known, roster.unknown, roster.parts, strict=True):
            values = scale.of(roster.outcome[known], known)
            order = np.argsort(values)
            atoms, cumulative = values[order], self.weights[:, known[order]].cumsum(axis=1)
            laws = _Laws(self.weights[:, unknown], means[:, part], sds[:, part])
            found.append(_mixture_quantiles(atoms, cumulative, laws, levels))
        return np.stack(found, axis=1)

    def _scaled(self, scale: Scale) -> tuple[Floats, Floats]:
        missing = self.roster.missing
        return scale.of(self._means, missing), self._sds / np.abs(scale.divisor[missing])


@dataclass(frozen=True)
class _Laws:
    """The continuous part of an arm's distribution. All are (B, m)."""

    weights: Floats
    means: Floats
    sds: Floats

    def __getitem__(self, rows: Ints) -> "_Laws":
        return _Laws(self.weights[rows], self.means[rows], self.sds[rows])

    def mass(self, at: Floats) -> Floats:
        below: Floats = np.vecdot(self.weights, ndtr((at[:, None] - self.means) / self.sds))
        return below

    def density(self, at: Floats) -> Floats:
        heights = np.exp(-(((at[:, None] - self.means) / self.sds) ** 2) / 2) / self.sds
        density: Floats = np.vecdot(self.weights, heights) / np.sqrt(2 * np.pi)
        return density


def _mixture_quantiles(atoms: Floats, cumulative: Floats, laws: _Laws, levels: Floats) -> Floats:
    """(B, K) quantiles of sorted observed values, with (B, N) cumulative weights, and laws."""
    found = np.empty((len(cumulative), len(levels)))
    mixed = laws.weights.any(axis=1)
    if not mixed.all():
        low, high = quantile_positions(cumulative[~mixed], levels)
        found[~mixed] = (atoms[low] + atoms[high]) / 2
    if mixed.any():
        laws = laws[np.flatnonzero(mixed)]
        # Two weightless atoms bracket everything, so that each quantile has one on either side.
        reach = np.r_[(laws.means - _TAIL * laws.sds).min(), (laws.means + _TAIL * laws.sds).max()]
        atoms = np.r_[atoms.min(initial=reach[0]), atoms, atoms.max(initial=reach[1])]
        padded = np.zeros((len(laws.means), len(atoms)))
        padded[:, 1:-1] = cumulative[mixed]
        padded[:, -1] = padded[:, -2]
        found[mixed] = np.column_stack([_solve(atoms, padded, laws, level) for level in levels])
    return found


def _solve(atoms: Floats, cumulative: Floats, laws: _Laws, level: float) -> Floats:
    """Bisect over the observed values; the quantile is one of them, or lies between two."""
    rows = np.arange(len(cumulative))
    total = cumulative[:, -1] + laws.weights.sum(axis=1)
    low, high = np.zeros_like(rows), np.full_like(rows, len(atoms) - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        reached = cumulative[rows, middle] + laws.mass(atoms[middle]) >= level * total
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    found: Floats = atoms[high]
    needed = level * total - cumulative[rows, low]
    between = np.flatnonzero(laws.mass(found) > needed)
    found[between] = _invert(
        laws[between], needed[between], atoms[low[between]], found[between], total[between]
    )
    return found


def _invert(laws: _Laws, needed: Floats, low: Floats, high: Floats, total: Floats) -> Floats:
    """Where the laws' mass equals `needed`: Newton's method, or bisection where it strays."""
    at = (low + high) / 2
    for _ in range(_MOST_STEPS):
        excess = laws.mass(at) - needed
        settled = (np.abs(excess) <= EXACT_HIT * total) | (np.nextafter(low, high) >= high)
        if settled.all():
            break
        low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
        step = at - excess / np.maximum(laws.density(at), 1e-200)
        step = np.where((low < step) & (step < high), step, (low + high) / 2)
        at = np.where(settled, at, step)
    return at
