"""The diagnostics of `method: nonignorable`: tables for the report, and warnings in words."""

import math
from typing import Any

import numpy as np
from scipy import special

from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Note
from trialgap.core.wording import interval, joined, number, p_value, percent
from trialgap.estimation.resampling import Scheme, from_replicates
from trialgap.methods.weighting.response_arms import ResponseArm, Step
from trialgap.methods.weighting.response_profiles import Z_95
from trialgap.models.response.diagnostics import (
    Shape,
    Strength,
    instrument_strength,
    overidentification_p,
    shape,
)
from trialgap.models.response.gamma_profile import GammaProfile, matches_covariates, profile_gamma

Evidence = GammaProfile | Floats
"""What is known of an arm's γ: its profile, or its value in each replicate."""

_TAIL = 0.025
_VAGUE_WIDTH = 4.0
"""Per SD of the outcome: an interval for γ whose ends differ by an odds ratio of 55."""
_NO_ROOT = 1e-4
_WEAK_F = 10.0
_EXTREME_WEIGHT = 20.0
_LEAST_EFFECTIVE_SHARE = 0.5
_WEIGHT_SUM_TOLERANCE = 0.02
_DISAGREEMENT_P = 0.01
_NOTABLE_SKEWNESS, _NOTABLE_KURTOSIS = 0.5, 1.0


def diagnostics_row(
    arm: ResponseArm, fitted: Floats, evidence: Evidence, replicates: Floats | None
) -> dict[str, Any]:
    """From the fit in standard units, and (bootstrap only) the replicates' means."""
    data, estimated = arm.data, arm.estimates_gamma
    weights = 1 + data.odds(fitted[None])[0]
    gamma = math.nan if arm.gamma is None else arm.gamma
    spread, disagreement = (math.nan,) * 3, math.nan
    if estimated:
        sd = float(data.scales[-1])
        gamma = float(fitted[-1]) / sd
        if isinstance(evidence, GammaProfile):
            lower, upper = (bound / sd for bound in evidence.gamma_bounds(Z_95))
            se = (upper - lower) / (2 * Z_95)
            spread = (se if math.isfinite(se) else math.nan, lower, upper)
            spare = data.instruments.shape[1] - 1
            if spare and (separately := profile_gamma(data)):
                disagreement = float(special.chdtrc(spare, separately.misfit[0]))
        else:
            spread = _spread(gamma, evidence, "jackknife" if replicates is None else "bootstrap")
            if arm.settings.fit == "calibration":
                disagreement = overidentification_p(data, fitted)
    return {
        "visit": arm.visit,
        "arm": arm.label,
        "subjects": len(data.observed),
        "observed": len(weights),
        "estimated": estimated,
        "gamma": gamma,
        **dict(zip(("gamma_se", "gamma_lower", "gamma_upper"), spread, strict=True)),
        **vars(instrument_strength(data) if estimated else Strength()),
        "overidentification_p": disagreement,
        "largest_weight": float(weights.max()),
        "weight_sum": float(weights.sum()),
        "effective_size": float(weights.sum() ** 2 / (weights**2).sum()),
        **vars(Shape() if replicates is None else shape(replicates)),
    }


def says_little(profile: GammaProfile) -> bool:
    lower, upper = profile.gamma_bounds(Z_95)
    return not profile.known and upper - lower > _VAGUE_WIDTH


