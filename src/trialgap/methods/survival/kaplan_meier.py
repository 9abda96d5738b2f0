"""`method: kaplan_meier`: survival at a time, the restricted mean and quantiles, arm by arm."""

from dataclasses import replace

import numpy as np

from trialgap.config.analyses.estimand_settings import (
    EstimandSettings,
    QuantileEstimand,
    RestrictedMeanEstimand,
    SurvivalEstimand,
    kind_of,
    labelled,
)
from trialgap.config.analyses.event_settings import KaplanMeierSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.outputs import Note, Output, Target
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.core.wording import estimand_name, joined
from trialgap.hypotheses.student import critical_value
from trialgap.methods.context import Context
from trialgap.methods.follow_up_wording import describe_loss, small_trial_notes
from trialgap.methods.observed_follow_up import with_follow_up
from trialgap.methods.survival.cox import observed_times
from trialgap.methods.survival.curve_estimands import curve_ends, model_of_curves
from trialgap.methods.survival.curve_limits import quantile_profiles, survival_profile
from trialgap.models.kaplan_meier import KaplanMeier

Step = Context[KaplanMeierSettings]

_DESCRIPTIONS = {
    "survival": (
        "The share without an event has Greenwood's standard error and a log-log interval, and "
        "arms are compared by combining their intervals."
    ),
    "restricted_mean": "The restricted mean is the area under the curve, with a Wald interval.",
    "quantile": (
        "Quantiles have Brookmeyer and Crowley's log-log intervals, and arms are compared by "
        "combining them."
    ),
}


def fit(context: Step) -> Output:
    return Output(notes=list(small_trial_notes(context.trial)))


def estimate(context: Step) -> Output:
    trial, rows, estimates, notes = context.trial, with_follow_up(context.trial), {}, []
    for label, estimand in labelled(planned_estimands(context)):
        estimates[Target("mar", label, trial.visits[0])] = record = record_of(trial, estimand, rows)
        if short := [
            trial.arm_called(trial.arms[i]) for i in np.flatnonzero(np.isnan(record.estimate))
        ]:
            text = (
                f"The {estimand_name(label)} is not reached in {joined(short)}: too few subjects "
                "had the event. It is left blank there, and so are its comparisons."
            )
            notes.append(Note(text, warning=True))
    return Output(notes=notes, estimates=estimates)


def planned_estimands(context: Step) -> list[EstimandSettings]:
    """By default, the restricted mean as far as every arm was followed."""
    trial = context.trial
    ends = curve_ends(trial, with_follow_up(trial))
    farthest = min(ends.min(), trial.followed().time.max())
    return context.settings.estimands or [RestrictedMeanEstimand(restricted_mean=farthest)]


def record_of(trial: Trial, estimand: EstimandSettings, rows: Ints) -> ArmEstimates:
    """From the observed times of the subjects `rows`."""
    values = observed_times(trial)[rows]
    by_arm = [values[trial.arm[rows] == arm] for arm in range(len(trial.arms))]
    curves = [KaplanMeier(own[None, :, 0], own[None, :, 1] > 0) for own in by_arm]
    if isinstance(estimand, QuantileEstimand):
        return _quantiles(curves, by_arm, estimand.quantile.level)
    assert isinstance(estimand, SurvivalEstimand | RestrictedMeanEstimand)
    record = model_of_curves(trial, estimand, rows).single(values)
    if isinstance(estimand, RestrictedMeanEstimand):
        return record
    known = (values[:, 0] >= estimand.survival) | (values[:, 1] > 0)
    sizes = np.bincount(trial.arm[rows], known)
    profile = [
        survival_profile(c, estimand.survival, n) for c, n in zip(curves, sizes, strict=True)
    ]
    return replace(record, profile=np.array(profile))


def describe(context: Step) -> str:
    kinds = dict.fromkeys(map(kind_of, planned_estimands(context)))
    sentences = [
        "Each arm's chance of being without an event was estimated by the Kaplan–Meier method.",
        *(_DESCRIPTIONS[kind] for kind in kinds),
        describe_loss(context.trial, "the arm"),
    ]
    return " ".join(filter(None, sentences))


def _quantiles(curves: list[KaplanMeier], by_arm: list[Floats], level: float) -> ArmEstimates:
    """The standard error only sums up the 95% interval, by its finite sides."""
    pairs = zip(curves, by_arm, strict=True)
    estimates = np.array([curve.quantile(level, own[:, 0].max()) for curve, own in pairs])
    profile, z = quantile_profiles(curves, level, estimates), critical_value(0.025, np.inf)
    sides = np.abs(profile[:, np.searchsorted(profile[0, :, 0], z), 1:] - estimates[:, None])
    finite = np.isfinite(sides)
    errors = np.where(finite, sides, 0.0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1) / z
    errors[np.isnan(estimates)] = np.nan
    sizes = np.array([len(own) for own in by_arm], float)
    return ArmEstimates(estimates, np.diag(errors**2), sizes, profile=profile)
