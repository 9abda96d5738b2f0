"""For each kind of analysis, the law of trials under which its assumption is true.

A settings class names its function here in `premise`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trialgap.config.analyses.adjustment_settings import EmpiricalLikelihoodSettings
from trialgap.config.analyses.binary_settings import TwoStageSettings
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.estimand_settings import DistributionEstimand
from trialgap.config.analyses.imputation_settings import name_of
from trialgap.config.analyses.mmrm_settings import MmrmSettings
from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.core.design import subject_design
from trialgap.core.terms import Term, main_effects
from trialgap.methods.binary.binary_imputation import log_odds_shifts
from trialgap.methods.binary.two_stage import planned_multipliers
from trialgap.methods.context import Context
from trialgap.methods.normal.ls_means import equal_margins, observed_margins
from trialgap.methods.normal.mean_model import fit_model
from trialgap.methods.normal.mmrm import fitted_outcome
from trialgap.methods.weighting.arm_problems import models_by_arm
from trialgap.simulation.calibration.chain_law import ChainLaw
from trialgap.simulation.calibration.imputed_law import ImputedLaw
from trialgap.simulation.calibration.law import Law
from trialgap.simulation.calibration.normal_law import MixedLaw, NormalModel
from trialgap.simulation.calibration.subjects import Donors
from trialgap.simulation.calibration.visitwise_law import (
    VisitModel,
    VisitwiseLaw,
    fit_absence,
    fit_outcomes,
)

Step = Context[AnalysisSettings]

_BY_ARM = "Outcomes went missing completely at random, at each arm's own rate."
_BY_COVARIATES = (
    "Outcomes went missing at each arm's own rate, depending on the covariates but not on earlier "
    "outcomes, which this method does not use."
)
_BY_HISTORY = (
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


def premises_of(context: Step) -> Iterator[Premise]:
    """One for each assumption of a finished analysis."""
    return _PREMISES[context.settings.premise](context)


def adjusted_completers(context: Step) -> Iterator[Premise]:
    yield _only(context, _visitwise(context, main_effects(context.settings.covariates)), _BY_ARM)


def completers(context: Step) -> Iterator[Premise]:
    yield _only(context, _visitwise(context, []), _BY_ARM)


def changes(context: Step) -> Iterator[Premise]:
    baseline = context.trial.baseline_name
    terms = [] if baseline is None or context.trial.change_from_baseline else [(baseline,)]
    yield _only(context, _visitwise(context, terms), _BY_ARM)


def regression_by_arm(context: Step) -> Iterator[Premise]:
    terms = main_effects(context.settings.covariates)
    yield _only(context, _visitwise(context, terms, terms), _BY_COVARIATES)


def working_models(context: Context[EmpiricalLikelihoodSettings]) -> Iterator[Premise]:
    """The largest outcome model and the largest response model are right."""

    def largest(key: str) -> list[Term]:
        by_arm = models_by_arm(context.trial, context.settings, key)
        terms = (term for models in by_arm for term in max([[], *models], key=len))
        return list(dict.fromkeys(terms))

    law = _visitwise(context, largest("outcome_models"), largest("response_models"))
    yield _only(context, law, _BY_COVARIATES)


def extreme_case(context: Step) -> Iterator[Premise]:
    succeeds = _assumption(context) == "best_case"
    text = (
        f"{_BY_ARM} Every missing outcome really was a {'success' if succeeds else 'failure'}, so "
        "the true effect is that on this composite outcome, not on the outcome as measured."
    )
    yield _only(context, _visitwise(context, [], filled_with=float(succeeds)), text)


def response_model(context: Context[NonignorableSettings]) -> Iterator[Premise]:
    trial, settings, models = context.trial, context.settings, {}
    terms = main_effects([*settings.covariates, *settings.instruments])
    stored = context.earlier.cubes["coefficients"].values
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
    premise = _only(context, VisitwiseLaw(_donors(context), models), text)
    yield replace(premise, settings=settings.model_copy(update={"gamma_grid": []}))


def mixed_model(context: Context[MmrmSettings]) -> Iterator[Premise]:
    trial, settings, outcome = context.trial, context.settings, fitted_outcome(context)
    fitted = fit_model(trial, settings.model, settings.covariates, outcome)
    equal = settings.ls_means == "equal"
    rows = equal_margins(fitted.mean, outcome) if equal else observed_margins(fitted.mean)
    law = MixedLaw(NormalModel(_donors(context), fitted), (rows @ fitted.fit.coefficients).T)
    yield _only(context, law, _BY_HISTORY)


def imputation(context: Context[Any]) -> Iterator[Premise]:
    trial, settings = context.trial, context.settings
    text = f"{_BY_HISTORY} Missing outcomes followed the assumption, with any planned delta."
    if trial.binary:
        yield _only(context, ChainLaw(context, np.exp(log_odds_shifts(context)), "odds"), text)
        return
    estimands = [one for one in settings.estimands if not isinstance(one, DistributionEstimand)]
    for assumption in settings.assumptions:
        alone = settings.model_copy(update={"assumptions": [assumption], "estimands": estimands})
        law = ImputedLaw(replace(context, settings=alone), _donors(context))
        yield Premise(name_of(assumption), law, alone, text)


def multipliers(context: Context[TwoStageSettings]) -> Iterator[Premise]:
    text = (
        f"{_BY_HISTORY} Each arm's true multiplier was the mean of its law, so any doubt about it "
        "makes the analysis cautious by design."
    )
    law = ChainLaw(context, planned_multipliers(context), context.settings.multiplier_scale)
    yield _only(context, law, text)


_PREMISES: dict[str, Callable[[Context[Any]], Iterator[Premise]]] = {
    "adjusted_completers": adjusted_completers,
    "completers": completers,
    "changes": changes,
    "regression_by_arm": regression_by_arm,
    "working_models": working_models,
    "extreme_case": extreme_case,
    "response_model": response_model,
    "mixed_model": mixed_model,
    "imputation": imputation,
    "multipliers": multipliers,
}


def _assumption(context: Step) -> str:
    return next(iter(context.earlier.estimates)).assumption


def _only(context: Step, law: Law, description: str) -> Premise:
    return Premise(_assumption(context), law, context.settings, description)


def _donors(context: Step) -> Donors:
    return Donors(context.trial, getattr(context.settings, "strata", ()))


def _visitwise(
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
    return VisitwiseLaw(_donors(context), models, filled_with)
