"""The law of trials for methods that look at one visit at a time.

Observed outcomes follow a normal or logistic regression. If the log odds of being observed are
α'z + γy, missing outcomes follow that law tilted by exp(−γy), and the odds of being missing given
the covariates are exp(−α'z) E[exp(−γY) | observed]. So every truth has a closed form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.design import subject_design
from trialgap.core.errors import DataError, FitError
from trialgap.core.terms import Term
from trialgap.core.trial import Trial
from trialgap.models.logistic import (
    augment,
    expit,
    fit_logistic,
    orthonormalising_map,
    prior_weights,
)
from trialgap.simulation.calibration.attendance import fit_rates
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.subjects import Donors

_BISECTIONS = 60


@dataclass(frozen=True)
class VisitModel:
    """Arrays are (arms, subjects), for every subject as if in each arm."""

    centres: Floats
    """The mean or log odds of an observed outcome."""
    sds: Floats
    """(arms, 1); zero for a binary outcome."""
    absence: Floats
    """−α'z, up to a constant."""
    gammas: Floats
    """(arms, 1)"""


class VisitwiseLaw:
    def __init__(
        self, donors: Donors, models: Mapping[int, VisitModel], filled_with: float | None = None
    ) -> None:
        """`filled_with` is the value of every missing binary outcome, if they all have one."""
        self._donors, self._trial, self._models = donors, donors.trial, models
        self._filled_with = filled_with
        self._changed: dict[tuple[Change, int], tuple[Floats, Floats]] = {}

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        trial, donors = self._trial, self._donors.draw(rng)
        outcome = np.full(trial.outcome.shape, np.nan)
        for visit, model in self._models.items():
            centres, absent = (part[trial.arm, donors] for part in self._at(change, visit))
            if trial.binary:
                values = (rng.random(len(donors)) < expit(centres)).astype(float)
            else:
                values = rng.normal(centres, model.sds[trial.arm, 0])
            outcome[:, visit] = np.where(rng.random(len(donors)) < absent, np.nan, values)
        return self._donors.trial_of(donors, outcome)

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        model, (centres, absent) = self._models[visit], self._at(change, visit)
        if not self._trial.binary:
            means = centres - absent * model.gammas * model.sds**2
        else:
            unseen = self._filled_with
            tilted = expit(centres - model.gammas) if unseen is None else unseen
            means = (1 - absent) * expit(centres) + absent * tilted
        return np.asarray(means.mean(axis=1)[None])

    def _at(self, change: Change, visit: int) -> tuple[Floats, Floats]:
        """The centres, and the chances of being missing, which keep each arm's own rate."""
        if (change, visit) not in self._changed:
            trial, model = self._trial, self._models[visit]
            # Another arm's regression would bring along the strength of its instruments.
            own = change._replace(like=change.arm) if model.gammas.any() else change
            centres = own.applied(model.centres)
            tilt = -model.gammas * centres
            if trial.binary:
                tilt = np.logaddexp(0, centres - model.gammas) - np.logaddexp(0, centres)
            rates = np.bincount(trial.arm, ~trial.observed[:, visit]) / trial.arm_sizes
            self._changed[change, visit] = centres, _with_rates(model.absence + tilt, rates)
        return self._changed[change, visit]


def fit_outcomes(
    trial: Trial, visit: int, terms: Sequence[Term], *, own_slopes: bool
) -> tuple[Floats, Floats]:
    """`VisitModel.centres` and `sds`. Slopes are common where an arm is too small for its own."""
    seen, arms = trial.observed[:, visit], np.eye(len(trial.arms))
    covariates = subject_design(trial, terms, visit=visit).matrix[:, 1:]
    covariates = covariates - covariates.mean(axis=0)
    own_slopes &= bool(np.bincount(trial.arm[seen]).min() > covariates.shape[1] + 2)
    designs = np.stack(
        [
            np.hstack(
                [
                    np.broadcast_to(arm, (len(seen), len(arm))),
                    np.kron(arm, covariates) if own_slopes else covariates,
                ]
            )
            for arm in arms
        ]
    )
    rows, outcome = designs[trial.arm[seen], np.flatnonzero(seen)], trial.outcome[seen, visit]
    if trial.binary:
        ones = np.ones(len(rows))
        shares, weights = augment(outcome, ones, prior_weights(rows, ones))
        fit = fit_logistic(rows, shares, weights[None])
        if not fit.converged[0]:
            raise FitError("calibrate: the outcome model did not converge. Use fewer covariates.")
        return designs @ fit.coefficients[0], np.zeros((len(arms), 1))
    to_design = orthonormalising_map(rows)
    basis = rows @ to_design
    coefficients = to_design @ (outcome @ basis)
    df = np.bincount(trial.arm[seen], 1 - np.square(basis).sum(axis=1))
    if df.min() < 0.5:
        raise DataError(
            f"calibrate: arm {trial.arms[df.argmin()]!r} has too few outcomes at visit "
            f"{trial.visits[visit]!r} to show their spread. Use fewer covariates."
        )
    squares = np.bincount(trial.arm[seen], (outcome - rows @ coefficients) ** 2)
    return designs @ coefficients, np.sqrt(squares / df)[:, None]


def fit_absence(trial: Trial, visit: int, terms: Sequence[Term]) -> Floats:
    """`VisitModel.absence` under missing at random, from a logistic model in each arm."""
    covariates = subject_design(trial, terms, visit=visit).matrix[:, 1:]
    absence = np.zeros((len(trial.arms), len(covariates)))
    for arm in range(len(trial.arms)):
        members = trial.arm == arm
        missing = ~trial.observed[members, visit]
        if missing.any():
            one_cell = np.zeros(len(missing), dtype=np.intp)
            absence[arm] = covariates @ fit_rates(one_cell, covariates[members], missing)[1]
    return absence


def _with_rates(logits: Floats, rates: Floats) -> Floats:
    """Probabilities from each row of logits, moved so that their mean is that row's rate."""
    low, high = -logits.max(axis=1) - 40, -logits.min(axis=1) + 40
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        chances = expit(logits + middle[:, None])
        above = chances.mean(axis=1) > rates
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(rates[:, None] > 0, chances, 0.0)
