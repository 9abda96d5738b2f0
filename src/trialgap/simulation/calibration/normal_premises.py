"""The premises of the methods in `methods/normal`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from trialgap.config.analyses.estimand_settings import (
    DistributionEstimand,
    EstimandSettings,
    ResponderEstimand,
)
from trialgap.config.analyses.imputation_settings import name_of
from trialgap.config.analyses.mmrm_settings import MmrmSettings
from trialgap.methods.context import Context
from trialgap.methods.normal.fitted_model import fit_model
from trialgap.methods.normal.ls_means import margins
from trialgap.simulation.calibration.imputed_law import ImputedLaw
from trialgap.simulation.calibration.normal_law import MixedLaw, NormalModel
from trialgap.simulation.calibration.premise import BY_HISTORY, Premise, sole_premise
from trialgap.simulation.calibration.subjects import Donors


def mixed_model(context: Context[MmrmSettings]) -> Iterator[Premise]:
    trial, settings, outcome = context.trial, context.settings, context.trial.outcome
    fitted = fit_model(trial, settings.model, settings.covariates, outcome)
    rows = fitted.mean.aliasing.reduced(margins(fitted.mean, settings.ls_means))
    means = (rows @ fitted.fit.coefficients).T
    if trial.assigned is not None:
        yield sole_premise(context, MixedLaw(NormalModel(Donors(trial), fitted), means), BY_HISTORY)
        return
    # Outcomes to be discarded are simulated too: they tell how subjects attend after an event.
    law = MixedLaw(NormalModel(Donors(context.recorded), fitted), means)
    yield replace(sole_premise(context, law, BY_HISTORY), settings=settings)


def imputation(context: Context[Any]) -> Iterator[Premise]:
    settings = context.settings
    text = f"{BY_HISTORY} Missing outcomes followed the assumption, with any planned delta."
    estimands = [
        _without_steps(one)
        for one in settings.estimands
        if not isinstance(one, DistributionEstimand)
    ]
    for assumption in settings.assumptions:
        alone = settings.model_copy(update={"assumptions": [assumption], "estimands": estimands})
        law = ImputedLaw(
            replace(context, settings=alone), Donors(context.recorded, settings.strata)
        )
        yield Premise(name_of(assumption), law, alone, text)


def _without_steps(estimand: EstimandSettings) -> EstimandSettings:
    """Simulated scores are continuous, so their true rate is at the threshold itself."""
    if not isinstance(estimand, ResponderEstimand):
        return estimand
    return ResponderEstimand(responder=estimand.responder.model_copy(update={"cut": "threshold"}))
