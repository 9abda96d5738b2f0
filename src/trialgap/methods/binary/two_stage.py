"""`method: two_stage`: nested multiple imputation of a binary outcome (Sidi and Harel, 2020)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from trialgap.config.analyses.binary_settings import Multiplier, TwoStageSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.outputs import Cube, Note, Output, Target, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import joined, percent
from trialgap.estimation.analysis_model import AnalysisModel, Rows, arm_by_arm
from trialgap.estimation.nested import variance_components, with_monte_carlo_error
from trialgap.imputation.multipliers import triangular_quantiles
from trialgap.methods.binary.completed_binary import impute_outcomes, missing_arms, stored_draws
from trialgap.methods.binary.every_visit import completed_successes
from trialgap.methods.binary.logistic_models import fit_models
from trialgap.methods.binary.model_wording import describe_models
from trialgap.methods.binary.success_chances import arm_rng
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Context, Occasion, Stress
from trialgap.methods.planned_model import (
    describe_outcome_model,
    model_of_outcome,
    require_estimates,
)

Step = Context[TwoStageSettings]

_NOTABLE_SHARE = 0.05
_MAP_REACH = {"probability": 2.0, "odds": 4.0}


def fit(context: Step) -> Output:
    return fit_models(context)


def impute(context: Step) -> Output:
    settings, laws = context.settings, _laws(context)
    multipliers = np.ones((settings.models, len(context.trial.arms)))
    for arm, law in laws.items():
        multipliers[:, arm] = _draw(law, arm_rng(context, arm, "multiplier"), settings.models)
    drawn = Output(
        cubes={"multipliers": Cube(multipliers, {"model": None, "arm": context.trial.arms})},
        notes=_multiplier_notes(context, multipliers),
    )
    scale = settings.multiplier_scale
    return drawn + impute_outcomes(context, multipliers, settings.imputations, scale)


def estimate(context: Step) -> Output:
    trial, settings = context.trial, context.settings
    estimates, components, notes = {}, [], []
    for visit in context.visits():
        model, on_model = model_of_outcome(context, visit)
        fits = _fits(context, visit, model)(planned_multipliers(context))
        target = context.mean_target(planned_assumption(context), visit)
        record = require_estimates(trial, model.nested(fits, settings.models), target.visit)
        estimates[target] = record if context.results_only else with_monte_carlo_error(record)
        components += _component_rows(context, visit, record) if context.explains else []
        notes += on_model
    return Output({}, {"variance_components": table_from_rows(components)}, notes, estimates)


def stress(context: Step, target: Target) -> Stress:
    """Slide each arm's law of multipliers along, keeping its shape and every random number."""
    trial, settings, planned = context.trial, context.settings, planned_multipliers(context)
    visit = trial.visits.index(target.visit)
    model, _ = model_of_outcome(context, visit)
    fits = _fits(context, visit, model)
    fits = arm_by_arm(fits, planned) if model.separable else fits
    reach = max(_MAP_REACH[settings.multiplier_scale], float(np.ceil(1.1 * planned.max())))
    return Stress(
        parameter="mean odds multiplier"
        if settings.multiplier_scale == "odds"
        else "mean multiplier",
        planned=planned,
        default_range=(0.0, reach),
        estimates=lambda means: model.nested(fits(means), settings.models),
        limits=(0.0, np.inf),
    )


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    settings, multipliers = context.settings, context.earlier.cubes["multipliers"].values

    def imputed(own: Step, visit: int) -> Bools:
        draws = stored_draws(own, visit, (settings.models, settings.imputations))
        return draws.imputed(multipliers[:, missing_arms(own, visit)], settings.multiplier_scale)

    completed = completed_successes(context, planned_assumption(context), impute, imputed)
    models = np.repeat(np.arange(1, settings.models + 1), settings.imputations)
    return [replace(completed, extras={"model": models[:, None, None]})]


