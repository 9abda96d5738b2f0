"""The premises of the methods in `methods/observed`."""

from collections.abc import Iterator

from trialgap.core.terms import main_effects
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


def completers(context: Step) -> Iterator[Premise]:
    yield sole_premise(context, visitwise_law(context, []), BY_ARM)


def changes(context: Step) -> Iterator[Premise]:
    baseline = context.trial.baseline_name
    terms = [] if baseline is None or context.trial.change_from_baseline else [(baseline,)]
    yield sole_premise(context, visitwise_law(context, terms), BY_ARM)


def regression_by_arm(context: Step) -> Iterator[Premise]:
    terms = main_effects(context.settings.covariates)
    yield sole_premise(context, visitwise_law(context, terms, terms), BY_COVARIATES)