def arm_warnings(
    arm: ResponseArm, fitted: Floats, row: dict[str, Any], evidence: Evidence
) -> list[Note]:
    problems = []
    if isinstance(evidence, GammaProfile):
        problems += _profile_problems(row, evidence)
        if not matches_covariates(arm.data, fitted):
            problems.append(
                "no weighting of the respondents matches the covariates of the subjects who are "
                "missing, so their outcomes were extrapolated by linear regression. Fewer "
                "covariates may avoid that."
            )
    elif row["f_statistic"] < _WEAK_F:
        problems.append(
            f"the instrument is weak (F = {number(row['f_statistic'], 1)}, below {_WEAK_F:g}), so "
            "gamma and the mean may be biased and their intervals too narrow. `variance: profile` "
            "allows for that."
        )
    if row["overidentification_p"] < _DISAGREEMENT_P:
        problems.append(
            f"the instruments disagree about gamma (p-value {p_value(row['overidentification_p'])}"
            "): one may affect response directly, or the response model may be wrong."
        )
    if (
        row["largest_weight"] > _EXTREME_WEIGHT
        or row["effective_size"] < _LEAST_EFFECTIVE_SHARE * row["observed"]
    ):
        problems.append(
            f"the weights are extreme: one respondent stands for {number(row['largest_weight'])} "
            f"subjects, and {row['observed']} respondents count as "
            f"{number(row['effective_size'], 0)}. A few outcomes drive the estimate."
        )
    if abs(row["weight_sum"] / row["subjects"] - 1) > _WEIGHT_SUM_TOLERANCE:
        problems.append(
            f"the weights sum to {percent(row['weight_sum'] / row['subjects'], 1)} of the arm's "
            "size, so the respondents do not stand for it well. Compare `fit: calibration`."
        )
    if row["normality_p"] < _DISAGREEMENT_P and (
        abs(row["skewness"]) > _NOTABLE_SKEWNESS or row["excess_kurtosis"] > _NOTABLE_KURTOSIS
    ):
        problems.append(
            f"the bootstrap estimates are not normal (skewness {number(row['skewness'], 2)}, "
            f"excess kurtosis {number(row['excess_kurtosis'], 2)}), so intervals and p-values are "
            "rough."
        )
    if not arm.complete and not arm.data.outcome.any():
        problems.append(
            "every observed outcome is the same. Gamma then has no effect: the missing outcomes "
            "are taken to be that value too, with no allowance for doubt."
        )
    return [Note(f"In {arm.where}, {problem}", warning=True) for problem in problems]


def _profile_problems(row: dict[str, Any], profile: GammaProfile) -> list[str]:
    problems = []
    if says_little(profile):
        problems.append(
            "the data say little about gamma: its 95% interval is "
            f"{interval(row['gamma_lower'], row['gamma_upper'], 2)}. Tests and intervals allow "
            "for that, but the estimate is only one of many that fit about as well. A "
            "`tipping_point` shows which values of gamma would change the result."
        )
    if profile.misfit[0] > _NO_ROOT:
        p = float(special.chdtrc(1, profile.misfit[0]))
        doubt = "could be chance" if p > 2 * _TAIL else "suggests that it affects response"
        problems.append(
            "no gamma balances the instrument exactly, so the closest is used. What remains "
            f"{doubt} (p-value {p_value(p)})."
        )
    return problems


def several_roots(arm: ResponseArm, roots: Floats) -> Note:
    gammas = [number(gamma) for gamma in roots[:, -1] / arm.data.scales[-1]]
    return Note(
        f"In {arm.where}, the equations have more than one solution: gamma = {joined(gammas)}. The "
        "first, nearest to missing at random, is used, and its interval ignores the others. The "
        "data do not settle gamma: `variance: profile` allows for that.",
        warning=True,
    )


def plan_notes(context: Step) -> list[Note]:
    if not _depends_on_origin(context.settings):
        return []
    text = (
        "After the kernel fit the weights need not sum to the arm's size, so the IPW mean depends "
        "on where the outcome's zero lies: adding a constant to every outcome changes the "
        "differences between arms. `estimator: ipw_normalised` does not."
    )
    return [Note(text)]


def _depends_on_origin(settings: NonignorableSettings) -> bool:
    return settings.fit == "kernel" and settings.estimator == "ipw"


def _spread(gamma: float, replicates: Floats, scheme: Scheme) -> tuple[float, float, float]:
    """The SE and 95% interval. The bootstrap's is by percentiles, because γ is often skewed."""
    if len(replicates) < 2:
        return (math.nan,) * 3
    if scheme == "bootstrap":
        lower, upper = np.quantile(replicates, [_TAIL, 1 - _TAIL])
        return float(replicates.std(ddof=1)), float(lower), float(upper)
    record = from_replicates(np.array([gamma]), replicates[:, None], scheme, np.ones(1))
    se = math.sqrt(record.covariance[0, 0])
    return se, gamma - Z_95 * se, gamma + Z_95 * se
