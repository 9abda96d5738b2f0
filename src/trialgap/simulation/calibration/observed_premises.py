"""The premises of the methods in `methods/observed`."""

from collections.abc import Iterator
from dataclasses import replace

from trialgap.config.analyses.observed_settings import CarriedForwardSettings, CompleteCaseSettings
from trialgap.core.terms import main_effects
from trialgap.methods.context import Context
from trialgap.methods.observed.carried_forward import filled
from trialgap.simulation.calibration.premise import (
    BY_ARM,
    BY_COVARIATES,
    Premise,
    Step,
    sole_premise,
    visitwise_law,
)


def adjusted_completers(context: Step) -> Iterator[Premise]:
    yield sole_premise(
        context, visitwise_law(context, main_effects(context.settings.covariates)), BY_ARM
    )


def completers(context: Context[CompleteCaseSettings]) -> Iterator[Premise]:
    terms = main_effects([] if context.settings.adjust == "none" else context.settings.covariates)
    yield sole_premise(context, visitwise_law(context, terms), BY_ARM)


def changes(context: Step) -> Iterator[Premise]:
    baseline = context.trial.baseline_name
    terms = [] if baseline is None or context.trial.change_from_baseline else [(baseline,)]
    yield sole_premise(context, visitwise_law(context, terms), BY_ARM)


def regression_by_arm(context: Step) -> Iterator[Premise]:
    terms = main_effects(context.settings.covariates)
    yield sole_premise(context, visitwise_law(context, terms, terms), BY_COVARIATES)


def carried_values(context: Context[CarriedForwardSettings]) -> Iterator[Premise]:
    outcome = context.trial.outcome.copy()
    for visit in context.visits():
        outcome[:, visit] = filled(context, visit)
    settings = context.settings.model_copy(update={"after_event": "keep"})
    whole = replace(context, recorded=replace(context.trial, outcome=outcome), settings=settings)
    text = (
        "Every missing outcome really was the value carried forward, so this checks the analysis "
        "model alone, not that assumption."
    )
    yield sole_premise(context, visitwise_law(whole, main_effects(settings.covariates)), text)
