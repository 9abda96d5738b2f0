"""Each missing subject's chance of success at one visit, under what is assumed about them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints, row_blocks
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.methods.binary.logistic_models import ArmModel, Step, arm_models, fitted_trial
from trialgap.methods.binary.model_wording import model_notes
from trialgap.methods.scenarios import Scenario

ASSUMPTIONS = ("mar", "jump_to_reference", "copy_reference")

_CELLS = 500_000


def arm_rng(context: Step, arm: int, *purpose: str) -> np.random.Generator:
    """A stream named after the arm's first subject, so that it survives relabelling of arms."""
    return context.rng(*purpose, int(np.argmax(context.trial.arm == arm)))


def alike_subjects(
    trial: Trial, scenario: Scenario | None, chosen: Bools, visit: int
) -> Iterator[tuple[Ints, int, int]]:
    """Groups of one arm, with the arm that they follow at the visit and the visit when they jump.

    To copy the reference is to jump to it before the first visit, and to be missing at random is
    to copy one's own arm.
    """
    followed, first = trial.arm, np.zeros_like(trial.arm)
    if scenario is not None:
        followed = np.where(
            scenario.first_affected <= visit, scenario.reference[followed], followed
        )
        jumps = scenario.assumes("jump_to_reference") & (followed != trial.arm)
        first = scenario.first_affected * jumps
    group = (trial.arm * len(trial.arms) + followed) * len(trial.visits) + first
    for key in np.unique(group[chosen]):
        subjects = np.flatnonzero(chosen & (group == key))
        yield subjects, int(followed[subjects[0]]), int(first[subjects[0]])


class Chances:
    """Draws from the models of one visit. Scenarios that fit the same outcomes share them."""

    def __init__(self, context: Step, visit: int, count: int, kept_out: Bools | None) -> None:
        self._context, self._visit, self._count = context, visit, count
        self._models = arm_models(context, fitted_trial(context, kept_out), visit)
        self._drawn: dict[tuple[int, ...], tuple[ArmModel, list[Floats], Bools]] = {}

    def under(self, scenario: Scenario | None) -> Floats:
        """(draws, subjects who lack the visit)"""
        trial = fitted_trial(self._context)
        missing = ~self._context.trial.observed[:, self._visit]
        chances, position = np.empty((self._count, missing.sum())), np.cumsum(missing) - 1
        for subjects, followed, first in alike_subjects(trial, scenario, missing, self._visit):
            model, own = self._models[followed], self._models[trial.arm[subjects[0]]]
            if first and model.visits != own.visits:
                shared = tuple(visit for visit in model.visits if visit in own.visits)
                model, own = replace(model, visits=shared), replace(own, visits=shared)
            jump = int(np.searchsorted(model.visits, first))
            for block in row_blocks(len(subjects), self._count * 2 ** len(model.visits), _CELLS):
                some = subjects[block]
                course = self._course(model, some)
                if jump:
                    course = self._course(own, some).jumped(course, jump)
                chances[:, position[some]] = course.chances(model.history(trial, some))
        return chances

    def notes(self) -> Iterator[Note]:
        """On the models that have been used."""
        for model, _, served in self._drawn.values():
            yield from model_notes(self._context, model, np.flatnonzero(served))

    def _course(self, model: ArmModel, subjects: Ints) -> Any:
        if (key := (model.arm, *model.visits)) not in self._drawn:
            rng = arm_rng(self._context, model.arm, "coefficients", model.trial.visits[self._visit])
            nobody = np.zeros(len(model.trial.arm), dtype=bool)
            self._drawn[key] = model, model.drawn(self._count, rng), nobody
        model, coefficients, served = self._drawn[key]
        served[subjects] = True
        return model.fitted.course(model.design.matrix[subjects], coefficients)
