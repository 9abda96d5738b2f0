"""Resampling as matrices of subject weights, and the covariance that follows from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from trialgap.core.arrays import Floats, Ints, row_blocks
from trialgap.core.record import ArmEstimates
from trialgap.estimation.monte_carlo import kept_draws, reduced_covariances

Scheme = Literal["bootstrap", "exponential", "jackknife"]

_CHUNK_CELLS = 2_000_000
_CACHE_CELLS = 20_000
_LEAST_SHAPE = 0.05
"""Much below this, all of a stratum's weights could underflow."""


class _Strata(NamedTuple):
    stratum: Ints
    """Each subject's, counted from zero."""
    sizes: Ints
    members: Ints
    """The subjects in order of stratum; each stratum begins at its entry of `starts`."""
    starts: Ints

    @classmethod
    def of(cls, codes: Ints) -> Self:
        _, stratum, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        return cls(stratum, sizes, np.argsort(stratum, kind="stable"), np.cumsum(sizes) - sizes)


@dataclass(frozen=True)
class Resampling:
    """A (replicates × subjects) weight matrix that is made on demand, the same every time."""

    scheme: Scheme
    replicates: int
    """For the jackknife, the number of subjects."""
    strata: Ints
    """Each subject's stratum. Both bootstraps keep every stratum's total weight."""
    new_rng: Callable[[], np.random.Generator]
    small_strata: bool = False
    """Spread the weights so that a stratum's mean has the variance s²/n.

    Plain resampling gives (n − 1)/n of that and Exp(1) weights (n − 1)/(n + 1). The bootstrap
    then draws n − 1 subjects (Rao and Wu 1988), and Gamma((n − 2)/n) replaces Exp(1).
    """
    keep: Callable[[Callable[[], Floats]], Floats] | None = None
    """Remembers a matrix that is small enough to be made whole, for others who need it."""

    def chunks(self, cells_per_subject: int = 1) -> Iterator[tuple[slice, Floats]]:
        """Successive rows with their positions. The weights do not depend on the chunk size.

        `cells_per_subject` is how many numbers the caller holds per subject and replicate.
        """
        blocks = row_blocks(self.replicates, len(self.strata) * cells_per_subject, _CHUNK_CELLS)
        if self.keep is not None and self.replicates * len(self.strata) <= _CHUNK_CELLS:
            whole = self.keep(lambda: self._draw(self.new_rng(), slice(0, self.replicates)))
            whole.flags.writeable = False
            yield from ((rows, whole[rows]) for rows in blocks)
        else:
            rng = self.new_rng()
            yield from ((rows, self._draw(rng, rows)) for rows in blocks)

    def _draw(self, rng: np.random.Generator, rows: slice) -> Floats:
        count = rows.stop - rows.start
        if self.scheme == "jackknife":
            return 1.0 - np.eye(count, len(self.strata), k=rows.start)
        draw = self._exponential if self.scheme == "exponential" else self._bootstrap
        return draw(rng, count, _Strata.of(self.strata))

    def _exponential(self, rng: np.random.Generator, count: int, strata: _Strata) -> Floats:
        stratum, sizes, members, starts = strata
        shapes = np.maximum(1 - 2 / sizes, _LEAST_SHAPE)[stratum] if self.small_strata else 1.0
        weights = rng.standard_gamma(shapes, (count, len(stratum)))
        means = np.add.reduceat(weights[:, members], starts, axis=1) / sizes
        scaled: Floats = weights / means[:, stratum]
        return scaled

    def _bootstrap(self, rng: np.random.Generator, count: int, strata: _Strata) -> Floats:
        """Each subject's slot draws from its own stratum, so relabelling strata changes nothing."""
        stratum, sizes, members, starts = strata
        subjects = len(stratum)
        slots: Ints | slice = slice(None)
        worth = np.ones(subjects)
        if self.small_strata:
            slots = np.setdiff1d(np.arange(subjects), members[starts[sizes > 1]])
            worth = (sizes / np.maximum(sizes - 1, 1))[stratum]
        weights, widths, firsts = np.empty((count, subjects)), 1.0 * sizes[stratum], starts[stratum]
        for block in row_blocks(count, subjects, _CACHE_CELLS):
            own = rng.random(out=weights[block])
            own *= widths
            drawn = members.take(own.astype(np.intp) + firsts)[:, slots]
            drawn += subjects * np.arange(len(own))[:, None]
            times = np.bincount(drawn.ravel(), minlength=own.size)
            np.multiply(times.reshape(own.shape), worth, out=own)
        return weights


def from_replicates(
    estimate: Floats, replicates: Floats, scheme: Scheme, subjects: Floats | Ints
) -> ArmEstimates:
    """The record for an estimate (A,) and its successful replicates (B, A)."""
    count = len(replicates)
    centred = replicates - replicates.mean(axis=0)
    spread = centred.T @ centred
    sizes = np.asarray(subjects, dtype=float)
    if scheme == "jackknife":
        return ArmEstimates(estimate, spread * (count - 1) / count, sizes)
    kept = kept_draws(count)
    return ArmEstimates(
        estimate,
        spread / (count - 1),
        sizes,
        replicates=replicates,
        reduced_estimates=np.tile(estimate, (len(kept), 1)),
        reduced_covariances=reduced_covariances(replicates, kept),
    )
