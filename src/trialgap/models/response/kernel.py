"""The respondents' outcomes near each subject, by a Gaussian kernel on Z and U.

Every kernel sum that the fit needs is of a smooth function of the donor's outcome. The donors are
therefore gathered once onto a few dozen outcome nodes, by piecewise polynomial interpolation,
and no later iteration touches the subjects × respondents kernel again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.response.arm_data import ArmData, row_products, solve_each, weighted_products

MAX_SMOOTHED_COLUMNS = 3
"""With more continuous columns than this, the default is to smooth on one index."""

_NODES_PER_SD = 10
_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Donors:
    """Kernel mass (replicates, subjects, nodes) on the outcome values `nodes`."""

    mass: Floats
    nodes: Floats

    def tilted(self, gamma: Floats) -> Floats:
        """Each subject's law of Y if missing: the mass times exp(−γY), normalised.

        It is zero throughout for a subject who has no donor.
        """
        law: Floats = self.mass * _tilts(gamma, self.nodes)[:, None, :]
        totals = law.sum(axis=2, keepdims=True)
        law /= np.where(totals > 0, totals, np.inf)
        return law

    def lacking(self) -> Bools:
        """(replicates, subjects): where no respondent shares the subject's categories."""
        return np.asarray(self.mass @ np.ones(len(self.nodes)) <= 0)


