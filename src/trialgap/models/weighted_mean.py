"""One arm's mean under empirical-likelihood weights, and its influence function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.least_squares import ScaledDesign, shares, solve_kept
from trialgap.models.likelihood_weights import Constraints, LikelihoodWeights, solve_weights
from trialgap.models.working_models import WorkingFit, WorkingModel


@dataclass(frozen=True)
class WeightedFit:
    means: Floats
    """(replicates,); NaN where a model or the weights could not be fitted."""
    solution: LikelihoodWeights
    targets: Floats
    """(replicates, constraints)"""
    models: Sequence[WorkingFit]


@dataclass(frozen=True)
class WeightedMean:
    """Σ p y, with p balancing the columns of `terms` and the predictions of `models`."""

    rows: Ints
    """The arm's subjects with an outcome."""
    outcome: Floats
    """(rows,)"""
    population: Bools
    """(subjects,): those whose means are the targets."""
    terms: ScaledDesign
    """At every subject; the intercept alone if only predictions are balanced."""
    models: Sequence[WorkingModel]

    @cached_property
    def plain(self) -> WeightedFit:
        weights = np.ones((1, len(self.population)))
        return self._fit(weights, [model.plain for model in self.models])

    def refit(self, weights: Floats) -> WeightedFit:
        return self._fit(weights, [model.refit(weights) for model in self.models])

    def multipliers(self, fit: WeightedFit) -> Floats:
        """η in original units: a weight is proportional to 1 / η'(1, terms, predictions)."""
        origins, units = np.reshape([model.units for model in self.models], (-1, 2)).T
        of_terms, of_models = np.split(fit.solution.multipliers, [self.terms.width], axis=1)
        of_terms, of_models = self.terms.in_original_units(of_terms), of_models / units
        of_terms[:, 0] -= of_models @ origins
        return np.hstack([of_terms, of_models])

    def influence(self) -> Floats:
        """(subjects,): the exact derivative of the mean in each subject's weight.

        With U the constraints less their targets, the mean solves Σ w p (y − μ − γ'U) = 0 for any
        γ. The γ of a regression weighted by p² makes that insensitive to the multipliers, which
        leaves three paths: the subject's own residual, the targets, and each model's coefficients.
        No working model is assumed to be right. It does not cover the augmented solution.
        """
        fit = self.plain
        weights, multipliers = fit.solution.weights[0], fit.solution.multipliers[0]
        predictions = [model.predictions[0] for model in fit.models]
        gaps = np.column_stack([self.terms.matrix, *predictions]) - fit.targets[0]
        own, deviations = gaps[self.rows], self.outcome - fit.means[0]
        weighted = own.T * weights**2
        kept = fit.solution.kept & (np.arange(len(multipliers)) > 0)
        slopes = solve_kept((weighted @ own)[None], (weighted @ deviations)[None, :, None], kept)
        residuals = deviations - own @ slopes[0, :, 0]

        # The derivative of the mean in each subject's value of each constraint.
        sensitivities = np.zeros_like(gaps)
        sensitivities[self.rows] = -np.outer(weights, slopes) - np.outer(
            len(weights) * weights**2 * residuals, multipliers
        )
        to_target = -sensitivities.sum(axis=0)
        target_shares = self.population / self.population.sum()
        sensitivities += np.outer(target_shares, to_target)

        influence: Floats = target_shares * (gaps @ to_target)
        influence[self.rows] += weights * residuals
        for column, model in enumerate(self.models, start=self.terms.width):
            influence[model.rows] += model.influence(sensitivities[:, column])
        return influence

    @cached_property
    def _own_terms(self) -> ScaledDesign:
        return self.terms.rows(self.rows)

    def _fit(self, weights: Floats, models: Sequence[WorkingFit]) -> WeightedFit:
        population = shares(weights if self.population.all() else weights * self.population)
        targets = np.column_stack(
            [
                population @ self.terms.matrix,
                *(np.einsum("bn,bn->b", population, model.predictions) for model in models),
            ]
        )
        targets[:, 0] = 1.0
        fitted = np.empty((len(weights), len(models), len(self.rows)))
        for index, model in enumerate(models):
            fitted[:, index] = model.predictions.take(self.rows, axis=1)
        counts = weights.take(self.rows, axis=1)
        solution = solve_weights(Constraints(self._own_terms, fitted), targets, counts)
        means = self.outcome[0] + solution.weights @ (self.outcome - self.outcome[0])
        means = means.clip(self.outcome.min(), self.outcome.max())  # against rounding only
        for model in models:
            means[~model.converged] = np.nan
        return WeightedFit(means, solution, targets, models)
