"""Power and sample size of a three-arm trial with a normal outcome."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.limits import MAX_SUBJECTS
from trialgap.hypotheses.bivariate_normal import both_exceed
from trialgap.hypotheses.hierarchical import (
    calibrating_shift,
    lowered_critical_value,
    plug_in_rejection,
)
from trialgap.hypotheses.retention_tests import Hypotheses, correlation

_NODES = 16
_LEAST_PER_ARM = 2


@dataclass(frozen=True)
class DesignPower:
    power: float
    """The probability that both tests reject."""
    assay_sensitivity: float
    """The probability that the first does."""
    rho: float
    critical_value: float = math.nan
    """`hierarchical`: the second critical value at the first test's true power."""
    power_as_run: float = math.nan
    """`hierarchical`: the power when, as in a real trial, the first test's power is estimated."""


def design_power(means: Floats, sds: Floats, sizes: Floats, hypotheses: Hypotheses) -> DesignPower:
    """Exact for `welch` and `pooled`; the other procedures take the variances as known.

    For `hierarchical` this is Theorem 2.2(b) of Ghosh, Guo and Ghosh (2022).
    """
    variances, alpha = sds**2 / sizes, hypotheses.alpha
    se = np.sqrt(hypotheses.weights(3) ** 2 @ variances)
    first, second = _effects(means, hypotheses) / se
    rho = correlation(np.diag(variances), hypotheses)
    if hypotheses.procedure in ("welch", "pooled"):
        thresholds, weights = _t_thresholds(sds, sizes, hypotheses)
        limits = thresholds / se - [first, second]
        both = weights @ both_exceed(limits[:, 0], limits[:, 1], rho)
        return DesignPower(float(both), float(weights @ special.ndtr(-limits[:, 0])), rho)

    z = -float(special.ndtri(alpha))
    assay = float(special.ndtr(first - z))
    if hypotheses.procedure == "wald":
        return DesignPower(float(both_exceed(z - first, z - second, rho)), assay, rho)
    calibrated = hypotheses.procedure == "hierarchical_calibrated"
    shift = calibrating_shift(rho, alpha) if calibrated else 0.0
    as_run = float(plug_in_rejection(np.array([first]), second, rho, alpha, shift)[0])
    if calibrated:
        return DesignPower(as_run, assay, rho)
    critical = float(lowered_critical_value(first - z, rho, alpha))
    power = float(both_exceed(z - first, critical - second, rho))
    return DesignPower(power, assay, rho, critical, as_run)


def least_sizes(
    means: Floats, sds: Floats, allocation: Floats, hypotheses: Hypotheses, power: float
) -> Floats:
    """The smallest arms, in the given proportions, at which both tests reject with `power`."""
    failures = ("the reference beats placebo", "the experimental arm is non-inferior")
    rounding = 1e-12 * np.abs(means).max()
    for effect, claim in zip(_effects(means, hypotheses), failures, strict=True):
        if effect <= rounding:
            raise ConfigError(
                f"at these means it is not true that {claim} by the chosen threshold, so no "
                "sample size gives power. Check their order (experimental, reference, placebo) "
                "and which direction is better."
            )

    def sizes(smallest: int) -> Floats:
        scaled: Floats = np.ceil(smallest * allocation / allocation.min() - 1e-9)
        return scaled

    def suffices(smallest: int) -> bool:
        return design_power(means, sds, sizes(smallest), hypotheses).power >= power

    too_few, enough = _LEAST_PER_ARM - 1, _LEAST_PER_ARM
    while not suffices(enough):
        if sizes(enough).sum() > MAX_SUBJECTS:
            raise ConfigError(f"this design would need more than {MAX_SUBJECTS:,} subjects.")
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if suffices(middle) else (middle, enough)
    return sizes(enough)


def _effects(means: Floats, hypotheses: Hypotheses) -> Floats:
    """How far each test's contrast lies beyond its null value."""
    contrasts: Floats = hypotheses.direction * hypotheses.weights(3) @ means
    contrasts += [-hypotheses.margin, hypotheses.margin]
    return contrasts


def _t_thresholds(sds: Floats, sizes: Floats, hypotheses: Hypotheses) -> tuple[Floats, Floats]:
    """What each contrast must exceed (nodes, 2), over a quadrature of the sample variances."""
    scores, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    grid = np.array(list(product(range(_NODES), repeat=3)))
    df = sizes - 1
    quantiles = special.chdtri(df, special.ndtr(scores)[:, None]) / df
    variances = sds**2 * np.take_along_axis(quantiles, grid, axis=0)
    squares = hypotheses.weights(3) ** 2 / sizes
    if hypotheses.procedure == "pooled":
        squared_se = np.outer(variances @ df / df.sum(), squares.sum(axis=1))
        test_df = df.sum()
    else:
        squared_se = variances @ squares.T
        test_df = squared_se**2 / (variances**2 @ (squares**2 / df).T)
    thresholds = -special.stdtrit(test_df, hypotheses.alpha) * np.sqrt(squared_se)
    return thresholds, (weights / weights.sum())[grid].prod(axis=1)
