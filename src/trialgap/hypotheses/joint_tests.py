"""The F test that several contrasts are all zero."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.differences import Decision, contrast_beyond_rounding, linear_inference

_CHI_SQUARE_DF = 1e9
"""Beyond this denominator, the F law is a chi-square over its df."""
_SINGULAR = 1e-12


@dataclass(frozen=True)
class JointTest:
    statistic: float
    """NaN if some combination of the contrasts has no variance."""
    numerator_df: int
    df: float

    def decide(self, alpha: float) -> Decision:
        count, df = self.numerator_df, self.df
        if df > _CHI_SQUARE_DF:
            critical = special.chdtri(count, alpha) / count
            p_value = special.chdtrc(count, count * self.statistic)
        else:
            critical = special.fdtri(count, df, 1 - alpha)
            p_value = special.fdtrc(count, df, self.statistic)
        return Decision(self.statistic, float(critical), float(p_value), bool(p_value < alpha))


def joint_test(record: ArmEstimates, rows: Floats) -> JointTest:
    """For (q, entries) independent contrasts. With one, it is the square of the t test."""
    count, values, covariance = len(rows), rows @ record.estimate, rows @ record.covariance @ rows.T
    if not np.isfinite(covariance).all():
        return JointTest(math.nan, count, math.inf)
    spreads, axes = np.linalg.eigh(covariance)
    singles = [contrast_beyond_rounding(record, axis @ rows) for axis in axes.T]
    if spreads[0] <= _SINGULAR * spreads[-1] or not all(one.se for one in singles):
        return JointTest(math.nan, count, math.inf)
    statistic = float(values @ np.linalg.solve(covariance, values)) / count
    df = _fai_cornelius([one.df for one in singles])
    if record.profile is not None:
        return JointTest(_least_scores(record) / count, count, df)
    if count > 1 and record.model_covariance is not None and record.variance_noise is not None:
        model = rows @ record.model_covariance @ rows.T
        relative = np.linalg.solve(model, rows @ record.variance_noise @ rows.T)
        factor, df = _kenward_roger(relative.astype(float))
        return JointTest(factor * statistic, count, df)
    imputed = record.imputed_covariances
    if count > 1 and imputed is not None and imputed.shape[1] == 1:
        within = rows @ imputed.mean(axis=(0, 1)) @ rows.T
        if np.linalg.eigvalsh(within)[0] > _SINGULAR * spreads[-1]:
            increase = max(float(np.trace(np.linalg.solve(within, covariance))) / count - 1, 1e-12)
            statistic = float(values @ np.linalg.solve(within, values)) / count / (1 + increase)
            df = _imputation_df(increase, count * (len(imputed) - 1), record.complete_df) or df
    return JointTest(statistic, count, df)


def _fai_cornelius(each: list[float]) -> float:
    """Satterthwaite's df for F, from those of uncorrelated contrasts (Fai and Cornelius, 1996)."""
    if min(each) <= 2:
        return min(each)
    mean = float(np.mean([1 / (df - 2) for df in each]))
    return 2 + 1 / mean if mean else math.inf


def _kenward_roger(noise: Floats) -> tuple[float, float]:
    """The factor on F and its df (1997, section 4), from (K, q, q) relative noise."""
    q = noise.shape[-1]
    first = float((np.einsum("kii->k", noise) ** 2).sum())
    second = float(np.einsum("kij,kji->", noise, noise))
    b = (first + 6 * second) / (2 * q)
    g = ((q + 1) * first - (q + 4) * second) / ((q + 2) * second)
    c1, c2, c3 = (part / (3 * q + 2 * (1 - g)) for part in (g, q - g, q + 2 - g))
    mean = 1 / (1 - second / q)
    variance = 2 / q * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
    factor = df / (mean * (df - 2))
    # In a tiny trial the moments that it matches do not exist.
    return (factor, df) if df > 0 and factor > 0 else (math.nan, math.inf)


def _imputation_df(increase: float, t: int, complete_df: Floats | None) -> float | None:
    """For the rule of Li, Raghunathan and Rubin (1991); in a small sample, Reiter's (2007).

    None where there are too few imputations or subjects for either.
    """
    if t <= 4:
        return None
    if complete_df is None:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    a, complete = increase * t / (t - 2), float(complete_df)
    near, far = ((complete + 1) / (complete + 3) * complete - k * (1 + a) for k in (2, 4))
    if far <= 0:
        return None
    terms = near / (1 + a) ** 2 + (8 * near / far + 4) / (1 + a) + 4 / near
    terms += (16 * near / far + 8) / far
    return 4 + far / (1 + a**2 * terms / (t - 4))


def _least_scores(record: ArmEstimates) -> float:
    """That all arms are alike, by their confidence curves: Σz² at the likeliest common value."""
    arms = [linear_inference(record, weights) for weights in np.eye(len(record.estimate))]
    common = np.linspace(record.estimate.min(), record.estimate.max(), 201)
    return min(sum(arm.statistic(value) ** 2 for arm in arms) for value in common.tolist())
