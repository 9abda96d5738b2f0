"""Who misses a visit and who has an intercurrent event, given only what has been observed.

Each chance is the trial's own rate among subjects in the same state: arm, visit, visits missed in a
row (none, one, more) and reason of any event. For a subject who has had no event and was seen at
the visit before, a logistic model adds the covariates and that visit's outcome. Dropout is the case
in which those who missed a visit always miss the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import FitError
from trialgap.core.trial import Events, Trial
from trialgap.models.logistic import expit, fit_logistic, prior_weights

_RUNS = 3


def fit_rates(cells: Ints, predictors: Floats, happened: Bools) -> tuple[Floats, Floats]:
    """Logistic intercepts for cells numbered from 0, and slopes that they share.

    One pseudo-observation per coefficient, at its cell's rate, keeps the slopes finite when few
    subjects are missing. Every cell needs subjects of both kinds.
    """
    rates = np.bincount(cells, happened) / np.bincount(cells)
    design = np.hstack([np.eye(len(rates))[cells], predictors])
    prior = prior_weights(design, np.ones(len(design)))
    fit = fit_logistic(design, (happened + prior * rates[cells]) / (1 + prior), 1 + prior[None])
    if not fit.converged[0]:
        raise FitError("calibrate: the model of dropout did not converge. Use fewer `covariates`.")
    return fit.coefficients[0, : len(rates)], fit.coefficients[0, len(rates) :]


@dataclass(frozen=True)
class _Hazard:
    logits: Floats
    """(arms, visits, runs, 1 + reasons); infinite where the chance is 0 or 1."""
    sloped: Bools
    slopes: Floats

    @classmethod
    def fit(cls, shape: Sequence[int], states: Ints, predictors: Floats, hit: Bools) -> "_Hazard":
        cells, size = np.ravel_multi_index(tuple(states), shape), int(np.prod(shape))
        counts = np.bincount(cells, minlength=size).reshape(shape)
        hits = np.bincount(cells, hit, minlength=size).reshape(shape)
        # A state that the trial never reached borrows from other arms and visits, then reasons.
        rates = np.full(shape, hit.mean())
        for pooled in ((0, 1, 3), (0, 1), ()):
            among, found = (part.sum(axis=pooled, keepdims=True) for part in (counts, hits))
            rates = np.where(among > 0, found / np.maximum(among, 1), rates)
        with np.errstate(divide="ignore"):
            logits = np.log(rates) - np.log1p(-rates)
        sloped = np.zeros(shape, dtype=bool)
        sloped[:, :, 0, 0] = ((hits > 0) & (hits < counts))[:, :, 0, 0]
        slopes, used = np.zeros(predictors.shape[1]), sloped.ravel()[cells]
        if used.any():
            numbered = np.unique(cells[used], return_inverse=True)[1]
            logits[sloped], slopes = fit_rates(numbered, predictors[used], hit[used])
        return cls(logits, sloped, slopes)

    def chances(self, state: tuple[Ints | int, ...], predictors: Floats) -> Floats:
        return expit(self.logits[state] + self.sloped[state] * (predictors @ self.slopes))


class Attendance:
    def __init__(
        self, trial: Trial, outcome: Floats, covariates: Floats, telling: Bools, *, events: bool
    ) -> None:
        """`outcome` is (n, T) and `covariates` (n, T, p).

        `telling` marks the visits whose outcome bears on the next visit's attendance.
        """
        self._covariates, self._telling = covariates, telling
        self._events = trial.events if events else None
        subjects, visits = outcome.shape
        missing, index = np.isnan(outcome), np.broadcast_to(np.arange(visits), outcome.shape)
        runs = np.zeros(outcome.shape, dtype=np.intp)
        for visit in range(1, visits):
            runs[:, visit] = _longer(runs[:, visit - 1], missing[:, visit - 1])
        everyone, known = np.arange(subjects), np.nan_to_num(outcome)
        predictors = np.stack([self._predictors(everyone, known, v) for v in range(visits)], axis=1)
        first, reason, reasons = np.full(subjects, visits), np.full(subjects, -1), 0
        if self._events is not None:
            first, reason = self._events.first_affected, self._events.reason
            reasons = len(self._events.reasons)
        status = np.where(index >= first[:, None], reason[:, None] + 1, 0)
        states = np.stack(np.broadcast_arrays(trial.arm[:, None], index, runs, status))
        shape = (len(trial.arms), visits, _RUNS, 1 + reasons)
        rows = np.ones(outcome.shape, dtype=bool)
        self._missing = _Hazard.fit(shape, states[:, rows], predictors[rows], missing[rows])
        if self._events is not None:
            states[-1], rows, starts = 0, index <= first[:, None], index == first[:, None]
            self._event = _Hazard.fit(shape, states[:, rows], predictors[rows], starts[rows])
            counts = np.zeros((len(trial.arms), reasons))
            np.add.at(counts, (trial.arm[first < visits], reason[first < visits]), 1)
            counts[~counts.any(axis=1)] = counts.sum(axis=0)
            self._reasons = counts.cumsum(axis=1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    def draw(
        self, arm: Ints, donors: Ints, complete: Floats, rng: np.random.Generator
    ) -> tuple[Bools, Events | None]:
        """Which of the `complete` outcomes are observed, and the events."""
        subjects, visits = complete.shape
        observed = np.empty(complete.shape, dtype=bool)
        run = np.zeros(subjects, dtype=np.intp)
        first, reason = np.full(subjects, visits), np.full(subjects, -1)
        for visit in range(visits):
            # The slopes apply only where the previous outcome was observed, so nothing leaks.
            predictors = self._predictors(donors, complete, visit)
            if self._events is not None:
                chances = self._event.chances((arm, visit, run, 0), predictors)
                starts = (reason < 0) & (rng.random(subjects) < chances)
                passed = rng.random((subjects, 1))[starts] >= self._reasons[arm[starts]]
                first[starts], reason[starts] = visit, passed.sum(axis=1)
            chances = self._missing.chances((arm, visit, run, reason + 1), predictors)
            observed[:, visit] = rng.random(subjects) >= chances
            run = _longer(run, ~observed[:, visit])
        events = None if self._events is None else Events(first, reason, self._events.reasons)
        return observed, events

    def _predictors(self, donors: Ints, outcome: Floats, visit: int) -> Floats:
        previous = outcome[:, visit - 1] * (visit > 0 and self._telling[visit - 1])
        return np.column_stack([self._covariates[donors, visit], previous])


def _longer(run: Ints, missed: Bools) -> Ints:
    return np.where(missed, np.minimum(run + 1, _RUNS - 1), 0)
