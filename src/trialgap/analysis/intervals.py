"""Choose how a rate, or a comparison of two, is tested and bounded."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trialgap.analysis.quantities import Step
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Target, is_share
from trialgap.core.record import FEW_EVENTS, ArmEstimates, Contrast
from trialgap.estimation import mantel_haenszel
from trialgap.estimation.mantel_haenszel import Tables
from trialgap.hypotheses.differences import Difference, WaldDifference
from trialgap.hypotheses.proportions import (
    ClippedWald,
    NewcombeDifference,
    Rate,
    ScoreDifference,
    WilsonRate,
    effective_rate,
)
from trialgap.hypotheses.stratified_scores import StratifiedScore

NO_SPREAD = 1e-10
"""A proportion's standard error below this is rounding error."""
SCORE_INTERVALS = ("farrington_manning", "miettinen_nurminen")


def rate_inference(
    context: Step,
    target: Target,
    record: ArmEstimates,
    contrast: Contrast,
    arms: list[int],
    measure: str,
) -> Difference:
    """For one arm, or for the first of two against the second."""
    interval = context.settings.interval
    if measure and record.strata is not None:
        return _within_strata(context, record, contrast, arms, measure)
    if measure not in ("", "difference"):
        if interval not in SCORE_INTERVALS or measure == "conditional_odds_ratio":
            return WaldDifference(contrast)
        return _ratio_score(context, target, record, contrast, arms, measure)

    if is_adjusted(context):
        asked = interval == "wald" or (interval is None and bool(measure))
        by_wald = asked and not has_few_events(record, arms)
    else:
        by_wald = interval == "wald"
    if by_wald and contrast.se > NO_SPREAD:
        return ClippedWald(contrast, lowest=-1.0 if measure else 0.0)

    rates = effective_rates(context, target, record, arms)
    correlation = correlation_of(record, *arms) if measure else 0.0
    if interval == "newcombe_plug_in":
        contrast, correlation = replace(contrast, df=math.inf), 0.0
        sizes = record.subjects[arms].tolist()
        rates = [Rate(rate.value, size) for rate, size in zip(rates, sizes, strict=True)]
    if not measure:
        return WilsonRate(contrast, rates[0])
    if interval not in SCORE_INTERVALS:
        return NewcombeDifference(contrast, rates[0], rates[1], correlation)

    if record.imputed_estimates is None or is_adjusted(context):
        (first, n), (second, m) = rates
        score = ScoreDifference(contrast, (first, second), (n, m), correlation)
    else:
        score = _score_over_imputations(contrast, record, *arms)
    total = float(record.subjects[arms].sum())
    inflation = total / (total - 1) if interval == "miettinen_nurminen" else 1.0
    return replace(score, inflation=inflation)


def check_interval(context: Step) -> None:
    interval, records = context.settings.interval, context.earlier.estimates
    if interval is None:
        return
    if not any(is_share(target.estimand) for target in records):
        raise ConfigError(
            f"interval: {interval} is for a binary outcome or a `responder` estimand, and "
            f"{context.trial.outcome_name!r} is {context.trial.kind.replace('_', ' ')}. Remove "
            "`interval`, or set the trial's `success`."
        )
    if interval.startswith("newcombe") and any(one.strata is not None for one in records.values()):
        raise ConfigError(
            f"interval: {interval} takes no account of strata. With `adjust: mantel_haenszel` use "
            "`miettinen_nurminen` or `wald`."
        )


def is_adjusted(context: Step) -> bool:
    return getattr(context.settings, "adjust", "") in ("logistic", "mantel_haenszel")


def has_few_events(record: ArmEstimates, arms: Sequence[int]) -> bool:
    rates, subjects = record.estimate[list(arms)], record.subjects[list(arms)]
    return _are_few(*(np.minimum(rates, 1 - rates) * subjects))


def effective_rates(
    context: Step, target: Target, record: ArmEstimates, arms: Sequence[int]
) -> list[Rate]:
    """Each arm's rate with its effective size."""
    values = _within_unit_range([record.estimate.item(arm) for arm in arms])
    variances = [max(record.covariance.item(arm, arm), 0.0) for arm in arms]
    subjects = [float(record.subjects[arm]) for arm in arms]
    known = (partial(_known, context, target, arm) for arm in arms)
    return list(map(effective_rate, values, variances, subjects, known))


