"""The premises of the methods in `methods/binary`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from trialgap.config.analyses.binary_settings import EarlierVisitsSettings, TwoStageSettings
from trialgap.config.analyses.imputation_settings import MultipleImputationSettings, name_of
from trialgap.methods.binary.binary_imputation import odds_multipliers
from trialgap.methods.binary.logistic_models import earlier_visits, fitted_trial, has_scores
from trialgap.methods.binary.two_stage import planned_multipliers
from trialgap.methods.context import Context, sole_assumption
from trialgap.simulation.calibration.chain_law import ChainLaw
from trialgap.simulation.calibration.premise import (
    BY_ARM,
    BY_HISTORY,
    Premise,
    Step,
    sole_premise,
    visitwise_law,
)


def extreme_case(context: Step) -> Iterator[Premise]:
    succeeds = sole_assumption(context) == "best_case"
    text = (
        f"{BY_ARM} Every missing outcome really was a {'success' if succeeds else 'failure'}, so "
        "the true effect is that on this composite outcome, not on the outcome as measured."
    )
    yield sole_premise(context, visitwise_law(context, [], filled_with=float(succeeds)), text)


def multipliers(context: Context[TwoStageSettings]) -> Iterator[Premise]:
    text = (
        "Each arm's true multiplier was the mean of its law, so any doubt about it makes the "
        "analysis cautious by design."
    )
    planned, settings = planned_multipliers(context), context.settings
    law = ChainLaw(
        context,
        lambda trial: planned[trial.arm, None] * np.ones(len(trial.visits)),
        settings.multiplier_scale,
    )
    yield Premise(sole_assumption(context), law, settings, _description(context, text))


def logistic_imputation(context: Context[MultipleImputationSettings]) -> Iterator[Premise]:
    text = _description(
        context, "Missing outcomes followed the assumption, with any planned delta."
    )
    for assumption in context.settings.assumptions:
        alone = context.settings.model_copy(update={"assumptions": [assumption]})
        law = ChainLaw(context, partial(odds_multipliers, settings=alone), "odds", alone)
        yield Premise(name_of(assumption), law, alone, text)


def _description(context: Context[EarlierVisitsSettings], text: str) -> str:
    if has_scores(fitted_trial(context)) and earlier_visits(context, context.visits()[-1]):
        text += (
            " The simulated trials have successes and failures but no scores. So they check "
            "imputation from earlier successes, whereas this analysis imputes from earlier scores."
        )
    return f"{BY_HISTORY} {text}"
