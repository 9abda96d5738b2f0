"""`method: multiple_imputation` on a binary outcome: logistic models by arm, and Rubin's rules."""

from collections.abc import Callable
from functools import partial

import numpy as np

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings, name_of
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, Target
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.estimation.analysis_model import AnalysisModel, arm_by_arm
from trialgap.methods.assumption_wording import describe_assumptions
from trialgap.methods.binary.completed_binary import impute_outcomes, missing_arms, stored_draws
from trialgap.methods.binary.every_visit import completed_successes
from trialgap.methods.binary.logistic_models import fit_models, fitted_trial
from trialgap.methods.binary.model_wording import describe_models
from trialgap.methods.binary.success_chances import ASSUMPTIONS
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Context, Occasion, Stress
from trialgap.methods.planned_model import (
    describe_outcome_model,
    model_of_outcome,
    require_estimates,
)
from trialgap.methods.scenarios import (
    assumptions_named,
    refers_to_an_arm,
    scenarios,
)
from trialgap.methods.shifts import (
    arm_shifts,
    describe_shift,
    planned_shifts,
    rules_of,
    shift_notes,
)

Step = Context[MultipleImputationSettings]

_LARGEST_SHIFT = 50.0
_MAP_REACH = 4.0


def fit(context: Step) -> Output:
    return fit_models(context)


def impute(context: Step) -> Output:
    settings = context.settings
    if others := [name for name in assumptions_named(settings) if name not in ASSUMPTIONS]:
        raise ConfigError(
            f"assumptions: {others[0]} does not apply to a binary outcome. Use "
            f"{joined(list(ASSUMPTIONS), 'or')}, with any `delta`; or `after_event: failure`."
        )
    assumed = scenarios(fitted_trial(context), settings)
    output = Output(notes=[note for one in assumed for note in one.notes])
    if all(one.kept_out.any() for one in assumed):  # show a model that some result rests on
        output += fit_models(context, assumed[0].kept_out)
    unshifted = np.ones((settings.imputations, len(context.trial.arms)))
    return output + impute_outcomes(context, unshifted, 1, "odds", assumed)


def estimate(context: Step) -> Output:
    trial, settings = context.trial, context.settings
    if any(estimand not in ("mean", "proportion") for estimand in settings.estimands):
        raise ConfigError("estimands: a binary outcome has only its proportion. Remove the others.")
    estimates, notes = {}, shift_notes(trial, settings, context.visits())
    models = {visit: model_of_outcome(context, visit) for visit in context.visits()}
    for index, assumption in enumerate(settings.assumptions):
        for visit, (model, on_model) in models.items():
            record = _shifted(context, index, visit, model)(arm_shifts(trial, settings))
            target = context.mean_target(name_of(assumption), visit)
            estimates[target] = require_estimates(trial, record, target.visit)
            notes += on_model
    return Output(notes=notes, estimates=estimates)


def stress(context: Step, target: Target) -> Stress:
    """The parameter replaces an arm's planned delta. Shifts by visit or reason stay on top."""
    visit, settings = context.trial.visits.index(target.visit), context.settings
    targets = [context.mean_target(name_of(one), visit) for one in settings.assumptions]
    shifts = arm_shifts(context.trial, settings)
    reach = max(_MAP_REACH, float(np.abs(shifts).max()))
    model, _ = model_of_outcome(context, visit)
    return Stress(
        parameter="shift in log odds",
        planned=shifts,
        default_range=(-reach, reach),
        estimates=_shifted(context, targets.index(target), visit, model),
        limits=(-_LARGEST_SHIFT, _LARGEST_SHIFT),
    )


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    def imputed(assumption: int, own: Step, visit: int) -> Bools:
        draws = stored_draws(own, visit, (own.settings.imputations, 1), assumption)
        odds = odds_multipliers(own.trial, own.settings)[~own.trial.observed[:, visit], visit]
        return draws.imputed(odds[None], "odds")

    return [
        completed_successes(context, name_of(assumption), impute, partial(imputed, index))
        for index, assumption in enumerate(context.settings.assumptions)
    ]


def describe(context: Step) -> str:
    trial, settings = context.trial, context.settings
    sentences = [
        f"Missing outcomes were imputed {settings.imputations} times, each time with newly drawn "
        f"coefficients. {describe_models(context)}",
        *describe_assumptions(trial, settings),
    ]
    if rules := rules_of(settings):
        shifts = joined([describe_shift(trial, rule) for rule in rules])
        sentences.append(f"The missing subjects' chance of success was then shifted by {shifts}.")
    sentences += [
        describe_outcome_model(context),
        "The results were pooled by Rubin's (1987) rules.",
    ]
    if refers_to_an_arm(settings):
        sentences.append(
            "Under reference-based assumptions Rubin's variance exceeds the estimator's variance "
            "over repeated trials."
        )
    return " ".join(sentences)


def odds_multipliers(trial: Trial, settings: MultipleImputationSettings) -> Floats:
    """(subjects, visits): `delta`, which for a binary outcome is added to the log odds."""
    shifts = planned_shifts(trial, settings)
    if np.abs(shifts).max() > _LARGEST_SHIFT:
        raise ConfigError(f"delta: a shift in log odds must lie within ±{_LARGEST_SHIFT:g}.")
    return np.exp(shifts)


def _shifted(
    context: Step, assumption: int, visit: int, model: AnalysisModel
) -> Callable[[Floats], ArmEstimates]:
    """The estimates for each arm's shift, on the random numbers of the stored imputations."""
    trial, settings = context.trial, context.settings
    draws = stored_draws(context, visit, (settings.imputations, 1), assumption)
    planned, arms = arm_shifts(trial, settings), missing_arms(context, visit)
    odds = odds_multipliers(trial, settings)[~trial.observed[:, visit], visit]

    def fits(shifts: Floats) -> Floats:
        return draws.fits(model, (odds * np.exp(shifts - planned)[arms])[None], "odds")

    rows = arm_by_arm(fits, planned) if model.separable else fits
    return lambda shifts: model.by_rubin(rows(shifts))
