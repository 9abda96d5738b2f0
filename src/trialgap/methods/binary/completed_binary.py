"""Completed data sets of a binary outcome: M models, each imputed D times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trialgap.core.arrays import Bools, Floats, Ints, row_blocks
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Output
from trialgap.estimation.analysis_model import AnalysisModel, Rows, arm_by_arm
from trialgap.imputation.binary_draws import Scale, draw_chances, multiply
from trialgap.methods.binary.logistic_models import Step, stored_models


@dataclass(frozen=True)
class ArmDraws:
    """All the random numbers behind one arm's imputations, whatever the multipliers."""

    missing: Ints
    chances: Floats
    """(M, D, missing): the chance of success under missing at random."""
    uniforms: Floats

    def imputed(self, multipliers: Floats, scale: Scale) -> Bools:
        """(M, D, missing) outcomes, for each model's multiplier (M,)."""
        return self.uniforms < multiply(self.chances, multipliers[:, None, None], scale)


def arm_rng(context: Step, arm: int, *purpose: str) -> np.random.Generator:
    """A stream named after the arm's first subject, so that it survives relabelling of arms."""
    return context.rng(*purpose, int(np.argmax(context.trial.arm == arm)))


def draw_arms(context: Step, visit: int, shape: tuple[int, int]) -> list[ArmDraws]:
    arms = []
    for data, links in stored_models(context, visit):
        rng = arm_rng(context, data.arm, "imputation", context.trial.visits[visit])
        chances = draw_chances(data.design, data.outcomes, links, shape[0] * shape[1], rng)
        chances = chances.reshape(*shape, len(data.missing))
        arms.append(ArmDraws(data.missing, chances, rng.random(chances.shape)))
    return arms


def impute_outcomes(context: Step, multipliers: Floats, imputations: int, scale: Scale) -> Output:
    """The cube `imputed`, for (M, arms) multipliers: every subject who lacks an analysed visit."""
    trial, visits = context.trial, context.visits()
    subjects, shape = _incomplete(context), (len(multipliers), imputations)
    size = shape[0] * shape[1] * len(visits) * max(len(subjects), len(trial.arms) ** 2)
    require_room(size, "imputations or visits")
    values = np.empty((len(visits), *shape, len(subjects)), dtype=np.int8)
    for completed, visit in zip(values, visits, strict=True):
        completed[...] = trial.outcome[subjects, visit] == 1
        for arm, draws in enumerate(draw_arms(context, visit, shape)):
            positions = np.searchsorted(subjects, draws.missing)
            completed[..., positions] = draws.imputed(multipliers[:, arm], scale)
    axes = {
        "visit": [trial.visits[visit] for visit in visits],
        "model": None,
        "imputation": None,
        "subject": [trial.subjects[index] for index in subjects],
    }
    return Output(cubes={"imputed": Cube(values, axes)} if len(subjects) else {})


def stored_fits(context: Step, visit: int, model: AnalysisModel, count: int) -> Floats:
    """The model's fit to each of the `count` stored data sets, a model's imputations together."""
    subjects, completed = _incomplete(context), np.empty((count, 0))
    if len(subjects):
        stored = context.earlier.cubes["imputed"].values[context.visits().index(visit)]
        completed = stored.reshape(count, -1)
    return _fits(context.trial.outcome[:, visit], subjects, completed, model)


def stressed_fits(
    context: Step,
    visit: int,
    model: AnalysisModel,
    shape: tuple[int, int],
    scale: Scale,
    multipliers: Callable[[int, float], Floats],
    planned: Floats,
) -> Rows:
    """`stored_fits` as a function of one parameter per arm, on the same random numbers.

    `multipliers` gives the (M,) multipliers for an arm and a value of its parameter.
    """
    arms = draw_arms(context, visit, shape)
    missing = np.concatenate([draws.missing for draws in arms])

    def fits(values: Floats) -> Floats:
        by_arm = [draws.imputed(multipliers(a, values[a]), scale) for a, draws in enumerate(arms)]
        imputed = np.concatenate(by_arm, axis=-1).reshape(shape[0] * shape[1], -1)
        return _fits(context.trial.outcome[:, visit], missing, imputed, model)

    return arm_by_arm(fits, planned) if model.separable else fits


def _fits(outcome: Floats, subjects: Ints, values: NDArray[Any], model: AnalysisModel) -> Floats:
    found = []
    for block in row_blocks(len(values), len(outcome), cells=200_000):
        completed = np.tile(outcome, (len(values[block]), 1))
        completed[:, subjects] = values[block]
        found.append(model.fit(completed))
    return np.concatenate(found)


def _incomplete(context: Step) -> Ints:
    return np.flatnonzero(np.isnan(context.trial.outcome[:, context.visits()]).any(axis=1))
