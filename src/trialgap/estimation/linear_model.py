"""Arm means adjusted for covariates: each arm's prediction, averaged over all subjects."""

from functools import cached_property
from itertools import combinations

import numpy as np

from trialgap.core.arrays import Floats, Ints

_RIDGE = 1e-14
_MOST_PRODUCTS = 4_000_000


class Adjustment:
    """Least squares on arm and covariates, with slopes that are common or each arm's own."""

    def __init__(self, arm: Ints, covariates: Floats, *, interacted: bool) -> None:
        """`covariates` is (n, q) without an intercept; q may be 0."""
        self.interacted = interacted
        self._in_arm = np.eye(arm.max() + 1)[arm]
        subjects, arms = self._in_arm.shape
        self._covariates = np.sqrt(subjects) * np.linalg.qr(covariates - covariates.mean(axis=0)).Q
        self._slopes_of_arm = np.eye(arms) if interacted else np.ones((arms, 1))
        self.design: Floats = np.hstack([self._in_arm, self._slope_columns(arm, self._covariates)])

    def means(self, values: Floats, weights: Floats) -> Floats:
        """(B, A) from (B, n) values, and weights that are (B, n) or (1, n).

        NaN where the weights leave an arm's mean undetermined. A level that is absent from every
        arm does no harm, hence the tiny ridge in place of a refusal.
        """
        totals = weights.sum(axis=1)[:, None, None]
        information = self._cross_products(weights) / totals
        wanted = self._prediction_rows(weights @ self._covariates / totals[:, 0]).mT
        loadings = np.linalg.solve(information + _RIDGE * np.eye(wanted.shape[1]), wanted)
        loadings[np.abs(loadings).max(axis=(1, 2)) * _RIDGE > 1e-6] = np.nan
        origin = values[:, :1]
        sums = (weights * (values - origin)) @ self.design
        means: Floats = origin + (sums[:, None] @ (loadings / totals))[:, 0]
        return means

    def covariances(self, values: Floats) -> Floats:
        """(B, A, A): the covariance of `means` in each of B complete data sets.

        Common slopes give the usual σ² C (X'X)⁻¹ C'. Otherwise each arm has its own σ², and the
        sampling error of the covariates' mean adds b_j'b_k/(n − 1): unequal slopes do not cancel.
        """
        subjects, arms = self._in_arm.shape
        inverse = np.linalg.inv(self.design.T @ self.design)
        centred = values - values[:, :1]
        coefficients = centred @ self.design @ inverse
        squares = (centred - coefficients @ self.design.T) ** 2
        unit = inverse[:arms, :arms]
        if not self.interacted:
            pooled: Floats = squares.sum(axis=1)[:, None, None] / self.df * unit
            return pooled
        slopes = coefficients[:, arms:].reshape(len(values), arms, self._covariates.shape[1])
        variances = squares @ self._in_arm / self._arm_df
        own: Floats = variances[..., None] * unit + slopes @ slopes.mT / (subjects - 1)
        return own

    @cached_property
    def df(self) -> float:
        """The residual df; with a variance per arm, Welch's for the worst pair at equal σ²."""
        if not self.interacted:
            return float(self.design.shape[0] - self.design.shape[1])
        sizes = self._in_arm.sum(axis=0)
        return min(
            float((1 / sizes[pair]).sum() ** 2 / (sizes[pair] ** -2 / self._arm_df[pair]).sum())
            for pair in map(list, combinations(range(len(sizes)), 2))
        )

    @property
    def _arm_df(self) -> Floats:
        df: Floats = self._in_arm.sum(axis=0) - self._covariates.shape[1] - 1
        return df

    def _slope_columns(self, arm: Ints, covariates: Floats) -> Floats:
        """(..., rows, slopes) for rows in the given arms, from (..., rows, q) covariates."""
        columns = self._slopes_of_arm[arm][..., None] * covariates[..., None, :]
        return columns.reshape(*columns.shape[:-2], columns.shape[-2] * columns.shape[-1])

    def _prediction_rows(self, centres: Floats) -> Floats:
        """(B, A, p): the design of each arm at (B, q) values of the covariates."""
        arms = self._in_arm.shape[1]
        intercepts = np.broadcast_to(np.eye(arms), (len(centres), arms, arms))
        slopes = self._slope_columns(np.arange(arms), centres[:, None])
        return np.concatenate([intercepts, slopes], axis=2)

    def _cross_products(self, weights: Floats) -> Floats:
        subjects, width = self.design.shape
        if subjects * width**2 > _MOST_PRODUCTS:
            return np.array([(self.design.T * row) @ self.design for row in weights])
        sums: Floats = weights @ self._products
        return sums.reshape(-1, width, width)

    @cached_property
    def _products(self) -> Floats:
        return (self.design[:, :, None] * self.design[:, None, :]).reshape(len(self.design), -1)
