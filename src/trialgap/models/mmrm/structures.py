"""Covariance structures. Each maps k parameters to a T × T matrix, over any leading axes.

Optimisers see a structure through local coordinates: `tangents` are the derivatives of the matrix
along them, `score` expresses a gradient in them, and `move` takes a step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialgap.core.arrays import Floats, Ints
from trialgap.models.mmrm.linalg import cholesky, diagonal, flatten

Numbers = NDArray[Any]
"""Real, or complex while being differentiated."""


class Unstructured:
    """Any positive definite Σ = LL'.

    A step Δ leads to Σ + LΔL'. In those coordinates the likelihood's curvature hardly depends on
    Σ, so high correlations do no harm and one fit's Hessian serves its neighbours.
    """

    def __init__(self, visits: Ints) -> None:
        self._rows, self._columns = np.nonzero(np.tri(len(visits)))
        self.size = len(self._rows)
        self._entry = np.zeros((len(visits), len(visits)), dtype=np.intp)
        self._entry[self._rows, self._columns] = np.arange(self.size)
        self._entry[self._columns, self._rows] = np.arange(self.size)
        self._appearances = np.where(self._rows == self._columns, 1.0, 2.0)

    def matrix(self, parameters: Floats) -> Floats:
        return parameters.take(self._entry, axis=-1)

    def parameters(self, matrix: Floats) -> Floats:
        return matrix[..., self._rows, self._columns]

    def tangents(self, parameters: Floats) -> Floats:
        factor = self._factor(parameters)[..., None, :, :]
        return factor @ self.matrix(np.eye(self.size)) @ factor.mT

    def score(self, parameters: Floats, gradient: Floats) -> Floats:
        factor = self._factor(parameters)
        return self._appearances * self.parameters(factor.mT @ gradient @ factor)

    def move(self, parameters: Floats, step: Floats) -> Floats:
        factor = self._factor(parameters)
        return parameters + self.parameters(factor @ self.matrix(step) @ factor.mT)

    def bending(self, parameters: Floats, gradient: Floats) -> Floats:
        """The Hessian's term in the second derivatives of Σ: none, as steps are straight."""
        return np.zeros((*parameters.shape, self.size))

    def information(self, parameters: Floats) -> Floats:
        """tr(Σ⁻¹ D_k Σ⁻¹ D_l) for tangents D: the expected Hessian of one complete subject."""
        return np.diag(self._appearances)

    def _factor(self, parameters: Floats) -> Floats:
        matrix = self.matrix(parameters)
        return cholesky(matrix.reshape(-1, *self._entry.shape))[0].reshape(matrix.shape)


class Correlation(ABC):
    """A family of correlation matrices with unbounded parameters."""

    def __init__(self, visits: Ints) -> None:
        self.lags = np.abs(visits[:, None] - visits)
        self.distinct_lags = np.unique(self.lags)[1:]

    @abstractmethod
    def matrix(self, parameters: Numbers) -> Numbers: ...

    @abstractmethod
    def parameters(self, matrix: Floats) -> Floats:
        """The inverse of `matrix`. For a matrix outside the family, a member near it."""

    def _mean_at(self, matrix: Floats, lags: Ints) -> Floats:
        chosen = flatten((self.lags == lags[:, None, None]).astype(np.float64))
        means: Floats = flatten(matrix) @ chosen.T / chosen.sum(axis=1)
        return means


class Toeplitz(Correlation):
    """One correlation for each lag."""

    def matrix(self, parameters: Numbers) -> Numbers:
        by_lag = _after_one(np.tanh(parameters))
        return by_lag[..., np.searchsorted(self.distinct_lags, self.lags, side="right")]

    def parameters(self, matrix: Floats) -> Floats:
        return np.arctanh(self._mean_at(matrix, self.distinct_lags))


class Autoregressive(Correlation):
    """ρ to the power of the lag."""

    def matrix(self, parameters: Numbers) -> Numbers:
        repeated = np.repeat(np.tanh(parameters), self.lags.max(), axis=-1)
        return np.cumprod(_after_one(repeated), axis=-1)[..., self.lags]

    def parameters(self, matrix: Floats) -> Floats:
        # Only an odd lag shows the sign of ρ.
        lag = self.distinct_lags[np.argsort(self.distinct_lags % 2 == 0, kind="stable")[:1]]
        power = self._mean_at(matrix, lag)
        rho: Floats = np.sign(power) * np.abs(power) ** (1 / lag)
        return np.arctanh(rho)


class Exchangeable(Correlation):
    """One correlation, between −1/(T − 1) and 1. Its parameter is the log eigenvalue ratio."""

    def matrix(self, parameters: Numbers) -> Numbers:
        ratio = np.exp(parameters)
        return _after_one((ratio - 1) / (ratio + len(self.lags) - 1))[..., np.sign(self.lags)]

    def parameters(self, matrix: Floats) -> Floats:
        if len(self.lags) == 1:
            return matrix[..., 0, :0]
        rho = matrix[..., self.lags > 0].mean(axis=-1, keepdims=True)
        log_ratio: Floats = np.log1p((len(self.lags) - 1) * rho) - np.log1p(-rho)
        return log_ratio


