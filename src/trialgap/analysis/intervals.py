"""Choose how a difference, or one arm's estimate, is tested and bounded."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings, Interval
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Target, is_share
from trialgap.core.record import ArmEstimates, Contrast
from trialgap.hypotheses.differences import Difference, WaldDifference, linear_inference
from trialgap.hypotheses.proportions import (
    ClippedWald,
    NewcombeDifference,
    Rate,
    ScoreDifference,
    WilsonRate,
    effective_rate,
)
from trialgap.methods.context import Context

_NO_SPREAD = 1e-10
"""A proportion's standard error below this is rounding error."""

_DESCRIPTIONS: dict[Interval, str] = {
    "wald": "Intervals and tests for the proportions are Wald's.",
    "newcombe": (
        "Differences in proportions were bounded and tested by Newcombe's hybrid score method, "
        "from Wilson intervals at each arm's effective sample size."
    ),
    "newcombe_plug_in": (
        "Differences in proportions were bounded and tested by Newcombe's hybrid score method, "
        "with the estimated rates treated as if every analysed subject had been observed. This "
        "leaves out any uncertainty due to missing outcomes, so the intervals may be too narrow."
    ),
    "farrington_manning": (
        "Differences in proportions were tested by the Farrington–Manning score test, and bounded "
        "by inverting it. Each arm has a Wilson interval."
    ),
    "miettinen_nurminen": (
        "Differences in proportions were tested by the Miettinen–Nurminen score test, and bounded "
        "by inverting it. Each arm has a Wilson interval."
    ),
}


def difference(
    context: Context[AnalysisSettings],
    target: Target,
    record: ArmEstimates,
    arm: int,
    versus: int | None,
) -> Difference:
    """Inference on `arm − versus`, or on `arm` alone."""
    interval = _chosen_interval(context, target)
    linear = linear_inference(record, record.difference_weights(arm, versus))
    if interval is None or not isinstance(linear, WaldDifference):
        return linear
    contrast = linear.contrast
    if interval == "wald" and contrast.se > _NO_SPREAD:
        return ClippedWald(contrast, lowest=0.0 if versus is None else -1.0)

    arms = [arm] if versus is None else [arm, versus]
    values = _within_unit_range([float(record.estimate[index]) for index in arms])
    if interval == "newcombe_plug_in":
        contrast, correlation = replace(contrast, df=math.inf), 0.0
        rates = [Rate(p, float(record.subjects[i])) for p, i in zip(values, arms, strict=True)]
    else:
        rates, correlation = _effective_rates(
            record, arms, values, partial(_known, context, target)
        )
    if versus is None:
        return WilsonRate(contrast, rates[0])
    if interval not in ("farrington_manning", "miettinen_nurminen"):
        return NewcombeDifference(contrast, rates[0], rates[1], correlation)

    if record.imputed_estimates is None:
        sizes = rates[0].size, rates[1].size
        score = ScoreDifference(contrast, (values[0], values[1]), sizes, correlation)
    else:
        score = _score_over_imputations(contrast, record, arm, versus)
    total = float(record.subjects[arm] + record.subjects[versus])
    inflation = total / (total - 1) if interval == "miettinen_nurminen" else 1.0
    return replace(score, inflation=inflation)


def describe_intervals(context: Context[AnalysisSettings]) -> str:
    """A sentence for the methods paragraph, where the intervals need one."""
    rates = {
        target: record
        for target, record in context.earlier.estimates.items()
        if is_share(target.estimand) and record.profile is None
    }
    if not rates or (interval := _chosen_interval(context, next(iter(rates)))) is None:
        return ""
    variances = [np.diag(record.covariance) for record in rates.values()]
    if interval == "wald" and any((found <= _NO_SPREAD**2).any() for found in variances):
        return (
            f"{_DESCRIPTIONS[interval]} They do not exist for an estimate with no variance, where "
            "Wilson's (for an arm) and Newcombe's (for a difference) were used instead."
        )
    return _DESCRIPTIONS[interval]


def _chosen_interval(context: Context[AnalysisSettings], target: Target) -> Interval | None:
    interval = context.settings.interval
    if is_share(target.estimand):
        return interval or "newcombe"
    if interval is not None and not any(is_share(t.estimand) for t in context.earlier.estimates):
        raise ConfigError(
            f"interval: {interval} is for a binary outcome or a `responder` estimand, and "
            f"{context.trial.outcome_name!r} is continuous. Remove `interval`, or set the trial's "
            "`success`."
        )
    return None


def _within_unit_range(values: list[float]) -> list[float]:
    """Move linearly adjusted rates that fall outside [0, 1] back in, keeping their difference."""
    shift = max(-min(values), 0.0) - max(max(values) - 1, 0.0)
    return [min(max(value + shift, 0.0), 1.0) for value in values]


def _effective_rates(
    record: ArmEstimates, arms: list[int], values: list[float], known: Callable[[int], float]
) -> tuple[list[Rate], float]:
    """Each arm's rate and effective size, and the correlation between the first and the last."""
    rates, variances = [], []
    for arm, value in zip(arms, values, strict=True):
        variance = max(float(record.covariance[arm, arm]), 0.0)
        subjects = float(record.subjects[arm])
        rates.append(effective_rate(value, variance, subjects, partial(known, arm)))
        # An arm with next to no variance must not show a strong correlation by rounding error.
        variances.append(max(variance, 1 / subjects**2))
    correlation = float(record.covariance[arms[0], arms[-1]]) / math.sqrt(math.prod(variances))
    return rates, min(max(correlation, -1.0), 1.0)


def _known(context: Context[AnalysisSettings], target: Target, arm: int) -> float:
    """The most outcomes on which an arm's rate can rest when they are all alike."""
    if context.settings.fills_once:
        return math.inf
    trial = context.trial
    known = trial.observed if trial.failed is None else trial.observed | trial.failed
    own = known[trial.arm == arm][:, context.occasion(target.visit).visits]
    return max(int(own.all(axis=1).sum()), 1)


def _score_over_imputations(
    contrast: Contrast, record: ArmEstimates, arm: int, versus: int
) -> ScoreDifference:
    """The pooled variance, with each imputation's sampling variance taken at the null."""
    assert record.imputed_estimates is not None
    assert record.imputed_covariances is not None
    weights = record.difference_weights(arm, versus)
    sampling = float(weights @ record.imputed_covariances.mean(axis=(0, 1)) @ weights)
    return ScoreDifference(
        contrast,
        (record.imputed_estimates[..., arm], record.imputed_estimates[..., versus]),
        (float(record.subjects[arm]), float(record.subjects[versus])),
        between_imputations=max(contrast.se**2 - sampling, 0.0),
    )
