"""The plan's estimands, set up for one occasion of the trial."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from trialgap.config.analyses.estimand_settings import (
    DistributionEstimand,
    QuantileEstimand,
    ResponderEstimand,
    ScaleName,
    labelled,
)
from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.estimation.arm_means import ArmMeans
from trialgap.estimation.estimands import Estimand, Mean, Quantiles, Responders, Shares
from trialgap.estimation.samples import Scale
from trialgap.methods.context import Context, Occasion
from trialgap.methods.normal.responder_limits import (
    baseline_scores,
    responder_limits,
    threshold_cautions,
)
from trialgap.methods.planned_model import check_adjustment, model_of_means, model_of_rates

CURVE_LEVELS = np.arange(1, 20) / 20
_CURVE_POINTS = 61


@dataclass(frozen=True)
class Wanted:
    label: str
    """Its name in the results; for a curve, the name of its scale."""
    estimand: Estimand
    curve: Literal["distribution", "quantile_effect"] | None = None


def wanted_at(
    context: Context[ImputationSettings], occasion: Occasion
) -> tuple[list[Wanted], list[Note]]:
    trial, settings, visit = context.trial, context.settings, occasion.visits[-1]
    responders = [one for one in settings.estimands if isinstance(one, ResponderEstimand)]
    if trial.failed is not None and len(responders) < len(settings.estimands):
        raise ConfigError(
            "after_event: `failure` gives a subject no score, so it suits only the `responder` "
            "estimand. Put the others in a second analysis, with `baseline` or `discard`."
        )
    notes = check_adjustment(context, means="mean" in settings.estimands, rates=bool(responders))
    # Draws are sorted once for each scale, which they know by its identity.
    scale_for = cache(lambda name: _scale(trial, name))
    unadjusted = ArmMeans(trial.arm[context.level], rates=True)
    wanted, on_model = [], list[Note]()
    for label, planned in labelled(settings.estimands):
        if isinstance(planned, ResponderEstimand):
            model, on_model = model_of_rates(context, visit)
            limits = responder_limits(trial, planned.responder, occasion)
            notes += threshold_cautions(trial, planned.responder)
            shortfall = Scale(-limits, np.full(len(limits), -trial.direction))
            wanted.append(Wanted(label, Responders(model, shortfall)))
        elif isinstance(planned, QuantileEstimand):
            scale, levels = scale_for(planned.quantile.scale), np.array([planned.quantile.level])
            wanted.append(Wanted(label, Quantiles(unadjusted, scale, levels)))
        elif isinstance(planned, DistributionEstimand):
            name = planned.distribution.scale
            scale = scale_for(name)
            grid = _grid(trial, scale.of(occasion.of(trial.outcome)))
            wanted.append(Wanted(name, Shares(unadjusted, scale, grid), "distribution"))
            wanted.append(
                Wanted(name, Quantiles(unadjusted, scale, CURVE_LEVELS), "quantile_effect")
            )
        elif planned == "mean":
            own = settings.model.by_arm != "none"
            model, on_model = model_of_means(context, visit, own_variances=own)
            wanted.append(Wanted(label, Mean(model)))
        else:
            raise ConfigError(
                "estimands: a `proportion` needs a binary outcome. For the share of subjects who "
                "reach a threshold, write `responder: {threshold: ...}`."
            )
        notes += on_model
    return wanted, notes


def _scale(trial: Trial, name: ScaleName) -> Scale:
    """The map through each subject's score to the named scale."""
    zeros, ones = np.zeros(len(trial.arm)), np.ones(len(trial.arm))
    if name in ("outcome", trial.scale) or (name, trial.scale) == ("value", "log"):
        return Scale(zeros, ones)
    if trial.scale == "log":
        raise ConfigError(
            f"estimands: under `analyse_as: log` a quantile is of the score itself, not of its "
            f"`{name}`. Remove `scale`, or use an endpoint with `analyse_as: percent_change`."
        )
    if (name, trial.scale) == ("relative_change", "percent_change"):
        return Scale(zeros, 100 * ones)
    baseline = baseline_scores(trial, name)
    if trial.scale == "percent_change":
        return Scale(100 * ones if name == "value" else zeros, 100 / baseline)
    offset = baseline * ((trial.scale == "change") - (name != "value"))
    return Scale(offset, baseline if name == "relative_change" else ones)


def _grid(trial: Trial, observed: Floats) -> Floats:
    if trial.scale == "log":
        raise ConfigError(
            "estimands: `distribution` is not drawn under `analyse_as: log`. Use an endpoint that "
            "analyses the value, or ask for each `quantile`."
        )
    low, high = np.nanquantile(observed, [0.005, 0.995])
    margin = 0.05 * (high - low)
    return np.linspace(low - margin, high + margin, _CURVE_POINTS)
