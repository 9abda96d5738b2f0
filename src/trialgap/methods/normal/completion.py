"""What distinguishes the methods once outcomes are imputed: their samples, and how they pool."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Floats, row_blocks
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.estimation.estimands import Estimand
from trialgap.estimation.samples import CompletedSample
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.impute_stage import stored
from trialgap.methods.normal.imputer import Imputer


class Completion(ABC):
    """One occasion under one scenario."""

    def __init__(self, models: Models, imputer: Imputer) -> None:
        self.models, self.imputer = models, imputer

    @abstractmethod
    def rows(self, estimands: Sequence[Estimand], shift: Floats) -> list[Floats]:
        """Per estimand, (R, ..., K): all that `pool` needs, with (m,) added to imputed values.

        For a mean, every entry is at most quadratic in the shift.
        """

    @abstractmethod
    def pool(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        """The record for one of the K points."""

    def records(self, estimands: Sequence[Estimand], shift: Floats) -> list[ArmEstimates]:
        """The results for estimands of one point each."""
        found = zip(self.rows(estimands, shift), estimands, strict=True)
        return [self.pool(rows[..., 0], estimand) for rows, estimand in found]

    def notes(self, records: Sequence[ArmEstimates]) -> list[Note]:
        """What a reader of these records must know of how they were pooled."""
        return []

    def expect_many_shifts(self) -> None:  # noqa: B027
        """A chance to keep work that does not depend on the shift."""


class RubinCompletion(Completion):
    """A row is the fit to one completed data set."""

    def __init__(self, models: Models, imputer: Imputer, small_sample: bool) -> None:
        super().__init__(models, imputer)
        self._imputed = stored(models, imputer, "imputed")[imputer.converged]
        self._small_sample = small_sample

    def rows(self, estimands: Sequence[Estimand], shift: Floats) -> list[Floats]:
        roster = self.imputer.roster
        blocks = row_blocks(len(self._imputed), len(roster.outcome), cells=200_000)
        samples = (CompletedSample(roster, self._imputed[block] + shift) for block in blocks)
        by_sample = [[one.fits(sample) for one in estimands] for sample in samples]
        return [np.concatenate(parts) for parts in zip(*by_sample, strict=True)]

    def pool(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        return estimand.model.by_rubin(rows, small_sample=self._small_sample)
