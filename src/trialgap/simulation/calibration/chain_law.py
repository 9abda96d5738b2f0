"""The law of trials for the imputation of a binary outcome: a logistic chain in each arm.

Every outcome is first drawn from its own arm's chain. One that an assumption governs is drawn
again, with the same random number, from the chance that the assumption gives it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Bools, Floats, Ints, row_blocks
from trialgap.core.trial import Trial
from trialgap.imputation.binary_courses import Predictor, SuccessCourse
from trialgap.imputation.logistic_chain import LogisticChain
from trialgap.imputation.multipliers import Scale, multiply
from trialgap.methods.binary.logistic_models import Step, arm_models, fitted_trial
from trialgap.methods.binary.success_chances import alike_subjects
from trialgap.methods.intercurrent_events import after_strategies, measured
from trialgap.methods.scenarios import Scenario, scenarios
from trialgap.models.logistic import expit
from trialgap.simulation.calibration.attendance import Attendance
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.subjects import BATCHES, Donors


@dataclass(frozen=True)
class _Cohort:
    donors: Ints
    recorded: Trial
    analysed: Trial
    scenario: Scenario | None
    complete: Floats
    """(subjects, visits): every outcome under missing at random."""
    chances: Floats
    """Of each of those, given all before it."""


class ChainLaw:
    def __init__(
        self,
        context: Step,
        multipliers: Callable[[Trial], Floats],
        scale: Scale,
        assumed: ImputationSettings | None = None,
    ) -> None:
        """The (subjects, visits) `multipliers` act on a missing outcome's chance of success.

        `assumed` has one assumption. Without it, that chance is the one under missing at random.
        """
        self._context, self._multipliers, self._scale = context, multipliers, scale
        self._assumed, self._donors = assumed, Donors(context.recorded)
        scenario = self._scenario(context.trial)
        trial = fitted_trial(context, None if scenario is None else scenario.kept_out)
        by_visit = [arm_models(context, trial, visit) for visit in context.visits()]
        informing = [set.intersection(*(set(one.visits) for one in row)) for row in by_visit]
        self._visits = sorted(set.union(*informing))
        self._courses = []
        for model in by_visit[-1]:
            design, outcomes = model.design.matrix, trial.outcome[model.members][:, self._visits]
            chain = LogisticChain(design[model.members], outcomes)
            self._courses.append(chain.course(design, chain.coefficients))
        # Attendance may depend only on outcomes that every later imputation is given.
        telling = [
            all(visit in given for given in informing if max(given) > visit)
            and visit in self._visits
            for visit in range(len(trial.visits))
        ]
        covariates = by_visit[-1][0].covariates.matrix[:, None, 1:]
        covariates = np.repeat(covariates, len(trial.visits), axis=1)
        recorded = context.recorded
        self._attendance = Attendance(
            recorded, recorded.outcome, covariates, np.array(telling), events=True
        )

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        return self._cohort(change, self._context.trial.arm, self._donors.draw(rng), rng).recorded

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        """The same random numbers serve every arm, so most of their error leaves a difference."""
        donors, rates = self._donors.population(), []
        for arm in range(len(self._courses)):
            rng = self._context.rng("truth")
            cohort = self._cohort(change, np.full_like(donors, arm), donors, rng)
            trial, scenario, complete = cohort.analysed, cohort.scenario, cohort.complete[:, visit]
            missing, factors = ~trial.observed[:, visit], self._multipliers(trial)[:, visit]
            success = np.where(missing, complete, trial.outcome[:, visit])
            governed = False if scenario is None else scenario.first_affected <= visit
            chosen = missing & (governed | (factors != 1))
            chances = self._given(change, cohort, chosen, visit)
            success[chosen] = multiply(chances, factors[chosen], self._scale)
            # The last two have a mean of zero, and take out most of the noise.
            success += cohort.chances[:, visit] - complete
            rates.append(success.reshape(BATCHES, -1).mean(axis=1))
        return np.column_stack(rates)

    def _scenario(self, analysed: Trial) -> Scenario | None:
        return None if self._assumed is None else scenarios(measured(analysed), self._assumed)[0]

    def _course(self, change: Change, arm: int, donors: Ints) -> SuccessCourse:
        like, shift = (change.like, change.shift) if arm == change.arm else (arm, 0.0)
        links = self._courses[like].links
        return SuccessCourse([Predictor(one.base[:, donors] + shift, one.slopes) for one in links])

    def _cohort(
        self, change: Change, arms: Ints, donors: Ints, rng: np.random.Generator
    ) -> _Cohort:
        """Visits outside the chain have failures, which no imputation reads."""
        shape = len(donors), len(self._context.trial.visits)
        uniforms, (complete, chances) = rng.random(shape), np.zeros((2, *shape))
        for arm in range(arms.min(), arms.max() + 1):
            own = np.flatnonzero(arms == arm)
            links = self._course(change, arm, donors[own]).links
            for position, (visit, link) in enumerate(zip(self._visits, links, strict=True)):
                earlier = complete[:, self._visits[:position]][own]
                chances[own, visit] = expit(link.base[0] + earlier @ link.slopes[0])
                complete[own, visit] = uniforms[own, visit] < chances[own, visit]
        observed, events = self._attendance.draw(arms, donors, complete, rng)
        recorded = self._donors.trial_of(donors, np.where(observed, complete, np.nan), events)
        if len(arms) != len(recorded.arm):
            recorded = replace(recorded, subjects=("",) * len(arms))
        recorded = replace(recorded, arm=arms)
        analysed = after_strategies(recorded, self._context.settings.after_event)
        cohort = _Cohort(donors, recorded, analysed, self._scenario(analysed), complete, chances)
        if cohort.scenario is None:
            return cohort
        for visit in self._visits:
            retrieved = cohort.scenario.kept_out[:, visit]
            redrawn = uniforms[retrieved, visit] < self._given(change, cohort, retrieved, visit)
            recorded.outcome[retrieved, visit] = analysed.outcome[retrieved, visit] = redrawn
        return cohort

    def _given(self, change: Change, cohort: _Cohort, chosen: Bools, visit: int) -> Floats:
        """The chosen subjects' assumed chance given their observed history."""
        trial, found = cohort.analysed, np.empty(len(chosen))
        earlier = self._visits[: self._visits.index(visit)]
        for subjects, followed, first in alike_subjects(trial, cohort.scenario, chosen, visit):
            history, kind = trial.outcome[subjects][:, earlier], cohort.donors[subjects]
            for codes in np.nan_to_num(history, nan=2).astype(np.intp).T:
                kind = np.unique(3 * kind + codes, return_inverse=True)[1]
            _, distinct, kind = np.unique(kind, return_index=True, return_inverse=True)
            jump, parts = int(np.searchsorted(self._visits, first)), []
            for block in row_blocks(len(distinct), 2 ** len(self._visits)):
                donors = cohort.donors[subjects[distinct[block]]]
                course = self._course(change, followed, donors)
                if jump:
                    own = self._course(change, trial.arm[subjects[0]], donors)
                    course = own.jumped(course, jump)
                parts.append(course.chances(history[distinct[block]])[0])
            found[subjects] = np.concatenate(parts)[kind]
        return found[chosen]
