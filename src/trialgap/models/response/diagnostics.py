"""How far a fitted response model can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.models.response.arm_data import ArmData, solve_each
from trialgap.models.response.equations import instrument_moments


@dataclass(frozen=True)
class Strength:
    f_statistic: float = math.nan
    partial_r2: float = math.nan


@dataclass(frozen=True)
class Shape:
    skewness: float = math.nan
    excess_kurtosis: float = math.nan
    normality_p: float = math.nan
    """Jarque and Bera's test."""


def instrument_strength(data: ArmData) -> Strength:
    """What the instruments add to the covariates in the respondents' regression of the outcome."""
    without, df_without = _residual_squares(data.covariates[data.observed], data.outcome)
    within, df = _residual_squares(data.columns[data.observed], data.outcome)
    if not data.instruments.size or without <= 0:
        return Strength()
    if df in (0, df_without):
        return Strength(0.0, 0.0)
    gain = max(without - within, 0.0)
    f_statistic = gain / (df_without - df) / (within / df) if within else math.inf
    return Strength(f_statistic, gain / without)


def overidentification_p(data: ArmData, coefficients: Floats) -> float:
    """Hansen's J test that spare instruments agree about γ, after the calibration fit."""
    spare = data.instruments.shape[1] - 1
    if spare < 1:
        return math.nan
    weights = np.ones((1, len(data.observed)))
    moments, _, covariance = instrument_moments(data, weights, coefficients[None])
    return float(special.chdtrc(spare, np.sum(moments * solve_each(covariance, moments))))


def shape(draws: Floats) -> Shape:
    centred = draws - draws.mean()
    if centred.std() <= 1e-14 * np.abs(draws).max():
        return Shape()
    scores = centred / centred.std()
    skewness, kurtosis = float(np.mean(scores**3)), float(np.mean(scores**4)) - 3
    statistic = len(draws) * (skewness**2 / 6 + kurtosis**2 / 24)
    return Shape(skewness, kurtosis, math.exp(-statistic / 2))


def _residual_squares(design: Floats, outcome: Floats) -> tuple[float, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(design, outcome, rcond=1e-10)
    return float(np.sum((outcome - design @ coefficients) ** 2)), len(outcome) - int(rank)
