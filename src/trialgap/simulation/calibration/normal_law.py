"""The law of trials under a fitted multivariate normal model, with outcomes missing at random."""

from dataclasses import dataclass, replace

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import visit_design
from trialgap.core.terms import main_effects
from trialgap.core.trial import Events, Trial, event_columns
from trialgap.methods.normal.fitted_model import FittedModel
from trialgap.simulation.calibration.attendance import Attendance
from trialgap.simulation.calibration.law import FITTED, Change
from trialgap.simulation.calibration.subjects import Donors


@dataclass(frozen=True)
class Cohort:
    """Simulated subjects, apart from their means. No `Change` alters who is missing."""

    arm: Ints
    donors: Ints
    residuals: Floats
    observed: Bools
    events: Events | None


class NormalModel:
    def __init__(self, donors: Donors, fitted: FittedModel) -> None:
        self.donors, self.trial = donors, donors.trial
        trial, arms = self.trial, range(len(donors.trial.arms))
        shared = len(fitted.fit.covariance) == 1
        self.covariances = [fitted.fit.covariance[0 if shared else arm] for arm in arms]
        self._factors = np.linalg.cholesky(self.covariances)

        names = {name.casefold(): name for term in fitted.mean.terms for name in term}
        of_events = {} if trial.events is None else event_columns(trial.events, len(trial.visits))
        self._timed = not names.keys().isdisjoint(of_events)
        trials = [trial]
        if self._timed:
            trials = [_with_events_at(trial, first) for first in range(len(trial.visits) + 1)]
        models = [replace(fitted.mean, trial=one) for one in trials]
        self._means = np.array(
            [[model.design(arm) @ fitted.fit.coefficients for model in models] for arm in arms]
        )

        built_in = {trial.arm_name.casefold(), trial.visit_name.casefold(), *of_events}
        terms = main_effects(name for folded, name in names.items() if folded not in built_in)
        covariates = visit_design(trial, terms).matrix[..., 1:]
        telling = np.ones(len(trial.visits), dtype=bool)
        self._attendance = Attendance(trial, trial.outcome, covariates, telling, events=True)

    def cohort(self, arm: Ints, donors: Ints, noise: Floats, rng: np.random.Generator) -> Cohort:
        """From (subjects, visits) standard normal `noise`."""
        residuals = np.empty_like(noise)
        for index, factor in enumerate(self._factors):
            residuals[arm == index] = noise[arm == index] @ factor.T
        before_event = self._means[arm, -1, donors] + residuals
        return Cohort(
            arm, donors, residuals, *self._attendance.draw(arm, donors, before_event, rng)
        )

    def trial_cohort(self, rng: np.random.Generator) -> Cohort:
        donors, noise = self.donors.draw(rng), rng.standard_normal(self.trial.outcome.shape)
        return self.cohort(self.trial.arm, donors, noise, rng)

    def means(self, cohort: Cohort, change: Change = FITTED, arm: int | None = None) -> Floats:
        """(subjects, visits), in the subjects' own arms or as if all were in `arm`."""
        first = cohort.events.first_affected if self._timed and cohort.events else -1
        arms = cohort.arm if arm is None else arm
        means: Floats = change.applied(self._means)[arms, first, cohort.donors]
        return means

    def trial_of(self, cohort: Cohort, complete: Floats) -> Trial:
        outcome = np.where(cohort.observed, complete, np.nan)
        return self.donors.trial_of(cohort.donors, outcome, cohort.events)


@dataclass(frozen=True)
class MixedLaw:
    model: NormalModel
    ls_means: Floats
    """(arms, visits), as fitted."""

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        cohort = self.model.trial_cohort(rng)
        return self.model.trial_of(cohort, self.model.means(cohort, change) + cohort.residuals)

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        return change.applied(self.ls_means)[None, :, visit]


def _with_events_at(trial: Trial, first: int) -> Trial:
    assert trial.events is not None
    events = replace(trial.events, first_affected=np.full_like(trial.arm, first))
    return replace(trial, columns={**trial.columns, **event_columns(events, len(trial.visits))})
