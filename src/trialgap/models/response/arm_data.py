"""One arm's data in standard units, in which every tolerance and search range is stated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints

GAMMA_LIMIT = 6.0
"""The largest |γ| per SD of the outcome: an odds ratio of 400."""

_RANK_TOLERANCE = 1e-8


@dataclass(frozen=True)
class ArmData:
    """Coefficients in standard units are (α0, α1, γ) for the columns of `covariates` and Y."""

    observed: Bools
    outcome: Floats
    """(respondents,)"""
    covariates: Floats
    """(subjects, 1 + p): the intercept and Z."""
    instruments: Floats
    """(subjects, q)"""
    kept: Ints
    """Which of the given covariates are here; the others repeat them within this arm."""
    centres: Floats
    """The original mean of each given covariate, and last of the outcome."""
    scales: Floats

    @cached_property
    def predictors(self) -> Floats:
        """(respondents, 2 + p): the columns of the response model."""
        return np.column_stack([self.covariates[self.observed], self.outcome])

    @cached_property
    def columns(self) -> Floats:
        """(subjects, 1 + p + q): the intercept, Z and U."""
        return np.hstack([self.covariates, self.instruments])

    def odds(self, coefficients: Floats) -> Floats:
        """(replicates, respondents): the odds of being missing, 1/π − 1."""
        odds: Floats = np.exp(np.minimum(-(coefficients @ self.predictors.T), 200.0))
        return odds

    def to_original_units(self, coefficients: Floats) -> Floats:
        slopes = np.zeros((len(coefficients), len(self.scales)))
        slopes[:, [*self.kept, -1]] = coefficients[:, 1:]
        slopes /= self.scales
        return np.column_stack([coefficients[:, 0] - slopes @ self.centres, slopes])

    def to_standard_units(self, coefficients: Floats) -> Floats:
        slopes = coefficients[:, 1:]
        intercept = coefficients[:, 0] + slopes @ self.centres
        return np.column_stack([intercept, (slopes * self.scales)[:, [*self.kept, -1]]])


def arm_data(outcome: Floats, covariates: Floats, instruments: Floats) -> ArmData:
    """From the outcome (NaN where missing), and Z and U without an intercept."""
    observed = ~np.isnan(outcome)
    columns, centres, scales = _standardised(np.hstack([covariates, instruments]))
    values, centre, scale = _standardised(outcome[observed, None])
    independent, given = independent_columns(columns), covariates.shape[1]
    kept = independent[independent < given]
    return ArmData(
        observed,
        values[:, 0],
        np.column_stack([np.ones(len(outcome)), columns[:, kept]]),
        columns[:, independent[independent >= given]],
        kept,
        np.append(centres[:given], centre),
        np.append(scales[:given], scale),
    )


def independent_columns(centred: Floats) -> Ints:
    """The columns, of about unit size, that are not combinations of those before them."""
    rest, kept = centred / np.sqrt(len(centred)), []
    for position in range(centred.shape[1]):
        length = np.linalg.norm(rest[:, position])
        if length > _RANK_TOLERANCE:
            kept.append(position)
            unit = rest[:, position] / length
            rest = rest - np.outer(unit, unit @ rest)
    return np.array(kept, dtype=np.intp)


def row_products(left: Floats, right: Floats) -> Floats:
    """(subjects, j × k): each left_j × right_k."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def weighted_products(weights: Floats, left: Floats, right: Floats) -> Floats:
    """(replicates, j, k): Σ weight × left_j × right_k over subjects."""
    summed: Floats = weights @ row_products(left, right)
    return summed.reshape(len(weights), left.shape[1], right.shape[1])


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Solve a stack of systems. A direction that a replicate leaves undetermined gets zero."""
    size = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    ridged = matrices + (1e-13 * size + 1e-300) * np.eye(matrices.shape[1])
    try:
        return np.asarray(np.linalg.solve(ridged, right), dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) > 1:  # one singular system must not change the others' last digits
            return np.concatenate(list(map(solve_each, matrices[:, None], right[:, None])))
        return np.asarray(np.linalg.pinv(np.nan_to_num(ridged)) @ right, dtype=float)


def _standardised(columns: Floats) -> tuple[Floats, Floats, Floats]:
    # Subtracting a value first makes a constant column exactly zero.
    shifted = columns - columns[0]
    means = shifted.mean(axis=0)
    centred = shifted - means
    scales = np.sqrt((centred**2).sum(axis=0) / (len(columns) - 1))
    scales[scales == 0] = 1.0
    return centred / scales, columns[0] + means, scales
