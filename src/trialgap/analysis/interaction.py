"""Whether a comparison of arms is the same in every level of a subgroup."""

from collections.abc import Sequence

import numpy as np

from trialgap.analysis.comparisons import Comparison, weights_of, with_rates_unsure
from trialgap.analysis.intervals import has_few_events
from trialgap.core.arrays import Floats
from trialgap.core.record import ArmEstimates
from trialgap.estimation.nested import pool_nested
from trialgap.estimation.rubin import pool_rubin
from trialgap.hypotheses.differences import contrast_beyond_rounding
from trialgap.hypotheses.equal_effects import equal_effects


def interaction_p(
    records: Sequence[ArmEstimates], comparison: Comparison, *, shares: bool
) -> float:
    """From each level's record `on_measure`. NaN with under two, or if one has no variance."""
    if len(records) < 2:
        return np.nan
    if of_rates := shares and comparison.measure == "difference":
        records = [
            with_rates_unsure(one) if has_few_events(one, comparison.arms) else one
            for one in records
        ]
    weights = [weights_of(one, comparison) for one in records]
    contrasts = list(map(contrast_beyond_rounding, records, weights))
    estimates, errors, df = np.array([(one.estimate, one.se, one.df) for one in contrasts]).T
    if of_rates:  # as in a t test of the 0s and 1s: plain Wald errs in 7% of small trials, not 5%
        sizes = np.array([one.subjects[comparison.arms].sum() for one in records])
        free = np.maximum(sizes - len(comparison.arms), 1)
        errors, df = errors * np.sqrt(sizes / free), 1 / (1 / df + 1 / free)
    covariance = _shared_covariance(records, weights, errors)
    np.fill_diagonal(covariance, errors**2)
    return equal_effects(estimates, covariance, df).decide(0.05).p_value


def _shared_covariance(
    records: Sequence[ArmEstimates], weights: Sequence[Floats], errors: Floats
) -> Floats:
    """Off its diagonal, what the levels share through one imputation model."""

    def stacked(field: str) -> Floats:
        draws = zip((getattr(one, field) for one in records), weights, strict=True)
        return np.stack([values[..., own != 0] @ own[own != 0] for values, own in draws], axis=-1)

    count = len(records)
    if records[0].imputed_estimates is not None:
        draws = stacked("imputed_estimates")
        within, sizes = np.zeros((*draws.shape, count)), np.zeros(count)
        if draws.shape[1] > 1:
            return pool_nested(draws, within, sizes).covariance
        return pool_rubin(draws[:, 0], within[:, 0], sizes).covariance
    if records[0].resamples is None:
        return np.zeros((count, count))
    # Each level's variance has its own small-sample correction, so only correlations carry over.
    draws = stacked("resamples")
    draws = np.nan_to_num(draws - np.nanmean(draws, axis=0))
    lengths = np.linalg.norm(draws, axis=0)
    scaled = draws * errors / np.where(lengths > 0, lengths, 1.0)
    return np.asarray(scaled.T @ scaled)
