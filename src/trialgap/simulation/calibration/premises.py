"""For each method's module, the function that makes its assumption true in simulated trials."""

from collections.abc import Callable, Iterator
from typing import Any

from trialgap.methods.context import Context
from trialgap.simulation.calibration import (
    binary_premises,
    event_premises,
    normal_premises,
    observed_premises,
    weighting_premises,
)
from trialgap.simulation.calibration.premise import Premise, Step

PREMISES: dict[str, Callable[[Context[Any]], Iterator[Premise]]] = {
    "binary.binary_imputation": binary_premises.logistic_imputation,
    "binary.extreme_case": binary_premises.extreme_case,
    "binary.two_stage": binary_premises.multipliers,
    "counts.count_imputation": event_premises.counts,
    "counts.negative_binomial": event_premises.counts,
    "normal.conditional_mean": normal_premises.imputation,
    "normal.distributional": normal_premises.imputation,
    "normal.mmrm": normal_premises.mixed_model,
    "normal.multiple_imputation": normal_premises.imputation,
    "observed.ancova": observed_premises.adjusted_completers,
    "observed.carried_forward": observed_premises.carried_values,
    "observed.change_score": observed_premises.changes,
    "observed.complete_case": observed_premises.completers,
    "observed.koch": observed_premises.adjusted_completers,
    "observed.tsiatis": observed_premises.regression_by_arm,
    "survival.cox": event_premises.hazards,
    "survival.kaplan_meier": event_premises.curves,
    "survival.time_imputation": event_premises.hazards,
    "weighting.empirical_likelihood": weighting_premises.working_models,
    "weighting.nonignorable": weighting_premises.response_model,
}


def premises_of(context: Step) -> Iterator[Premise]:
    """One for each assumption of a finished analysis."""
    return PREMISES[context.settings.modules[context.trial.kind]](context)
