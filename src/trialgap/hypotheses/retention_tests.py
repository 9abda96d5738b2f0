"""The two tests of a trial with an experimental arm E, a reference R and a placebo P.

With a retained fraction θ they ask whether R − P > 0, and then E − θR − (1 − θ)P > 0. With a
fixed margin δ they ask whether R − P > δ, and then E − R > −δ.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates, noise_for_df
from trialgap.hypotheses.bivariate_normal import both_exceed
from trialgap.hypotheses.differences import Decision, linear_inference, non_inferiority
from trialgap.hypotheses.fieller import Ratio, fieller
from trialgap.hypotheses.hierarchical import (
    calibrating_shift,
    lowered_critical_value,
    worst_case_error,
)


class Roles(NamedTuple):
    """Each arm's position in the record."""

    experimental: int
    reference: int
    placebo: int


@dataclass(frozen=True)
class Hypotheses:
    roles: Roles
    retention: float = 1.0
    margin: float = 0.0
    """A fixed margin goes with a retention of 1."""
    direction: float = 1.0
    alpha: float = 0.025
    procedure: str = "welch"
    bootstrap_power: bool = False

    @property
    def hierarchical(self) -> bool:
        return self.procedure.startswith("hierarchical")

    def weights(self, arms: int) -> Floats:
        """(2, arms): the contrasts of the two tests."""
        weights = np.zeros((2, arms))
        weights[0, self.roles] = [0.0, 1.0, -1.0]
        weights[1, self.roles] = [1.0, -self.retention, self.retention - 1]
        return weights


@dataclass(frozen=True)
class ThreeArmResult:
    assay_sensitivity: Decision
    retention: Decision
    """Never rejects unless assay sensitivity is shown."""
    unadjusted: Decision
    """The second test on its own, with no gate and no lowered critical value."""
    rho: float
    """The correlation of the two statistics."""
    power: float = math.nan
    """Hierarchical procedures: the first test's estimated power, before any shift."""
    shift: float = math.nan
    """Hierarchical procedures: what is added to that power's probit."""

    def worst_case_error(self, alpha: float) -> float:
        """Hierarchical procedures: the largest large-sample familywise error at `rho`."""
        return math.nan if math.isnan(self.shift) else worst_case_error(self.rho, alpha, self.shift)


def three_arm_test(record: ArmEstimates, hypotheses: Hypotheses) -> ThreeArmResult:
    """Both tests, in sequence.

    Where a hierarchical procedure lowers the critical value, the p-value is the joint probability
    P(first test rejects, second statistic > observed), which is below alpha just when it rejects.
    """
    record = as_tested(record, hypotheses)
    first, second = (_one_test(record, hypotheses, step) for step in (0, 1))
    rho = correlation(record.covariance, hypotheses)
    gated = ThreeArmResult(
        first, replace(second, reject=first.reject and second.reject), second, rho
    )
    if not hypotheses.hierarchical or math.isnan(rho):
        return gated

    alpha = hypotheses.alpha
    probit = first.statistic - first.critical_value
    if hypotheses.bootstrap_power:
        probit = float(special.ndtri(_bootstrap_power(record, hypotheses, probit)))
    shift = calibrating_shift(rho, alpha) if hypotheses.procedure != "hierarchical" else 0.0
    power = float(special.ndtr(probit))
    result = replace(gated, power=power, shift=shift)
    if not first.reject or power <= alpha:
        return result
    critical = float(lowered_critical_value(probit + shift, rho, alpha))
    p_value = float(both_exceed(-probit - shift, second.statistic, rho))
    lowered = Decision(second.statistic, critical, p_value, second.statistic > critical)
    return replace(result, retention=lowered)


def assay_sensitivity(record: ArmEstimates, hypotheses: Hypotheses) -> Decision:
    return _one_test(as_tested(record, hypotheses), hypotheses, 0)


def retained_fraction(record: ArmEstimates, hypotheses: Hypotheses) -> Ratio:
    """(E − P) / (R − P), with alpha in each tail of Fieller's confidence set."""
    experimental, reference, placebo = hypotheses.roles
    return fieller(
        as_tested(record, hypotheses),
        record.difference_weights(experimental, placebo),
        record.difference_weights(reference, placebo),
        hypotheses.alpha,
    )


def correlation(covariance: Floats, hypotheses: Hypotheses) -> float:
    weights = hypotheses.weights(len(covariance))
    (first, joint), (_, second) = (weights @ covariance @ weights.T).tolist()
    if min(first, second) <= 0:
        return math.nan
    return float(min(max(joint / math.sqrt(first) / math.sqrt(second), -1.0), 1.0))


def as_tested(record: ArmEstimates, hypotheses: Hypotheses) -> ArmEstimates:
    """The record with the covariance and degrees of freedom that the procedure uses."""
    if hypotheses.procedure == "welch":
        return record
    if hypotheses.procedure == "pooled":
        return _pooled(record, hypotheses.roles)
    return replace(record, variance_noise=None, complete_df=None)


def _pooled(record: ArmEstimates, roles: Roles) -> ArmEstimates:
    """One variance for all three arms (Pigeot et al., 2003), extended to correlated estimates.

    Contrasts of three correlated arms have the variances of independent arms with
    d_E = Cov(E − R, E − P), and so on. For sample means, n d is the arm's sample variance.
    """
    arms = list(roles)
    block = record.covariance[np.ix_(arms, arms)]
    own = np.array(
        [block[a, a] - block[a, a - 1] - block[a, a - 2] + block[a - 1, a - 2] for a in range(3)]
    )
    sizes = record.subjects[arms]
    covariance = np.zeros_like(record.covariance)
    covariance[arms, arms] = np.average(sizes * own, weights=sizes - 1) / sizes
    # With few imputations, the arms' variances rest on fewer df than the subjects would give.
    own_df = sum(record.contrast(record.difference_weights(arm, None)).df for arm in arms)
    noise = noise_for_df(covariance, min(float(sizes.sum()) - 3, own_df))
    return ArmEstimates(record.estimate, covariance, record.subjects, variance_noise=noise)


def _one_test(record: ArmEstimates, hypotheses: Hypotheses, step: int) -> Decision:
    difference = linear_inference(record, hypotheses.weights(len(record.estimate))[step])
    # The reference must beat placebo by the margin; the experimental arm may lose by it.
    allowance = hypotheses.margin if step else -hypotheses.margin
    return non_inferiority(difference, allowance, hypotheses.direction, hypotheses.alpha)


def _bootstrap_power(record: ArmEstimates, hypotheses: Hypotheses, excess: float) -> float:
    """The share of centred bootstrap statistics above z − T, where `excess` is T − z."""
    if record.replicates is None:
        raise ValueError("a bootstrap estimate of power needs the record's replicates")
    _, reference, placebo = hypotheses.roles
    weights = record.difference_weights(reference, placebo)
    errors = hypotheses.direction * (record.replicates - record.estimate) @ weights
    se: Floats | float = record.contrast(weights).se
    if record.replicate_variances is not None and record.covariance[reference, placebo] == 0:
        se = np.sqrt(record.replicate_variances[:, [reference, placebo]].sum(axis=1))
    return float(np.mean(errors > -excess * se))
