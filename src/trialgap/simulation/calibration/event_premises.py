"""The premises of the methods in `methods/counts` and `methods/survival`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import ConfigError
from trialgap.core.wording import estimand_name
from trialgap.estimation.survival_models import CoxModel
from trialgap.methods.context import Context
from trialgap.methods.counts.negative_binomial import model_of_counts
from trialgap.methods.survival.cox import model_of_hazards, observed_times
from trialgap.methods.survival.kaplan_meier import planned_estimands
from trialgap.models.kaplan_meier import KaplanMeier
from trialgap.simulation.calibration.follow_up_law import Course, FollowUpLaw
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.premise import Premise

_LOSS = (
    "Follow-up was lost at each arm's own pace, whatever the events; what it lacks followed the "
    "assumption, with any planned delta."
)


def counts(context: Context[Any]) -> Iterator[Premise]:
    text = f"Counts were negative binomial, as fitted, at a rate that is constant in time. {_LOSS}"
    return _premises(context, CountLaw, text)


def hazards(context: Context[Any]) -> Iterator[Premise]:
    return _premises(context, TimeLaw, f"Times followed the fitted Cox model. {_LOSS}")


def curves(context: Context[Any]) -> Iterator[Premise]:
    """Every simulated trial must estimate the same thing, so a default time is fixed here."""
    for target, record in context.earlier.estimates.items():
        if np.isnan(record.estimate).any():
            raise ConfigError(
                f"calibrate: the {estimand_name(target.estimand)} is not reached in every arm, so "
                "it has no true value to simulate. Put it in an analysis without `calibrate`."
            )
    settings = context.settings.model_copy(update={"estimands": planned_estimands(context)})
    text = f"Times followed each arm's own curve. {_LOSS}"
    yield Premise("mar", CurveLaw(context, "mar"), _as_analysed(settings), text)


def _premises(context: Context[Any], law: type[FollowUpLaw], text: str) -> Iterator[Premise]:
    planned = getattr(context.settings, "assumptions", [])
    for position, name in enumerate(dict.fromkeys(t.assumption for t in context.earlier.estimates)):
        own = {"assumptions": [planned[position]]} if planned else {}
        settings = _as_analysed(context.settings.model_copy(update=own))
        yield Premise(name, law(context, name), settings, text)


def _as_analysed(settings: Any) -> Any:
    return settings.model_copy(update={"after_event": "keep"})


class CountLaw(FollowUpLaw):
    @cached_property
    def _fit(self) -> tuple[Floats, Floats, float]:
        """Each arm's log rate, what each donor's covariates add, and the dispersion."""
        everyone, arms = np.arange(len(self.trial.arm)), len(self.trial.arms)
        model, _ = model_of_counts(self.context, everyone, completed=False)
        (found,) = model.parameters(self.follow_up.count[None], np.ones((1, 1))).parameters
        return found[:arms], model.covariates @ found[arms:-1], float(found[-1])

    def observe(
        self, change: Change, course: Course, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        mean, k = self._rates(change, course, course.arm) * course.seen, self._fit[2]
        frailty = rng.gamma(1 / k, k, len(mean)) if k else 1.0
        return course.seen, rng.poisson(mean * frailty).astype(float)

    def true_values(self, change: Change, estimand: str, course: Course, batch: int) -> Floats:
        """The log of the subjects' mean rate, from what each is expected to have."""
        departure, k = self.departure(course), self._fit[2]
        own, before, after = (self._rates(change, course, a) for a in (course.arm, *departure[:2]))
        frailty = (1 + k * own * course.seen) / (1 + k * before * course.seen)
        unseen = 1 - course.seen / np.where(course.end > 0, course.end, 1.0)
        rates = own * (1 - unseen) + frailty * after * np.exp(departure.shift) * unseen
        means = np.bincount(course.arm, rates) / np.bincount(course.arm)
        return np.log(means * self.follow_up.per)

    def _rates(self, change: Change, course: Course, arm: Ints) -> Floats:
        levels, effects, _ = self._fit
        return np.exp(change.applied(levels)[arm] + effects[course.donor]) / self.follow_up.per


