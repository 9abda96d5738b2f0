"""One arm's binary outcomes as a chain of logistic models, fitted under missing at random.

Each visit is regressed on the covariates and on the visits before it. Outcomes that a subject
skipped before a later visit are summed over, by EM with one weighted row for each possible value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import FitError
from trialgap.models.logistic import (
    augment,
    expit,
    fit_logistic,
    log_likelihoods,
    orthonormalising_map,
    prior_weights,
)

_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-7
_ADVICE = "Use fewer `covariates` or `earlier_visits`."


@dataclass(frozen=True)
class Link:
    """One visit's model. Its columns are the covariates' and then the earlier visits'."""

    coefficients: Floats
    factor: Floats
    """A square matrix F whose FF' is the coefficients' covariance."""


@dataclass(frozen=True)
class Histories:
    """A row for each way to fill the chosen missing outcomes of each subject."""

    columns: Floats
    """(rows, covariates + visits)"""
    covariates: int
    subject: Ints
    starts: Ints
    """Each subject's first row."""
    counted: Bools
    """(rows, visits): the outcomes that enter the likelihood, observed or filled."""

    def design(self, visit: int) -> Floats:
        return self.columns[:, : self.covariates + visit]

    def outcome(self, visit: int) -> Floats:
        return self.columns[:, self.covariates + visit]

    def posterior(self, coefficients: Sequence[Floats]) -> Floats:
        """Each row's probability given its subject's outcomes, for (..., columns) coefficients."""
        if len(self.subject) == len(self.starts):
            return np.ones(len(self.subject))
        logs = sum(
            log_likelihoods(values @ self.design(visit).T, self.outcome(visit))
            * self.counted[:, visit]
            for visit, values in enumerate(coefficients)
        )
        highest = np.maximum.reduceat(logs, self.starts, axis=-1)
        likelihoods = np.exp(logs - highest[..., self.subject])
        shares: Floats = likelihoods / self.totals(likelihoods)[..., self.subject]
        return shares

    def totals(self, values: Floats) -> Floats:
        """Sum (..., rows) within each subject."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def prior(self, visit: int) -> Floats:
        """The weight of each row's pseudo-observation in that visit's model."""
        return prior_weights(self.design(visit), 1 / np.bincount(self.subject)[self.subject])


def list_histories(design: Floats, outcomes: Floats, counted: Bools) -> Histories:
    """Expand (subjects, visits) outcomes over every value of those `counted` but missing."""
    unknown = counted & np.isnan(outcomes)
    sizes = 2 ** unknown.sum(axis=1)
    starts = np.cumsum(sizes) - sizes
    subject = np.repeat(np.arange(len(sizes)), sizes)
    number = np.arange(len(subject)) - starts[subject]
    digits = (number[:, None] >> (np.cumsum(unknown, axis=1) - unknown)[subject]) & 1
    filled = np.where(unknown[subject], digits, outcomes[subject])
    columns = np.column_stack([design[subject], filled])
    return Histories(columns, design.shape[1], subject, starts, counted[subject])


def fitting_histories(design: Floats, outcomes: Floats) -> Histories:
    """The rows that the likelihood needs: visits after a subject's last outcome add nothing."""
    observed = ~np.isnan(outcomes)
    counted = np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]
    # Such visits still place the subject's pseudo-observation, so they take a typical value.
    typical = np.where(counted, outcomes, np.nanmean(outcomes, axis=0))
    return list_histories(design, typical, counted)


def fit_chain(design: Floats, outcomes: Floats) -> list[Link]:
    """Fit (subjects, visits) outcomes, with pseudo-observations to withstand separation."""
    rows = fitting_histories(design, outcomes)
    visits = range(outcomes.shape[1])
    priors = [rows.prior(visit) for visit in visits]
    coefficients = [np.zeros(rows.covariates + visit) for visit in visits]
    weights = rows.posterior(coefficients)
    for _ in range(_MAX_ITERATIONS):
        coefficients = [_refit(rows, v, weights, priors[v], coefficients[v]) for v in visits]
        previous, weights = weights, rows.posterior(coefficients)
        if np.abs(weights - previous).max() < _TOLERANCE:
            return [_link(rows, v, weights, priors[v], coefficients[v]) for v in visits]
    raise FitError(f"the imputation model did not settle in {_MAX_ITERATIONS} steps. {_ADVICE}")


def _refit(rows: Histories, visit: int, weights: Floats, prior: Floats, start: Floats) -> Floats:
    outcome, total = augment(rows.outcome(visit), weights * rows.counted[:, visit], prior)
    fit = fit_logistic(rows.design(visit), outcome, total[None], start=start)
    if not fit.converged[0]:
        raise FitError(f"the logistic imputation model did not converge. {_ADVICE}")
    coefficients: Floats = fit.coefficients[0]
    return coefficients


def _link(rows: Histories, visit: int, weights: Floats, prior: Floats, values: Floats) -> Link:
    """Add the covariance, from the information less what the gaps withhold (Louis, 1982)."""
    design, weights = rows.design(visit), weights * rows.counted[:, visit]
    to_design = orthonormalising_map(design)
    basis, fitted = (design @ to_design).T, expit(design @ values)
    scores = basis * (rows.outcome(visit) - fitted)
    expected = rows.totals(scores * weights)
    withheld = (scores * weights) @ scores.T - expected @ expected.T
    information = (basis * (weights + prior) * fitted * (1 - fitted)) @ basis.T - withheld
    try:
        root = np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        raise FitError(f"the data do not determine the imputation model. {_ADVICE}") from None
    factor = np.zeros((len(values), len(values)))
    factor[:, : len(root)] = np.linalg.solve(root, to_design.T).T
    return Link(values, factor)
