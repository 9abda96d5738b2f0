"""A law of trials under which an analysis's assumption is true, and parts to build one from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.terms import Term
from trialgap.methods.context import Context, sole_assumption
from trialgap.simulation.calibration.law import Law
from trialgap.simulation.calibration.subjects import Donors
from trialgap.simulation.calibration.visitwise_law import (
    VisitModel,
    VisitwiseLaw,
    fit_absence,
    fit_outcomes,
)

Step = Context[AnalysisSettings]

BY_ARM = "Outcomes went missing completely at random, at each arm's own rate."
BY_COVARIATES = (
    "Outcomes went missing at each arm's own rate, depending on the covariates but not on earlier "
    "outcomes, which this method does not use."
)
BY_HISTORY = (
    "Missed visits and dropout depended on the arm, the visit, the covariates and the previous "
    "outcome, as fitted."
)


@dataclass(frozen=True)
class Premise:
    assumption: str
    law: Law
    settings: AnalysisSettings
    """What to run on each simulated trial."""
    description: str
    """How outcomes go missing and what they are, for the report."""


def sole_premise(context: Step, law: Law, description: str) -> Premise:
    """The law is of the outcomes as analysed, to which `after_event` has been applied already."""
    settings = context.settings.model_copy(update={"after_event": "keep"})
    return Premise(sole_assumption(context), law, settings, description)


def donors_of(context: Step) -> Donors:
    return Donors(context.trial, getattr(context.settings, "strata", ()))


def visitwise_law(
    context: Step,
    outcome_terms: Sequence[Term],
    absence_terms: Sequence[Term] | None = None,
    filled_with: float | None = None,
) -> VisitwiseLaw:
    """A method that models absence also gives each arm its own slopes."""
    trial = context.trial
    models = {
        visit: VisitModel(
            *fit_outcomes(trial, visit, outcome_terms, own_slopes=absence_terms is not None),
            fit_absence(trial, visit, absence_terms or []),
            np.zeros((len(trial.arms), 1)),
        )
        for visit in context.visits()
    }
    return VisitwiseLaw(donors_of(context), models, filled_with)
