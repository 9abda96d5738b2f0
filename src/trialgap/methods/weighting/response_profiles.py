"""`variance: profile`: from the arms' profiles over γ to their record, with no resampling."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.core.record import ArmEstimates, noise_for_independent_arms
from trialgap.core.wording import p_value
from trialgap.hypotheses.profiles import SCORES, confidence_curve
from trialgap.hypotheses.proportions import distance_to_lower, effective_rate
from trialgap.methods.weighting.response_arms import ResponseArm
from trialgap.models.response.gamma_profile import (
    POINTS,
    SEARCH_LIMIT,
    GammaProfile,
    profile_gamma,
    with_one_instrument,
)

Z_95 = float(special.ndtri(0.975))

_REFUTED_P = 1e-3


def fit_profile(arm: ResponseArm) -> tuple[GammaProfile, Floats]:
    """The arm's profile, and its coefficients at the best γ."""
    if not arm.estimates_gamma:
        fitted = arm.fit_known(arm.per_sd(arm.gamma or 0.0, "gamma"))
        return known_gamma(arm, fitted, POINTS), fitted[0]
    profile = profile_gamma(with_one_instrument(arm.data))
    if profile is None:
        raise arm.unmatched_covariates()
    if (p := float(special.chdtrc(1, profile.misfit[0]))) < _REFUTED_P:
        raise FitError(
            f"{arm.where}: no gamma within ±{SEARCH_LIMIT / arm.data.scales[-1]:.3g} fits the "
            f"instruments (p-value {p_value(p)}), so they seem to affect response directly. Make "
            "them `covariates`, and choose another instrument or fix `gamma`."
        )
    return profile, arm.fit_known(float(profile.gamma[0]))[0]


def known_gamma(arm: ResponseArm, fitted: Floats, points: int = 1) -> GammaProfile:
    """The profile of one fit (1, k) whose γ is taken as known."""
    parts = fitted[:, -1], arm.trial_means(fitted), arm.variances(fitted), np.zeros(1)
    return GammaProfile(*(part.repeat(points) for part in parts))


def arm_curve(arm: ResponseArm, profile: GammaProfile) -> Floats:
    """At each score z, the limits over every γ, each with what its misfit leaves of z²."""
    left = SCORES[:, None] ** 2 - profile.excess
    critical, mean = np.sqrt(left.clip(0.0)), profile.mean
    if arm.binary:
        mean, subjects, known = mean.clip(0.0, 1.0), len(arm.data.observed), len(arm.data.outcome)
        pairs = zip(mean.tolist(), profile.variance.tolist(), strict=True)
        size = np.array([effective_rate(*pair, subjects, lambda: known).size for pair in pairs])
        below, above = (distance_to_lower(rate, size, critical) for rate in (mean, 1 - mean))
    else:
        below = above = critical * np.sqrt(profile.variance)
    lower = np.where(left >= 0, mean - below, np.inf).min(axis=1)
    upper = np.where(left >= 0, mean + above, -np.inf).max(axis=1)
    lower[0] = upper[0] = mean[0]
    limits = (0.0, 1.0) if arm.binary else (-np.inf, np.inf)
    return confidence_curve(lower.clip(*limits), upper.clip(*limits))


def profile_record(
    arms: Sequence[ResponseArm], profiles: Sequence[GammaProfile], curves: Sequence[Floats]
) -> ArmEstimates:
    variances = np.array(
        [
            profile.variance[0] if profile.known else _covering_se(curve) ** 2
            for profile, curve in zip(profiles, curves, strict=True)
        ]
    )
    df = np.array([arm.residual_df for arm in arms], dtype=float)
    return ArmEstimates(
        np.array([curve[0, 1] for curve in curves]),
        np.diag(variances),
        np.array([len(arm.data.observed) for arm in arms], dtype=float),
        variance_noise=None if arms[0].binary else noise_for_independent_arms(variances, df),
        profile=None if all(profile.known for profile in profiles) else np.stack(curves),
    )


def _covering_se(curve: Floats) -> float:
    """The least standard error whose 95% Wald interval holds the arm's own."""
    sides = (np.interp(Z_95, SCORES, np.abs(limit - limit[0])) for limit in curve.T[1:])
    return float(max(sides)) / Z_95