class TimeLaw(FollowUpLaw):
    """Between the real event times the hazard is constant, so that simulated times do not tie."""

    @cached_property
    def _model(self) -> CoxModel:
        return model_of_hazards(self.context, np.arange(len(self.trial.arm)))[0]

    @cached_property
    def _fit(self) -> tuple[Floats, Floats, list[tuple[Floats, Floats]]]:
        """Each arm's log hazard, what each donor's covariates add, and the cumulative hazards."""
        likelihood = self._model.likelihood(observed_times(self.trial)[None], np.ones((1, 1)))
        found, others = likelihood.fit().parameters, len(self.trial.arms) - 1
        hazards = zip(likelihood.sets.times, likelihood.cumulative_hazard(found)[0], strict=True)
        return (
            np.append(0.0, found[0, :others]),
            self._model.covariates @ found[0, others:],
            [(times[np.isfinite(times)], own[np.isfinite(times)]) for times, own in hazards],
        )

    def observe(
        self, change: Change, course: Course, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        time = self._times(change, course, rng.standard_exponential(len(course.arm)))
        return np.minimum(time, course.seen), (time <= course.seen).astype(float)

    def true_values(self, change: Change, estimand: str, course: Course, batch: int) -> Floats:
        """For `hazard`, each arm's log ratio to the control that Cox's model tends to."""
        arms = len(self.trial.arms)
        luck = self.context.rng("true times", batch).standard_exponential(len(course.arm) // arms)
        time = self._times(change, course, np.tile(luck, arms))
        kind, _, number = estimand.rpartition("_")
        by_arm = time.reshape(arms, -1)
        if kind == "survival":
            return np.asarray((by_arm > float(number)).mean(axis=1))
        if kind == "restricted_mean":
            return np.asarray(np.minimum(by_arm, float(number)).mean(axis=1))
        if kind == "quantile":
            reached = np.minimum(by_arm, self.follow_up.time.max())
            return np.quantile(reached, float(number), axis=1)
        covariates, stratum = (
            self._model.covariates[course.donor],
            self._model.stratum[course.donor],
        )
        values = np.column_stack([np.minimum(time, course.end), time <= course.end])
        likelihood = CoxModel(course.arm, covariates, stratum).likelihood(values[None], np.ones(1))
        return np.append(0.0, likelihood.fit().parameters[0, : arms - 1])

    def _baseline_of(self, change: Change, course: Course) -> Ints:
        return self._model.stratum[course.donor]

    def _times(self, change: Change, course: Course, luck: Floats) -> Floats:
        """Whether followed or not; infinite where there is no event by the last real one."""
        levels, effects, hazards = self._fit
        departure, levels = self.departure(course), change.applied(levels)
        wait = luck * np.exp(-levels[course.arm] - effects[course.donor])
        pace = np.exp(levels[departure.after] + departure.shift - levels[course.arm])
        baseline, time = self._baseline_of(change, course), np.empty(len(luck))
        for index, (times, hazard) in enumerate(hazards):
            own = baseline == index
            left = np.maximum(wait[own] - np.interp(course.seen[own], times, hazard), 0.0)
            goal = wait[own] + left * (1 / pace[own] - 1)
            time[own] = np.interp(goal, hazard, times, right=np.inf)
        return time


class CurveLaw(TimeLaw):
    """Each arm has its own baseline hazard. A moved arm takes that of the one it is like."""

    @cached_property
    def _fit(self) -> tuple[Floats, Floats, list[tuple[Floats, Floats]]]:
        hazards, time, event = [], self.follow_up.time, self.follow_up.count > 0
        for arm in range(len(self.trial.arms)):
            own = self.trial.arm == arm
            curve = KaplanMeier(time[None, own], event[None, own])
            hazards.append((curve.times, -np.log(np.maximum(curve.survival[0], 1e-9))))
        return np.zeros(len(hazards)), np.zeros(len(time)), hazards

    def _baseline_of(self, change: Change, course: Course) -> Ints:
        return np.where(course.arm == change.arm, change.like, course.arm)
