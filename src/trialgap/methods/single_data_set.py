"""The steps of the methods that make one data set, by filling the gaps or leaving them out."""

from collections.abc import Callable

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Cube, Output
from trialgap.methods.planned_model import Step, model_of_outcome, require_estimates


def store_values(context: Step, values_at: Callable[[int], Floats]) -> Output:
    """`values_at` gives each subject's value at a visit, or NaN to leave them out."""
    trial, visits = context.trial, context.visits()
    axes = {"visit": [trial.visits[visit] for visit in visits], "subject": trial.subjects}
    return Output({"values": Cube(np.stack([values_at(visit) for visit in visits]), axes)})


def estimate_values(context: Step, assumption: str) -> Output:
    estimates, notes = {}, []
    for visit, values in zip(context.visits(), context.earlier.cubes["values"].values, strict=True):
        rows, target = np.flatnonzero(~np.isnan(values)), context.mean_target(assumption, visit)
        model, on_model = model_of_outcome(context, visit, rows)
        estimates[target] = require_estimates(
            context.trial, model.single(values[rows]), target.visit
        )
        notes += on_model
    return Output(notes=notes, estimates=estimates)
