"""What distinguishes the methods once outcomes are imputed: their samples, and how they pool."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.estimation.estimands import Estimand
from trialgap.estimation.rubin import pool_rubin
from trialgap.estimation.samples import CompletedSample
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.impute_stage import row_blocks, stored
from trialgap.methods.normal.scenarios import Scenario


class Completion(ABC):
    """One visit under one scenario."""

    def __init__(self, models: Models, scenario: Scenario, visit: int) -> None:
        self.models = models
        self.imputer = models.imputer(scenario, visit)
        self.notes: list[Note] = []

    @abstractmethod
    def rows(self, estimands: Sequence[Estimand], shift: Floats) -> list[Floats]:
        """Per estimand, (R, A, ..., K): all that `pool` needs, with (m,) added to imputed values.

        For a mean, every entry is at most quadratic in the shift.
        """

    @abstractmethod
    def pool(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        """The record for one of the K points."""

    def records(self, estimands: Sequence[Estimand], shift: Floats) -> list[ArmEstimates]:
        """The results for estimands of one point each."""
        found = zip(self.rows(estimands, shift), estimands, strict=True)
        return [self.pool(rows[..., 0], estimand) for rows, estimand in found]

    def expect_many_shifts(self) -> None:  # noqa: B027
        """A chance to keep work that does not depend on the shift."""


class RubinCompletion(Completion):
    """A row is a completed data set: each arm's estimate, then its row of the covariance."""

    def __init__(self, models: Models, scenario: Scenario, visit: int, small_sample: bool) -> None:
        super().__init__(models, scenario, visit)
        self._imputed = stored(models, self.imputer, "imputed")[self.imputer.converged]
        self._small_sample = small_sample

    def rows(self, estimands: Sequence[Estimand], shift: Floats) -> list[Floats]:
        roster = self.imputer.roster
        found: list[list[Floats]] = [[] for _ in estimands]
        for block in row_blocks(len(self._imputed), len(roster.outcome), cells=200_000):
            sample = CompletedSample(roster, self._imputed[block] + shift)
            for parts, estimand in zip(found, estimands, strict=True):
                estimates = estimand.estimates(sample)
                covariances = estimand.covariances(sample, estimates)
                parts.append(np.concatenate([estimates[:, :, None], covariances], axis=2))
        return [np.concatenate(parts) for parts in found]

    def pool(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        complete_df = estimand.complete_df if self._small_sample else None
        return pool_rubin(rows[..., 0], rows[..., 1:], self.models.trial.arm_sizes, complete_df)
