"""Estimates whose variance comes from repeating the whole analysis under subject weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from trialgap.config.analyses.small_sample_settings import SmallSampleSettings
from trialgap.core.arrays import Floats, row_blocks
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import assumption_name, percent
from trialgap.estimation.arm_means import ArmMeans
from trialgap.estimation.drawn_sample import DrawnSample, Draws
from trialgap.estimation.estimands import Estimand, Responders, Shares
from trialgap.estimation.mantel_haenszel import MantelHaenszel
from trialgap.estimation.monte_carlo import GROUPS, kept_draws, reduced_covariances
from trialgap.estimation.normal_sample import NormalSample
from trialgap.estimation.samples import Sample
from trialgap.imputation.importance import Refits
from trialgap.methods.normal.completion import Completion
from trialgap.methods.normal.fresh_draws import donors_for
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.imputation_wording import ADVICE
from trialgap.methods.normal.impute_stage import stored
from trialgap.methods.normal.imputer import Imputer
from trialgap.methods.normal.mean_model import mean_model
from trialgap.methods.small_samples import Residuals, corrected, covariate_columns, residuals_of
from trialgap.methods.subject_weights import account_for_failures

_LEAST_EFFICIENCY = 0.75
"""Below this, standard errors from 100 draws were seen to fall up to 30% short of the exact."""
_FEW_DRAWS = 20
_MOST_KEPT = 25_000_000
_BLOCK_CELLS = 500_000


class ExactCompletion(Completion):
    """Each missing outcome is its normal law. Row 0 is the trial; the rest are replicates."""

    def __init__(self, models: Models, imputer: Imputer) -> None:
        super().__init__(models, imputer)
        self._means, self._sds = stored(models, self.imputer, "laws")
        self._kept: list[tuple[Floats, ...]] = []

    def rows(self, estimands: Sequence[Estimand], shift: Floats) -> list[Floats]:
        by_sample = [
            [one.estimates(sample) for one in estimands] for sample in self._samples(shift)
        ]
        return [np.concatenate(parts) for parts in zip(*by_sample, strict=True)]

    def pool(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        record, models = self._plain(rows, estimand), self.models
        assert isinstance(models.settings, SmallSampleSettings)
        if not models.settings.small_sample_correction:
            return record
        residuals, rates = self._residuals, isinstance(estimand, Responders | Shares)
        if isinstance(estimand.model, ArmMeans | MantelHaenszel):
            residuals = residuals.for_imputation_only(
                np.bincount(models.trial.arm[models.context.level])
            )
        for donors in self._retrieved:
            residuals = residuals.leaning_on(*donors)
        return corrected(record, residuals, models.resampling, models.trial.arm, rates=rates)

    @cached_property
    def _retrieved(self) -> list[tuple[int, int, int, int]]:
        """Each arm that imputes from retrieved dropouts: their count, and the design's shape."""
        trial, imputer, name, found = self.models.trial, self.imputer, "retrieved_dropout", []
        for law in imputer.fresh:
            subject = imputer.roster.missing[law.who[0]]
            if imputer.scenario.assumes(name)[subject]:
                arm, (imputed, width) = int(trial.arm[subject]), law.design.shape
                donors = donors_for(trial, imputer.scenario, name, arm, imputer.occasion.visits[0])
                found.append((arm, int(donors.sum()), imputed, width))
        return found

    @cached_property
    def _residuals(self) -> Residuals:
        """Given all that the imputation and the analysis adjust for, at the last visit analysed."""
        trial, settings = self.models.context.trial, self.models.settings
        visit, own_slopes = self.imputer.occasion.visits[-1], settings.adjust == "interacted"
        columns = [covariate_columns(trial, settings.covariates, visit, own_slopes=own_slopes)]
        if settings.model.terms is not None or settings.model.by_arm == "all":
            model = mean_model(self.models.trial, settings.model, settings.covariates)
            columns.append(model.design()[:, visit])
        level = self.models.context.level
        return residuals_of(
            trial.outcome[level, visit], trial.arm[level], np.hstack(columns)[level]
        )

    def _plain(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        sound = ~np.isnan(rows[1:]).any(axis=1)
        self._account_for(int(sound.sum()))
        record = estimand.model.resampled(rows[0], rows[1:][sound], self.models.resampling.scheme)
        if isinstance(self.models.context.level, slice):
            return record
        return replace(record, resamples=rows[1:, : len(record.estimate)])

    def notes(self, records: Sequence[ArmEstimates]) -> list[Note]:
        counts = [len(one.replicates) for one in records if one.replicates is not None]
        fitted = self.imputer.converged.sum()
        return [note for count in counts if count < fitted for note in self._account_for(count)]

    def expect_many_shifts(self) -> None:
        if self.models.resampling.replicates * self._cells_per_replicate() <= _MOST_KEPT:
            self._kept = list(self._batches())

    def _cells_per_replicate(self) -> int:
        return len(self.imputer.roster.outcome) + 2 * len(self._means)

    def _samples(self, shift: Floats) -> Iterator[Sample]:
        for weights, means, sds in self._kept or self._batches():
            yield NormalSample(self.imputer.roster, weights, means + shift, sds)

    def _batches(self) -> Iterator[tuple[Floats, ...]]:
        yield np.ones((1, len(self.imputer.roster.outcome))), self._means[None], self._sds[None]
        yield from self._replicates()

    def _replicates(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The weights, means and standard deviations of the replicates that could be fitted."""
        for rows, weights in self.models.resampling.chunks():
            sound = np.flatnonzero(self.imputer.converged[rows])
            if sound.size:
                yield weights[sound], *self.imputer.laws(1 + rows.start + sound)

    def _account_for(self, sound: int) -> list[Note]:
        succeeded = np.arange(len(self.imputer.converged)) < sound
        return account_for_failures(succeeded, self.models.resampling.scheme, ADVICE)


class DrawnCompletion(ExactCompletion):
    """Each missing outcome is M draws, which every replicate reweights to its own fit.

    Row 0 is the trial, then come the trial without each group of draws, and the replicates.
    """

    def __init__(self, models: Models, imputer: Imputer) -> None:
        super().__init__(models, imputer)
        self._values = np.ascontiguousarray(stored(models, self.imputer, "imputed").T)
        most = 0 if models.context.results_only else GROUPS
        self._groups = min(most, self._values.shape[1], int(self.imputer.converged.sum()))

    def _plain(self, rows: Floats, estimand: Estimand) -> ArmEstimates:
        record = super()._plain(np.delete(rows, slice(1, 1 + self._groups), axis=0), estimand)
        if not self._groups:
            return record
        assert record.replicates is not None
        kept = kept_draws(len(record.replicates), self._groups)
        return replace(
            record,
            reduced_estimates=rows[1 : 1 + len(kept), : len(record.estimate)],
            reduced_covariances=reduced_covariances(record.replicates, kept),
        )

    def records(self, estimands: Sequence[Estimand], shift: Floats) -> list[ArmEstimates]:
        """All replicates share the draws, so leaving out replicates cannot show the draws' error.

        That error is the gap to the exact laws' covariance under the same subject weights. It is
        added to the groups with alternating signs, at a size that their jackknife gives back.
        """
        records = super().records(estimands, shift)
        if not self._groups:
            return records
        exact = ExactCompletion(self.models, self.imputer)
        for position, limit in enumerate(exact.records(estimands, shift)):
            record = records[position]
            assert record.reduced_covariances is not None
            signs = (-1.0) ** np.arange(len(record.reduced_covariances))[:, None, None]
            gaps = signs * (record.covariance - limit.covariance) / np.sqrt(len(signs) - 1)
            records[position] = replace(
                record, reduced_covariances=record.reduced_covariances + gaps
            )
        return records

    def _cells_per_replicate(self) -> int:
        return len(self.imputer.roster.outcome) + self._values.size

    def _samples(self, shift: Floats) -> Iterator[Sample]:
        draws = Draws(self.imputer.roster, self._values + shift[:, None])
        for weights, draw_weights in self._kept or self._batches():
            yield DrawnSample(draws, weights, draw_weights)

    def _batches(self) -> Iterator[tuple[Floats, ...]]:
        (missing, count), cells = self._values.shape, self._cells_per_replicate()
        used = np.ones((1, count))
        if self._groups:
            used = np.vstack([used, kept_draws(count, self._groups)])
        for block in row_blocks(len(used), cells, _BLOCK_CELLS):
            ones = np.ones((len(used[block]), len(self.imputer.roster.outcome)))
            yield ones, used[block, None].repeat(missing, axis=1)

        scores = (self._values - self._means[:, None]) / self._sds[:, None]
        for weights, refits in self._refits():
            for block in row_blocks(len(weights), cells, _BLOCK_CELLS):
                yield weights[block], refits[block].density_ratios(scores)

    def _refits(self) -> Iterator[tuple[Floats, Refits]]:
        for weights, means, sds in self._replicates():
            yield weights, Refits((means - self._means) / self._sds, sds / self._sds)

    def notes(self, records: Sequence[ArmEstimates]) -> list[Note]:
        return super().notes(records) + (self._weight_notes() if len(self._values) else [])

    def _weight_notes(self) -> list[Note]:
        total = sum(refits.efficiency().sum() for _, refits in self._refits())
        efficiency = total / (len(self._values) * self.imputer.converged.sum())
        if efficiency < _LEAST_EFFICIENCY:
            problem = (
                f"Under {assumption_name(self.imputer.scenario.name)}, the importance weights at "
                f"visit {self.imputer.occasion.label} degenerate: only "
                f"{percent(efficiency)} of the draws stay effective"
            )
        elif self._values.shape[1] < _FEW_DRAWS:
            problem = f"Fewer than {_FEW_DRAWS} draws cannot fully follow a refitted model"
        else:
            return []
        advice = "so standard errors may be too small. `imputations: exact` needs no weights."
        return [Note(f"{problem}, {advice}", warning=True)]