class Kernel:
    """Two-valued columns, which include every category's indicator, are matched exactly."""

    def __init__(self, data: ArmData, bandwidth: float | None, on_index: bool | None) -> None:
        """`bandwidth` is in SDs, by default n^(−1/(2d + 1)) for d smoothed columns."""
        self.data = data
        columns = data.columns[:, 1:]
        lowest = columns == columns.min(axis=0)
        two_valued = (lowest | (columns == columns.max(axis=0))).all(axis=0)
        smoothed = int((~two_valued).sum())
        wanted = smoothed > MAX_SMOOTHED_COLUMNS if on_index is None else on_index
        self.on_index = wanted and columns.size > 0
        self.dimensions = 1 if self.on_index else smoothed
        self.bandwidth = bandwidth or len(columns) ** (-1 / (2 * self.dimensions + 1))
        self._positions = columns[:, ~two_valued] / self.bandwidth
        self._cells = np.zeros(len(columns), dtype=np.intp)
        if two_valued.any() and not self.on_index:
            self._cells = np.unique(lowest[:, two_valued], axis=0, return_inverse=True)[1].ravel()
        self._order = np.argsort(data.outcome, kind="stable")
        self._donors = np.flatnonzero(data.observed)[self._order]
        self.nodes, self._pieces = _interpolation(data.outcome[self._order])

    @cached_property
    def unmatched(self) -> int:
        """How many subjects have no respondent in their categories."""
        return int((~np.isin(self._cells, self._cells[self._donors])).sum())

    def donors(self, weights: Floats, subjects: Bools) -> Donors:
        """The mass near the chosen subjects, under each row of `weights`."""
        counted, chosen = weights.take(self._donors, axis=1), np.flatnonzero(subjects)
        masses = [self._mass(counted[rows], chosen, at) for rows, at in self._layouts(weights)]
        return Donors(masses[0] if len(masses) == 1 else np.concatenate(masses), self.nodes)

    def missing_means(self, weights: Floats, gamma: Floats, subjects: Bools) -> Floats:
        """(replicates, chosen subjects): the mean of `donors` when tilted; NaN without a donor.

        With one γ for each replicate, it is quicker to tilt the donors than to gather them.
        """
        on_nodes = _tilts(gamma, self.nodes) * self.nodes ** np.arange(2)[:, None, None]
        parts = [on_nodes[..., nodes] @ basis.T for _, nodes, basis in self._pieces]
        tilted = np.concatenate(parts, axis=2) * weights.take(self._donors, axis=1)
        sums = np.empty((2, len(weights), subjects.sum()))
        for rows, positions in self._layouts(weights):
            for block, kernel in self._blocks(np.flatnonzero(subjects), positions):
                sums[:, rows, block] = tilted[:, rows] @ kernel.T
        means: Floats = sums[1] / np.where(sums[0] > 0, sums[0], np.nan)
        return means

    def _layouts(self, weights: Floats) -> list[tuple[slice, Floats]]:
        """Runs of replicates, each with the subjects' positions in bandwidths."""
        if not self.on_index:
            return [(slice(None), self._positions)]
        return [(slice(b, b + 1), at[:, None]) for b, at in enumerate(self._indices(weights))]

    def _indices(self, weights: Floats) -> Floats:
        """(replicates, subjects): the fitted outcome, in bandwidths. Each replicate refits it."""
        data = self.data
        design, counted = data.columns[data.observed], weights[:, data.observed]
        cross = weighted_products(counted, design, np.column_stack([design, data.outcome]))
        fitted = solve_each(cross[:, :, :-1], cross[:, :, -1:])[:, :, 0] @ data.columns.T
        spread = np.maximum(fitted.std(axis=1, ddof=1, keepdims=True), 1e-8)
        indices: Floats = fitted / (spread * self.bandwidth)
        return indices

    def _mass(self, counted: Floats, chosen: Ints, positions: Floats) -> Floats:
        mass = np.empty((len(counted), len(chosen), len(self.nodes)))
        spread = [row_products(counted[:, donors].T, basis) for donors, _, basis in self._pieces]
        for rows, kernel in self._blocks(chosen, positions):
            for (donors, nodes, _), on_nodes in zip(self._pieces, spread, strict=True):
                summed = (kernel[:, donors] @ on_nodes).reshape(len(kernel), len(counted), -1)
                mass[:, rows, nodes] = summed.swapaxes(0, 1)
        return mass

    def _blocks(self, chosen: Ints, positions: Floats) -> Iterator[tuple[slice, Floats]]:
        """The kernel matrix, a few rows at a time, with each row's largest entry 1."""
        size = max(1, _BLOCK_CELLS // len(self._donors))
        for start in range(0, len(chosen), size):
            block = chosen[start : start + size]
            matched = self._cells[block, None] == self._cells[self._donors]
            distance = np.where(matched, 0.0, np.inf)
            for column in positions.T:
                distance += (column[block, None] - column[self._donors]) ** 2 / 2
            distance -= np.minimum(distance.min(axis=1, keepdims=True), 1e300)
            # Remote donors keep their order without underflow: a resample may hold no others.
            remote = distance > 300
            distance[remote] = 300 + 30 * np.log(distance[remote] / 300)
            yield slice(start, start + size), np.exp(-distance)


def _tilts(gamma: Floats, nodes: Floats) -> Floats:
    """(replicates, nodes): exp(−γy), over its largest value."""
    tilt = -gamma[:, None] * nodes
    scaled: Floats = np.exp(tilt - tilt.max(axis=1, keepdims=True))
    return scaled


def _interpolation(outcomes: Floats) -> tuple[Floats, list[tuple[slice, slice, Floats]]]:
    """Nodes for sorted outcomes; and for each piece its donors, its nodes and their weights.

    A piece spans one SD. It has Chebyshev nodes, or its own values if they are no more.
    """
    edges = np.flatnonzero(np.diff(np.floor(outcomes), prepend=-np.inf, append=np.inf))
    angles = np.pi * (np.arange(_NODES_PER_SD) + 0.5) / _NODES_PER_SD
    degrees = np.arange(1, _NODES_PER_SD)
    nodes: list[float] = []
    pieces = []
    for start, stop in pairwise(edges):
        values = outcomes[start:stop]
        own = np.unique(values)
        if len(own) <= _NODES_PER_SD:
            basis = (values[:, None] == own).astype(float)
        else:
            middle, half = (own[-1] + own[0]) / 2, (own[-1] - own[0]) / 2
            phases = np.arccos(np.clip((values - middle) / half, -1.0, 1.0))
            series = np.cos(np.outer(phases, degrees)) @ np.cos(np.outer(degrees, angles))
            own, basis = middle + half * np.cos(angles), (1 + 2 * series) / _NODES_PER_SD
        pieces.append((slice(start, stop), slice(len(nodes), len(nodes) + len(own)), basis))
        nodes += own.tolist()
    return np.array(nodes), pieces
