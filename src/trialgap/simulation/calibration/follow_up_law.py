"""Trials whose follow-up ends early as the real one's did, for counts and for times to event."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trialgap.config.analyses.imputation_settings import MultipleImputationSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.trial import Events, Trial
from trialgap.methods.context import Context
from trialgap.methods.lost_follow_up import assumed_arms, subject_shifts
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.premise import donors_of
from trialgap.simulation.calibration.subjects import BATCHES

_BATCH = 10_000


class Course(NamedTuple):
    """How each simulated subject's follow-up would end, if no event ended it."""

    donor: Ints
    arm: Ints
    seen: Floats
    """The time until which they are followed."""
    end: Floats
    """The time until which the estimand follows them: later than `seen` if they are lost."""
    model: Ints
    """The real subject whose loss they repeat, with its reason; -1 if they are not lost."""


class Departure(NamedTuple):
    """What holds of each subject after they are lost."""

    before: Ints
    after: Ints
    """The arms that they are taken to be like, as in `Assumed`."""
    shift: Floats


class FollowUpLaw(ABC):
    """Subjects are lost at each arm's own pace; the study ends follow-up at one pace for all."""

    def __init__(self, context: Context[Any], assumption: str) -> None:
        self.context, self.trial, self._assumption = context, context.trial, assumption
        self.follow_up, self.donors = context.trial.followed(), donors_of(context)

    @abstractmethod
    def observe(
        self, change: Change, course: Course, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each subject's time and count."""

    @abstractmethod
    def true_values(self, change: Change, estimand: str, course: Course, batch: int) -> Floats:
        """(arms,), from one batch in which every arm has the same subjects."""

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        donor = self.donors.draw(rng)
        course = self._course(donor, self.trial.arm, rng.random((2, len(donor))))
        time, count = self.observe(change, course, rng)
        planned = self.follow_up.planned[donor]
        follow_up = replace(self.follow_up, time=time, count=count, planned=planned)
        follow_up = replace(follow_up, administrative=follow_up.cut_short & (course.model < 0))
        events = self.trial.events
        if events is not None:
            reason = np.where(follow_up.lost, events.reason[course.model], -1)
            events = Events(np.where(reason < 0, 1, 0), reason, events.reasons)
        return replace(self.donors.trial_of(donor, follow_up.outcome, events), follow_up=follow_up)

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        batches = enumerate(self._population)
        return np.array([self.true_values(change, estimand, one, batch) for batch, one in batches])

    def departure(self, course: Course) -> Departure:
        lost, real = course.model >= 0, self._real_departures
        before, after = (np.where(lost, arm[course.model], course.arm) for arm in real[:2])
        return Departure(before, after, np.where(lost, real.shift[course.model], 0.0))

    @cached_property
    def _real_departures(self) -> Departure:
        if not isinstance(self.context.settings, MultipleImputationSettings):
            return Departure(self.trial.arm, self.trial.arm, np.zeros(len(self.trial.arm)))
        return Departure(
            *assumed_arms(self.context)[self._assumption], subject_shifts(self.context)
        )

    @cached_property
    def _population(self) -> list[Course]:
        count, arms = len(self.trial.arm), len(self.trial.arms)
        donor = np.tile(np.arange(count), -(-_BATCH // count))
        arm = np.repeat(np.arange(arms), len(donor))
        luck = self.context.rng("population").random((BATCHES, 2, len(donor)))
        return [self._course(np.tile(donor, arms), arm, np.tile(one, arms)) for one in luck]

    def _course(self, donor: Ints, arm: Ints, luck: Floats) -> Course:
        stopped, *losses = self._endings
        planned, times = self.follow_up.planned[donor], np.append(self.follow_up.time, np.inf)
        due = np.minimum(planned, times[stopped[0][np.searchsorted(stopped[1], luck[0])]])
        model = np.full(len(donor), -1)
        for index, (subjects, chances) in enumerate(losses):
            model[arm == index] = subjects[np.searchsorted(chances, luck[1, arm == index])]
        model[times[model] >= due] = -1
        lost = model >= 0
        return Course(
            donor, arm, np.where(lost, times[model], due), np.where(lost, planned, due), model
        )

    @cached_property
    def _endings(self) -> list[tuple[Ints, Floats]]:
        """For the study's own endings and then each arm's losses: the real subjects who ended so
        and last -1, with the chance of an ending up to each, by the Kaplan–Meier method."""
        follow_up, arm = self.follow_up, self.trial.arm
        kinds = [(np.ones(len(arm), bool), follow_up.administrative)]
        kinds += [(arm == index, follow_up.lost) for index in range(len(self.trial.arms))]
        endings = []
        for members, ended in kinds:
            curve = KaplanMeier(follow_up.time[None, members], ended[None, members])
            subjects = np.flatnonzero(members & ended)
            slot = np.searchsorted(curve.times[1:], follow_up.time[subjects])
            chances = -np.diff(curve.survival[0])[slot] / np.bincount(slot)[slot]
            endings.append((np.append(subjects, -1), np.cumsum(chances)))
        return endings
