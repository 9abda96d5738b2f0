"""The estimates of `method: nonignorable` as a function of an assumed γ in each arm."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates
from trialgap.methods.context import Stress
from trialgap.methods.weighting.response_arms import ResponseArm
from trialgap.methods.weighting.response_profiles import arm_curve, known_gamma, profile_record
from trialgap.models.response.gamma_profile import GammaProfile

_MAP_REACH = 2.0
"""Per SD of the outcome: an odds ratio of about 7."""


def stress_gamma(
    arms: Sequence[ResponseArm], record: ArmEstimates, profiles: Sequence[GammaProfile] | None
) -> Stress:
    """An arm that is not varied stays as planned, with the uncertainty of any estimated γ."""
    planned = np.array([math.nan if arm.estimates_gamma else arm.gamma or 0.0 for arm in arms])
    limit = min(arm.gamma_limit for arm in arms)
    spread = max((arm.data.scales[-1] for arm in arms if arm.depends_on_gamma), default=1.0)
    reach = float(f"{_MAP_REACH / spread:.1g}")
    reach = min(max(reach, *np.nan_to_num(np.abs(planned))), limit)

    @cache
    def assumed(index: int, gamma: float) -> GammaProfile:
        arm = arms[index]
        return known_gamma(arm, arm.fit_known(arm.per_sd(gamma, "tipping_point.vary")))

    estimates = (
        _rescaled(record, planned, assumed)
        if profiles is None
        else _profiled(arms, profiles, assumed)
    )
    return Stress("gamma", planned, (-reach, reach), estimates, (-limit, limit))


def _profiled(
    arms: Sequence[ResponseArm],
    profiles: Sequence[GammaProfile],
    assumed: Callable[[int, float], GammaProfile],
) -> Callable[[Floats], ArmEstimates]:
    @cache
    def part(index: int, gamma: float | None) -> tuple[GammaProfile, Floats]:
        profile = profiles[index] if gamma is None else assumed(index, gamma)
        return profile, arm_curve(arms[index], profile)

    def estimates(gammas: Floats) -> ArmEstimates:
        parts = [part(i, None if math.isnan(g) else g) for i, g in enumerate(gammas.tolist())]
        return profile_record(arms, *zip(*parts, strict=True))

    return estimates


def _rescaled(
    record: ArmEstimates, planned: Floats, assumed: Callable[[int, float], GammaProfile]
) -> Callable[[Floats], ArmEstimates]:
    """No resample is refitted. A fixed γ's own variance moves in step with the closed form."""

    def estimates(gammas: Floats) -> ArmEstimates:
        means, factors = record.estimate.copy(), np.ones(len(gammas))
        for index in np.flatnonzero(~np.isnan(gammas)).tolist():
            moved, before = assumed(index, float(gammas[index])), record.covariance[index, index]
            if not math.isnan(planned[index]):
                before = assumed(index, float(planned[index])).variance[0]
            means[index] = moved.mean[0]
            factors[index] = math.sqrt(moved.variance[0] / before) if before > 0 else 1.0
        covariance = record.covariance * np.outer(factors, factors)
        return replace(record, estimate=means, covariance=covariance, replicates=None)

    return estimates
