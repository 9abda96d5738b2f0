"""Subjects sorted into cells, one per covariance group and missingness pattern."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.mmrm.linalg import SINGULAR, diagonal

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
        starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        self.order: Ints = order
        """The subjects, arranged so that each cell is one run."""
        self.runs = [slice(*ends) for ends in pairwise([*starts.tolist(), len(order)])]
        self.observed: Bools = observed[order[starts]]
        self.group: Ints = group[order[starts]]
        bounds = np.searchsorted(self.group, np.arange(group_count + 1)).tolist()
        self.of_group = [slice(*ends) for ends in pairwise(bounds)]
        # Each group's complete pattern joins in, to prove the whole matrix positive definite.
        complete = np.ones((group_count, observed.shape[1]), dtype=bool)
        self._patterns = np.concatenate([self.observed, complete])
        self._groups = np.concatenate([self.group, np.arange(group_count)])
        self._pairs = self._patterns[:, :, None] & self._patterns[:, None, :]

    def sum_by_group(self, values: Floats) -> Floats:
        """(B, C, ...) to (B, G, ...)."""
        sums = [values[:, cells].sum(axis=1, keepdims=True) for cells in self.of_group]
        return np.concatenate(sums, axis=1)

    def pair_counts(self, counts: Floats) -> Floats:
        """From (B, C) subjects per cell, how many are seen at both of two visits: (B, G, T, T)."""
        return self.sum_by_group(counts[:, :, None, None] * self._pairs[: len(self.runs)])

    def whiteners(self, covariance: Floats) -> Floats:
        """L⁻¹ padded with zeros, (C, T, T), where LL' is a cell's block of a (G, T, T) stack."""
        return self._inverted(self._factors(covariance)[0])

    def precisions(self, covariance: Floats) -> tuple[Floats, Floats, Bools]:
        """Invert the observed block of (B, G, T, T) covariances for every cell.

        Returns the inverses padded with zeros (B, C, T, T), the blocks' log determinants (B, C)
        and whether all G whole matrices are positive definite (B,).
        """
        if len(covariance) == 1:  # The tree's loop over visits pays only for a batch.
            with suppress(np.linalg.LinAlgError):
                factors, marginal = self._factors(covariance[0])
                variances = diagonal(factors) ** 2
                if _is_sound(variances, marginal).all():
                    whiten = self._inverted(factors)[None]
                    log_det = np.log(variances[None, : len(self.runs)]).sum(axis=-1)
                    return whiten.mT @ whiten, log_det, np.ones(1, dtype=bool)
        return self._precisions_by_tree(covariance)

    def _factors(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The Cholesky factor and diagonal of each pattern's block, padded with the identity."""
        blocks = np.where(self._pairs, covariance[self._groups], np.eye(covariance.shape[-1]))
        return np.linalg.cholesky(blocks).astype(np.float64, copy=False), diagonal(blocks)

    def _inverted(self, factors: Floats) -> Floats:
        cells = slice(len(self.runs))
        inverses: Floats = np.linalg.inv(factors[cells]) * self._pairs[cells]
        return inverses

    @cached_property
    def _tree(self) -> tuple[list[_Level], Ints]:
        return _grow_tree(self._patterns, self._groups, len(self.of_group))

    def _precisions_by_tree(self, covariance: Floats) -> tuple[Floats, Floats, Bools]:
        """Each pattern in O(T²), from the shorter one that it extends.

        Adding a visit adds v v'/d to the inverse, where v'y is the residual of that visit given
        the earlier ones and d its variance.
        """
        levels, nodes = self._tree
        batch, _, visits, _ = covariance.shape
        node_count, cells = levels[-1].nodes.stop, nodes[: len(self.runs)]
        inverse = np.zeros((batch, node_count, visits, visits))
        log_det = np.zeros((batch, node_count))
        sound = np.ones(batch, dtype=bool)
        for visit, level in enumerate(levels):
            block = covariance[:, level.groups, : visit + 1, : visit + 1]
            earlier = inverse[:, level.parents, : visit + 1, : visit + 1]
            residual = -_apply(earlier, block[..., visit])
            residual[..., visit] = 1
            leftover = _apply(block, residual)
            variance = np.einsum("...i,...i", residual, leftover)
            # One step of refinement keeps the digits that high correlations would cost.
            residual -= _apply(earlier, leftover)
            positive = _is_sound(variance, block[..., visit, visit])
            if not positive.all():
                sound &= positive.all(axis=1)
                variance[~positive], residual[~positive] = 1, 0
            earlier += np.einsum("...i,...j->...ij", residual, residual / variance[..., None])
            inverse[:, level.nodes, : visit + 1, : visit + 1] = earlier
            log_det[:, level.nodes] = log_det[:, level.parents] + np.log(variance)
        return inverse.take(cells, axis=1), log_det[:, cells], sound


def _is_sound(conditional: Floats, marginal: Floats) -> Bools:
    """From a visit's variances with and without the earlier visits given."""
    positive = conditional > SINGULAR * np.abs(marginal) + LEAST_VARIANCE
    # With less weight than coefficients, the restricted likelihood rises without bound.
    return positive & (conditional < 1 / LEAST_VARIANCE)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    product: Floats = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def _grow_tree(observed: Bools, group: Ints, group_count: int) -> tuple[list[_Level], Ints]:
    """The tree's levels and each pattern's node. Node 0 is the empty pattern."""
    node = np.zeros(len(group), dtype=np.intp)
    levels, start = [], 1
    for seen in observed.T:
        keys, which = np.unique(node[seen] * group_count + group[seen], return_inverse=True)
        levels.append(_Level(slice(start, start + len(keys)), *np.divmod(keys, group_count)))
        node[seen] = start + which
        start += len(keys)
    return levels, node
