"""Multiple imputation of lost follow-up: the steps that counts and times to event share.

A family draws its model's parameters and each lost subject's luck once. It then completes the data
under any assumption and delta from those draws, and names the models that analyse them.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.config.analyses.outcome_kinds import LARGEST_SHIFT
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import ConfigError
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Note, Output, Target
from trialgap.core.record import ArmEstimates
from trialgap.estimation.analysis_model import AnalysisModel, arm_by_arm
from trialgap.methods.context import Context, Stress
from trialgap.methods.follow_up_wording import PACE, imputation_notes
from trialgap.methods.observed_follow_up import require_determined
from trialgap.methods.scenarios import scenarios
from trialgap.methods.shifts import arm_shifts, planned_shifts

Step = Context[MultipleImputationSettings]
Complete = Callable[[Step, str, Floats], Floats]
"""From an assumption's name and every subject's shift to each imputation's values."""

_MAP_REACH = math.log(10)
_KEPT_FITS = 700
"""Enough for the tests of one target to share the refits of a default map."""


class Assumed(NamedTuple):
    """The arm that each subject is taken to be like, were their follow-up lost."""

    before: Ints
    after: Ints


def assumed_arms(context: Step) -> dict[str, Assumed]:
    """For each of the plan's assumptions."""
    arm, found = context.trial.arm, {}
    for scenario in scenarios(context.trial, context.settings):
        reference = scenario.reference[arm]
        found[scenario.name] = Assumed(
            np.where(scenario.assumes("copy_reference"), reference, arm),
            np.where(scenario.assumes("mar"), arm, reference),
        )
    return found


def require_imputable(context: Step) -> None:
    trial = context.trial
    if not trial.followed().has_plan:
        key = "count.planned" if trial.kind == "count" else "time_to_event.horizon"
        raise ConfigError(f"method: to impute lost follow-up, set its end in the trial's `{key}`.")
    require_room(context.settings.imputations * len(trial.arm), "imputations")


def by_assumption(context: Step, draw: Callable[[Assumed], Floats]) -> Cube:
    """`draw` gives (imputations, lost subjects) numbers."""
    assumed = assumed_arms(context)
    axes = {"assumption": list(assumed), "imputation": None, "subject": lost_subjects(context)}
    return Cube(np.stack([draw(one) for one in assumed.values()]), axes)


def drawn_under(context: Step, cube: str, assumption: str) -> Floats:
    stored = context.earlier.cubes[cube]
    values: Floats = stored.values[list(stored.axes["assumption"] or ()).index(assumption)]
    return values


def lost_subjects(context: Step) -> list[str]:
    return [context.trial.subjects[i] for i in np.flatnonzero(context.trial.followed().lost)]


def subject_shifts(context: Step) -> Floats:
    return planned_shifts(context.trial, context.settings)[:, 0]


def pooled_estimates(
    context: Step, complete: Complete, models: Mapping[str, AnalysisModel], notes: list[Note]
) -> Output:
    """`models` are by estimand."""
    trial, estimates = context.trial, {}
    for scenario in scenarios(trial, context.settings):
        values = complete(context, scenario.name, subject_shifts(context))[:, context.level]
        for estimand, model in models.items():
            record = require_determined(trial, _pooled(context, model, model.fit(values)))
            estimates[Target(scenario.name, estimand, trial.visits[0])] = record
        notes = [*notes, *scenario.notes]
    return Output(notes=[*notes, *imputation_notes(context)], estimates=estimates)


def delta_stress(context: Step, target: Target, complete: Complete, model: AnalysisModel) -> Stress:
    trial, planned = context.trial, arm_shifts(context.trial, context.settings)
    others = subject_shifts(context) - planned[trial.arm]

    @lru_cache(maxsize=_KEPT_FITS)
    def fits_at(*shifts: float) -> Floats:
        values = complete(context, target.assumption, others + np.take(shifts, trial.arm))
        return model.fit(values[:, context.level])

    def fits(shifts: Floats) -> Floats:
        return fits_at(*shifts)

    rows = arm_by_arm(fits, planned) if model.separable else fits
    reach = max(_MAP_REACH, float(np.abs(planned).max()))
    return Stress(
        parameter=f"log {PACE[trial.kind]} multiple",
        planned=planned,
        default_range=(-reach, reach),
        estimates=lambda shifts: require_determined(trial, _pooled(context, model, rows(shifts))),
        limits=(-LARGEST_SHIFT, LARGEST_SHIFT),
    )


def _pooled(context: Step, model: AnalysisModel, fits: Floats) -> ArmEstimates:
    return model.by_rubin(fits, small_sample=context.settings.df == "barnard_rubin")
