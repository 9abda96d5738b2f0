"""Sentences that the methods for counts and for times to event share."""

import math
from collections.abc import Iterator

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.imputation_settings import MultipleImputationSettings, Shift
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, joined
from trialgap.methods.context import Context
from trialgap.methods.reference_arms import describe_reference
from trialgap.methods.scenarios import assumptions_named, refers_to_an_arm
from trialgap.methods.shifts import planned_shifts, rules_of

PACE = {"count": "rate", "time_to_event": "hazard"}

_FEW_SUBJECTS = 50
_FEW_EVENTS = 20


def regressors(context: Context[AnalysisSettings]) -> str:
    return joined(["the arm", *context.settings.covariates])


def describe_loss(trial: Trial, given: str) -> str:
    """For an analysis of the observed follow-up alone."""
    if not (lost := trial.followed().lost.sum()):
        return ""
    return (
        f"Follow-up ended early for {counted(lost, 'subject')}; what it lacks was taken to be "
        f"missing at random, given {given}."
    )


def describe_imputation(context: Context[MultipleImputationSettings], model: str) -> str:
    """`model` says how events were drawn."""
    trial, settings = context.trial, context.settings
    pace = PACE[trial.kind]
    meanings = {
        "mar": f"a subject keeps their own arm's {pace}",
        "jump_to_reference": f"a subject takes the reference arm's {pace} from the time of loss",
        "copy_reference": f"a subject is taken to have had the reference arm's {pace} throughout",
    }
    if trial.kind == "time_to_event":
        meanings["copy_reference"] += ", which for a first event is the same as a jump to it"
    named = assumptions_named(settings)
    sentences = [
        f"The lost follow-up of {counted(trial.followed().lost.sum(), 'subject')} was imputed "
        f"{settings.imputations} times, up to its planned end. {model}",
        *(f"Under {assumption_name(name)}, {meanings[name]}." for name in named),
        *[describe_reference(trial, settings)] * refers_to_an_arm(settings),
        *(f"{_describe_shift(trial, rule)}." for rule in rules_of(settings)),
        "The completed data sets' results were pooled by Rubin's rules.",
    ]
    return " ".join(sentences)


def imputation_notes(context: Context[MultipleImputationSettings]) -> Iterator[Note]:
    trial, settings = context.trial, context.settings
    lost = trial.followed().lost
    if not lost.any():
        yield Note("No follow-up was lost, so nothing was imputed.")
    for rule in rules_of(settings):
        alone = settings.model_copy(update={"delta": [rule.model_copy(update={"shift": 1.0})]})
        count = np.count_nonzero(planned_shifts(trial, alone)[lost])
        yield Note(f"{_describe_shift(trial, rule)}: {counted(count, 'subject')}.", count == 0)


def small_trial_notes(trial: Trial) -> Iterator[Note]:
    """The conventional tests rest on large samples."""
    events = np.bincount(trial.arm, trial.followed().count, len(trial.arms))
    small = (trial.arm_sizes < _FEW_SUBJECTS) | (events < _FEW_EVENTS)
    if small.any():
        arms = [
            f"{trial.arm_called(trial.arms[arm])} has "
            f"{counted(trial.arm_sizes[arm], 'subject')} and "
            f"{counted(events[arm], 'event')}"
            for arm in np.flatnonzero(small)
        ]
        text = (
            f"These tests and intervals are for large samples, and {joined(arms)}. They may then "
            "be too confident: `calibrate` measures by how much."
        )
        yield Note(text, warning=True)


def _describe_shift(trial: Trial, rule: Shift) -> str:
    arms = joined([trial.arm_called(arm) for arm in rule.arm]) or "every arm"
    reasons = f" after {joined(rule.reason, 'or')}" * bool(rule.reason)
    return (
        f"A delta of {rule.shift:g} multiplied the {PACE[trial.kind]} in lost follow-up by "
        f"{math.exp(rule.shift):.3g} in {arms}{reasons}"
    )
