"""Draws of the chance of success for subjects whose binary outcome is missing."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.imputation.logistic_chain import Histories, Link, fitting_histories, list_histories
from trialgap.models.logistic import expit

Scale = Literal["probability", "odds"]

_CHUNK_CELLS = 16_000
_MAX_ITERATIONS = 200
# A Newton step this small leaves an error of at most half its square.
_LAST_STEP = 0.01
_NARROWEST_BRACKET = 1e-4
_LOGIT_LIMIT = 300.0


def draw_chances(
    design: Floats, outcomes: Floats, links: Sequence[Link], draws: int, rng: np.random.Generator
) -> Floats:
    """(draws, subjects who lack the last visit): P(success | their data) under MAR.

    Each draw has its own coefficients. Missing earlier visits are summed over exactly.
    """
    missing = np.isnan(outcomes[:, -1])
    if not missing.any():
        return np.empty((draws, 0))
    fitted = fitting_histories(design, outcomes)
    weights = fitted.posterior([link.coefficients for link in links])
    *earlier, last = [
        _draw_coefficients(fitted, visit, weights, link, draws, rng)
        for visit, link in enumerate(links)
    ]
    history = outcomes[missing, :-1]
    rows = list_histories(design[missing], history, np.ones(history.shape, dtype=bool))
    return np.concatenate(
        [
            rows.totals(
                rows.posterior([values[chunk] for values in earlier])
                * expit(last[chunk] @ rows.columns.T)
            )
            for chunk in _chunks(draws, len(rows.subject))
        ]
    )


def multiply(chances: Floats, multipliers: Floats, scale: Scale) -> Floats:
    """k·p cut off at 0 and 1, or the probability whose odds are k times those of p."""
    scaled = np.maximum(multipliers, 0.0) * chances
    if scale == "probability":
        return np.minimum(scaled, 1.0)
    return scaled / np.maximum(scaled + (1 - chances), np.finfo(float).tiny)


def triangular_quantiles(levels: Floats, lower: float, mode: float, upper: float) -> Floats:
    rising = lower + np.sqrt(levels * (upper - lower) * (mode - lower))
    falling = upper - np.sqrt((1 - levels) * (upper - lower) * (upper - mode))
    return np.where(levels * (upper - lower) < mode - lower, rising, falling)


def _draw_coefficients(
    rows: Histories, visit: int, weights: Floats, link: Link, draws: int, rng: np.random.Generator
) -> Floats:
    """(draws, columns): normal slopes, and the intercept that gives a beta-distributed rate.

    The observed subjects' mean chance is asymptotically independent of the slopes. Drawing it in
    place of the intercept is exact without covariates (Jeffreys's posterior), and keeps an arm
    with no failures near 1, where normal draws of all coefficients would drift towards 1/2.
    """
    design, weights = rows.design(visit), weights * rows.counted[:, visit]
    successes = weights @ rows.outcome(visit)
    failures = weights @ (1 - rows.outcome(visit))
    gain = _precision_gain(design, weights + rows.prior(visit), link)
    odds = rng.standard_gamma(gain * np.array([successes, failures]) + 0.5, (draws, 2))
    targets = np.clip(np.log(odds[:, 0] / odds[:, 1]), -25.0, 25.0)

    drawn = link.coefficients + rng.standard_normal((draws, len(link.factor))) @ link.factor.T
    used = weights > 0
    columns, shares = np.ascontiguousarray(design[used].T), weights[used] / weights.sum()
    for chunk in _chunks(draws, len(shares)):
        drawn[chunk, 0] += _shift_to_rate(drawn[chunk] @ columns, shares, targets[chunk])
    return drawn


def _precision_gain(design: Floats, weights: Floats, link: Link) -> float:
    """The binomial variance of the number of successes, over its variance given the columns."""
    fitted = expit(design @ link.coefficients)
    expected = weights @ fitted
    variance = np.square((weights * fitted * (1 - fitted)) @ design @ link.factor).sum()
    return float(expected * (1 - expected / weights.sum()) / variance)


def _shift_to_rate(logits: Floats, shares: Floats, targets: Floats) -> Floats:
    """What to add to each row of logits so that the mean probability has the target logit."""
    odds_against = np.exp(-np.clip(logits, -_LOGIT_LIMIT, _LOGIT_LIMIT))
    low, high = targets - logits.max(axis=1), targets - logits.min(axis=1)
    shift = np.clip(0.0, low, high)
    for _ in range(_MAX_ITERATIONS):
        against = odds_against * np.exp(-np.clip(shift, -_LOGIT_LIMIT, _LOGIT_LIMIT))[:, None]
        success = 1 / (1 + against)
        failure = against * success
        wins, losses = success @ shares, failure @ shares
        error = targets - np.log(wins / losses)
        step = error * wins * losses / np.maximum((success * failure) @ shares, 1e-100)
        low, high = np.where(error > 0, shift, low), np.where(error < 0, shift, high)
        newton = shift + step
        inside = (low <= newton) & (newton <= high)
        shift = np.where(inside, newton, (low + high) / 2)
        if ((inside & (np.abs(step) < _LAST_STEP)) | (high - low < _NARROWEST_BRACKET)).all():
            return np.asarray(shift)
    raise FitError("the imputation model's intercept could not be drawn. Use fewer `covariates`.")


def _chunks(draws: int, rows: int) -> Iterator[slice]:
    """Runs of draws whose arrays stay in the processor's cache."""
    size = max(1, _CHUNK_CELLS // rows)
    return (slice(start, start + size) for start in range(0, draws, size))
