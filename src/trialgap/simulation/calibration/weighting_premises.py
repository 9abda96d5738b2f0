"""The premises of the methods in `methods/weighting`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialgap.config.analyses.adjustment_settings import EmpiricalLikelihoodSettings
from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.core.design import subject_design
from trialgap.core.terms import Term, main_effects
from trialgap.methods.context import Context
from trialgap.methods.weighting.arm_problems import models_by_arm
from trialgap.methods.weighting.nonignorable import plausible_coefficients
from trialgap.simulation.calibration.premise import (
    BY_COVARIATES,
    Premise,
    donors_of,
    sole_premise,
    visitwise_law,
)
from trialgap.simulation.calibration.visitwise_law import (
    VisitModel,
    VisitwiseLaw,
    fit_outcomes,
)


def working_models(context: Context[EmpiricalLikelihoodSettings]) -> Iterator[Premise]:
    """The largest outcome model and the largest response model are right."""

    def largest(key: str) -> list[Term]:
        by_arm = models_by_arm(context.trial, context.settings, key)
        terms = (term for models in by_arm for term in max([[], *models], key=len))
        return list(dict.fromkeys(terms))

    law = visitwise_law(context, largest("outcome_models"), largest("response_models"))
    yield sole_premise(context, law, BY_COVARIATES)


def response_model(context: Context[NonignorableSettings]) -> Iterator[Premise]:
    trial, settings, models = context.trial, context.settings, {}
    terms = main_effects([*settings.covariates, *settings.instruments])
    stored, moved = plausible_coefficients(context)
    for visit, fitted in zip(context.visits(), stored, strict=True):
        # An arm with nobody missing has no response model.
        known = np.where(np.isfinite(fitted), fitted, 0.0)
        design = subject_design(trial, main_effects(settings.covariates), visit=visit).matrix
        outcomes = fit_outcomes(trial, visit, terms, own_slopes=True)
        models[visit] = VisitModel(*outcomes, -known[:, :-1] @ design.T, known[:, -1:])
    text = (
        "Outcomes went missing by each arm's response model, with its gamma, and the instruments "
        "acted only through the outcome."
    )
    if moved:
        text += " Where the data say little about gamma, it was the plausible value nearest to 0."
    premise = sole_premise(context, VisitwiseLaw(donors_of(context), models), text)
    yield replace(premise, settings=settings.model_copy(update={"gamma_grid": []}))
