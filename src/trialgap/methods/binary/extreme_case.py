"""Count every missing binary outcome as a success (`best_case`) or a failure (`worst_case`)."""

from functools import partial

import numpy as np

from trialgap.config.analyses.binary_settings import ExtremeCaseSettings
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Note, Output
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.completed_data import CompletedData, filled_once
from trialgap.methods.context import Context, Occasion
from trialgap.methods.planned_model import describe_outcome_model
from trialgap.methods.single_data_set import estimate_values, store_values

Step = Context[ExtremeCaseSettings]

_FILLED_WITH = {"best_case": "success", "worst_case": "failure"}


def fit(context: Step) -> Output:
    trial, visits = context.trial, context.visits()
    for visit in visits:
        require_outcomes(trial, visit, least=1)
    notes = [] if trial.observed[:, visits].all() else [_caution(context)]
    return store_values(context, partial(_filled, context)) + Output(notes=notes)


def planned_assumption(context: Step) -> str:
    return context.settings.method


def estimate(context: Step) -> Output:
    return estimate_values(context, planned_assumption(context))


def completed_data(context: Step, at: Occasion) -> list[CompletedData]:
    return filled_once(context, partial(_filled, context))


def describe(context: Step) -> str:
    return (
        f"Every missing outcome was counted as a {_FILLED_WITH[context.settings.method]}, in all "
        f"arms alike. {describe_outcome_model(context)}"
    )


def _filled(context: Step, visit: int) -> Floats:
    fill = float(context.settings.method == "best_case")
    return np.nan_to_num(context.trial.outcome[:, visit], nan=fill)


def _caution(context: Step) -> Note:
    text = (
        f"Counting every missing outcome as a {_FILLED_WITH[context.settings.method]} tends to "
        "make the arms look more alike, and treats guesses as data. It is not a cautious "
        "analysis of non-inferiority or equivalence: with 20% missing completely at random, "
        "Sidi and Harel (2020) found a type I error of up to 10% at a nominal 2.5%."
    )
    return Note(text, warning=True)
