"""The premises of the methods in `methods/normal`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from trialgap.config.analyses.estimand_settings import DistributionEstimand
from trialgap.config.analyses.imputation_settings import name_of
from trialgap.config.analyses.mmrm_settings import MmrmSettings
from trialgap.methods.context import Context
from trialgap.methods.normal.ls_means import equal_margins, observed_margins
from trialgap.methods.normal.mean_model import fit_model
from trialgap.methods.normal.mmrm import fitted_outcome
from trialgap.simulation.calibration.imputed_law import ImputedLaw
from trialgap.simulation.calibration.normal_law import MixedLaw, NormalModel
from trialgap.simulation.calibration.premise import BY_HISTORY, Premise, donors_of, sole_premise


def mixed_model(context: Context[MmrmSettings]) -> Iterator[Premise]:
    trial, settings, outcome = context.trial, context.settings, fitted_outcome(context)
    fitted = fit_model(trial, settings.model, settings.covariates, outcome)
    equal = settings.ls_means == "equal"
    rows = equal_margins(fitted.mean, outcome) if equal else observed_margins(fitted.mean)
    law = MixedLaw(NormalModel(donors_of(context), fitted), (rows @ fitted.fit.coefficients).T)
    yield sole_premise(context, law, BY_HISTORY)


def imputation(context: Context[Any]) -> Iterator[Premise]:
    settings = context.settings
    text = f"{BY_HISTORY} Missing outcomes followed the assumption, with any planned delta."
    estimands = [one for one in settings.estimands if not isinstance(one, DistributionEstimand)]
    for assumption in settings.assumptions:
        alone = settings.model_copy(update={"assumptions": [assumption], "estimands": estimands})
        law = ImputedLaw(replace(context, settings=alone), donors_of(context))
        yield Premise(name_of(assumption), law, alone, text)