class Antedependent(Correlation):
    """One correlation for each pair of neighbours; the others are products of these."""

    def matrix(self, parameters: Numbers) -> Numbers:
        return self._chained(np.tanh(parameters))

    def _chained(self, links: Numbers) -> Numbers:
        later = np.triu(self.lags) > 0
        upper = np.cumprod(np.where(later, _after_one(links)[..., None, :], 1), axis=-1)
        return np.where(later, upper, upper.mT)

    def parameters(self, matrix: Floats) -> Floats:
        return np.arctanh(np.diagonal(matrix, offset=1, axis1=-2, axis2=-1))


class SpatialPower(Antedependent):
    """ρ to the power of the time between visits. Its parameter is for the nearest two.

    The sign passes smoothly through zero, so that resamples of a weak correlation have a maximum.
    """

    def __init__(self, times: Numbers) -> None:
        super().__init__(np.arange(len(times)))
        gaps = np.diff(times).astype(np.float64)
        self._powers = gaps / gaps.min(initial=np.inf)

    def matrix(self, parameters: Numbers) -> Numbers:
        nearest = np.tanh(parameters)
        return self._chained(nearest * (nearest**2) ** ((self._powers - 1) / 2))

    def parameters(self, matrix: Floats) -> Floats:
        links = np.diagonal(matrix, offset=1, axis1=-2, axis2=-1)
        if not links.shape[-1]:
            return links
        nearest = np.sign(links) * np.abs(links) ** (1 / self._powers)
        return np.asarray(np.arctanh(nearest.mean(axis=-1, keepdims=True)))


class Scaled:
    """A correlation family times one standard deviation, or one per visit (as logarithms)."""

    def __init__(self, family: Callable[[Numbers], Correlation], per_visit: bool, visits: Numbers):
        self._correlation = family(visits)
        self._scales = len(visits) if per_visit else 1
        self.size = len(self.parameters(np.eye(len(visits))))

    def matrix(self, parameters: Numbers) -> Numbers:
        sd = np.exp(parameters[..., : self._scales])
        correlation = self._correlation.matrix(parameters[..., self._scales :])
        covariance: Numbers = sd[..., :, None] * sd[..., None, :] * correlation
        return covariance

    def parameters(self, matrix: Floats) -> Floats:
        variance = diagonal(matrix)
        correlation = matrix / np.sqrt(variance[..., :, None] * variance[..., None, :])
        if self._scales == 1:
            variance = variance.mean(axis=-1, keepdims=True)
        parts = np.log(variance) / 2, self._correlation.parameters(correlation)
        return np.concatenate(parts, axis=-1)

    def tangents(self, parameters: Floats) -> Floats:
        """By a complex step, f'(x) = Im f(x + ih)/h, which is exact to rounding."""
        step = 1e-30
        nudged = self.matrix(parameters[..., None, :] + 1j * step * np.eye(self.size))
        return np.asarray(nudged.imag / step)

    def score(self, parameters: Floats, gradient: Floats) -> Floats:
        score: Floats = np.einsum("...kts,...ts->...k", self.tangents(parameters), gradient)
        return score

    def move(self, parameters: Floats, step: Floats) -> Floats:
        return parameters + step

    def bending(self, parameters: Floats, gradient: Floats) -> Floats:
        """The Hessian's term in the second derivatives of Σ, by central differences."""
        step = 1e-5
        above, below = (
            self.score(parameters[..., None, :] + shift, gradient[..., None, :, :])
            for shift in (step * np.eye(self.size), -step * np.eye(self.size))
        )
        bending: Floats = (above - below) / (2 * step)
        return bending

    def information(self, parameters: Floats) -> Floats:
        whiten = np.linalg.inv(np.linalg.cholesky(self.matrix(parameters)))[..., None, :, :]
        whitened = flatten(whiten @ self.tangents(parameters) @ whiten.mT)
        return whitened @ whitened.mT


def _after_one(values: Numbers) -> Numbers:
    return np.concatenate([np.ones((*values.shape[:-1], 1)), values], axis=-1)


Structure = Unstructured | Scaled

STRUCTURES: dict[str, Callable[[Numbers], Structure]] = {
    "unstructured": Unstructured,
    "toeplitz": partial(Scaled, Toeplitz, False),
    "toeplitz_heterogeneous": partial(Scaled, Toeplitz, True),
    "ar1": partial(Scaled, Autoregressive, False),
    "ar1_heterogeneous": partial(Scaled, Autoregressive, True),
    "compound_symmetry": partial(Scaled, Exchangeable, False),
    "compound_symmetry_heterogeneous": partial(Scaled, Exchangeable, True),
    "antedependence_heterogeneous": partial(Scaled, Antedependent, True),
    "spatial_power": partial(Scaled, SpatialPower, False),
}
"""Each builds its structure from the positions, or the times, of the visits that have data."""