def describe(context: Step) -> str:
    settings, laws = context.settings, _laws(context)
    by_arm = [
        f"{_describe_law(laws[arm]) if arm in laws else 'fixed at 1'} in "
        f"{context.trial.arm_called(label)}"
        for arm, label in enumerate(context.trial.arms)
    ]
    bounded = ", with the result kept between 0 and 1" * (settings.multiplier_scale != "odds")
    return (
        "Missing outcomes were imputed in two stages (Sidi and Harel, 2020). "
        f"{describe_models(context)} A missing subject's {settings.multiplier_scale} of success "
        f"under missing at random was multiplied by a factor{bounded}. The factor was "
        f"{joined(by_arm)}. For each of {settings.models} draws of the factors, "
        f"{settings.imputations} data sets were completed, each with newly drawn coefficients. "
        f"{describe_outcome_model(context)} "
        "The results were pooled by the rules for nested imputation."
    )


def planned_multipliers(context: Step) -> Floats:
    """(arms,): the mean of each arm's law, or 1 where the plan gives none."""
    centres = np.ones(len(context.trial.arms))
    for arm, law in _laws(context).items():
        centres[arm] = law.centre()
    return centres


def planned_assumption(context: Step) -> str:
    return "mar" if all(law.corners() == (1, 1, 1) for law in _laws(context).values()) else "mnar"


def _fits(context: Step, visit: int, model: AnalysisModel) -> Rows:
    """For the mean of each arm's multipliers."""
    settings, planned = context.settings, planned_multipliers(context)
    draws = stored_draws(context, visit, (settings.models, settings.imputations))
    drawn, arms = context.earlier.cubes["multipliers"].values, missing_arms(context, visit)
    scale = settings.multiplier_scale
    return lambda means: draws.fits(model, (drawn + (means - planned))[:, arms], scale)


def _laws(context: Step) -> dict[int, Multiplier]:
    return context.trial.by_arm(context.settings.multiplier, "multiplier")


def _draw(law: Multiplier, rng: np.random.Generator, models: int) -> Floats:
    levels = np.maximum(rng.random(models), np.finfo(float).tiny)
    lower, mode, upper = law.corners()
    if law.distribution == "uniform":
        return lower + levels * (upper - lower)
    if law.distribution == "triangular":
        return triangular_quantiles(levels, lower, mode, upper)
    normal: Floats = law.centre() + (law.sd or 0.0) * ndtri(levels)
    return normal


def _describe_law(law: Multiplier) -> str:
    lower, mode, upper = law.corners()
    if lower == upper:
        return f"fixed at {mode:g}"
    if law.distribution == "normal":
        return f"normal with mean {law.mean:g} and standard deviation {law.sd:g}"
    peak = f" with its peak at {mode:.4g}" if law.distribution == "triangular" else ""
    return f"{law.distribution} from {lower:.4g} to {upper:.4g}{peak}"


def _multiplier_notes(context: Step, multipliers: Floats) -> list[Note]:
    if (multipliers == 1).all():
        return [Note("Every multiplier is 1, so this analysis assumes missing at random.")]
    lacking = context.trial.arm[~context.trial.observed[:, context.visits()].all(axis=1)]
    idle = [context.trial.arms[arm] for arm in _laws(context) if arm not in lacking]
    text = f"`multiplier` has no effect in {joined(idle)}, where no outcome is missing."
    return [Note(text)] * bool(idle) + [
        Note(
            f"{percent(share)} of the multipliers drawn for {arm} were negative and acted as 0, "
            "which raises their mean. Use a narrower law, or one with `lower` and `upper`.",
            warning=True,
        )
        for arm, share in zip(context.trial.arms, (multipliers < 0).mean(axis=0), strict=True)
        if share >= _NOTABLE_SHARE
    ]


def _component_rows(context: Step, visit: int, record: ArmEstimates) -> list[dict[str, Any]]:
    arms = context.trial.arms
    pairs: list[tuple[int, int | None]] = [(arm, None) for arm in range(len(arms))]
    pairs += [(arm, 0) for arm in range(1, len(arms))]
    return [
        {
            "visit": context.trial.visits[visit],
            "arm": arms[arm],
            "versus": "" if versus is None else arms[versus],
            **vars(variance_components(record, record.difference_weights(arm, versus))),
        }
        for arm, versus in pairs
    ]
