"""The premises of the methods in `methods/binary`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialgap.config.analyses.binary_settings import TwoStageSettings
from trialgap.methods.binary.binary_imputation import log_odds_shifts
from trialgap.methods.binary.two_stage import planned_multipliers
from trialgap.methods.context import Context
from trialgap.simulation.calibration.chain_law import ChainLaw
from trialgap.simulation.calibration.premise import (
    BY_ARM,
    BY_HISTORY,
    Premise,
    Step,
    first_assumption,
    sole_premise,
    visitwise_law,
)


def extreme_case(context: Step) -> Iterator[Premise]:
    succeeds = first_assumption(context) == "best_case"
    text = (
        f"{BY_ARM} Every missing outcome really was a {'success' if succeeds else 'failure'}, so "
        "the true effect is that on this composite outcome, not on the outcome as measured."
    )
    yield sole_premise(context, visitwise_law(context, [], filled_with=float(succeeds)), text)


def multipliers(context: Context[TwoStageSettings]) -> Iterator[Premise]:
    text = (
        f"{BY_HISTORY} Each arm's true multiplier was the mean of its law, so any doubt about it "
        "makes the analysis cautious by design."
    )
    law = ChainLaw(context, planned_multipliers(context), context.settings.multiplier_scale)
    yield sole_premise(context, law, text)


def logistic_imputation(context: Context[Any]) -> Iterator[Premise]:
    text = f"{BY_HISTORY} Missing outcomes followed the assumption, with any planned delta."
    yield sole_premise(context, ChainLaw(context, np.exp(log_odds_shifts(context)), "odds"), text)
