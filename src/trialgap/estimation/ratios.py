"""Ratios and odds ratios of the arms' estimates, as logs, by the delta method."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.core.record import FEW_EVENTS, MEASURES, ArmEstimates
from trialgap.estimation.nested import pool_nested, with_monte_carlo_error
from trialgap.estimation.rubin import pool_rubin

_NO_EVENTS = 0.25
"""An expected count below this is none. Firth's penalty leaves about a half."""
_TINY = 1e-12


def with_ratios(record: ArmEstimates, measure: str, *, shares: bool) -> ArmEstimates:
    """A record in which the measure is linear: the arms, and its log for all their `pairs`.

    After multiple imputation the logs are taken in each data set, and then pooled. A ratio of
    means is NaN unless both are positive.
    """
    record = record.arms_only()
    ratios = _Ratios(record.subjects, odds=measure == "odds_ratio", shares=shares)
    if record.profile is not None:
        return ratios.of_profile(record)
    pairs = np.array([(MEASURES.index(measure), *pair) for pair in ratios.pairs], dtype=float)
    if record.imputed_estimates is not None and record.imputed_covariances is not None:
        estimates, covariances, _ = ratios.extended(
            record.imputed_estimates, record.imputed_covariances
        )
        if estimates.shape[1] > 1:
            pooled = with_monte_carlo_error(pool_nested(estimates, covariances, record.subjects))
        else:
            pooled = pool_rubin(estimates[:, 0], covariances[:, 0], record.subjects)
        return replace(pooled, complete_df=record.complete_df, pairs=pairs)

    estimate, covariance, slopes = ratios.extended(record.estimate, record.covariance)
    found = replace(record.mapped(slopes), estimate=estimate, covariance=covariance, pairs=pairs)
    if record.reduced_estimates is None or record.reduced_covariances is None:
        return found
    estimates, covariances, _ = ratios.extended(
        record.reduced_estimates, record.reduced_covariances
    )
    return replace(found, reduced_estimates=estimates, reduced_covariances=covariances)


def lacks_events(rates: Floats, subjects: Floats, *, odds: bool) -> Bools:
    """The arms that would make a ratio zero or infinite."""
    return (np.minimum(rates, 1 - rates) if odds else rates) * subjects < _NO_EVENTS


class _Ratios:
    def __init__(self, subjects: Floats, *, odds: bool, shares: bool) -> None:
        self._subjects, self._odds, self._shares = subjects, odds, shares
        arms = np.eye(len(subjects))
        self.pairs = [(arm, versus) for versus, arm in combinations(range(len(arms)), 2)]
        self._signs = np.array([arms[arm] - arms[versus] for arm, versus in self.pairs])

    def extended(self, estimates: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """From (..., A) and (..., A, A): both with the pairs added, and the derivatives."""
        values, signs, covariances = (
            estimates[..., None, :],
            self._signs,
            np.nan_to_num(covariances),
        )
        shrinkage, extra = np.ones(1), np.zeros(1)
        if self._shares:
            values, shrinkage, least = self._finite(values.clip(0.0, 1.0), signs != 0)
            own = np.einsum("...aa->...a", covariances)[..., None, :]
            extra = np.maximum(least - own * shrinkage**2, 0.0)
        else:
            values = np.where(values > 0, values, np.nan)
        values, extra = np.where(signs != 0, values, 0.5), np.nan_to_num(extra)
        logs, slopes = (signs * self._link(values)).sum(axis=-1), signs * self._slope(values)
        arms = np.broadcast_to(np.eye(signs.shape[1]), covariances.shape)
        derivatives = np.concatenate([arms, slopes * shrinkage], axis=-2)
        added = np.concatenate([0 * arms, slopes * np.sqrt(extra)], axis=-2)
        joint = derivatives @ covariances @ derivatives.mT + added @ added.mT
        return np.concatenate([estimates, logs], axis=-1), joint, derivatives

    def of_profile(self, record: ArmEstimates) -> ArmEstimates:
        """Confidence curves carry over to any scale, so here the arms themselves become logs."""
        assert record.profile is not None
        centres, highest = record.estimate, 1 - _TINY if self._odds else np.inf
        if self._shares:
            centres = self._finite(centres.clip(0.0, 1.0), np.eye(len(centres)) > 0)[0].diagonal()
        centres, profile = np.where(centres > 0, centres, np.nan), record.profile.copy()
        column = centres[:, None]
        profile[..., 1] = profile[..., 1].clip(_TINY * column, column)
        profile[..., 2] = profile[..., 2].clip(column, highest)
        profile[:, 0, 1:] = column
        profile[..., 1:] = self._link(profile[..., 1:])
        found = replace(record, reduced_estimates=None).mapped(np.diag(self._slope(centres)))
        return replace(found, estimate=self._link(centres), profile=profile)

    def _finite(self, rates: Floats, compared: Bools) -> tuple[Floats, Floats, Floats]:
        """Each pair's rates, their derivatives, and the least variance that they may have.

        Where a ratio would be zero or infinite, both its arms get half a success and half a
        failure (Haldane and Anscombe). A rate with next to no events is never taken as surer than
        a binomial one; nor, in a plain ratio, than one with two failures.
        """
        lacking = lacks_events(rates, self._subjects, odds=self._odds)
        corrected = (lacking & compared).any(axis=-1, keepdims=True)
        sizes = self._subjects + corrected
        rates = (rates * self._subjects + corrected / 2) / sizes
        spread = rates * (1 - rates)
        least = spread * (corrected | (spread * sizes < FEW_EVENTS))
        if not self._odds:
            failures = np.minimum(FEW_EVENTS / sizes, 0.5)
            least = np.where(1 - rates < failures, failures * (1 - failures), least)
        return rates, self._subjects / sizes, least / sizes

    def _link(self, values: Floats) -> Floats:
        return np.log(values / (1 - values) if self._odds else values)

    def _slope(self, values: Floats) -> Floats:
        return 1 / (values * (1 - values) if self._odds else values)
