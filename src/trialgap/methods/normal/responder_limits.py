"""Each subject's threshold for response, on the scale on which their outcome is imputed."""

import numpy as np

from trialgap.config.analyses.estimand_settings import Responder, ScaleName
from trialgap.core.arrays import Floats
from trialgap.core.errors import DataError
from trialgap.core.outputs import Note
from trialgap.core.scales import OutcomeScale, as_scores, on_scale
from trialgap.core.thresholds import check_threshold
from trialgap.core.trial import Trial
from trialgap.methods.context import Occasion
from trialgap.methods.intercurrent_events import measured

_ROUNDING = 1e-10
"""A change such as 7.1 − 7.6 reaches a threshold of −0.5, whatever binary arithmetic says."""
_MOST_STEPS = 1000
"""Scores with more steps than this between the least and the greatest count as continuous."""


def responder_limits(trial: Trial, rule: Responder, occasion: Occasion) -> Floats:
    """(subjects,): the worst outcome that is a response; infinitely good after a `failure`."""
    limits = _limits(trial, rule)
    typical = np.nanmedian(np.abs(trial.outcome))
    limits -= trial.direction * _ROUNDING * (np.abs(np.nan_to_num(limits, neginf=0)) + typical)
    if rule.cut == "midway":
        # A known outcome needs no allowance, and one that a strategy set may lie between steps.
        imputed = np.isnan(occasion.of(trial.outcome))
        limits = np.where(imputed, _midway(trial, limits, occasion), limits)
    if trial.failed is None:
        return limits
    return np.where(trial.failed[:, occasion.visits].any(axis=1), trial.direction * np.inf, limits)


def threshold_cautions(trial: Trial, rule: Responder) -> list[Note]:
    """Refuse a threshold that no score can reach, such as a percentage in place of a fraction."""
    scale, outcome = _scale_of(trial, rule), measured(trial).outcome
    if scale != trial.scale:
        baseline = _baseline_for(trial, rule)[:, None]
        outcome = on_scale(scale, as_scores(trial.scale, outcome, baseline), baseline)
    if rule.scale == "relative_change":
        doubt = check_threshold(rule.threshold, rule.scale, outcome / 100, "estimands")
    else:
        doubt = check_threshold(rule.threshold, scale, outcome, "estimands")
    return [Note(doubt, warning=True)] if doubt else []


def baseline_scores(trial: Trial, scale: ScaleName) -> Floats:
    """The baseline in the score's own units, as the named scale needs it."""
    baseline = trial.baseline(f"The scale `{scale}`")
    baseline = np.exp(baseline) if trial.scale == "log" else baseline
    if (scale == "relative_change" or trial.scale == "percent_change") and (baseline <= 0).any():
        raise DataError(
            f"a relative change needs a positive baseline, but {trial.baseline_name!r} is zero "
            f"or less for subjects {trial.name_subjects(baseline <= 0)}. Use `scale: change`."
        )
    return baseline


def known_baseline(trial: Trial) -> Floats | None:
    """(subjects, 1): what turns outcomes back into scores, or None if that cannot be done."""
    if not trial.change_from_baseline:
        return np.ones((len(trial.arm), 1))
    column = trial.columns.get(trial.baseline_name or "")
    if column is None or column.filled is not None or np.isnan(column.values).any():
        return None
    return (
        None
        if trial.scale == "percent_change" and (column.values <= 0).any()
        else column.values[:, None]
    )


def _scale_of(trial: Trial, rule: Responder) -> OutcomeScale:
    """A threshold is never a logarithm."""
    if rule.scale == "outcome":
        return "value" if trial.scale == "log" else trial.scale
    return "percent_change" if rule.scale == "relative_change" else rule.scale


def _baseline_for(trial: Trial, rule: Responder) -> Floats:
    unneeded = (trial.scale, _scale_of(trial, rule)) == ("log", "value")
    return np.ones(len(trial.arm)) if unneeded else baseline_scores(trial, rule.scale)


def _limits(trial: Trial, rule: Responder) -> Floats:
    scale, percent = _scale_of(trial, rule), 100 if rule.scale == "relative_change" else 1
    threshold = np.full(len(trial.arm), percent * rule.threshold)
    if scale == trial.scale:
        return threshold
    baseline = _baseline_for(trial, rule)
    return _from_scores(trial, as_scores(scale, threshold, baseline), baseline)


def _from_scores(trial: Trial, scores: Floats, baseline: Floats) -> Floats:
    """No positive score is at or below zero, so the log of such a limit is −∞."""
    with np.errstate(divide="ignore"):
        positive = np.maximum(scores, 0.0) if trial.scale == "log" else scores
        return on_scale(trial.scale, positive, baseline)


def _midway(trial: Trial, limits: Floats, occasion: Occasion) -> Floats:
    """Halfway between the worst attainable response and the best attainable non-response.

    A normal law spreads each whole score over the half steps on either side of it. Cutting at
    the threshold would count half of the imputed subjects with that score as non-responders.
    """
    outcome = measured(trial).outcome
    if len(occasion.visits) > 1:
        outcome = occasion.of(outcome)[:, None]

    def cut(values: Floats, at: Floats) -> Floats | None:
        if (step := score_step(values)) is None:
            return None
        origin, sign = np.nanmin(values), trial.direction
        return np.asarray(origin + sign * step * (np.ceil(sign * (at - origin) / step) - 0.5))

    if (baseline := known_baseline(trial)) is not None:
        scores = as_scores(trial.scale, outcome, baseline)
        found = cut(scores, as_scores(trial.scale, limits, baseline[:, 0]))
        if found is not None:
            return _from_scores(trial, found, baseline[:, 0])
    found = cut(outcome, limits) if trial.change_from_baseline else None
    return limits if found is None else found


def score_step(values: Floats) -> float | None:
    """The largest step of which all differences are multiples, if there is one and scores tie."""
    known = np.sort(values[~np.isnan(values)])
    spread = float(known[-1] - known[0]) if known.size else 0.0
    gaps = np.diff(known)
    distinct = gaps[gaps > 1e-6 * spread]
    if len(distinct) in (0, len(gaps)):
        return None
    for count in range(1, 11):  # the smallest gap may itself be several steps
        if (steps := round(spread * count / distinct.min())) > _MOST_STEPS:
            break
        positions = (known - known[0]) * steps / spread
        if np.abs(positions - positions.round()).max() < 1e-3:
            return float(spread / steps)
    return None
