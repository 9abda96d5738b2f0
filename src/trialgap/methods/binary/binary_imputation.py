"""`method: multiple_imputation` on a binary outcome: logistic models by arm, and Rubin's rules."""

from collections.abc import Callable

import numpy as np

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Note, Output, Target
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import joined
from trialgap.methods.binary.completed_binary import impute_outcomes, stored_fits, stressed_fits
from trialgap.methods.binary.logistic_models import describe_models, fit_models
from trialgap.methods.context import Context, Stress
from trialgap.methods.planned_model import (
    describe_outcome_model,
    model_of_outcome,
    require_estimates,
)

Step = Context[MultipleImputationSettings]

_LARGEST_SHIFT = 50.0
_MAP_REACH = 4.0


def fit(context: Step) -> Output:
    _refuse(context, "model", "Choose the predictors with `covariates` and `earlier_visits`.")
    _refuse(context, "bootstrap", "Nothing is resampled: remove it.")
    return fit_models(context)


def impute(context: Step) -> Output:
    for key in ("assumptions", "reference"):
        _refuse(context, key, "To depart from `mar`, use `delta` or `method: two_stage`.")
    unshifted = np.ones((context.settings.imputations, len(context.trial.arms)))
    return impute_outcomes(context, unshifted, 1, "odds")


def estimate(context: Step) -> Output:
    settings, shifts = context.settings, log_odds_shifts(context)
    if any(estimand not in ("mean", "proportion") for estimand in settings.estimands):
        raise ConfigError("estimands: a binary outcome has only its proportion. Remove the others.")
    estimates, notes = {}, []
    for visit in context.visits():
        model, on_model = model_of_outcome(context, visit)
        if shifts.any():
            record = _shifted(context, visit)(shifts)
        else:
            record = model.by_rubin(stored_fits(context, visit, model, settings.imputations))
        target = context.mean_target("mar", visit)
        estimates[target] = require_estimates(context.trial, record, target.visit)
        notes += on_model
    if shifts.any():
        notes.append(Note(_describe_shifts(context)))
    return Output(notes=notes, estimates=estimates)


def stress(context: Step, target: Target) -> Stress:
    shifts = log_odds_shifts(context)
    reach = max(_MAP_REACH, float(np.abs(shifts).max()))
    return Stress(
        parameter="shift in log odds",
        planned=shifts,
        default_range=(-reach, reach),
        estimates=_shifted(context, context.trial.visits.index(target.visit)),
        limits=(-_LARGEST_SHIFT, _LARGEST_SHIFT),
    )


def describe(context: Step) -> str:
    shifted = f" {_describe_shifts(context)}" if log_odds_shifts(context).any() else ""
    return (
        f"Missing outcomes were imputed {context.settings.imputations} times under missing at "
        f"random, each time with newly drawn coefficients. {describe_models(context)}{shifted} "
        f"{describe_outcome_model(context)} The results were pooled by Rubin's (1987) rules."
    )


def _refuse(context: Step, key: str, advice: str) -> None:
    if not context.settings.is_default(key):
        raise ConfigError(f"{key}: this setting does not apply to a binary outcome. {advice}")


def log_odds_shifts(context: Step) -> Floats:
    """Each arm's `delta`, which for a binary outcome is added to the log odds of success."""
    delta, trial = context.settings.delta, context.trial
    if isinstance(delta, list):
        raise ConfigError("delta: for a binary outcome write `{ARM: shift}`, in log odds.")
    shifts = np.zeros(len(trial.arms))
    for label, shift in delta.items():
        shifts[trial.arm_index(label, "delta")] += shift
    if np.abs(shifts).max() > _LARGEST_SHIFT:
        raise ConfigError(f"delta: a shift in log odds must lie within ±{_LARGEST_SHIFT:g}.")
    return shifts


def _describe_shifts(context: Step) -> str:
    by_arm = zip(context.trial.arms, log_odds_shifts(context), strict=True)
    amounts = joined([f"{shift:+g} in {arm}" for arm, shift in by_arm if shift])
    return f"The missing subjects' log odds of success were shifted by {amounts}."


def _shifted(context: Step, visit: int) -> Callable[[Floats], ArmEstimates]:
    """The estimates for each arm's shift, on the random numbers of the stored imputations."""
    count, (model, _) = context.settings.imputations, model_of_outcome(context, visit)

    def odds(arm: int, shift: float) -> Floats:
        return np.full(count, np.exp(shift))

    fits = stressed_fits(context, visit, model, (count, 1), "odds", odds, log_odds_shifts(context))
    return lambda shifts: model.by_rubin(fits(shifts))
