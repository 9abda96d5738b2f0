"""Subjects sorted into cells, one per covariance group and missingness pattern."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.mmrm.linalg import SINGULAR

# Variances are in units of the pooled residual variance; below this they are rounding error.
LEAST_VARIANCE = 1e-16


@dataclass(frozen=True)
class _Level:
    """The patterns that end at one visit, and the shorter pattern that each extends."""

    nodes: slice
    parents: Ints
    groups: Ints


class Cells:
    """The C cells, in group order, and a tree in which patterns share their beginnings."""

    def __init__(self, observed: Bools, group: Ints, group_count: int) -> None:
        order = np.lexsort((*observed.T, group))
        keys = np.column_stack([group, observed])[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        self.order: Ints = order
        """The subjects, arranged so that each cell is one run."""
        self.runs = [slice(*ends) for ends in pairwise([*starts.tolist(), len(order)])]
        self.observed: Bools = observed[order[starts]]
        self.group: Ints = group[order[starts]]
        bounds = np.searchsorted(self.group, np.arange(group_count + 1)).tolist()
        self.of_group = [slice(*ends) for ends in pairwise(bounds)]
        self._levels, self._nodes = _grow_tree(self.observed, self.group, group_count)

    def sum_by_group(self, values: Floats) -> Floats:
        """(B, C, ...) to (B, G, ...)."""
        return np.stack([values[:, cells].sum(axis=1) for cells in self.of_group], axis=1)

    def pair_counts(self, counts: Floats) -> Floats:
        """From (B, C) subjects per cell, how many are seen at both of two visits: (B, G, T, T)."""
        pairs = self.observed[:, :, None] & self.observed[:, None, :]
        return self.sum_by_group(counts[:, :, None, None] * pairs)

    def precisions(self, covariance: Floats) -> tuple[Floats, Floats, Bools]:
        """Invert the observed block of (B, G, T, T) covariances for every cell.

        Returns the inverses padded with zeros (B, C, T, T), the blocks' log determinants (B, C)
        and whether all G whole matrices are positive definite (B,). Adding a visit to a pattern
        adds v v'/d to its inverse, where v'y is the residual of that visit given the earlier
        ones and d its variance, so each pattern costs O(T²).
        """
        batch, _, visits, _ = covariance.shape
        node_count = self._levels[-1].nodes.stop
        inverse = np.zeros((batch, node_count, visits, visits))
        log_det = np.zeros((batch, node_count))
        sound = np.ones(batch, dtype=bool)
        for visit, level in enumerate(self._levels):
            block = covariance[:, level.groups, : visit + 1, : visit + 1]
            earlier = inverse[:, level.parents, : visit + 1, : visit + 1]
            residual = -_apply(earlier, block[..., visit])
            residual[..., visit] = 1
            leftover = _apply(block, residual)
            variance = np.einsum("...i,...i", residual, leftover)
            # One step of refinement keeps the digits that high correlations would cost.
            residual -= _apply(earlier, leftover)
            positive = variance > SINGULAR * np.abs(block[..., visit, visit]) + LEAST_VARIANCE
            # With less weight than coefficients, the restricted likelihood rises without bound.
            positive &= variance < 1 / LEAST_VARIANCE
            if not positive.all():
                sound &= positive.all(axis=1)
                variance[~positive], residual[~positive] = 1, 0
            earlier += np.einsum("...i,...j->...ij", residual, residual / variance[..., None])
            inverse[:, level.nodes, : visit + 1, : visit + 1] = earlier
            log_det[:, level.nodes] = log_det[:, level.parents] + np.log(variance)
        return inverse.take(self._nodes, axis=1), log_det[:, self._nodes], sound


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    product: Floats = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def _grow_tree(observed: Bools, group: Ints, group_count: int) -> tuple[list[_Level], Ints]:
    """The tree's levels and each cell's node. Node 0 is the empty pattern."""
    cell_count, visits = observed.shape
    # Each group's complete pattern joins in, to prove the whole matrix positive definite.
    observed = np.vstack([observed, np.ones((group_count, visits), dtype=bool)])
    group = np.r_[group, np.arange(group_count)]
    node = np.zeros(len(group), dtype=np.intp)
    levels, start = [], 1
    for seen in observed.T:
        keys, which = np.unique(node[seen] * group_count + group[seen], return_inverse=True)
        levels.append(_Level(slice(start, start + len(keys)), *np.divmod(keys, group_count)))
        node[seen] = start + which
        start += len(keys)
    return levels, node[:cell_count]
