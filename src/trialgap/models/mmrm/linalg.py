"""Small helpers for stacks of matrices."""

import numpy as np

from trialgap.core.arrays import Bools, Floats

SINGULAR = 1e-10
"""A variable that keeps less than this share of its variance, given others, is redundant."""

WORKING_FLOATS = 2_000_000
"""The size at which a temporary array is split into blocks."""


def cholesky(matrices: Floats) -> tuple[Floats, Bools]:
    """Lower factors of a (B, d, d) stack and which are sound. The others get the identity."""
    try:
        factors: Floats = np.linalg.cholesky(matrices).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.eye(matrices.shape[-1])[None], np.zeros(1, dtype=bool)
        # NumPy does not say which matrix failed, so bisect.
        first, second = (cholesky(half) for half in np.array_split(matrices, 2))
        return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])
    sound = np.asarray((diagonal(factors) ** 2 > SINGULAR * diagonal(matrices)).all(axis=-1))
    if not sound.all():
        factors[~sound] = np.eye(matrices.shape[-1])
    return factors, sound


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)


def flatten(matrices: Floats) -> Floats:
    """Each matrix of a stack as one row."""
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])


def blocks(count: int, floats_each: int) -> list[slice]:
    """Split `count` items into runs that each fit in working memory."""
    size = max(1, WORKING_FLOATS // floats_each)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
