"""Events in the follow-up that was lost. Each is a quantile, so a delta needs no new draws."""

import numpy as np
from scipy import special

from trialgap.core.arrays import Floats, Ints
from trialgap.models.batched_newton import UNDETERMINED, Maximum


def subject_weights(arm: Ints, count: int, rng: np.random.Generator) -> Floats:
    """(count, n): Rubin's Bayesian bootstrap within arms, which drops no event and no stratum."""
    weights, in_arm = rng.standard_exponential((count, len(arm))), np.eye(arm.max() + 1)[arm]
    scaled: Floats = weights * (in_arm.sum(axis=0) / (weights @ in_arm))[:, arm]
    return scaled


def posterior_draws(found: Maximum, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """From one negative binomial fit: normal coefficients (count, p), and gamma dispersions.

    Both have the fit's estimates and variances. A site with no events keeps its rate of zero.
    """
    (estimates,), (covariance,) = found
    variances, axes = np.linalg.eigh(covariance[:-1, :-1])
    spread = np.sqrt(np.where(variances < UNDETERMINED, np.maximum(variances, 0.0), 0.0))
    coefficients = estimates[:-1] + rng.standard_normal((count, len(axes))) @ (
        axes * spread @ axes.T
    )
    k, variance = estimates[-1], covariance[-1, -1]
    return coefficients, rng.gamma(k**2 / variance, variance / k, count) if k else np.zeros(count)


def frailties(
    counts: Floats, expected: Floats, dispersion: Floats, rng: np.random.Generator
) -> Floats:
    """Each subject's multiple of the model's rate, given their count and the one `expected`."""
    shape = 1 / np.maximum(dispersion, 1e-12)
    return rng.gamma(shape + counts, 1 / (shape + expected))


def poisson_quantile(chance: Floats, mean: Floats) -> Floats:
    """The least count whose distribution function reaches `chance`."""
    counts = np.zeros(mean.shape)
    some = chance > np.exp(-mean)
    chance, mean = chance[some], mean[some]
    z = special.ndtri(chance)
    guess = np.maximum(np.rint(mean + z * np.sqrt(mean) + (z * z - 1) / 6), 1.0)
    for step, start in ((1, 0), (-1, -1)):
        moving = np.arange(len(guess))
        while moving.size:
            below = special.pdtr(guess[moving] + start, mean[moving]) < chance[moving]
            moving = moving[below if step > 0 else ~below & (guess[moving] > 1)]
            guess[moving] += step
    counts[some] = guess
    return counts


def event_times(
    times: Floats, hazard: Floats, stratum: Ints, since: Floats, wait: Floats
) -> Floats:
    """(B, m): when each subject's baseline hazard has grown by their `wait`; infinite if never.

    `times` is (S, slots), and `hazard` the (B, S, slots) cumulative baseline hazard at them.
    """
    slots = times.shape[1]
    first = (np.arange(len(hazard))[:, None] * len(times) + stratum) * slots
    low = np.zeros(wait.shape, np.intp)
    for level, own in enumerate(times):
        low[:, stratum == level] = np.searchsorted(own, since[stratum == level], side="right") - 1
    goal, high = hazard.ravel()[first + low] + wait, np.full_like(low, slots)
    while (apart := high - low > 1).any():
        middle = (low + high) // 2
        reached = hazard.ravel()[first + middle] >= goal
        low, high = np.where(reached, low, middle), np.where(reached & apart, middle, high)
    found: Floats = np.pad(times, [(0, 0), (0, 1)], constant_values=np.inf)[stratum, high]
    return found
