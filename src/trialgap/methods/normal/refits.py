"""Refits that survive the loss of a rare level, and follow the plan's fallback structures."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import FitError
from trialgap.core.outputs import Note
from trialgap.imputation.conditional import Parameters
from trialgap.methods.normal.fitted_model import structure_name
from trialgap.models.mmrm import MmrmData, MmrmFit, fit_mmrm, refit_mmrm
from trialgap.models.mmrm.linalg import SINGULAR
from trialgap.models.mmrm.weighted_refits import NEGLIGIBLE

_MOST_VARIANCE_LOST = 0.1


def refit(
    plain: MmrmFit, chunks: Iterable[Floats], structures: Sequence[str]
) -> tuple[Parameters, list[Note]]:
    """The plain fit, then one fit per row of weights. A fit that fails holds NaN.

    A resample repeats the plan: it tries the `structures` that follow the plain fit's own.
    """
    data = plain.data
    later = structures[structures.index(plain.structure) + 1 :]

    @cache
    def fit_with(structure: str) -> MmrmFit | None:
        try:
            return fit_mmrm(data, structure=structure, reml=plain.reml)
        except FitError:
            return None

    coefficients, covariance = [plain.coefficients[None]], [plain.covariance[None]]
    mended, fallbacks = 0, Counter[str]()
    for weights in chunks:
        found = refit_mmrm(data, plain, weights)
        coefficients.append(found.coefficients)
        covariance.append(found.covariance)
        failed = ~found.converged
        if not failed.any():
            continue
        put_back = np.zeros(weights.shape, dtype=bool)
        put_back[failed] = _to_put_back(data, weights[failed] <= NEGLIGIBLE * weights.max())
        weights, changed = np.where(put_back, 1.0, weights), put_back.any(axis=1)
        for structure in (None, *later):
            rows = np.flatnonzero(failed if structure else changed)
            if rows.size and (start := fit_with(structure) if structure else plain):
                again = refit_mmrm(data, start, weights[rows])
                found.coefficients[rows] = again.coefficients
                found.covariance[rows] = again.covariance
                failed[rows] = ~again.converged
                fallbacks.update([structure] * again.converged.sum() if structure else [])
        mended += int((changed & ~failed).sum())
    fits = Parameters(np.vstack(coefficients), np.concatenate(covariance))
    return fits, list(_notes(len(fits.coefficients) - 1, mended, fallbacks))


def _notes(count: int, mended: int, fallbacks: Counter[str]) -> Iterator[Note]:
    if mended:
        yield Note(
            f"In {mended} of {count} resamples a rare level had no outcome left at some visit. "
            "The few subjects who determine its coefficients stayed in those fits."
        )
    for structure, used in fallbacks.items():
        name = structure_name(structure)
        yield Note(f"In {used} of {count} resamples the covariance fell back to {name}.", True)


def _to_put_back(data: MmrmData, absent: Bools) -> Bools:
    """(B, n): the absent subjects without whom a coefficient is undetermined.

    Putting k subjects back holds that coefficient still. If m others are imputed from it, up to
    m²/kn of an effect's variance goes unseen; where that is much, nobody is put back.
    """
    observed = ~np.isnan(data.outcome)
    basis = data.design @ np.linalg.inv(np.linalg.qr(data.design[observed], mode="r"))
    put_back = np.zeros_like(absent)
    for chosen, gone in zip(put_back, absent, strict=True):
        rows = basis[observed & ~gone[:, None]]
        values, directions = np.linalg.eigh(rows.T @ rows)
        reliance = ((basis @ directions[:, values < SINGULAR]) ** 2).sum(axis=2)
        undetermined = reliance > SINGULAR
        needed = (undetermined & observed).any(axis=1)
        shares = undetermined.astype(np.float64)
        if data.averaged is not None and needed.any():
            # An average of many effects relies only in part on any one of them.
            shares[data.averaged] = np.sqrt(reliance[data.averaged] / reliance.max())
        imputed = (shares * ~observed).sum(axis=0).max()
        chosen[:] = needed & (imputed**2 <= _MOST_VARIANCE_LOST * needed.sum() * len(needed))
    return put_back