def correlation_of(record: ArmEstimates, arm: int, other: int) -> float:
    """An arm with next to no variance must not show a strong correlation by rounding error."""
    first, second = (
        max(record.covariance.item(one, one), 1 / record.subjects.item(one) ** 2)
        for one in (arm, other)
    )
    return min(max(record.covariance.item(arm, other) / math.sqrt(first * second), -1.0), 1.0)


def _are_few(*counts: float) -> bool:
    return bool(min(counts) < FEW_EVENTS - 1e-6)


def _within_strata(
    context: Step, record: ArmEstimates, contrast: Contrast, arms: list[int], measure: str
) -> Difference:
    """Wald's, unless a score interval is asked for or the variance says next to nothing."""
    assert record.strata is not None
    if measure not in ("difference", "ratio"):
        return WaldDifference(contrast)
    cells = record.strata[:, arms]
    x, n, y, m = tables = Tables(*cells[(cells[..., 1] > 0).all(axis=1)].reshape(-1, 4).T)
    sparse = contrast.se <= NO_SPREAD or _are_few((n - x).sum(), (m - y).sum())
    sparse |= measure == "difference" and _are_few(x.sum(), y.sum())
    if not sparse and context.settings.interval not in SCORE_INTERVALS:
        return ClippedWald(contrast, -1.0) if measure == "difference" else WaldDifference(contrast)

    found = _score(context, contrast, measure, tables, n + m)
    if not context.settings.imputes:
        return found
    # As with an effective sample size, the pooled variance scales that of complete data.
    if record.imputed_covariances is None:
        complete = mantel_haenszel.of_one_table(measure, tables)[1]
    else:
        weights = record.pair_weights(measure, *arms)
        complete = float(weights @ record.imputed_covariances.mean(axis=(0, 1)) @ weights)
    increase = contrast.se**2 / complete if complete > NO_SPREAD**2 else 1.0
    return replace(found, inflation=found.inflation * (max(increase, 1.0) if sparse else increase))


def _ratio_score(
    context: Step,
    target: Target,
    record: ArmEstimates,
    contrast: Contrast,
    arms: list[int],
    measure: str,
) -> StratifiedScore:
    """One table at the effective sizes, less the variance that the arms have in common."""
    (first, n), (second, m) = effective_rates(context, target, record, arms)
    tables = Tables(*np.array([[first * n], [n], [second * m], [m]]))
    found = _score(context, contrast, measure, tables, record.subjects[arms].sum(keepdims=True))
    counts = np.array([[first * n, second * m], [n - first * n, m - second * m]]) + 0.5
    errors = np.sqrt(1 / counts[0] + (-1 / counts.sum(0) if measure == "ratio" else 1 / counts[1]))
    shared = 2 * correlation_of(record, *arms) * errors.prod() / (errors @ errors)
    return replace(found, inflation=found.inflation * (1 - shared))


def _score(
    context: Step, contrast: Contrast, measure: str, tables: Tables, subjects: Floats
) -> StratifiedScore:
    x, n, y, m = map(np.sum, tables)
    centred = measure == "difference" or not _are_few(x, y, n - x, m - y)
    offset = (
        contrast.estimate - mantel_haenszel.of_one_table(measure, tables)[0] if centred else 0.0
    )
    less = context.settings.interval != "farrington_manning"
    return StratifiedScore(contrast, measure, tables, subjects / (subjects - less), offset)


def _within_unit_range(values: list[float]) -> list[float]:
    """Move linearly adjusted rates that fall outside [0, 1] back in, keeping their difference."""
    shift = max(-min(values), 0.0) - max(max(values) - 1, 0.0)
    return [min(max(value + shift, 0.0), 1.0) for value in values]


def _known(context: Step, target: Target, arm: int) -> float:
    """The most outcomes on which an arm's rate can rest when they are all alike."""
    if context.settings.fills_once:
        return math.inf
    trial = context.trial
    known = trial.known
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
