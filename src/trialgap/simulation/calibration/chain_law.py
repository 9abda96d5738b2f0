"""The law of trials for the imputation of a binary outcome: a logistic chain in each arm."""

from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import subject_design
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.imputation.binary_draws import Scale, multiply
from trialgap.imputation.logistic_chain import fit_chain, list_histories
from trialgap.methods.binary.logistic_models import Step, stored_models
from trialgap.models.logistic import expit
from trialgap.simulation.calibration.attendance import Attendance
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.subjects import BATCHES, Donors

_MOST_HISTORIES = 500_000


class ChainLaw:
    def __init__(self, context: Step, multipliers: Floats, scale: Scale) -> None:
        """Each arm's multiplier acts on a missing subject's chance of success given their data."""
        trial, analysed = context.trial, context.visits()
        self._context, self._multipliers, self._scale = context, multipliers, scale
        self._donors = Donors(trial)
        informing = [
            set.intersection(*(set(data.visits) for data, _ in stored_models(context, visit)))
            for visit in analysed
        ]
        self._visits = sorted(set.union(*informing))
        # Attendance may depend only on outcomes that every later imputation is given.
        telling = [
            all(visit in given for given in informing if max(given) > visit)
            for visit in self._visits
        ]
        terms = main_effects(context.settings.covariates)
        self._design = subject_design(trial, terms, visit=analysed[-1]).matrix
        outcome = trial.outcome[:, self._visits]
        self._chains = [
            [link.coefficients for link in fit_chain(self._design[own], outcome[own])]
            for own in trial.arm == np.arange(len(trial.arms))[:, None]
        ]
        covariates = np.repeat(self._design[:, None, 1:], len(self._visits), axis=1)
        self._attendance = Attendance(trial, outcome, covariates, np.array(telling), events=False)

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        trial, donors = self._context.trial, self._donors.draw(rng)
        outcome = np.full(trial.outcome.shape, np.nan)
        for arm in range(len(trial.arms)):
            members = np.flatnonzero(trial.arm == arm)
            observed, _ = self._arm(change, arm, donors[members], rng)
            outcome[members[:, None], self._visits] = observed
        return self._donors.trial_of(donors, outcome)

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        """The same random numbers serve every arm, so most of their error leaves a difference."""
        donors, position, rates = self._donors.population(), self._visits.index(visit), []
        for arm, multiplier in enumerate(self._multipliers):
            outcome, chances = self._arm(change, arm, donors, self._context.rng("truth"))
            success, missing = chances[:, position], np.isnan(outcome[:, position])
            if multiplier != 1 and missing.any():
                chain = self._chain(change, arm)
                at_random = self._given(chain, donors[missing], outcome[missing, :position])
                success[missing] += multiply(at_random, multiplier, self._scale) - at_random
            rates.append(success.reshape(BATCHES, -1).mean(axis=1))
        return np.column_stack(rates)

    def _chain(self, change: Change, arm: int) -> list[Floats]:
        if arm != change.arm:
            return self._chains[arm]
        return [link + change.shift * np.eye(len(link))[0] for link in self._chains[change.like]]

    def _arm(
        self, change: Change, arm: int, donors: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The observed outcomes, and each one's chance given all those before it."""
        complete, chances = np.empty((2, len(self._visits), len(donors)))
        width = self._design.shape[1]
        for visit, link in enumerate(self._chain(change, arm)):
            logits = (self._design @ link[:width])[donors] + link[width:] @ complete[:visit]
            chances[visit] = expit(logits)
            complete[visit] = rng.random(len(donors)) < chances[visit]
        observed, _ = self._attendance.draw(np.full_like(donors, arm), donors, complete.T, rng)
        return np.where(observed, complete.T, np.nan), chances.T

    def _given(self, chain: Sequence[Floats], donors: Ints, history: Floats) -> Floats:
        """P(success at the next visit | covariates and observed history), once per distinct row."""
        kind = donors
        for codes in np.nan_to_num(history, nan=2).astype(np.intp).T:
            kind = np.unique(3 * kind + codes, return_inverse=True)[1]
        _, firsts, kind = np.unique(kind, return_index=True, return_inverse=True)
        visit, found = history.shape[1], []
        load = np.cumsum(2.0 ** np.isnan(history[firsts]).sum(axis=1)) // _MOST_HISTORIES
        for chosen in np.split(firsts, np.flatnonzero(np.diff(load)) + 1):
            every: Bools = np.ones((len(chosen), visit), dtype=bool)
            rows = list_histories(self._design[donors[chosen]], history[chosen], every)
            chances = expit(rows.columns @ chain[visit])
            found.append(rows.totals(rows.posterior(chain[:visit]) * chances))
        return np.concatenate(found)[kind]
