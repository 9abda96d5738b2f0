"""Every value that subjects' missing successes and failures could have had."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.logistic import log_likelihoods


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

    def posterior(self, logits: Iterable[Floats]) -> Floats:
        """Each row's probability given its subject's outcomes, for each visit's (..., rows)."""
        if len(self.subject) == len(self.starts):
            return np.ones(len(self.subject))
        logs = sum(
            log_likelihoods(values, self.outcome(visit)) * self.counted[:, visit]
            for visit, values in enumerate(logits)
        )
        highest = np.maximum.reduceat(logs, self.starts, axis=-1)
        likelihoods = np.exp(logs - highest[..., self.subject])
        shares: Floats = likelihoods / self.totals(likelihoods)[..., self.subject]
        return shares

    def totals(self, values: Floats) -> Floats:
        """Sum (..., rows) within each subject."""
        if len(self.subject) == len(self.starts):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)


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
