"""Count every missing binary outcome as a success (`best_case`) or a failure (`worst_case`)."""

import numpy as np

from trialgap.config.analyses.binary_settings import ExtremeCaseSettings
from trialgap.core.outputs import Cube, Note, Output
from trialgap.core.record import ArmEstimates
from trialgap.methods.arm_means import COVARIATES_UNUSED, require_outcomes
from trialgap.methods.context import Context

Step = Context[ExtremeCaseSettings]

_FILLED_WITH = {"best_case": "success", "worst_case": "failure"}


def fit(context: Step) -> Output:
    """Each arm's counts of successes, failures and missing outcomes."""
    trial, visits = context.trial, context.visits()
    for visit in visits:
        require_outcomes(trial, visit, least=1)
    outcomes = trial.outcome[:, visits].T
    kinds = np.stack([outcomes == 1, outcomes == 0, np.isnan(outcomes)], axis=1)
    counts = kinds @ np.eye(len(trial.arms))[trial.arm]
    axes = {
        "visit": [trial.visits[visit] for visit in visits],
        "outcome": ("success", "failure", "missing"),
        "arm": trial.arms,
    }
    return Output({"counts": Cube(counts, axes)}, notes=_notes(context, bool(kinds[:, 2].any())))


def estimate(context: Step) -> Output:
    method, estimates = context.settings.method, {}
    for visit, counts in zip(context.visits(), context.earlier.cubes["counts"].values, strict=True):
        successes, _, missing = counts
        subjects = counts.sum(axis=0)
        rates = (successes + missing * (_FILLED_WITH[method] == "success")) / subjects
        covariance = np.diag(rates * (1 - rates) / subjects)
        estimates[context.mean_target(method, visit)] = ArmEstimates(rates, covariance, subjects)
    return Output(estimates=estimates)


def describe(context: Step) -> str:
    return (
        f"Every missing outcome was counted as a {_FILLED_WITH[context.settings.method]}, in all "
        "arms alike, and the proportions were compared without adjustment."
    )


def _notes(context: Step, any_missing: bool) -> list[Note]:
    notes = []
    if any_missing:
        text = (
            f"Counting every missing outcome as a {_FILLED_WITH[context.settings.method]} tends to "
            "make the arms look more alike, and treats guesses as data. It is not a cautious "
            "analysis of non-inferiority or equivalence: with 20% missing completely at random, "
            "Sidi and Harel (2020) found a type I error of up to 10% at a nominal 2.5%."
        )
        notes.append(Note(text, warning=True))
    if context.settings.covariates:
        notes.append(COVARIATES_UNUSED)
    return notes
